"""What the two environments share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import gymnasium
import numpy as np
from numpy.typing import ArrayLike, NDArray

from hesc.compiler.arrays import Floats
from hesc.errors import HescError
from hesc.rl.episodes import Episodes

Vector: TypeAlias = NDArray[np.float32]
Info: TypeAlias = dict[str, Any]
Transition: TypeAlias = tuple[Vector, float, bool, bool, Info]
Scales: TypeAlias = Mapping[str, tuple[float, float]]
"""The range that each action and observation is scaled from. A policy keeps those that it learnt with."""

_LARGEST_OBSERVATION = 10.0


class Environment(gymnasium.Env[Vector, Vector], ABC):
    """Actions run from -1 to 1. In `evaluation`, a step is slower and reports more."""

    action_names: tuple[str, ...]
    observation_names: tuple[str, ...]

    def __init__(self, episodes: Episodes, evaluation: bool, scales: Scales) -> None:
        self.kind, self.agent, self.evaluation = episodes.spec.kind, episodes.spec.name, evaluation
        self.sample_count = len(episodes.samples or ())
        self._episodes, self._scales, self._running = episodes, dict(scales), False

    @abstractmethod
    def optimal_objective(self) -> float | None:
        """What the exact solver reaches in the present episode, if it has a solution."""

    def _define_spaces(self, actions: Sequence[str], observations: Sequence[str]) -> None:
        self.action_names, self.observation_names = tuple(actions), tuple(observations)
        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (len(actions),), np.float32)
        self.observation_space = gymnasium.spaces.Box(
            -_LARGEST_OBSERVATION, _LARGEST_OBSERVATION, (len(observations),), np.float32
        )

    def _ranges(self, group: str, names: Sequence[str], low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The ranges that were given for these names, or else those that the model has."""
        ends = zip(names, low.tolist(), high.tolist(), strict=True)
        kept = [self._scales.setdefault(f"{group} {name}", (least, most)) for name, least, most in ends]
        low, high = np.reshape(kept, (-1, 2)).T
        return low, high

    def _begin(self, seed: int | None, options: Mapping[str, Any] | None) -> int | None:
        """Start an episode, and return the sample that the options ask for."""
        super().reset(seed=seed)
        self._running = True
        return (options or {}).get("sample")

    def _command(self, action: ArrayLike) -> Floats:
        if not self._running:
            raise HescError("error: no episode is running\n  help: call `reset()` first")
        command = np.asarray(action, dtype=float)
        if command.shape != (len(self.action_names),) or not np.isfinite(command).all():
            raise HescError(
                f"error: {command} is no action\n"
                f"  help: give a number from -1 to 1 for each of {', '.join(self.action_names)}"
            )
        return command

    @staticmethod
    def _observation(*parts: ArrayLike) -> Vector:
        values = np.concatenate(parts, dtype=np.float32)
        return np.clip(values, -_LARGEST_OBSERVATION, _LARGEST_OBSERVATION)


def scales_of(environment: Environment) -> Scales:
    return environment._scales


def centred(values: Floats, low: Floats, high: Floats) -> Floats:
    """Values on the scale where `low` is -1 and `high` is 1."""
    return (2 * values - low - high) / np.where(high > low, high - low, 2.0)
