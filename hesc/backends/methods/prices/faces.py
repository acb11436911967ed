"""A part's optimality as a choice among the faces of its critical regions."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hesc.backends.methods.prices.critical_regions import MOST_PARAMETERS, Subdivision, subdivision
from hesc.backends.methods.prices.ranges import Ranges
from hesc.backends.settings import Clock
from hesc.compiler.arrays import Affine, Floats, Ints, Matrix, selection
from hesc.compiler.builder import counting, joined
from hesc.compiler.passes.bilevel.kkt_system import Conditions
from hesc.compiler.passes.bilevel.value_function import Part
from hesc.compiler.program_builder import ProgramBuilder, Relation

_WIDEST_RANGE, _WIDEST_COSTS = 1e5, 1e9
"""Beyond these ratios, to the part's own limits and among its costs, rounding could hide a region."""


@dataclass(frozen=True, eq=False)
class Faces:
    """`open` has the pairs that are still to be enforced. The dual objective is `slopes @ (t, 1)`.

    The rows `duality` hold it and the `cost` to the optimal value. `boundaries` are the binaries of the faces
    that lie within others, which only add mixtures of those others' duals.
    """

    count: int
    open: Ints
    cost: Affine
    slopes: Affine
    duality: Ints
    boundaries: Ints


def add_faces(
    builder: ProgramBuilder, conditions: Conditions, number: int, ranges: Ranges, clock: Clock, closed: bool
) -> Faces | None:
    """None if the part is not suited."""
    part = conditions.parts[number]
    if (
        conditions.gradients[part.columns].nnz
        or not len(part.columns)
        or (found := _parameters(part)) is None
    ):
        return None
    spread, forms = found
    parameters = _times(forms, Affine.of_columns((), part.linking))
    least, most = ranges.of(parameters)
    if not np.isfinite([least, most]).all():
        return None
    middle, radius = (least + most) / 2, (most - least) / 2
    radius = np.where(
        radius > 1e-6 * np.maximum(np.abs(middle), 1e-3), radius, 1e-3 * np.maximum(np.abs(middle), 1.0)
    )
    pairs, start = conditions.pairs, conditions.relaxation.width
    own = np.flatnonzero(pairs.owners == number)
    multipliers, rows = Affine.of_columns((), start + own), pairs.places[own] >= start
    moved = np.zeros((len(own), len(middle)))
    moved[rows] = (
        pairs.signs[own[rows], None] * spread[np.searchsorted(part.rows, pairs.places[own[rows]] - start)]
    )
    limits = conditions.limits(number)
    slopes = _times(np.vstack([-(moved * radius).T, limits - moved @ middle]), multipliers)
    cost = _times(part.program.cost[None], Affine.of_columns((), part.columns))
    if not len(middle):
        builder.require(f"{part.name}.strong_duality", cost - slopes, "<=", None)
        return Faces(1, np.zeros((0, 2), np.int64), cost, slopes, own[:0], own[:0])
    sizes, costs = np.abs(limits[limits != 0]), np.abs(part.program.cost[part.program.cost != 0])
    if len(sizes) and np.abs(spread * radius).max() > _WIDEST_RANGE * np.median(sizes):
        return None
    if len(costs) and costs.max() > _WIDEST_COSTS * costs.min():
        return None
    shift = spread @ middle
    program = replace(
        part.program, row_lower=part.program.row_lower - shift, row_upper=part.program.row_upper - shift
    )
    regions = subdivision(program, sparse.csr_array(spread * radius), clock)
    if regions is None or (closed and len(regions.limits)):
        return None
    primal = joined([(parameters - middle) * (1 / radius), cost * (1 / regions.unit)], ())
    shared = regions.faces.astype(float) @ regions.faces.T
    boundaries = builder.width + np.flatnonzero((shared == shared.diagonal()[:, None]).sum(axis=1) > 1)
    rays = _choose(builder, f"{part.name}.part_{number + 1}", regions, primal, slopes * (1 / regions.unit))
    return Faces(len(regions.faces), rays, cost, slopes, builder.height - np.array([2, 1]), boundaries)


