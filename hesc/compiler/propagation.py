"""Interval arithmetic over rows and definitions."""

from __future__ import annotations

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from hesc.compiler.arrays import Affine, Bools, Floats, Ints, Matrix, stack
from hesc.compiler.ir import Constraint, Definition
from hesc.compiler.ir import Range as Range

DECLARED, DEFINITION, LINEAR_PROGRAM, SAMPLES, OBJECTIVE = range(-1, -6, -1)
"""Reasons for a bound. Any other reason is the number of a constraint."""

_SETTLING_ROUNDS = 8
_MOST_ROUNDS = 200


@dataclass(frozen=True, eq=False)
class Inequalities:
    """`matrix @ v <= limit`. `source` numbers each row's constraint; an equality gives two rows."""

    matrix: Matrix
    limit: Floats
    source: Ints

    @staticmethod
    def of(constraints: Sequence[Constraint], width: int, level: int | None = None) -> Inequalities:
        """The rows of one level, or of all."""
        halves = [
            (number, constraint.body, sign)
            for number, constraint in enumerate(constraints)
            if level in (None, constraint.level)
            for sign, absent in ((1.0, ">="), (-1.0, "<="))
            if constraint.relation != absent
        ]
        sizes = np.array([body.size for _, body, _ in halves], np.int64)
        signs = np.repeat([sign for _, _, sign in halves], sizes)
        matrix = stack([body.matrix for _, body, _ in halves], width).copy()
        matrix.data *= np.repeat(signs, np.diff(matrix.indptr))
        limit = -signs * np.concatenate([np.zeros(0), *(body.constant for _, body, _ in halves)])
        return Inequalities(matrix, limit, np.repeat(np.array([n for n, _, _ in halves], np.int64), sizes))

    def without(self, columns: Bools) -> Inequalities:
        """The rows that mention none of the columns."""
        kept = np.flatnonzero(abs(self.matrix) @ columns.astype(float) == 0)
        return Inequalities(self.matrix[kept], self.limit[kept], self.source[kept])


def rows_of_entries(matrix: Matrix) -> Ints:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


@dataclass(frozen=True, eq=False)
class Box:
    """Bounds on every column, each with its reason."""

    lower: Floats
    upper: Floats
    lower_reason: Ints
    upper_reason: Ints
    integer: Bools

    def copy(self) -> Box:
        return deepcopy(self)

    def range_of(self, expression: Affine) -> Range:
        return expression.extent(self.lower, self.upper)

    def cap(self, columns: Ints, values: Floats, reasons: Ints | int, sign: float) -> bool:
        """Record `sign * v[columns] <= values`, and say whether that is news. Columns may repeat."""
        bound, other = (self.upper, self.lower) if sign > 0 else (self.lower, self.upper)
        reason = self.upper_reason if sign > 0 else self.lower_reason
        values = np.where(self.integer[columns], np.floor(values + 1e-6), values)
        # Bounds cross only where nothing is feasible, and there any bound is true.
        values = np.maximum(values, sign * other[columns])
        with np.errstate(invalid="ignore"):
            better = np.flatnonzero(sign * bound[columns] - values > 1e-9 + 1e-6 * np.abs(values))
        better = better[np.argsort(-values[better], kind="stable")]
        bound[columns[better]] = sign * values[better] + 0.0
        reason[columns[better]] = np.broadcast_to(reasons, len(columns))[better]
        return len(better) > 0

    def narrow(self, columns: Ints, limits: Range, reason: int) -> bool:
        return self.cap(columns, -limits[0], reason, -1.0) | self.cap(columns, limits[1], reason, 1.0)


def propagate(box: Box, rows: Inequalities, definitions: Sequence[Definition]) -> None:
    """Tighten `box` until it settles. Rounds go on for longer while they still find first bounds."""
    patience, unbounded = _SETTLING_ROUNDS, -1
    for _ in range(_MOST_ROUNDS):
        changed = _tighten_by_rows(box, rows)
        for definition in definitions:
            changed |= box.narrow(definition.target, definition.bounds(box.range_of), DEFINITION)
        before, unbounded = unbounded, int(np.isinf(box.lower).sum() + np.isinf(box.upper).sum())
        patience -= unbounded == before
        if not changed or not patience:
            return


def _tighten_by_rows(box: Box, rows: Inequalities) -> bool:
    row, column, data = rows_of_entries(rows.matrix), rows.matrix.indices, rows.matrix.data
    height = len(rows.limit)
    least = data * np.where(data > 0, box.lower[column], box.upper[column])
    endless = np.isinf(least)
    least[endless] = 0.0
    usable = np.bincount(row, endless, height)[row] == endless
    room = rows.limit[row] - (np.bincount(row, least, height)[row] - least)
    # Taking a large term back out of a sum loses the digits of the small ones.
    noise = 1e-15 * np.bincount(row, np.abs(least), height)[row]
    values = (room + np.where(noise > 1e-10 * np.abs(data), noise, 0.0)) / np.abs(data)
    changed = False
    for sign in (1.0, -1.0):
        entries = usable & (sign * data > 0)
        changed |= box.cap(column[entries], values[entries], rows.source[row[entries]], sign)
    return changed
