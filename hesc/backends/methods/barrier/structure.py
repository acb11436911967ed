"""The shape of a matrix as a band with a border, found with no help from the model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hesc.compiler.arrays import Bools, Ints
from hesc.compiler.program import Program

MOST_SPARSE_ENTRIES = 100
"""A row or a column with more belongs to the border."""


@dataclass(frozen=True, eq=False)
class Structure:
    """`sizes` are the dense columns, and `totals` the dense rows, such as a yearly limit.

    Without them, rows that share a column are some `width` apart in `order`, which so follows time.
    """

    sizes: Bools
    totals: Bools
    order: Ints
    width: int


def dense_columns(program: Program) -> Bools:
    entries = np.bincount(program.matrix.indices, minlength=program.width)
    dense: Bools = entries > MOST_SPARSE_ENTRIES
    return dense


def structure_of(program: Program) -> Structure:
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    sizes, totals = dense_columns(program), np.diff(program.matrix.indptr) > MOST_SPARSE_ENTRIES
    rows = np.flatnonzero(~totals)
    band = program.matrix[rows][:, ~sizes & (program.lower < program.upper)]
    if not band.nnz:
        return Structure(sizes, totals, rows, 0)
    graph = sparse.block_array([[None, band], [band.T, None]], format="csr")
    nodes = reverse_cuthill_mckee(graph, symmetric_mode=True)
    order = nodes[nodes < len(rows)]
    columns = band[order].tocsc()
    columns.sort_indices()
    used = np.flatnonzero(np.diff(columns.indptr))
    spans = columns.indices[columns.indptr[used + 1] - 1] - columns.indices[columns.indptr[used]]
    return Structure(sizes, totals, rows[order], int(np.quantile(spans, 0.99)) + 1)
