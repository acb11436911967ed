"""The LP in the independent columns, with only the limits and the columns that matter.

A limit joins once it is violated. A column rests at a bound, and joins once its reduced cost says that it
should move. Columns that rest may leave a limit out of reach, so each limit may be broken at a high price.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from hesc.backends.methods.network.shift_factors import ShiftFactors
from hesc.backends.methods.network.structure import Networks, ranks
from hesc.backends.settings import Clock
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Bools, Floats, Ints, Matrix
from hesc.compiler.program import Program

_FIRST_SHARE = 0.1
"""Of the columns that could rest, those with the least reduced costs move from the start."""
_LIMITS_A_ROUND, _COLUMNS_A_ROUND = 5, 50
"""For each block."""
_TOLERANCE = 1e-9
_PENALTIES = 10 * 100.0 ** np.arange(3)
"""Times the highest cost, or the highest price of a limit in the blocks apart."""


class Generation:
    """The solver's columns are changes from `start`, the blocks' optima, so that one may join at 0."""

    def __init__(self, program: Program, networks: Networks, apart: tuple[Floats, Floats, Floats]) -> None:
        self._program, self._networks, self._factors = program, networks, ShiftFactors(program, networks)
        values, row_duals, reduced = apart
        factors, self._plain = self._factors, np.flatnonzero(networks.row_blocks < 0)
        self._start, self._matrix = factors.completed(values), program.matrix[self._plain]
        self._cost = factors.priced(np.zeros(0, np.int64), np.zeros(0))[1]
        self._resting = ~networks.dependent & (program.lower < program.upper)
        self.limits, self._slopes, self.rounds = np.zeros(0, np.int64), list[Matrix](), 0
        self._columns = np.zeros(0, np.int64)
        """For each of the solver's columns, the program's; -1 for one that breaks a limit."""
        levels, none = self._matrix @ self._start, np.zeros(0)
        sides = program.row_lower[self._plain] - levels, program.row_upper[self._plain] - levels
        empty = Program(none, sparse.csr_array((len(levels), 0)), *sides, none, none, np.zeros(0, bool))
        self._session = Session(empty, algorithm="dual", presolve="off")
        prices = factors.of_limits(row_duals, reduced)
        self._scale = max(np.abs(prices).max(initial=0.0), np.abs(program.cost).max(), 1e-9)
        self._penalty = self._scale * _PENALTIES[0]
        linked = np.bincount(self._matrix.indices, minlength=program.width) > 0
        share = int(_FIRST_SHARE * self._resting.sum() / networks.count)
        near = _best(-np.abs(reduced), self._resting & ~linked, networks.column_blocks, share)
        first = linked | (reduced == 0)
        first[near] = True
        self._add_columns(np.flatnonzero(first & self._resting))
        self._add_limits(np.flatnonzero((prices != 0) | (factors.lower == factors.upper)))

    @property
    def moved(self) -> int:
        return int((self._columns >= 0).sum())

    def run(self, clock: Clock) -> tuple[Floats, Floats] | None:
        """The optimum and its row duals, or None where none was reached."""
        for factor in _PENALTIES:
            self._penalty = factor * self._scale
            breaking = np.flatnonzero(self._columns < 0)
            self._session.set_cost(breaking, self._penalty)
            while True:
                self.rounds += 1
                if self._session.run(clock) != "optimal":
                    return None
                changes = self._session.backend.values()
                assert changes is not None
                values, (duals, reduced) = self._point(changes), self._duals()
                limits, columns = self._violated(values), self._attractive(reduced)
                if not (len(limits) or len(columns)):
                    break
                self._add_columns(columns)
                self._add_limits(limits)
            if changes[self._columns < 0].max(initial=0.0) <= _TOLERANCE:
                return values, duals
        return None

    def _point(self, changes: Floats) -> Floats:
        values = self._start.copy()
        values[self._columns[self._columns >= 0]] += changes[self._columns >= 0]
        return self._factors.completed(values)

    def _duals(self) -> tuple[Floats, Floats]:
        plain, prices = np.split(self._session.backend.duals()[0], [len(self._plain)])
        duals, reduced = self._factors.priced(self.limits, prices)
        duals[self._plain] = plain
        return duals, reduced

    def _violated(self, values: Floats) -> Ints:
        factors, levels = self._factors, self._factors.limits @ values
        excess = np.maximum(levels - factors.upper, factors.lower - levels) / (1e-3 + np.abs(levels))
        excess[self.limits] = 0.0
        return _best(excess, excess > _TOLERANCE, factors.blocks, _LIMITS_A_ROUND)

    def _attractive(self, reduced: Floats) -> Ints:
        program = self._program
        room = np.where(reduced > 0, self._start - program.lower, program.upper - self._start)
        gains = self._resting & (room > 0) & (np.abs(reduced) > _TOLERANCE)
        return _best(np.abs(reduced), gains, self._networks.column_blocks, _COLUMNS_A_ROUND)

    def _add_columns(self, columns: Ints) -> None:
        program, start = self._program, self._start[columns]
        matrix = sparse.vstack([each[:, columns] for each in (self._matrix, *self._slopes)], format="csr")
        bounds = program.lower[columns] - start, program.upper[columns] - start
        self._session.add_columns(matrix, self._cost[columns], *bounds)
        self._columns, self._resting[columns] = np.append(self._columns, columns), False

    def _add_limits(self, limits: Ints) -> None:
        if not len(limits):
            return
        factors, count = self._factors, len(limits)
        slopes, levels = factors.rows(limits), factors.limits[limits] @ self._start
        held = np.flatnonzero(self._columns >= 0)
        rows = slopes[:, self._columns[held]]
        rows = sparse.csr_array((rows.data, held[rows.indices], rows.indptr), (count, len(self._columns)))
        self._session.add_rows(rows, factors.lower[limits] - levels, factors.upper[limits] - levels)
        self.limits = np.append(self.limits, limits)
        self._slopes.append(slopes.tocsc())
        height = len(self._plain) + len(self.limits)
        unit = sparse.eye_array(height, count, k=count - height)
        costs = np.full(2 * count, self._penalty)
        self._session.add_columns(sparse.hstack([unit, -unit], format="csr"), costs, 0.0, np.inf)
        self._columns = np.append(self._columns, np.full(2 * count, -1))


def _best(scores: Floats, allowed: Bools, blocks: Ints, count: int) -> Ints:
    """The `count` highest of each block."""
    order = np.flatnonzero(allowed)
    order = order[np.argsort(-scores[order], kind="stable")]
    return np.sort(order[ranks(blocks[order]) < count])
