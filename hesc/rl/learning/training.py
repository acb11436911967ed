"""The training loop."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import torch

from hesc.rl.environment import Environment
from hesc.rl.learning.policy import Policy
from hesc.rl.learning.ppo import ActorCritic, Episode, Learner


def updates(env: Environment, policy: Policy) -> Iterator[Policy]:
    """Train to the preset's number of steps, and yield after each update, when the policy can be saved.

    All that is random in an update follows from the seed and the update's number, so a run that is
    resumed goes on as it would have.
    """
    torch.set_num_threads(1)
    preset, learner = policy.preset, Learner(policy.network, policy.preset)
    if policy.optimiser is not None:
        learner.optimiser.load_state_dict(policy.optimiser)
    while policy.steps < preset.steps:
        rng = np.random.default_rng([policy.seed, len(policy.history)])
        episodes: list[Episode] = []
        while (steps := sum(len(each.rewards) for each in episodes)) < preset.rollout:
            episodes.append(_explore(env, policy.network, rng))
        learner.update(episodes, policy.steps / preset.steps, rng)
        played = len(episodes) + (policy.history[-1][1] if policy.history else 0)
        reward = sum(float(each.rewards.sum()) for each in episodes) / steps
        policy.history.append((policy.steps + steps, played, reward))
        policy.optimiser = learner.optimiser.state_dict()
        yield policy


def _explore(env: Environment, network: ActorCritic, rng: np.random.Generator) -> Episode:
    # Seeds this large never meet those that a user types to test a policy.
    observations, draws, rewards = [env.reset(seed=int(rng.integers(2**32, 2**63)))[0]], [], []
    deviation, terminated, truncated = network.log_std.detach().exp().numpy(), False, False
    while not (terminated or truncated):
        draws.append(
            network.mean(observations[-1]) + deviation * rng.standard_normal(len(deviation), np.float32)
        )
        observation, reward, terminated, truncated, _ = env.step(np.tanh(draws[-1]))
        observations.append(observation)
        rewards.append(reward)
    return Episode(np.array(observations), np.array(draws), np.array(rewards), terminated)
