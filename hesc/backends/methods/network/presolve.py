"""An LP without its fixed sizes, and with its rows on one column as bounds."""

from __future__ import annotations

import numpy as np

from hesc.compiler.arrays import Floats
from hesc.compiler.program import Program


class Presolved:
    """A fixed column in a single row stays, so that an hour without sun has the matrix of one with it."""

    def __init__(self, whole: Program) -> None:
        self._whole = whole
        counts = np.bincount(whole.matrix.indices, minlength=whole.width)
        self._kept = (whole.lower != whole.upper) | (counts == 1)
        self._rest = np.where(self._kept, 0.0, whole.lower)
        matrix, shift = whole.matrix[:, self._kept], whole.matrix @ self._rest
        matrix.eliminate_zeros()
        floor, ceiling, lengths = whole.row_lower - shift, whole.row_upper - shift, np.diff(matrix.indptr)
        self._rows, self._single = np.flatnonzero(lengths > 1), np.flatnonzero(lengths == 1)
        entries = matrix.indptr[self._single]
        self._columns, self._factors = matrix.indices[entries], matrix.data[entries]
        ends = np.stack([floor[self._single], ceiling[self._single]]) / self._factors
        self._implied = np.where(self._factors > 0, ends, ends[::-1])
        lower, upper = whole.lower[self._kept], whole.upper[self._kept]
        np.maximum.at(lower, self._columns, self._implied[0])
        np.minimum.at(upper, self._columns, self._implied[1])
        self.program = Program(
            whole.cost[self._kept],
            matrix[self._rows],
            floor[self._rows],
            ceiling[self._rows],
            lower,
            upper,
            whole.integer[self._kept] & (lower != upper),
            whole.offset + float(whole.cost @ self._rest),
        )

    def restored(self, values: Floats, duals: Floats) -> tuple[Floats, Floats]:
        """The whole program's point and row duals. A reduced cost goes to the row that made its bound."""
        program, columns = self.program, self._columns
        point, all_duals = self._rest.copy(), np.zeros(self._whole.height)
        point[self._kept], all_duals[self._rows] = values, duals
        reduced = (program.cost - program.matrix.T @ duals)[columns]
        binds = np.where(
            reduced > 0,
            self._implied[0] == program.lower[columns],
            self._implied[1] == program.upper[columns],
        ) & np.isfinite(np.where(reduced > 0, *self._implied))
        first = np.flatnonzero(binds)[np.unique(columns[binds], return_index=True)[1]]
        all_duals[self._single[first]] = reduced[first] / self._factors[first]
        return point, all_duals
