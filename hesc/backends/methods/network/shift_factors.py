"""Flows and potentials as linear functions of the other columns, through one sparse factorisation."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hesc.backends.methods.network.structure import Networks, ranks
from hesc.compiler.arrays import Floats, Ints, Matrix
from hesc.compiler.program import Program

_ROUNDING = 1e-12
_BATCH = 8


class ShiftFactors:
    """The `limits` are the networks' rows that are no pivots, then the bounds of the dependent columns.

    Raises `LinAlgError` where the pivots are singular.
    """

    def __init__(self, program: Program, networks: Networks) -> None:
        self._program, self._networks = program, networks
        dependent = networks.dependent
        self._pivots = program.matrix[networks.pivots]
        try:
            self._lu = splu(self._pivots[:, dependent].tocsc(), relax=1, panel_size=1)
        except RuntimeError as singular:
            raise np.linalg.LinAlgError from singular
        self._injections = (self._pivots @ sparse.diags_array(1.0 * ~dependent)).T.tocsr()
        self._rows = np.flatnonzero((networks.row_blocks >= 0) & ~networks.pivots)
        self._columns = np.flatnonzero(dependent & (np.isfinite(program.lower) | np.isfinite(program.upper)))
        units = sparse.eye_array(program.width, format="csr")[self._columns]
        self.limits = sparse.vstack([program.matrix[self._rows], units], format="csr")
        self.lower = self.of_limits(program.row_lower, program.lower)
        self.upper = self.of_limits(program.row_upper, program.upper)
        self.blocks = self.of_limits(networks.row_blocks, networks.column_blocks).astype(np.int64)

    def of_limits(self, by_row: Floats | Ints, by_column: Floats | Ints) -> Floats:
        return np.append(by_row[self._rows], by_column[self._columns])

    def completed(self, values: Floats) -> Floats:
        """The point with its dependent columns as the others fix them."""
        sides = self._program.row_lower[self._networks.pivots] - self._injections.T @ values
        point = values.copy()
        point[self._networks.dependent] = self._lu.solve(sides)
        return point

    def priced(self, limits: Ints, prices: Floats) -> tuple[Floats, Floats]:
        """The duals of the networks' rows, given those of some limits, and the reduced costs."""
        reduced = self._program.cost - self.limits[limits].T @ prices
        duals, is_row = np.zeros(self._program.height), limits < len(self._rows)
        duals[self._rows[limits[is_row]]] = prices[is_row]
        duals[self._networks.pivots] = own = self._lu.solve(reduced[self._networks.dependent], "T")
        return duals, reduced - self._injections @ own

    def rows(self, limits: Ints) -> Matrix:
        """The slope of each limit in each independent column. One solve serves a limit of every block."""
        networks, chosen, turns = self._networks, self.limits[limits], ranks(self.blocks[limits])
        moving = np.flatnonzero(~networks.dependent & (networks.column_blocks >= 0))
        moving = moving[self._program.lower[moving] < self._program.upper[moving]]
        injections, parts = self._injections[moving], []
        slots = np.full((networks.count, turns.max() + 1), -1)
        slots[self.blocks[limits], turns] = np.arange(len(limits))
        merging = sparse.csr_array((np.ones(len(limits)), (turns, np.arange(len(limits)))))
        merged = merging @ chosen
        for first in range(0, slots.shape[1], _BATCH):
            batch = merged[first : first + _BATCH].toarray().T
            solved = self._lu.solve(np.asfortranarray(batch[networks.dependent]), "T")
            slopes, terms = batch[moving] - injections @ solved, abs(injections) @ np.abs(solved)
            columns, turn = np.nonzero(np.abs(slopes) > _ROUNDING * np.maximum(terms, 1))
            rows = slots[networks.column_blocks[moving[columns]], first + turn]
            parts.append((slopes[columns, turn], rows, moving[columns]))
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((values, (rows, columns)), shape=(len(limits), self._program.width))
