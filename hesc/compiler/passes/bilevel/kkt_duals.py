"""Ranges that hold an optimal dual solution of a part, whatever the leader decides.

The leader moves only right-hand sides and costs, so the part's bases are the same for every design. A row of
one column counts as a bound on it. The other rows couple columns, and their prices fix all the rest.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hesc.compiler.arrays import Floats, Matrix, extent
from hesc.compiler.program import Program, Solve

_MOST_CELLS = 2_000_000
"""The entries of all the bases that are worth listing."""
_MOST_GAIN = 1e4
"""A bound that has grown further than this along a network's paths is too weak to use."""
_MOST_PROGRAMS = 400


@dataclass(frozen=True, eq=False)
class Duals:
    """The range of the dual value of each column and then each row, and the argument that proves it.

    A value is positive at a lower limit and negative at an upper one.
    """

    least: Floats
    most: Floats
    proof: str


def dual_ranges(program: Program, solve: Solve, costs: Floats | None = None) -> Duals:
    """`costs` has the least and the greatest cost of each column, where these vary."""
    costs = np.array([program.cost, program.cost]) if costs is None else costs
    counts = np.diff(program.matrix.indptr)
    coupling, singles = np.flatnonzero(counts > 1), np.flatnonzero(counts == 1)
    bounds = program.matrix[singles]
    floored, capped = np.isfinite(program.lower), np.isfinite(program.upper)
    for limits, sign in ((program.row_lower, 1.0), (program.row_upper, -1.0)):
        held = np.isfinite(limits[singles])
        floored[bounds.indices[held & (sign * bounds.data > 0)]] = True
        capped[bounds.indices[held & (sign * bounds.data < 0)]] = True
    prices = Program(
        np.zeros(len(coupling)),
        sparse.csr_array(program.matrix[coupling].T),
        np.where(floored, -np.inf, costs[0]),
        np.where(capped, np.inf, costs[1]),
        np.where(np.isfinite(program.row_upper[coupling]), -np.inf, 0.0),
        np.where(np.isfinite(program.row_lower[coupling]), np.inf, 0.0),
        np.zeros(len(coupling), bool),
    )
    found = (
        _over_bases(prices, costs)
        or _along_paths(prices, np.abs(costs).max(axis=0))
        or _by_lps(prices, solve)
    )
    charged = extent(prices.matrix, found.least, found.most)
    reduced = np.array([costs[0] - charged[1], costs[1] - charged[0]])
    rows = np.zeros((2, program.height))
    rows[:, coupling] = found.least, found.most
    rows[:, singles] = np.sort(reduced[:, bounds.indices] / bounds.data, axis=0)
    least, most = np.hstack([reduced, rows])
    return Duals(np.minimum(least, 0.0), np.maximum(most, 0.0), found.proof)


def _over_bases(prices: Program, costs: Floats) -> Duals | None:
    """The prices of every dual-feasible basis."""
    size, choices = prices.width, prices.height + prices.width
    if size > 20 or math.comb(choices, size) * (size * size + choices) > _MOST_CELLS:
        return None
    if not size:
        return Duals(np.zeros(0), np.zeros(0), "the lower level's costs")
    normals = np.vstack([prices.matrix.toarray(), np.eye(size)])
    bases = np.array(list(itertools.combinations(range(choices), size)))
    bases = bases[np.linalg.matrix_rank(_equilibrated(normals[bases])) == size]
    middle, radius = np.pad([costs[1] + costs[0], costs[1] - costs[0]], ((0, 0), (0, size))) / 2
    points = np.linalg.solve(normals[bases], middle[bases, None])[..., 0]
    spreads = np.zeros_like(points)
    if radius.any():
        spreads = (np.abs(np.linalg.inv(normals[bases])) @ radius[bases, None])[..., 0]
    levels, noise = (
        points @ normals.T,
        1e-7 * np.abs(points).max(axis=1)[:, None] * np.abs(normals).sum(axis=1),
    )
    noise += spreads @ np.abs(normals).T
    fits = (levels >= np.append(prices.row_lower, prices.lower) - noise) & (
        levels <= np.append(prices.row_upper, prices.upper) + noise
    )
    ends = np.vstack([each[fits.all(axis=1)] for each in (points - spreads, points + spreads)])
    points = ends if len(ends) else np.zeros((1, size))
    return Duals(points.min(axis=0), points.max(axis=0), "the lower level's bases, all of them listed")


def _equilibrated(matrices: Floats) -> Floats:
    """Scaled so that bad units do not pass for a lack of rank."""
    for axis in (1, 2):
        matrices = matrices / np.maximum(np.abs(matrices).max(axis=axis, keepdims=True), 1e-300)
    return matrices


def _along_paths(prices: Program, cost: Floats) -> Duals | None:
    """Where each column joins at most two rows, a basis is a forest and prices pass along its paths.

    A tree starts from a column of one row, or from a cycle. A cycle that costs nothing has no price, and
    one without losses has at most its cost.
    """
    matrix: Matrix = prices.matrix
    counts = np.diff(matrix.indptr)
    if counts.max(initial=0) > 2:
        return None
    ends, arcs = matrix[counts == 1], matrix[counts == 2]
    sizes, arc_costs = np.abs(arcs.data).reshape(-1, 2), np.abs(cost[counts == 2])
    if arc_costs.any() and (sizes[:, 0] != sizes[:, 1]).any():
        return None
    gains, tolls = np.ones(prices.width), np.zeros(prices.width)
    np.maximum.at(gains, arcs.indices, (sizes[:, ::-1] / sizes).ravel())
    np.maximum.at(tolls, arcs.indices, (arc_costs[:, None] / sizes).ravel())
    if np.log(gains).sum() > np.log(_MOST_GAIN):
        return None
    start = np.abs(cost[counts == 1] / ends.data).max(initial=0.0)
    most = gains.prod() * (start + 2 * tolls.sum())
    proof = "the longest path in the lower level's network"
    return Duals(np.maximum(prices.lower, -most), np.minimum(prices.upper, most), proof)


def _by_lps(prices: Program, solve: Solve) -> Duals:
    """The extent of all dual-feasible prices, up to the first one that has none."""
    reach = np.array([prices.lower, prices.upper])
    ends = np.argwhere(np.isinf(reach))
    for side, row in ends if len(ends) <= _MOST_PROGRAMS else ():
        cost, sign = np.zeros(prices.width), 1.0 - 2.0 * side
        cost[row] = sign
        outcome = solve(replace(prices, cost=cost))
        if outcome.status != "optimal":
            break
        reach[side, row] = sign * outcome.objective
    return Duals(reach[0], reach[1], "LPs over the lower level's dual")
