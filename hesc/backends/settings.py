"""What a caller asks of a solve, and the clock that it runs against."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

Progress: TypeAlias = Callable[[str, int, float, float], None]
"""Told a method's name, its round, its lower bound and its best objective, as for a minimisation."""


def silent(method: str, number: int, bound: float, objective: float) -> None:
    """Report nothing."""


@dataclass
class Clock:
    """A time limit. Methods poll it, so `stop` ends a solve with the best that it has."""

    limit: float = np.inf
    started: float = field(default_factory=time.monotonic)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started

    @property
    def remaining(self) -> float:
        return max(0.0, self.limit - self.elapsed)

    @property
    def expired(self) -> bool:
        return self.remaining <= 0

    def stop(self) -> None:
        self.limit = 0.0


@dataclass(frozen=True)
class Swarm:
    """The optimiser of a population search, and its budget."""

    optimiser: str = "idbo"
    population: int = 50
    generations: int = 100


@dataclass(frozen=True)
class Settings:
    gap: float = 1e-4
    clock: Clock = field(default_factory=Clock)
    solver: str = "highs"
    workers: int = 1
    cluster: str | None = None
    seed: int = 0
    progress: Progress = silent
    swarm: Swarm = field(default_factory=Swarm)
    solver_options: Mapping[str, Any] = field(default_factory=dict)
    method: str = "auto"
    worst_case: str = "auto"
