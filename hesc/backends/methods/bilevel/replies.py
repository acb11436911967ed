"""A part's optimal replies to the leader, each found once."""

from dataclasses import dataclass, replace

import numpy as np

from hesc.backends.methods.bilevel.knapsack import Knapsack
from hesc.backends.settings import OutOfTime, Settings
from hesc.backends.solvers.guarded import solve_program
from hesc.backends.solvers.interface import Hints
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Floats
from hesc.compiler.passes.bilevel.value_function import Part
from hesc.compiler.program import Program

FOLLOWER_GAP = 1e-7
"""Whatever gap the leader accepts, a point is bilevel feasible only if its followers are optimal."""
_LIGHT = Hints(presolve="off", symmetry=False, heuristics=False)
"""Set-up and heuristics take most of the time of a small MILP."""


class NoOptimum(Exception):
    """A follower's cost falls without end. It then does so for every design that leaves it feasible."""


@dataclass(frozen=True, eq=False)
class Reply:
    """`reduced_costs` come with an LP's optimum."""

    values: Floats
    cost: float
    reduced_costs: Floats | None = None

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
        self._knapsack = Knapsack.of(part)
        self._sessions: list[Session] = []

    def to(self, design: Floats, start: Floats | None = None) -> Reply | None:
        """The optimum for these values of the linking columns, or None where the solver finds none."""
        key = (design + 0.0).tobytes()
        if key not in self._known:
            program = self.part.given(design)
            self._known[key] = self._quickly(design, program) or self._guarded(program, start)
        return self._known[key]

    def _quickly(self, design: Floats, program: Program) -> Reply | None:
        """Shortcuts for an all-integer part that is asked again and again. A rounded point can be checked."""
        if not program.integer.all() or not self._known:
            return None
        if self._knapsack is not None:
            values = self._knapsack.best(design)
            return None if values is None else Reply(values, float(program.cost @ values))
        if not self._sessions:
            self._sessions = [Session(program.relaxed(), presolve="off"), Session(program, **_LIGHT)]
        for session in self._sessions:
            session.set_row_bounds(np.arange(program.height), program.row_lower, program.row_upper)
            outcome = session.solve(self._settings.clock, FOLLOWER_GAP)
            if outcome.status != "optimal" or outcome.values is None:
                return None
            values = np.round(outcome.values)
            levels, cost = program.matrix @ values, float(program.cost @ values)
            fits = (levels >= program.row_lower - 1e-9).all() and (levels <= program.row_upper + 1e-9).all()
            if fits and cost <= outcome.objective + tolerance(cost):
                return Reply(values, cost)
        return None

    def _guarded(self, program: Program, start: Floats | None) -> Reply | None:
        outcome = solve_program(program, self._settings, start)
        if outcome.status == "unbounded":
            raise NoOptimum
        # Near a cost of zero no relative gap can be closed.
        if outcome.values is not None and np.isclose(outcome.objective, outcome.bound, 1e-6, 1e-6):
            return Reply(outcome.values, outcome.objective, outcome.column_duals)
        if self._settings.clock.expired:
            raise OutOfTime
        return None
