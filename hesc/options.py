"""The options of a solve, shared by the Python interface, the commands and the studies."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any

from hesc.backends.methods.registry import methods
from hesc.backends.settings import Clock, Progress, Settings, Swarm
from hesc.backends.solvers.choice import using
from hesc.backends.solvers.options import checked_options
from hesc.dsl.diagnostics import did_you_mean
from hesc.errors import HescError

WORST_CASES = ("auto", "lipschitz", "pieces", "exact")
OPTIMISERS = ("idbo", "dbo")


@dataclass(frozen=True)
class Options:
    gap: float = 1e-4
    time_limit: float | None = None
    method: str = "auto"
    worst_case: str = "auto"
    solver: str = "highs"
    workers: int | None = None
    cluster: str | None = None
    seed: int = 0
    optimiser: str = Swarm.optimiser
    population: int = Swarm.population
    generations: int = Swarm.generations
    solver_options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require_one_of("method", self.method, ("auto", *methods()))
        require_one_of("worst-case", self.worst_case, WORST_CASES)
        _require("gap", self.gap, 0 <= self.gap < 1, "a share from 0 up to 1, such as 0.001")
        _require(
            "time-limit", self.time_limit, self.time_limit is None or self.time_limit > 0, "seconds, above 0"
        )
        _require("workers", self.workers, self.workers is None or self.workers >= 1, "1 or more")
        _require("seed", self.seed, self.seed >= 0, "0 or more")
        require_one_of("optimiser", self.optimiser, OPTIMISERS)
        _require("population", self.population, 4 <= self.population <= 1_000_000, "from 4 to 1,000,000")
        _require("generations", self.generations, self.generations >= 1, "1 or more")
        checked = checked_options(self.solver.lower(), self.solver_options)
        object.__setattr__(self, "solver_options", checked)

    def using_solver(self) -> AbstractContextManager[None]:
        """For the solves that a study makes between those of the pipeline."""
        return using(Settings(solver=self.solver.lower(), solver_options=self.solver_options))

    def settings(self, progress: Progress | None = None) -> Settings:
        """Settings whose clock starts now."""
        clock = Clock(math.inf if self.time_limit is None else self.time_limit)
        reporting = {} if progress is None else {"progress": progress}
        swarm = Swarm(self.optimiser, self.population, self.generations)
        return Settings(
            self.gap,
            clock,
            self.solver.lower(),
            self.workers or 1,
            self.cluster,
            self.seed,
            swarm=swarm,
            solver_options=self.solver_options,
            method=self.method,
            worst_case=self.worst_case,
            any_workers=self.workers is None,
            **reporting,
        )


def require_one_of(option: str, value: str, known: Sequence[str]) -> None:
    if value not in known:
        hint = did_you_mean(str(value), known) or f"use one of {', '.join(known)}"
        raise HescError(f"error: `{value}` is no choice of --{option}\n  help: {hint}")


def _require(option: str, value: object, holds: bool, wanted: str) -> None:
    if not holds:
        raise HescError(f"error: --{option} cannot be {value}\n  help: give {wanted}")
