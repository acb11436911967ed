"""The Newton equations of a barrier method, with the dense columns kept out of the normal equations.

For sparse columns S and dense ones D, the matrix `[S W S', D; D', -1/W]` is quasi-definite. With the
border last, its LDL' factors grow in proportion to the number of time steps.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from hesc.backends.methods.barrier.structure import MOST_SPARSE_ENTRIES
from hesc.compiler.arrays import Floats, Ints, Matrix

_DUAL_REGULARISATION, _ROUNDING = 1e-10, 1e-15
_MOST_SPARSE = 40


class Newton:
    """Solves `A dx = primal` and `A' dy - dx / weights = dual`."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix, self.transposed = matrix, sparse.csr_array(matrix.T)
        self.transposed.sort_indices()
        height, width = matrix.shape
        entries = np.diff(self.transposed.indptr)
        self.dense = np.flatnonzero(entries > _MOST_SPARSE)
        size = height + len(self.dense)
        rows, columns, sources, products = _outer_products(self.transposed, entries <= _MOST_SPARSE)
        border = self.transposed[self.dense].tocoo()
        padded, padding = _padding(rows, columns, entries[self.dense], height)
        places = np.concatenate(
            [
                columns * size + rows,
                (height + border.row.astype(np.int64)) * size + border.col,
                (height + padded) * size + padding,
                np.arange(size) * (size + 1),
            ]
        )
        keys, slots = np.unique(places, return_inverse=True)
        self._assembly = sparse.csc_array((products, (slots[: len(rows)], sources)), shape=(len(keys), width))
        self._border, self._diagonal = (
            (slots[len(rows) :][: border.nnz].copy(), border.data),
            slots[-size:].copy(),
        )
        starts = np.searchsorted(keys // size, np.arange(size + 1))
        self._upper = sparse.csc_matrix((np.ones(len(keys)), keys % size, starts), shape=(size, size))
        self._factors: Any = None

    def factorise(self, weights: Floats) -> None:
        import qdldl

        height, entries = self.matrix.shape[0], self._assembly @ weights
        entries[self._border[0]] = self._border[1]
        diagonal = self._diagonal[:height]
        entries[diagonal] = entries[diagonal] * (1 + _ROUNDING) + _DUAL_REGULARISATION
        entries[self._diagonal[height:]] = -1 / weights[self.dense]
        self._upper.data = entries
        if self._factors is None:
            self._factors = qdldl.Solver(self._upper, upper=True)
        else:
            self._factors.update(self._upper, upper=True)
        self._weights = weights.copy()
        self._weights[self.dense] = 0.0

    def solve(self, primal: Floats, dual: Floats) -> tuple[Floats, Floats, Floats]:
        """`dx`, `dy` and `A' dy`."""
        side = self.matrix @ (self._weights * dual)
        side += primal
        solved = self._factors.solve(np.append(side, dual[self.dense]))
        dy = solved[: len(primal)]
        priced = self.transposed @ dy
        dx = priced - dual
        dx *= self._weights
        dx[self.dense] = solved[len(primal) :]
        return dx, dy, priced


def _outer_products(transposed: Matrix, taken: Any) -> tuple[Ints, Ints, Ints, Floats]:
    """Each term in the upper triangle of `A A'`: its row and column there, its column of A, and its value."""
    owners = np.repeat(np.arange(transposed.shape[0]), np.diff(transposed.indptr))
    partners = np.where(taken[owners], np.arange(transposed.nnz) - transposed.indptr[owners] + 1, 0)
    second = np.repeat(np.arange(transposed.nnz), partners)
    first = second - np.arange(len(second)) + np.repeat(np.cumsum(partners) - partners, partners)
    rows = transposed.indices.astype(np.int64)
    return rows[first], rows[second], owners[second], transposed.data[first] * transposed.data[second]


def _padding(rows: Ints, columns: Ints, entries: Ints, height: int) -> tuple[Ints, Ints]:
    """Places in the border for explicit zeros.

    The minimum degree ordering sets aside columns with 10 sqrt(n) entries, and takes quadratic time on
    those just short of that. They are filled up, in the rows that it takes last, which fill in anyway.
    """
    import qdldl

    enough = int(10 * np.sqrt(height + len(entries))) + 2
    short = np.flatnonzero((entries < enough) & (entries > max(enough // 8, MOST_SPARSE_ENTRIES)))
    if not len(short) or enough > height:
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    pattern = sparse.csc_matrix((np.ones(len(rows)), (rows, columns)), shape=(height, height))
    last = qdldl.Solver(pattern + len(rows) * sparse.eye(height, format="csc"), upper=True).factors()[2][
        -enough:
    ]
    return np.repeat(short, enough), np.tile(last, len(short)).astype(np.int64)
