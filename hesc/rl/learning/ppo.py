"""Proximal policy optimisation with a tanh-squashed Gaussian policy."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from hesc.compiler.arrays import Floats
from hesc.rl.environment import Vector
from hesc.rl.learning.presets import Preset

_ACTIVATIONS = {"relu": nn.ReLU, "tanh": nn.Tanh}


@dataclass(frozen=True, eq=False)
class Episode:
    """`observations` has one row more than the rest. `draws` are the actions before the tanh."""

    observations: Vector
    draws: Vector
    rewards: Floats
    terminated: bool


class ActorCritic(nn.Module):
    def __init__(self, observations: int, actions: int, preset: Preset) -> None:
        super().__init__()
        self.actor = _network(observations, actions, preset, last_gain=0.01)
        self.critic = _network(observations, 1, preset, last_gain=0.1)
        self.log_std = nn.Parameter(torch.full((actions,), preset.first_log_std))

    @torch.inference_mode()
    def mean(self, observation: Vector) -> Vector:
        mean: Vector = self.actor(torch.from_numpy(observation)).numpy()
        return mean

    def log_probability(self, observations: Tensor, draws: Tensor) -> Tensor:
        """The log density of the actions `tanh(draws)`."""
        deviations = (draws - self.actor(observations)) / self.log_std.exp()
        gaussian = -deviations.square() / 2 - self.log_std - math.log(2 * math.pi) / 2
        # log(1 - tanh²), in a form that does not round to log(0).
        jacobian = 2 * (math.log(2) - draws - nn.functional.softplus(-2 * draws))
        density: Tensor = (gaussian - jacobian).sum(-1)
        return density


def _network(inputs: int, outputs: int, preset: Preset, last_gain: float) -> nn.Sequential:
    linears = [nn.Linear(*ends) for ends in itertools.pairwise((inputs, *preset.hidden, outputs))]
    for linear in linears:
        nn.init.orthogonal_(linear.weight, last_gain if linear is linears[-1] else math.sqrt(2))
        nn.init.zeros_(linear.bias)
    # The less the first layer heeds its inputs, the sooner the network learns what holds in every state.
    linears[0].weight.data *= preset.input_gain
    nn.init.normal_(linears[0].bias, std=(1 - preset.input_gain) / 2)
    layers = [layer for linear in linears for layer in (linear, _ACTIVATIONS[preset.activation]())]
    return nn.Sequential(*layers[:-1])


def advantages(rewards: Floats, values: Floats, terminated: bool, discount: float, trace: float) -> Floats:
    """Generalised advantage estimates. `values` ends with that of the last observation."""
    following = np.append(values[1:-1], 0.0 if terminated else values[-1])
    estimates: Floats = rewards + discount * following - values[:-1]
    for step in reversed(range(len(estimates) - 1)):
        estimates[step] += discount * trace * estimates[step + 1]
    return estimates


def cosine_rate(first: float, final: float, progress: float) -> float:
    return final + (first - final) * (1 + math.cos(math.pi * progress)) / 2


class Learner:
    def __init__(self, network: ActorCritic, preset: Preset) -> None:
        self.network, self._preset = network, preset
        self._groups = [[*network.actor.parameters(), network.log_std], list(network.critic.parameters())]
        self.optimiser = torch.optim.Adam([{"params": group} for group in self._groups], eps=1e-5, fused=True)

    def update(
        self, episodes: list[Episode], progress: float, rng: np.random.Generator, critic_only: bool = False
    ) -> None:
        """Learn from some episodes. The rates fall along a cosine as `progress` goes from 0 to 1."""
        preset, network = self._preset, self.network
        for group, rate in zip(
            self.optimiser.param_groups, (preset.actor_rate, preset.critic_rate), strict=True
        ):
            group["lr"] = cosine_rate(rate, preset.final_rate, progress)
        if critic_only:
            self.optimiser.param_groups[0]["lr"] = 0.0
        observations = torch.from_numpy(np.concatenate([each.observations[:-1] for each in episodes]))
        draws = torch.from_numpy(np.concatenate([each.draws for each in episodes]))
        with torch.no_grad():
            gains, returns = (torch.cat(each) for each in zip(*map(self._targets, episodes), strict=True))
            before = network.log_probability(observations, draws)
        if preset.advantage_cap is not None:
            cap = preset.advantage_cap * float(gains.abs().median())
            gains = gains.clamp(-cap, cap)
        gains = (gains - gains.mean()) / (gains.std(correction=0) + 1e-8)
        for _ in range(preset.epochs):
            order = torch.from_numpy(rng.permutation(len(draws)))
            for batch in order.tensor_split(max(1, round(len(order) / preset.minibatch))):
                seen, gain = observations[batch], gains[batch]
                ratio = (network.log_probability(seen, draws[batch]) - before[batch]).exp()
                surrogate = torch.minimum(ratio * gain, ratio.clamp(1 - preset.clip, 1 + preset.clip) * gain)
                error = (network.critic(seen)[:, 0] - returns[batch]).square()
                # Up to a constant, the Gaussian's entropy is the sum of its log deviations.
                self._descend(error.mean() - surrogate.mean() - preset.entropy * network.log_std.sum())

    def _targets(self, episode: Episode) -> tuple[Tensor, Tensor]:
        values = self.network.critic(torch.from_numpy(episode.observations))[:, 0].double().numpy()
        gains = advantages(
            episode.rewards, values, episode.terminated, self._preset.discount, self._preset.trace
        )
        return torch.from_numpy(gains).float(), torch.from_numpy(gains + values[:-1]).float()

    def _descend(self, loss: Tensor) -> None:
        self.optimiser.zero_grad()
        torch.autograd.backward(loss)
        for group in self._groups:
            nn.utils.clip_grad_norm_(group, self._preset.gradient_norm, foreach=True)
        self.optimiser.step()
        self.network.log_std.data.clamp_(*self._preset.log_std_range)
