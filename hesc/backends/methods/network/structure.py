"""Finding networks in an LP from its matrix alone.

A branch is an equation between one bounded column, its flow, and two free ones, the potentials at its ends.
With all but one of the other equations on flows, these fix the flows and potentials, given the other columns.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hesc.compiler.arrays import Bools, Ints, Matrix
from hesc.compiler.program import Program


@dataclass(frozen=True, eq=False)
class Networks:
    """`pivots` are the rows that fix the `dependent` columns. A block is a network in one step.

    It has the rows that mention its flows or potentials, and all their columns. The rest have the block -1.
    """

    dependent: Bools
    pivots: Bools
    row_blocks: Ints
    column_blocks: Ints
    branches: int

    @property
    def count(self) -> int:
        return int(self.row_blocks.max()) + 1


def networks_of(program: Program) -> Networks | None:
    matrix = program.matrix
    pattern = sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), shape=matrix.shape)
    free = (program.lower == -np.inf) & (program.upper == np.inf)
    equal, lengths, frees = program.row_lower == program.row_upper, np.diff(matrix.indptr), pattern @ free
    potential = free & (pattern.T @ (equal & (lengths == 3) & (frees == 2)) > 0)
    # An end whose potential is fixed has left the matrix.
    is_branch = equal & (lengths <= 3) & (frees == lengths - 1) & (pattern @ potential == frees) & (frees > 0)
    rows = np.flatnonzero(is_branch)
    flows = pattern[rows].indices
    flows, first = np.unique(flows[~free[flows]], return_index=True)
    if not potential.any():
        return None
    defining, dependent = np.zeros(program.height, bool), potential.copy()
    defining[rows[first]] = dependent[flows] = True

    row_islands, islands = _components(pattern[:, dependent], defining)
    count, column_islands = int(islands.max()) + 1, np.full(program.width, -1)
    column_islands[dependent] = islands
    grounded = np.bincount(row_islands[defining & (lengths == 2)], minlength=count) > 0
    ends = np.flatnonzero(potential)
    dependent[ends[(ranks(column_islands[ends]) == 0) & ~grounded[column_islands[ends]]]] = False
    needed = np.bincount(column_islands[dependent & potential], minlength=count)
    # A sum over the flows of several islands or steps is no balance.
    rows = np.flatnonzero(equal & ~defining & (pattern @ (dependent & ~potential) > 0))
    terms = pattern[rows][:, flows]
    first, last = (
        end.reduceat(column_islands[flows][terms.indices], terms.indptr[:-1])
        for end in (np.minimum, np.maximum)
    )
    pivots, rows, homes = defining.copy(), rows[first == last], first[first == last]
    pivots[rows[ranks(homes) < needed[homes]]] = True
    if pivots.sum() != dependent.sum():
        return None
    return Networks(dependent, pivots, *_components(pattern, pattern @ dependent > 0), len(flows))


def _components(pattern: Matrix, rows: Bools) -> tuple[Ints, Ints]:
    """The connected component of each row and column, by the chosen rows alone; -1 for what is in none."""
    from scipy.sparse.csgraph import connected_components

    chosen, (height, width) = pattern[rows], pattern.shape
    starts = np.append(np.zeros(width, chosen.indptr.dtype), chosen.indptr)
    graph = sparse.csr_array((chosen.data, chosen.indices, starts), shape=(len(starts) - 1,) * 2)
    count, labels = connected_components(graph, directed=False)
    used = np.bincount(labels[width:], minlength=count) > 0
    numbers, row_labels = np.where(used, np.cumsum(used) - 1, -1), np.full(height, -1)
    row_labels[rows] = numbers[labels[width:]]
    return row_labels, numbers[labels[:width]]


def ranks(groups: Ints) -> Ints:
    """How many earlier entries are in the same group."""
    order = np.argsort(groups, kind="stable")
    found = np.empty(len(groups), np.int64)
    found[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return found
