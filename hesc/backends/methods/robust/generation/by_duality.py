"""The worst point as a MILP over the dual solutions of a loss's LP.

By Farkas' lemma, the loss at v exceeds a limit if some multipliers `pi >= 0` have `pi @ own == 0` and
`-pi @ (random @ v + constant) > 0`. The slopes `-pi @ random` multiply v, which takes limits on them. LPs
over the dual polyhedron give those. Where it is unbounded, the multipliers form a cone, the cost's among
them, so any limits only normalise them. No M is guessed, and a cost multiplier of 0 finds infeasible points.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from hesc.backends.methods.robust.generation.system import Milp, System
from hesc.backends.settings import Clock
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Affine, Floats, Ints, extent, selection
from hesc.compiler.builder import spread, times
from hesc.compiler.polytope import Polytope
from hesc.compiler.program import Program

_MARGIN = 1e-7
_CUTOFF_MARGIN = 1e-4
_MOST_PRODUCTS, _FEW_VERTICES = 60_000, 2_000


def slope_limits(system: System, limit: float, clock: Clock) -> tuple[Floats, Floats] | None:
    """The least and greatest slope in each coordinate, among dual solutions that could exceed `limit`."""
    lower, upper = np.where(system.equal, -np.inf, 0.0), np.full(system.height, np.inf)
    lower[-1] = upper[-1] = 1.0
    ones, everyone = np.ones(system.random.shape[1]), np.arange(system.height)
    zeros, tightest = (
        np.zeros(system.own.shape[1]),
        system.at_limit(limit) + extent(system.random, 0 * ones, ones)[0],
    )
    program = Program(
        np.zeros(len(everyone)), sparse.csr_array(system.own.T), zeros, zeros, lower, upper, upper < 0
    )
    if not system.random[np.flatnonzero(system.equal)].nnz:
        # Such a solution also exceeds the limit, less a margin, where each row is at its own worst.
        margin = _CUTOFF_MARGIN * max(abs(limit), 1.0)
        program = program.with_rows(sparse.csr_array(tightest[None]), np.array([-np.inf]), np.array([margin]))
    session = Session(program, algorithm="primal", presolve="off")

    def highest(weights: Floats) -> float:
        session.set_cost(everyone, -weights)
        ending = "stopped" if clock.expired else session.run()
        return -session.backend.objective() if ending == "optimal" else np.inf

    for row, opposite in _caps(system, tightest):
        session.set_bounds(opposite, 0.0, 0.0)
        most = highest(1.0 * (everyone == row))
        session.set_bounds(opposite, 0.0, upper[opposite])
        upper[row] = most * (1 + _MARGIN) + _MARGIN
        session.set_bounds(np.array([row]), 0.0, upper[row])
    slopes = -sparse.csr_array(system.random.T)
    limits = np.array(extent(slopes, lower, upper))
    for side, sign in enumerate((-1.0, 1.0)):
        for coordinate in np.flatnonzero(np.isinf(limits[side])):
            limits[side, coordinate] = sign * highest(sign * slopes[[coordinate]].toarray()[0])
            if np.isinf(limits[side, coordinate]):
                return None
    return np.minimum(limits[0], 0) * (1 + _MARGIN), np.maximum(limits[1], 0) * (1 + _MARGIN)


def _caps(system: System, tightest: Floats) -> Iterator[tuple[int, Ints]]:
    """Each random bound on a decision, with the bounds on its other side that it never crosses.

    Multipliers on both sides cancel, and lowering both loses nothing. So some optimum has one side at zero.
    """
    own = system.own
    rows = np.flatnonzero((np.diff(own.indptr) == 1)[:-1] & ~system.equal[:-1])
    columns, factors = own.indices[own.indptr[rows]], own.data[own.indptr[rows]]
    room = tightest[rows] / np.abs(factors)
    for n in np.flatnonzero(np.diff(system.random.indptr)[rows]):
        opposite = (columns == columns[n]) & (factors * factors[n] < 0) & (room + room[n] >= -1e-10)
        yield int(rows[n]), rows[opposite]


def dual_excess(
    model: Milp,
    v: Affine,
    polytope: Polytope,
    system: System,
    limit: float,
    slopes_within: tuple[Floats, Floats] | None,
) -> Affine:
    """What can rise above zero exactly where the loss at v exceeds `limit`.

    With `slopes_within`, it rises by that excess. `v` is held to the polytope, and is left to its vertices.
    """
    last = np.arange(system.height) == system.height - 1
    bounded, scale = slopes_within is not None, max(abs(limit), 1.0) * system.felt
    multipliers = model.new(np.where(system.equal, -np.inf, 0.0), np.where(last, 1.0, np.inf), last & bounded)
    model.hold(times(system.own.T, multipliers), "==")
    weight, slopes = (
        spread(multipliers.take(np.flatnonzero(last), ()), v.size),
        -times(system.random.T, multipliers),
    )
    least, most = (np.asarray(side, float) for side in slopes_within or (-scale, scale))
    gains = model.new(least, most)
    reach = weight if bounded else weight * 0.0 + 1.0
    model.hold(slopes - reach * most, "<=")
    model.hold(slopes - reach * least, ">=")
    model.hold(gains - v * most, "<=")
    model.hold(gains - slopes + (reach - v) * least, "<=")
    _hold_at_optimum(model, v, polytope, slopes, gains, least, most)
    if _has_many_vertices(polytope):
        _add_products(model, v, polytope, system, multipliers, gains)
    return times(np.ones(v.size), gains) - times(system.at_limit(limit), multipliers)


def _hold_at_optimum(
    model: Milp, v: Affine, polytope: Polytope, slopes: Affine, gains: Affine, least: Floats, most: Floats
) -> None:
    """Where coordinates are not binary, the KKT conditions of the LP for the best v give their gain."""
    own = np.flatnonzero(polytope.sharing_with(~polytope.binary & (least < most)))
    if not len(own):
        return
    rows = np.flatnonzero(np.isin(polytope.components[0], polytope.components[1][own]))
    identity, ones = sparse.eye_array(len(own)), np.ones(len(own))
    matrix = sparse.vstack([polytope.matrix[rows][:, own], identity, -identity], format="csr")
    limit = np.concatenate([polytope.limit[rows], ones, 0 * ones])
    inside, loose = _interior(matrix, limit)
    # The duals, weighed by an interior point's slacks, add up to the gain over that point.
    gain = float(np.maximum(most[own] * (1 - inside), -least[own] * inside).sum())
    duals, tight = model.new(0 * limit, np.inf), model.new(np.zeros(len(loose)), 1.0, True)
    widest = (limit - extent(matrix, 0 * ones, ones)[0])[loose]
    model.hold(times(matrix.T, duals) - slopes.take(own, ()), "==")
    model.hold(duals.take(loose, ()) - tight * (gain / (limit - matrix @ inside)[loose]), "<=")
    model.hold(-times(matrix[loose], v.take(own, ())) + limit[loose] + (tight - 1.0) * widest, "<=")
    model.hold(times(ones, gains.take(own, ())) - times(limit, duals), "<=")


def _interior(matrix: sparse.csr_array, limit: Floats) -> tuple[Floats, Ints]:
    """A point in the relative interior of `matrix @ v <= limit`, and the rows that are loose there."""
    count, size = matrix.shape

    def widest(slacks: sparse.csr_array, largest_scale: float) -> tuple[Floats, Floats]:
        model = Milp()
        v, scale = model.new(np.zeros(size), np.inf), model.new(np.ones(1), largest_scale)
        room = model.new(np.zeros(slacks.shape[1]), 1.0)
        model.hold(times(matrix, v) + times(slacks, room) - spread(scale, count) * limit, "<=")
        model.optimise(times(np.ones(room.size), room), maximize=True)
        values = Session(model.build().program).solve().values
        assert values is not None
        return v.at(values), room.at(values)

    # On the cone over the polytope, every row that can be loose has a slack of 1 at once.
    loose = widest(sparse.eye_array(count, format="csr"), 1e7)[1] > 0.5
    return widest(sparse.csr_array(1.0 * loose[:, None]), 1.0)[0], np.flatnonzero(loose)


def _has_many_vertices(polytope: Polytope) -> bool:
    """A few are searched sooner with small LPs. This counts those of a budget over all coordinates."""
    spent = polytope.limit[(polytope.matrix > 0).sum(axis=1) == polytope.size]
    most = int(spent.min(initial=polytope.size // 2))
    return math.comb(polytope.size, max(most, 0)) > _FEW_VERTICES


def _add_products(
    model: Milp, v: Affine, polytope: Polytope, system: System, multipliers: Affine, gains: Affine
) -> None:
    """Multiply the dual's rows by the coordinates near them (Sherali and Adams' RLT).

    The relaxation is then at most the loss under the best affine decision rule in which each decision follows
    only the coordinates that equations tie it to. That needs no limit on the slopes, and is often tight.
    """
    from scipy.sparse.csgraph import connected_components

    entries, tied = abs(system.own), abs(system.own[np.flatnonzero(system.equal)])
    if not entries.shape[1]:
        return
    count, labels = connected_components(sparse.csr_matrix(tied.T @ tied), directed=False)
    groups = selection(labels, count)
    near = sparse.coo_array(groups @ (groups.T @ (entries[:-1].T @ abs(system.random[:-1]))))
    cost_row = sparse.csr_array(np.ones((1, v.size)))
    pairs = sparse.vstack([(entries @ near + abs(system.random))[:-1], cost_row], format="csr").tocoo()
    if pairs.nnz > _MOST_PRODUCTS:
        return
    row, coordinate, signed = pairs.row.astype(np.int64), pairs.col.astype(np.int64), ~system.equal[pairs.row]
    products = model.new(np.where(signed, 0.0, -np.inf), np.inf)
    model.hold((products - multipliers.take(row, ())).take(np.flatnonzero(signed), ()), "<=")
    weighted = products.take(np.flatnonzero(row == system.height - 1), ())
    weight = spread(multipliers.take(np.array([system.height - 1]), ()), v.size)
    order = coordinate[row == system.height - 1]
    model.hold(weighted - v.take(order, ()), "<=")
    model.hold(weighted - v.take(order, ()) - weight + 1.0, ">=")
    terms = system.own[row].tocoo()
    keys, wanted = (
        terms.col.astype(np.int64) * v.size + coordinate[terms.row],
        np.sort(near.row.astype(np.int64) * v.size + near.col),
    )
    kept = np.isin(keys, wanted)
    places = np.searchsorted(wanted, keys[kept]), terms.row[kept]
    model.hold(times(sparse.csr_array((terms.data[kept], places), (len(wanted), len(row))), products), "==")
    effects = selection(coordinate, v.size, system.random[row, coordinate]).T
    model.hold(gains + times(effects, products), "<=")
    _add_products_of_rows(
        model,
        polytope,
        row[signed],
        coordinate[signed],
        products.take(np.flatnonzero(signed), ()),
        multipliers,
    )


def _add_products_of_rows(
    model: Milp, polytope: Polytope, row: Ints, coordinate: Ints, products: Affine, multipliers: Affine
) -> None:
    """Each row of the polytope times each multiplier, with the other coordinates at their best."""
    terms = sparse.csr_array(polytope.matrix.T)[coordinate].tocoo()
    count = max(len(polytope.limit), 1)
    keys, place = np.unique(row[terms.row] * count + terms.col, return_inverse=True)
    matrix = sparse.csr_array((terms.data, (place, terms.row)), (len(keys), len(row)))
    ones = np.ones(len(row))
    least, most = extent(matrix, 0 * ones, ones)
    limit = (polytope.limit - extent(polytope.matrix, 0 * polytope.upper, polytope.upper)[0])[
        keys % count
    ] + least
    binding = np.flatnonzero(most > limit + _MARGIN)
    model.hold(
        times(matrix[binding], products) - multipliers.take(keys[binding] // count, ()) * limit[binding], "<="
    )