def _parameters(part: Part) -> tuple[Floats, Floats] | None:
    """`spread` and `forms` whose product is the part's link, if its rank is low. The forms are rows of it."""
    moving = np.flatnonzero(np.diff(part.link.indptr))
    if len(moving) * len(part.linking) > 1e6:
        return None
    link = part.link[moving].toarray()
    sizes = np.abs(link).max(axis=1, initial=0.0, keepdims=True)
    rest, chosen = link / sizes, list[int]()
    while rest.any() and (lengths := np.linalg.norm(rest, axis=1)).max() > 1e-12:
        if len(chosen) == MOST_PARAMETERS:
            return None
        fresh = np.flatnonzero(lengths > 1e-3 * lengths.max())
        chosen.append(int(fresh[np.count_nonzero(link[fresh], axis=1).argmin()]))
        normal = rest[chosen[-1]] / lengths[chosen[-1]]
        rest = rest - np.outer(rest @ normal, normal)
    forms, spread = (link / sizes)[chosen], np.zeros((len(part.rows), len(chosen)))
    if chosen:
        shares = np.linalg.lstsq(forms.T, (link / sizes).T)[0].T
        spread[moving] = np.where(np.abs(shares) > 1e-13, shares, 0.0) * sizes
    return spread, forms


def _choose(builder: ProgramBuilder, name: str, regions: Subdivision, primal: Affine, dual: Affine) -> Ints:
    """The parameters and the cost lie on one face, and the duals among those that are optimal on it."""

    def columns(suffix: str, count: int, upper: float = 1.0, integer: bool = False) -> Affine:
        return builder.columns(f"{name}.{suffix}", (counting(suffix, count),), None, 0.0, upper, integer)

    def require(suffix: str, body: Affine, relation: Relation = "==") -> None:
        builder.require(
            f"{name}.{suffix}",
            Affine((counting("row", body.size),), body.matrix, body.constant),
            relation,
            None,
        )

    count, rays = len(regions.faces), len(regions.limits)
    chosen = columns("face", count, integer=count > 1)
    require("one_face", _times(np.ones((1, count)), chosen) - 1.0)
    sums = []
    for suffix, marks, points in (
        ("vertex", regions.faces, regions.vertices),
        ("piece", regions.optimal, regions.pieces),
    ):
        faces, members = np.nonzero(marks)
        weights = columns(suffix, len(faces))
        require(f"{suffix}_weights", _times(selection(faces, count).T, weights) - chosen)
        sums.append(_times(points[members].T, weights))
    # On the edge of feasibility the duals may also move along a ray.
    lengths, distances = columns("ray", rays, np.inf), columns("distance", rays, np.inf)
    parameters = primal.take(np.arange(primal.size - 1), ())
    require("distances", distances + _times(regions.limits[:, :-1], parameters) + regions.limits[:, -1])
    above, below = primal - sums[0], sums[1] + _times(regions.limits.T, lengths) - dual
    first, last = np.arange(primal.size - 1), np.array([primal.size - 1])
    require("on_face", joined([above.take(first, ()), below.take(first, ())], ()))
    require("strong_duality", joined([above.take(last, ()), below.take(last, ())], ()), "<=")
    return np.column_stack([distances.columns, lengths.columns])


def _times(matrix: Floats | Matrix, expression: Affine) -> Affine:
    if isinstance(matrix, np.ndarray):
        matrix = np.where(np.abs(matrix) > 1e-12 * np.abs(matrix).max(initial=0.0), matrix, 0.0)
    matrix = sparse.csr_array(matrix)
    return Affine((), sparse.csr_array(matrix @ expression.matrix), matrix @ expression.constant)
