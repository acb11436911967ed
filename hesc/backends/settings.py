"""What a caller asks of a solve, and the clock that it runs against."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from hesc.errors import HescError

Progress: TypeAlias = Callable[[str, int, float, float], None]
"""Told a method's name, its round, its lower bound and its best objective, as for a minimisation."""


def silent(method: str, number: int, bound: float, objective: float) -> None:
    """Report nothing."""


class OutOfTime(HescError):
    """The clock ran out before an answer that was needed. Whoever holds a design catches it."""

    def __str__(self) -> str:
        return "error: the time ran out\n  help: raise `--time-limit`"


@dataclass
class Clock:
    """A time limit. Methods poll it, so `stop` ends a solve with the best that it has.

    A run has one. Any other is made from it, by `within` or `overtime`, and so heeds Ctrl-C too.
    """

    limit: float = np.inf
    started: float = field(default_factory=time.monotonic)
    parent: Clock | None = None
    _stopped: float = np.inf

    @property
    def end(self) -> float:
        """The time at which it runs out, or did."""
        own = self.started + self.limit if self._stopped == np.inf else self._stopped
        return own if self.parent is None else min(own, self.parent.end)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started

    @property
    def remaining(self) -> float:
        return max(0.0, self.end - time.monotonic())

    @property
    def expired(self) -> bool:
        return self.remaining <= 0

    def stop(self) -> None:
        self.limit, self._stopped = 0.0, min(self.end, time.monotonic())

    def within(self, seconds: float) -> Clock:
        """A share of the time, for one phase."""
        return Clock(seconds, parent=self)

    def overtime(self, seconds: float = 5.0) -> Clock:
        """For work without which a design would be lost: `seconds` more, and a quarter of the time spent."""
        return _Overtime(seconds, parent=self)


class _Overtime(Clock):
    @property
    def end(self) -> float:
        assert self.parent is not None
        begins = max(self.parent.end, self.started)
        return begins + self.limit + (begins - self.parent.started) / 4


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
    any_workers: bool = False
    """The user named no number of workers, so a method may use every core where that pays."""
