"""The independent blocks of a sparse matrix."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from hesc.compiler.arrays import Bools, Ints, Matrix

_MOST_LINKING = 200
_THRESHOLDS_TRIED = 6


class Components:
    """`rows` and `columns` give the block of each, and `sizes` the nonzeros of each block."""

    def __init__(self, matrix: Matrix) -> None:
        from scipy.sparse.csgraph import connected_components

        entries, (height, width) = matrix.tocoo(), matrix.shape
        graph = sparse.coo_array((entries.data, (entries.row, height + entries.col)), (height + width,) * 2)
        count, labels = connected_components(graph, directed=False)
        self.rows: Ints = labels[:height]
        self.columns: Ints = labels[height:]
        self.sizes: Ints = np.bincount(self.rows[entries.row], minlength=count)

    def groups(self, most: int) -> list[tuple[Ints, Ints]]:
        """The rows and columns of at most `most` groups of blocks, which are of about one size."""
        middles = np.cumsum(self.sizes) - self.sizes / 2
        group = np.minimum(middles * most // max(self.sizes.sum(), 1), most - 1)
        numbers = np.unique(group[self.sizes > 0]) if self.sizes.any() else group[:1]
        group = np.minimum(np.searchsorted(numbers, group), len(numbers) - 1)
        rows, columns = group[self.rows], group[self.columns]
        return [(np.flatnonzero(rows == n), np.flatnonzero(columns == n)) for n in range(len(numbers))]


def linking_columns(matrix: Matrix, given: Bools) -> Bools | None:
    """The `given` columns and a few of the densest, without which no block has more than half the matrix.

    A size appears in every day's rows, and an operating decision in a handful. So the places to try are
    those where the columns' counts, in falling order, drop most.
    """
    counts = np.where(given, 0, np.bincount(matrix.indices, minlength=len(given)))
    order = np.argsort(-counts, kind="stable")[: _MOST_LINKING + 1]
    drops = counts[order[:-1]] / np.maximum(counts[order[1:]], 1)
    steepest = np.argsort(-drops, kind="stable")[:_THRESHOLDS_TRIED]
    for number in (0, *np.sort(steepest[drops[steepest] > 1]) + 1):
        linking = given.copy()
        linking[order[:number]] = True
        sizes = Components(matrix[:, np.flatnonzero(~linking)]).sizes
        if 0 < 2 * sizes.max(initial=0) <= sizes.sum():
            return linking
    return None
