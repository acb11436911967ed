"""Rows that exclusivity implies: two sides that never run together can share one limit."""

from collections.abc import Iterator

import numpy as np

from hesc.compiler.arrays import Affine, Floats, Ints
from hesc.compiler.builder import Builder, Site, pick
from hesc.compiler.ir import Problem, Restatement
from hesc.compiler.propagation import Inequalities


def add_shared_limits(builder: Builder, problem: Problem, site: Site, first: Affine, second: Affine) -> None:
    """From a level's rows `a * first <= g` and `b * second <= g`, add `a * first + b * second <= g`.

    One of the two terms is at most zero, so the sum is at most the other. Here `g` has one column.
    """
    rows = Inequalities.of(problem.constraints, problem.width, site.level)
    (keys_1, weights_1, rows_1), (keys_2, weights_2, rows_2) = _limits(rows, first), _limits(rows, second)
    _, in_1, in_2 = np.intersect1d(_as_records(keys_1), _as_records(keys_2), return_indices=True)
    elements, once = np.unique(keys_1[in_1, 0].astype(np.int64), return_index=True)
    in_1, in_2 = in_1[once], in_2[once]
    first, second = pick(np.isin(np.arange(first.size), elements), first, second)
    _, column, sign, constant = keys_1[in_1].T
    limit = Affine.of_columns(first.axes, column.astype(np.int64)) * sign + constant
    body = first * weights_1[in_1] + second * weights_2[in_2] - limit
    sources = (
        *_restated(problem, rows, rows_1[in_1], column, second),
        *_restated(problem, rows, rows_2[in_2], column, first),
    )
    builder.require(site, "shared_limit", body, "<=", *sources)


def _restated(
    problem: Problem, rows: Inequalities, used: Ints, column: Floats, other: Affine
) -> Iterator[Restatement]:
    """A shared limit is one side's own limit wherever the other side is zero."""
    for number in np.unique(rows.source[used]).tolist():
        own, constraint = np.flatnonzero(rows.source[used] == number), problem.constraints[number]
        half, elements = np.divmod(used[own] - np.searchsorted(rows.source, number), constraint.body.size)
        signs = np.where((half == 1) | (constraint.relation == ">="), -1.0, 1.0)
        sizes = np.abs(rows.matrix[used[own], column[own].astype(np.int64)])
        yield Restatement(own, number, elements, signs / sizes, other.take(own, ()))


def add_shared_bounds(builder: Builder, problem: Problem, site: Site, first: Affine, second: Affine) -> None:
    """Add `first / most + second / most <= 1` where both have declared bounds. Binaries would imply it."""
    most_1, most_2 = (side.extent(problem.lower, problem.upper)[1] for side in (first, second))
    bounded = (np.minimum(most_1, most_2) > 0) & np.isfinite(most_1) & np.isfinite(most_2)
    first, second = pick(bounded, first, second)
    most_1, most_2 = most_1[bounded], most_2[bounded]
    middle = np.sqrt(most_1 * most_2)
    builder.require(
        site, "shared_bound", first * (middle / most_1) + second * (middle / most_2) - middle, "<="
    )


def _limits(rows: Inequalities, side: Affine) -> tuple[Floats, Floats, Ints]:
    """Each row that reads `weight * side[element] <= sign * v[column] + constant`, with a positive weight.

    Returns rows of (element, column, sign, constant), the weights, and the rows.
    """
    pairs = np.flatnonzero(np.diff(rows.matrix.indptr) == 2)
    plain: Ints = np.flatnonzero((np.diff(side.matrix.indptr) == 1) & (side.constant == 0))
    columns, scales = (
        side.matrix.indices[side.matrix.indptr[plain]],
        side.matrix.data[side.matrix.indptr[plain]],
    )
    matrix = rows.matrix[pairs]
    hits = matrix[:, columns].tocoo()
    start = matrix.indptr[hits.row]
    other = np.where(matrix.indices[start] == columns[hits.col], start + 1, start)
    size = np.abs(matrix.data[other])
    weights = hits.data / scales[hits.col] / size
    keys = (
        plain[hits.col],
        matrix.indices[other],
        -np.sign(matrix.data[other]),
        rows.limit[pairs][hits.row] / size,
    )
    return np.column_stack(keys)[weights > 0], weights[weights > 0], pairs[hits.row][weights > 0]


def _as_records(keys: Floats) -> Floats:
    # Adding zero turns -0.0, whose bytes differ, into 0.0.
    return np.ascontiguousarray(keys + 0.0).view(f"V{keys.itemsize * keys.shape[1]}").ravel()
