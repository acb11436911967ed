"""The robust counterpart of a loss that is affine in the random variables, by LP duality.

The greatest `c @ v` for `matrix @ v <= limit` and `0 <= v <= 1` is the least `limit @ mu + sum(p)` for
`mu, p >= 0` with `matrix.T @ mu + p >= c` (Bertsimas and Sim, 2004).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from scipy import sparse

from hesc.compiler.affine_losses import AffineLosses, affine_losses, tolerated
from hesc.compiler.analysis import monotonicity_of
from hesc.compiler.arrays import Affine, Axes, Bools, Ints, Matrix, selection
from hesc.compiler.bounds import Bounds
from hesc.compiler.builder import Builder, Site, counting, times
from hesc.compiler.ir import UPPER, Problem, Risk, Uncertainty
from hesc.compiler.parametric import Expansion, Parametric
from hesc.compiler.passes.rewrite import Rewrite, Step
from hesc.compiler.polytope import Polytope, polytope_of, region_point
from hesc.compiler.program import Solve


@dataclass(frozen=True, eq=False)
class Slopes:
    """Element e of `values` is the slope of function `functions[e]` in the random column `coordinates[e]`."""

    count: int
    functions: Ints
    coordinates: Ints
    values: Affine


def dualise(problem: Problem, solve: Solve) -> Rewrite:
    groups = affine_losses(problem, monotonicity_of(problem)) if problem.risks else []
    if not groups:
        return Rewrite(problem)

    @cache
    def polytope(over: Uncertainty) -> Polytope:
        region_point(problem, over, solve)
        return polytope_of(problem, over)

    builder, expand, done = Builder(problem), Expansion(problem), list[Risk]()
    for group in groups:
        done += _add_counterparts(builder, expand, group, polytope(group.risks[0].over))
    if not done:
        return Rewrite(problem)
    gone, names = set(done), ", ".join(dict.fromkeys(f"`{risk.over.name}`" for risk in done))
    dual = replace(builder.build(), definitions=tuple(d for d in problem.definitions if d not in gone))
    keep_ranges(problem, dual, done, solve)
    count = f"{len(done):,} affine {'loss' if len(done) == 1 else 'losses'}"
    detail = f"the worst case of {count} over {names}, by LP duality"
    step = Step("dualise", "exact", detail, tuple(dict.fromkeys(f"at {risk.origin.span}" for risk in done)))
    return Rewrite(dual, (step,), lambda points: points[:, : problem.width])


def _add_counterparts(
    builder: Builder, expand: Expansion, group: AffineLosses, polytope: Polytope
) -> tuple[Risk, ...]:
    first, pieces = group.risks[0], expand(group.pieces)
    slopes = slopes_of(pieces)
    if not has_dual(polytope, slopes.coordinates):
        return ()
    site = Site(first.measure, UPPER, first.origin)
    rise = greatest(
        polytope,
        slopes,
        lambda suffix, axes: builder.columns(site, suffix, axes, 0.0),
        partial(builder.require, site, "dual", relation=">="),
    )
    places = pieces.rows, pieces.columns
    certain = sparse.csr_array(
        (pieces.coefficients[:, [-1]].toarray()[:, 0], places), (pieces.height, builder.width)
    )
    certain.eliminate_zeros()
    worst = rise + Affine((), certain, pieces.constants[:, [-1]].toarray()[:, 0])
    targets = Affine.of_columns((), np.concatenate([risk.target for risk in group.risks])) * np.array(
        group.sides
    )
    limits = (targets + np.array([tolerated(risk) for risk in group.risks])).take(group.owners, ())
    builder.require(site, "limit", replace(worst - limits, axes=(counting("piece", worst.size),)), "<=")
    return group.risks


def slopes_of(functions: Parametric) -> Slopes:
    """In the functions' own columns."""
    dimension = max(functions.constants.shape[1] - 1, 1)
    scaled, alone = functions.coefficients[:, :-1].tocoo(), functions.constants[:, :-1].tocoo()
    keys = np.append(
        functions.rows[scaled.row] * dimension + scaled.col,
        alone.row.astype(np.int64) * dimension + alone.col,
    )
    keys, place = np.unique(keys, return_inverse=True)
    shape = len(keys), int(functions.columns.max(initial=-1)) + 1
    matrix = sparse.csr_array((scaled.data, (place[: scaled.nnz], functions.columns[scaled.row])), shape)
    values = Affine((), matrix, np.bincount(place[scaled.nnz :], alone.data, len(keys)).astype(float))
    return Slopes(functions.height, *np.divmod(keys, dimension), values)


def has_dual(polytope: Polytope, coordinates: Ints) -> bool:
    """Whether the LP relaxation reaches no further in these random columns than the binaries do."""
    moved: Bools = abs(polytope.directions[np.unique(coordinates)]).sum(axis=0) > 0
    return not (polytope.sharing_with(moved) & polytope.binary & ~polytope.integral).any()


def greatest(
    polytope: Polytope, slopes: Slopes, new: Callable[[str, Axes], Affine], hold: Callable[[Affine], object]
) -> Affine:
    """At least the greatest of each linear function on the polytope, and that at best.

    `new` makes columns that are not negative, and `hold` keeps an array at or above zero.
    """
    row_labels, labels = polytope.components
    count, size = int(labels.max(initial=0)) + 1, max(polytope.size, 1)
    terms = polytope.directions[slopes.coordinates].tocoo()
    functions = slopes.functions[terms.row]
    # A function takes the rows and coordinates of those components alone in which it has a slope.
    touched = sparse.csr_array((np.ones(terms.nnz), (functions, labels[terms.col])), (slopes.count, count))
    (function, v), (owner, row) = (
        _pairs(touched @ selection(each, count).T) for each in (labels, row_labels)
    )
    keys = function * size + v

    def gathered(functions: Ints, entries: Matrix) -> Matrix:
        places = np.searchsorted(keys, functions[entries.row] * size + entries.col), entries.row
        return sparse.csr_array((entries.data, places), (len(keys), entries.shape[0]))

    capped = np.flatnonzero(np.isfinite(polytope.upper[v]))
    of_rows, of_bounds = (
        new("row_dual", (counting("row", len(row)),)),
        new("bound_dual", (counting("bound", len(capped)),)),
    )
    covered = times(gathered(owner, polytope.matrix[row].tocoo()), of_rows) + times(
        selection(capped, len(keys)).T, of_bounds
    )
    hold(
        replace(
            covered - times(gathered(slopes.functions, terms), slopes.values),
            axes=(counting("coordinate", len(keys)),),
        )
    )
    return (
        times(selection(owner, slopes.count, polytope.limit[row]).T, of_rows)
        + times(selection(function[capped], slopes.count).T, of_bounds)
        + times(
            selection(slopes.functions, slopes.count, polytope.offset[slopes.coordinates]).T, slopes.values
        )
    )


def _pairs(matrix: Matrix) -> tuple[Ints, Ints]:
    entries = sparse.csr_array(matrix).sorted_indices().tocoo()
    return entries.row.astype(np.int64), entries.col.astype(np.int64)


def keep_ranges(problem: Problem, dual: Problem, risks: list[Risk], solve: Solve) -> None:
    """A construct that reads a risk may need its range for a big-M."""
    read = [a.columns for each in (*dual.definitions, *dual.conditions) for a in each.arguments]
    targets = np.intersect1d(
        [risk.target[0] for risk in risks], np.concatenate([np.zeros(0, np.int64), *read])
    )
    if len(targets):
        box = Bounds(problem, solve).scope(UPPER).box
        dual.lower[targets], dual.upper[targets] = box.lower[targets], box.upper[targets]
