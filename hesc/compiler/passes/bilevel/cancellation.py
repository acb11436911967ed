"""Price times quantity, rewritten without products by strong duality and complementarity.

Each optimality condition, times a column, is a quadratic identity: a multiplier times its slack is zero, and
so is a decision times its reduced cost. One LP finds the multiples of these that remove a row's products.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from hesc.compiler.arrays import Affine, Bools, Floats, Ints, Matrix, selection
from hesc.compiler.passes.bilevel.quadratic import Quadratic, aligned, sum_of
from hesc.compiler.program import Program, Solve

_SQUARE_COST = 1e-3
"""What is left as a square of a follower's decisions is often convex, so it is the lesser evil."""


def cancel(rows: Quadratic, identities: Quadratic, curved: Bools, solve: Solve) -> Quadratic:
    """Subtract identities from each row. Products of two `curved` columns may appear, and no others."""
    rows, identities = aligned([rows, identities])
    tolerated = curved[rows.first] & curved[rows.second]
    multiples = _multiples(rows.weights, identities.weights, tolerated, solve)
    same = sparse.eye_array(rows.linear.size, format="csr")
    linear = Affine(
        (),
        sum_of([(same, rows.linear.matrix), (-multiples, identities.linear.matrix)]),
        rows.linear.constant - multiples @ identities.linear.constant,
    )
    weights = sum_of([(same, rows.weights), (-multiples, identities.weights)])
    return Quadratic(linear, weights, rows.first, rows.second)


def _multiples(wanted: Matrix, offered: Matrix, tolerated: Bools, solve: Solve) -> Matrix:
    """A multiple of each identity for each row, so that the least of the row's products is left."""
    shape = wanted.shape[0], offered.shape[0]
    if not wanted.nnz or not offered.nnz:
        return sparse.csr_array(shape)
    of_identity, of_monomial = _clusters(offered)
    count = int(max(of_identity.max(), of_monomial.max())) + 1
    entries = wanted.tocoo()
    # A row and a cluster of identities that it touches make a system of their own, in units of its own.
    systems, system_of = np.unique(
        entries.row.astype(np.int64) * count + of_monomial[entries.col], return_inverse=True
    )
    rows, clusters = np.divmod(systems, count)
    unknowns = selection(clusters, count) @ selection(of_identity, count).T.tocsr()
    unknowns = sparse.coo_array(unknowns)
    row_scale, column_scale = _equilibrium(offered)
    terms = sparse.coo_array(
        (sparse.diags_array(row_scale) @ offered @ sparse.diags_array(column_scale)).tocsr()[unknowns.col]
    )
    width = wanted.shape[1]
    keys = np.concatenate(
        [unknowns.row[terms.row].astype(np.int64) * width + terms.col, system_of * width + entries.col]
    )
    equations, places = np.unique(keys, return_inverse=True)
    given, sides = places[terms.nnz :], entries.data * column_scale[entries.col]
    units = np.zeros(len(systems))
    np.maximum.at(units, system_of, np.abs(sides))
    side, penalty = np.zeros(len(equations)), np.where(tolerated[equations % width], _SQUARE_COST, np.inf)
    side[given], penalty[given] = sides / units[system_of], np.minimum(penalty[given], 1.0)
    matrix = sparse.csr_array((terms.data, (places[: terms.nnz], terms.row)), (len(equations), unknowns.nnz))
    values = _least_residual(matrix, side, penalty, solve) * units[unknowns.row] * row_scale[unknowns.col]
    return sparse.csr_array((values, (rows[unknowns.row], unknowns.col)), shape)


def _least_residual(matrix: Matrix, side: Floats, penalty: Floats, solve: Solve) -> Floats:
    size, soft = matrix.shape[1], np.flatnonzero(np.isfinite(penalty))
    slack = selection(soft, len(side)).T
    cost = np.concatenate([np.zeros(size), penalty[soft], penalty[soft]])
    lower = np.append(np.full(size, -np.inf), np.zeros(2 * len(soft)))
    whole = sparse.hstack([matrix, slack, -slack], format="csr")
    free = np.full(len(cost), np.inf)
    found = solve(Program(cost, whole, side, side, lower, free, np.zeros(len(cost), bool))).values
    return np.zeros(size) if found is None else np.where(np.abs(found[:size]) > 1e-13, found[:size], 0.0)


def _clusters(matrix: Matrix) -> tuple[Ints, Ints]:
    """The connected component of each row and of each column."""
    from scipy.sparse.csgraph import connected_components

    graph = sparse.block_array([[None, matrix], [matrix.T, None]], format="csr")
    labels = connected_components(graph, directed=False)[1].astype(np.int64)
    return labels[: matrix.shape[0]], labels[matrix.shape[0] :]


def _equilibrium(matrix: Matrix) -> tuple[Floats, Floats]:
    """Powers of two for the rows and the columns that bring the entries near 1."""
    entries = matrix.tocoo()
    sizes, (rows, columns) = np.log2(np.abs(entries.data)), map(np.zeros, matrix.shape)
    for _ in range(4):
        for own, at in ((columns, entries.col), (rows, entries.row)):
            excess = np.bincount(at, sizes + rows[entries.row] + columns[entries.col], len(own))
            own -= excess / np.maximum(np.bincount(at, minlength=len(own)), 1)
    return 2.0 ** rows.round(), 2.0 ** columns.round()
