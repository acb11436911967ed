"""An LP as `min c x` for `A x = b` and `x[free:] >= 0`, equilibrated, and the way back."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from hesc.compiler.arrays import Floats, Ints, Matrix
from hesc.compiler.program import Program

_SCALING_PASSES = 4
_NEGLIGIBLE = 1e-4
"""An entry this small in both its row and its column, such as the sun at dawn, says nothing of units."""
_FAR = 1e6
"""A bound this many times the typical right side would swamp its column if it were the origin."""


class StandardForm:
    """The columns are the program's free ones, its others that are not fixed, and the slacks."""

    def __init__(self, program: Program) -> None:
        self._height = program.height
        lower, upper, moving = program.lower, program.upper, program.lower < program.upper
        limits = np.append(program.row_lower, program.row_upper)
        far = _FAR * _typical(limits[np.isfinite(limits)])
        rises = ~moving | ((lower > -far) & ((lower >= 0) | (upper >= -lower)))
        falls = ~rises & (upper < far)
        rises |= ~falls & (lower > -far)
        free = ~rises & ~falls
        self._origin = np.where(rises, lower, np.where(falls, upper, 0.0))
        order = np.append(np.flatnonzero(free), np.flatnonzero(moving & ~free))
        columns = _selection(order, np.where(falls[order], -1.0, 1.0), program.width).T
        self.free = int(free.sum())

        # The bounds that the origin does not stand for become rows.
        whole = sparse.vstack([program.matrix, sparse.eye_array(program.width)], format="csr")
        least = np.append(program.row_lower, np.where(rises, -np.inf, lower))
        most = np.append(program.row_upper, np.where(falls | ~moving, np.inf, upper))
        body, level = sparse.csr_array(whole @ columns), whole @ self._origin
        used = np.diff(body.indptr) > 0
        equal, floors, ceilings = (
            np.flatnonzero(used & each)
            for each in (least == most, (least < most) & (least > -np.inf), (least < most) & (most < np.inf))
        )
        self._rows = np.concatenate([equal, floors, ceilings])
        sides = np.concatenate([least[equal], least[floors], most[ceilings]]) - level[self._rows]
        body = body[self._rows]

        row_factors, column_factors = _equilibration(body)
        sides, cost = sides * row_factors, (columns.T @ program.cost) * column_factors
        primal_unit, dual_unit = _typical(sides), _typical(cost)
        slack_signs = np.append(-np.ones(len(floors)), np.ones(len(ceilings)))
        slacks = _selection(np.arange(len(equal), len(sides)), slack_signs, len(sides)).T
        body = sparse.diags_array(row_factors) @ body @ sparse.diags_array(column_factors)
        self.matrix: Matrix = sparse.hstack([body, slacks], format="csr")
        self.slacks = len(slack_signs)
        self.sides = sides / primal_unit
        self.cost = np.append(cost / dual_unit, np.zeros(len(slack_signs)))
        self.unit = primal_unit * dual_unit
        self.offset = float(program.offset + program.cost @ self._origin) / self.unit
        self._columns = columns @ sparse.diags_array(column_factors * primal_unit)
        self._dual_factors = row_factors * dual_unit

    def values(self, x: Floats) -> Floats:
        values: Floats = self._origin + self._columns @ x[: self._columns.shape[1]]
        return values

    def duals(self, y: Floats) -> Floats:
        return np.bincount(self._rows, y * self._dual_factors, self._height)[: self._height].astype(float)


def _selection(places: Ints, signs: Floats, width: int) -> Matrix:
    return sparse.csr_array((signs, places, np.arange(len(places) + 1)), shape=(len(places), width))


def _typical(figures: Floats) -> float:
    """The median size of those that are not zero."""
    sizes = np.abs(figures[figures != 0])
    return float(np.median(sizes)) if len(sizes) else 1.0


def _equilibration(matrix: Matrix) -> tuple[Floats, Floats]:
    """Powers of two that bring the geometric mean of each row and each column near 1."""
    entries, (height, width) = abs(matrix).tocoo(), matrix.shape
    rows, columns, sizes = entries.row.astype(np.intp), entries.col.astype(np.intp), entries.data
    row_peaks, column_peaks = np.zeros(height), np.zeros(width)
    np.maximum.at(row_peaks, rows, sizes)
    np.maximum.at(column_peaks, columns, sizes)
    kept = sizes > _NEGLIGIBLE * np.minimum(row_peaks[rows], column_peaks[columns])
    rows, columns, logs = rows[kept], columns[kept], np.log2(sizes[kept])
    in_row, in_column = (
        np.maximum(np.bincount(at, minlength=n), 1) for at, n in ((rows, height), (columns, width))
    )
    by_row, by_column = np.zeros(height), np.zeros(width)
    for _ in range(_SCALING_PASSES):
        by_row = -np.bincount(rows, logs + by_column[columns], height) / in_row
        by_column = -np.bincount(columns, logs + by_row[rows], width) / in_column
    return np.exp2(np.round(by_row)), np.exp2(np.round(by_column))
