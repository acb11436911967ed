"""A part's optimal replies to the leader, each found once."""

from dataclasses import dataclass, replace

import numpy as np

from hesc.backends.highs import solve_program
from hesc.backends.settings import Settings
from hesc.compiler.arrays import Floats
from hesc.compiler.passes.value_function import Part
from hesc.compiler.program import Outcome, Program

FOLLOWER_GAP = 1e-7
"""Whatever gap the leader accepts, a point is bilevel feasible only if its followers are optimal."""


class OutOfTime(Exception):
    """The clock ran out before an answer that a method needs."""


class NoOptimum(Exception):
    """A follower's cost falls without end. It then does so for every design that leaves it feasible."""


@dataclass(frozen=True, eq=False)
class Reply:
    values: Floats
    cost: float

    def beats(self, cost: float) -> bool:
        return cost - self.cost > tolerance(self.cost)


def tolerance(cost: float) -> float:
    """The difference between two costs that is solver noise."""
    return 1e-7 + 1e-9 * abs(cost)


class Replies:
    def __init__(self, part: Part, settings: Settings) -> None:
        self.part = part
        self._settings = replace(settings, gap=FOLLOWER_GAP)
        self._known: dict[bytes, Reply | None] = {}

    def to(self, design: Floats, start: Floats | None = None) -> Reply | None:
        """The optimum for these values of the linking columns, or None where the solver finds none."""
        key = (design + 0.0).tobytes()
        if key not in self._known:
            outcome = self._solve(self.part.given(design), start)
            if outcome.status == "unbounded":
                raise NoOptimum
            solved = outcome.values if outcome.status == "optimal" else None
            if solved is None and self._settings.clock.expired:
                raise OutOfTime
            self._known[key] = None if solved is None else Reply(solved, outcome.objective)
        return self._known[key]

    def _solve(self, program: Program, start: Floats | None) -> Outcome:
        outcome = solve_program(program, self._settings, start)
        if outcome.status == "feasible" and np.isclose(outcome.objective, outcome.bound, 1e-6, 1e-6):
            # Near a cost of zero no relative gap can be closed.
            return replace(outcome, status="optimal")
        return outcome
