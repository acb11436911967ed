"""The relaxation for a design and a bound, the followers' values there, and the restricted problem."""

from dataclasses import dataclass, field, replace

import numpy as np

from hesc.backends.algorithms.bilevel.search import Search
from hesc.backends.algorithms.bilevel.subproblems import solve_closely
from hesc.backends.settings import Clock
from hesc.compiler.arrays import Floats
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.program import Outcome, Program


@dataclass
class _Share(Clock):
    """A part of another clock's time, which also stops when that one does."""

    whole: Clock = field(default_factory=Clock)

    @property
    def remaining(self) -> float:
        return min(super().remaining, self.whole.remaining)


def run_heuristic(search: Search) -> Floats | None:
    """Returns the relaxation's point."""
    detail = "the relaxation gives the bound and a design; the lower levels' optima there give a point"
    search.steps.append(Step("heuristic", "conservative", detail))
    program = search.form.relaxation
    relaxed = _solve_in_part(search, program)
    search.raise_bound(relaxed.bound)
    if relaxed.status == "unbounded":
        relaxed = _solve_in_part(search, replace(program, cost=np.zeros(program.width)))
    if relaxed.values is not None:
        search.complete(relaxed.values)
        search.rounds += 1
        search.raise_bound(search.bound)
    return relaxed.values


def _solve_in_part(search: Search, program: Program) -> Outcome:
    """Solve with half of the gap and of the time, to leave room for a bilevel-feasible point."""
    settings = search.settings
    clock = _Share(settings.clock.remaining / 2, whole=settings.clock)
    outcome = solve_closely(program, replace(settings, gap=settings.gap / 2, clock=clock))
    return (
        search.solve(program, settings.gap / 2)
        if outcome.status == "no_solution" and clock.expired
        else outcome
    )
