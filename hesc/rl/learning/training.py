"""The training loop."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import torch

from hesc.rl.dispatch.environment import DispatchEnv
from hesc.rl.environment import Environment, Vector
from hesc.rl.learning.imitation import imitate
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
        guided = preset.imitation * preset.steps
        imitating = policy.steps < guided and (policy.demonstrations is not None or not policy.history)
        shown: list[Vector] | None = [] if imitating else None
        while (steps := sum(len(each.rewards) for each in episodes)) < preset.rollout:
            episodes.append(_explore(env, policy.network, rng, shown))
        progress = max(policy.steps - guided, 0) / (preset.steps - guided)
        learner.update(episodes, progress, rng, critic_only=imitating)
        if shown is None:
            policy.demonstrations = None
        else:
            earlier = [] if policy.demonstrations is None else [policy.demonstrations]
            policy.demonstrations = torch.cat([*earlier, torch.from_numpy(np.array(shown))])
            imitate(policy.network, policy.demonstrations, steps, policy.steps / guided, rng)
        played = len(episodes) + (policy.history[-1][1] if policy.history else 0)
        reward = sum(float(each.rewards.sum()) for each in episodes) / steps
        policy.history.append((policy.steps + steps, played, reward))
        policy.optimiser = learner.optimiser.state_dict()
        yield policy


def _explore(
    env: Environment, network: ActorCritic, rng: np.random.Generator, shown: list[Vector] | None
) -> Episode:
    """One episode. `shown` gains each observation with the controller's action in that state."""
    # Seeds this large never meet those that a user types to test a policy.
    observations, draws, rewards = [env.reset(seed=int(rng.integers(2**32, 2**63)))[0]], [], []
    deviation, terminated, truncated = network.log_std.detach().exp().numpy(), False, False
    while not (terminated or truncated):
        if shown is not None:
            assert isinstance(env, DispatchEnv)
            shown.append(np.append(observations[-1], env.rolling_horizon_action()))
        draws.append(
            network.mean(observations[-1]) + deviation * rng.standard_normal(len(deviation), np.float32)
        )
        observation, reward, terminated, truncated, _ = env.step(np.tanh(draws[-1]))
        observations.append(observation)
        rewards.append(reward)
    return Episode(np.array(observations), np.array(draws), np.array(rewards), terminated)
