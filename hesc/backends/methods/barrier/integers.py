"""A few integer sizes over a long LP: Benders cuts on them alone, with a level method for the next trial."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from hesc.backends.methods.barrier.linear import Centre, solve_to_centre
from hesc.backends.settings import Settings
from hesc.backends.solvers.guarded import solve_program
from hesc.compiler.arrays import Floats
from hesc.compiler.program import Outcome, Program, relative_gap

_LEVEL = 0.7
"""How far from the bound towards the best design the cuts may rise at a trial."""
_INWARDS = 1e-3
_FIRST_PENALTY, _MOST_PENALTY = 1.0, 1e6
"""For missing a trial by one, as a multiple of the relaxation's optimum."""
_MISSED = 1e-6


class IntegerSearch:
    """`best` is the LP's solution at the best whole values so far. The status is left to `outcome`."""

    def __init__(self, program: Program, relaxed: Centre, settings: Settings) -> None:
        assert relaxed.outcome.values is not None
        self._program, self._settings = program.relaxed(), settings
        self.columns = columns = np.flatnonzero(program.integer)
        self._relaxed, self._origin = relaxed.outcome.values[columns], relaxed.outcome.bound
        self._unit, self._penalty = max(abs(self._origin), 1e-6), _FIRST_PENALTY
        self._master = _master(program)
        self.best, self.bound = Centre(Outcome("no_solution"), 0), self._origin
        self.trials, self.iterations = 0, relaxed.iterations

    def run(self) -> None:
        """Until the gap closes, the time is up or an LP fails."""
        settings, seen = self._settings, set()
        while not settings.clock.expired:
            lowest = solve_program(self._master, replace(settings, gap=1e-6))
            ceiling = self.best.outcome.objective
            self.bound = min(max(self.bound, self._origin + self._unit * lowest.bound), ceiling)
            settings.progress("barrier", self.trials, self.bound, ceiling)
            if lowest.values is None or relative_gap(ceiling, self.bound) <= settings.gap:
                return
            level = self.bound + (_LEVEL * (ceiling - self.bound) if ceiling < np.inf else 0.01 * self._unit)
            trial = np.round(self._nearest(level, lowest.values)[: len(self.columns)])
            if tuple(trial) in seen:
                # Its cut was too low to remove it, because missing it was too cheap.
                self._penalty *= 100
            seen.add(tuple(trial))
            if self._penalty > _MOST_PENALTY or not self._try(trial):
                return

    def _nearest(self, level: float, otherwise: Floats) -> Floats:
        """The whole values nearest to the best ones, among those whose cuts are below the level."""
        master, count, known = self._master, len(self.columns), self.best.outcome.values
        centre, eye = self._relaxed if known is None else known[self.columns], sparse.eye_array(count)
        master = replace(master, upper=np.append(master.upper[:-1], (level - self._origin) / self._unit))
        wider = master.with_columns(np.zeros(count), np.full(count, np.inf), np.zeros(count, bool))
        gaps = sparse.csr_array((count, 1))
        rows = sparse.block_array([[eye, gaps, eye], [-eye, gaps, eye]], format="csr")
        wider = wider.with_rows(rows, np.append(centre, -centre), np.full(2 * count, np.inf))
        cost = np.append(np.zeros(master.width), np.ones(count))
        found = solve_program(replace(wider, cost=cost), replace(self._settings, gap=0.01)).values
        return otherwise if found is None else found

    def _try(self, trial: Floats) -> bool:
        """Cut at a trial, and value it if it may be the best. False if an LP fails."""
        self.trials += 1
        # At a bound, any slope beyond the true one is optimal. Just inside, only the strongest is.
        edge = (trial == self._master.lower[:-1]) | (trial == self._master.upper[:-1])
        inwards = np.where(trial == self._master.lower[:-1], 1.0, -1.0) * edge
        inside = trial + _INWARDS * (self._relaxed - trial) + _INWARDS**2 * inwards
        for point in (inside, trial) if edge.any() else (trial,):
            elastic = self._solve(self._elastic(point))
            found, height = elastic.outcome, self._program.height
            if found.status != "optimal" or found.values is None or found.row_duals is None:
                return False
            slopes, missed = found.row_duals[height:], found.values[self._program.width :].max()
            self._cut(found.bound - float(slopes @ point), slopes)
            if found.bound + slopes @ (trial - point) >= self.best.outcome.objective:
                return True
        if missed <= _MISSED:
            exact = self._solve(self._program.fixing(self.columns, trial))
            if exact.outcome.status == "optimal" and exact.outcome.objective < self.best.outcome.objective:
                self.best = exact
        return True

    def _solve(self, program: Program) -> Centre:
        centre = solve_to_centre(program, self._settings.gap / 10, self._settings.clock)
        self.iterations += centre.iterations
        return centre

    def _elastic(self, point: Floats) -> Program:
        """The LP that may miss the point at a price, and so has a solution where the design has none."""
        program, count = self._program, len(point)
        wider = program.with_columns(
            np.zeros(2 * count), np.full(2 * count, np.inf), np.zeros(2 * count, bool)
        )
        picked, eye = sparse.eye_array(program.width, format="csr")[self.columns], sparse.eye_array(count)
        wider = wider.with_rows(sparse.hstack([picked, eye, -eye], format="csr"), point, point)
        return replace(wider, cost=np.append(program.cost, np.full(2 * count, self._penalty * self._unit)))

    def _cut(self, constant: float, slopes: Floats) -> None:
        row = sparse.csr_array(np.append(-slopes / self._unit, 1.0)[None])
        floor = np.array([(constant - self._origin) / self._unit])
        self._master = self._master.with_rows(row, floor, np.array([np.inf]))


def _master(program: Program) -> Program:
    """The integers with the rows on them alone, and last the cost's share above the relaxation's."""
    whole = program.integer
    own = abs(program.matrix) @ (~whole).astype(float) == 0
    limits = (
        program.row_lower[own],
        program.row_upper[own],
        np.ceil(program.lower[whole]),
        np.floor(program.upper[whole]),
    )
    master = Program(np.zeros(whole.sum()), program.matrix[own][:, whole], *limits, whole[whole])
    master = master.with_columns(np.zeros(1), np.full(1, np.inf), np.zeros(1, bool))
    return replace(master, cost=np.append(np.zeros(whole.sum()), 1.0))
