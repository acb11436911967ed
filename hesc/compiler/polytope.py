"""The points of a polyhedral set of random variables, as the feasible set of a program."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from hesc.compiler.arrays import Affine, Bools, Floats, Ints, Matrix, extent, selection, stack, widen
from hesc.compiler.builder import joined
from hesc.compiler.constructs.maximum import Maximum
from hesc.compiler.ir import NATURE, Problem, Uncertainty
from hesc.compiler.program import Program, Solve
from hesc.dsl.diagnostics import error

_ROUNDING = 1e-9


def region_program(problem: Problem, over: Uncertainty, units: Floats | None = None) -> Program:
    """A set's rows as written, over all random columns and then an epigraph variable for each maximum."""
    region, units = over.region, np.ones(problem.width) if units is None else units
    assert region is not None
    lower, upper, rows, used = problem.lower.copy(), problem.upper.copy(), [region], problem.owner == NATURE
    for target, arguments in _maxima(problem, region):
        ranges = np.array([each.extent(lower, upper) for each in arguments])
        lower[target], upper[target] = ranges.max(axis=0)
        rows += [each - Affine.of_columns((), target) for each in arguments]
        used[target] = True
    body, nature = joined(rows, ()), problem.owner == NATURE
    columns = np.append(np.flatnonzero(nature), np.flatnonzero(used & ~nature))
    matrix = widen(body.matrix, problem.width) @ selection(columns, problem.width, units[columns]).T
    sizes = _largest_entries(matrix)
    shares = 1 / np.where(sizes > 0, sizes, 1.0)
    return Program(
        np.zeros(len(columns)),
        selection(np.arange(body.size), body.size, shares) @ matrix,
        np.full(body.size, -np.inf),
        -body.constant * shares,
        (lower / units)[columns],
        (upper / units)[columns],
        (problem.integer & nature)[columns],
    )


def region_point(problem: Problem, over: Uncertainty, solve: Solve) -> Floats:
    """Some point of a set, which is the corner at the lower bounds if that will do."""
    program = region_program(problem, over)
    values = np.where(
        np.isfinite(program.lower), program.lower, np.where(np.isfinite(program.upper), program.upper, 0.0)
    )
    if (program.matrix @ values > program.row_upper).any():
        if (found := solve(program).values) is None:
            hint = "check its comparisons against the bounds of the random variables"
            raise error(f"`{over.name}` is empty: no point satisfies it", over.origin, hint)
        values = np.clip(found, program.lower, program.upper)
    return values[: np.count_nonzero(problem.owner == NATURE)]


def _maxima(problem: Problem, region: Affine) -> list[tuple[Ints, list[Affine]]]:
    used, found = np.zeros(problem.width, bool), []
    used[region.matrix.indices] = True
    for each in reversed(problem.definitions):
        if isinstance(each, Maximum) and len(needed := np.flatnonzero(used[each.target])):
            found.append((each.target[needed], [argument.take(needed, ()) for argument in each.arguments]))
            for argument in found[-1][1]:
                used[argument.matrix.indices] = True
    return found[::-1]


@dataclass(frozen=True, eq=False)
class Polytope:
    """The points `offset + directions @ v`, for `matrix @ v <= limit` and `0 <= v <= upper`.

    Each of `upper` is 1 or infinite. A point has a value for each random column of the problem.
    """

    offset: Floats
    directions: Matrix
    matrix: Matrix
    limit: Floats
    upper: Floats
    binary: Bools

    @property
    def size(self) -> int:
        return len(self.upper)

    @property
    def program(self) -> Program:
        zeros, endless = np.zeros(self.size), np.full(len(self.limit), -np.inf)
        return Program(zeros, self.matrix, endless, self.limit, zeros, self.upper, self.binary)

    def point(self, v: Floats) -> Floats:
        """With a 1 at its end, and cleared of a solver's noise."""
        v = np.where(self.binary, np.round(v), np.clip(v, 0.0, self.upper))
        return np.append(self.offset + self.directions @ v, 1.0)

    @cached_property
    def components(self) -> tuple[Ints, Ints]:
        """A label for each row and each coordinate. The polytope is the product of the parts so labelled."""
        ties = sparse.vstack([self.matrix, self.directions])  # A column's steps up and down stay together.
        labels = _components(sparse.block_array([[None, ties], [ties.T, None]]))
        return labels[: len(self.limit)], labels[ties.shape[0] :]

    def sharing_with(self, coordinates: Bools) -> Bools:
        """The coordinates in a component with any of these."""
        return np.isin(self.components[1], self.components[1][coordinates])

    def part(self, kept: Bools, point: Floats) -> Polytope:
        """Some of its components, with the other random columns where `point` has them."""
        rows, columns = np.flatnonzero(abs(self.matrix) @ kept), np.flatnonzero(kept)
        offset = np.where(abs(self.directions) @ ~kept > 0, point, self.offset)
        matrix, directions = self.matrix[rows][:, columns], self.directions[:, columns]
        return Polytope(
            offset, directions, matrix, self.limit[rows], self.upper[columns], self.binary[columns]
        )

    @cached_property
    def integral(self) -> Bools:
        """The coordinates that are 0 or 1 at every vertex, by Heller and Tompkins' test of unimodularity."""
        count, columns = len(self.limit), sparse.csc_array(self.matrix)
        entries = np.diff(columns.indptr)
        first = columns.indptr[:-1][entries == 2]
        one, other = columns.indices[first], columns.indices[first + 1]
        # Rows fall in two classes, and a column's two entries are in one class if their signs differ.
        apart = count * (columns.data[first] * columns.data[first + 1] > 0)
        edges = np.append(one, one + count), np.append(other + apart, other + count - apart)
        classes = _components(sparse.coo_array((np.ones(2 * len(first)), edges), (2 * count, 2 * count)))
        fits = _has_unit_entries(self.matrix) & _is_whole(self.limit) & (classes[:count] != classes[count:])
        unfit = (entries > 2) | np.isinf(self.upper) | (abs(self.matrix).T @ ~fits > 0)
        return ~self.sharing_with(unfit)

    def vertices(self) -> Polytope:
        """A subset that holds every vertex, with binary coordinates wherever that is known to do."""
        rows, labels = self.components
        alone = (np.bincount(rows)[rows] == 1) & _has_unit_entries(self.matrix)
        budgets = alone & ((self.matrix < 0).sum(axis=1) == 0) & ~np.isin(rows, labels[self.integral])
        budgets &= ~np.isin(rows, labels[self.binary | np.isinf(self.upper)])
        # Under a fractional budget, a vertex has one coordinate at most at that fraction.
        spent = self.matrix[np.flatnonzero(budgets)]
        columns = np.flatnonzero(spent.sum(axis=0))
        parts, fractions = selection(columns, self.size), spent.T @ (self.limit[budgets] % 1)
        blocks = [[self.matrix, None], [None, spent @ parts.T], [parts, sparse.eye_array(len(columns))]]
        directions = sparse.hstack([self.directions, self.directions @ parts.T.multiply(fractions[columns])])
        whole = self.binary | self.integral | np.isin(np.arange(self.size), columns)
        return Polytope(
            self.offset,
            sparse.csr_array(directions),
            sparse.block_array(blocks, format="csr"),
            np.append(np.where(budgets, self.limit // 1, self.limit), np.ones(budgets.sum() + len(columns))),
            np.append(self.upper, np.ones(len(columns))),
            np.append(whole, np.ones(len(columns), bool)),
        )


def polytope_of(problem: Problem, over: Uncertainty, solve: Solve | None = None) -> Polytope:
    """The region must have a point. With `solve`, LPs look for the ends that the bounds leave open."""
    count = int(np.count_nonzero(problem.owner == NATURE))
    program = _with_rows_as_bounds(region_program(problem, over))
    if solve is not None and np.isinf(program.upper - program.lower).any():
        lower, upper = problem.lower.copy(), problem.upper.copy()
        lower[problem.owner == NATURE], upper[problem.owner == NATURE] = _ends(program, count, solve)
        program = _with_rows_as_bounds(region_program(replace(problem, lower=lower, upper=upper), over))
    start, steps, room, binary, kept = _from_kinks(program, count)
    matrix, limit = program.matrix[kept] @ steps, program.row_upper[kept] - program.matrix[kept] @ start
    matrix.eliminate_zeros()
    entries = matrix.tocoo()
    packing = ((matrix < 0).sum(axis=1) == 0)[entries.row]
    np.minimum.at(room, entries.col[packing], (np.maximum(limit, 0)[entries.row] / entries.data)[packing])
    room = np.where(binary, np.floor(room + _ROUNDING), room)
    moving = np.flatnonzero(room > 0)
    units = selection(moving, len(room), np.where(np.isinf(room), 1.0, room)[moving]).T
    upper, binary = np.where(np.isinf(room), np.inf, 1.0)[moving], binary[moving]
    matrix, limit = _binding(sparse.csr_array(matrix @ units), limit, upper)
    whole = _has_unit_entries(matrix) & (abs(matrix) @ ~binary == 0)
    limit = np.where(whole | _is_whole(limit), np.floor(limit + _ROUNDING), limit)
    return Polytope(start[:count], sparse.csr_array(steps[:count] @ units), matrix, limit, upper, binary)


def _with_rows_as_bounds(program: Program) -> Program:
    matrix, lower, upper = program.matrix, program.lower.copy(), program.upper.copy()
    rows = np.flatnonzero(np.diff(matrix.indptr) == 1)
    columns, factors = matrix.indices[matrix.indptr[rows]], matrix.data[matrix.indptr[rows]]
    ends = program.row_upper[rows] / factors
    np.minimum.at(upper, columns[factors > 0], ends[factors > 0])
    np.maximum.at(lower, columns[factors < 0], ends[factors < 0])
    lower = np.where(program.integer, np.ceil(lower - _ROUNDING), lower)
    return replace(program, lower=lower, upper=np.where(program.integer, np.floor(upper + _ROUNDING), upper))


def _ends(program: Program, count: int, solve: Solve) -> tuple[Floats, Floats]:
    ends, in_rows = (program.lower[:count].copy(), program.upper[:count].copy()), program.matrix.indices
    for sign, end in zip((1.0, -1.0), ends, strict=True):
        for column in np.intersect1d(np.flatnonzero(np.isinf(end)), in_rows):
            outcome = solve(replace(program.relaxed(), cost=sign * (np.arange(program.width) == column)))
            if outcome.status == "optimal":
                end[column] = sign * outcome.objective
    return ends


def _from_kinks(program: Program, count: int) -> tuple[Floats, Matrix, Floats, Bools, Ints]:
    """Write the columns as `start + steps @ v`, with a step up and a step down for each.

    A column that alone makes up an `abs` starts at its kink, and that `abs` is then linear in its steps.
    Returns those two, each step's room, which are binary, and the rows that still count.
    """
    lower, upper, width = program.lower, program.upper, program.width
    start = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper, 0.0))
    by_column, matrix = sparse.csc_array(program.matrix), program.matrix
    kept, taken, followers = np.ones(program.height, bool), np.zeros(width, bool), []
    for top in range(count, width):
        own = slice(*by_column.indptr[top : top + 2])
        rows = by_column.indices[own][by_column.data[own] < 0]
        entries = [slice(*matrix.indptr[row : row + 2]) for row in rows]
        below = {int(column) for each in entries for column in matrix.indices[each]} - {top}
        if len(rows) != 2 or len(below) != 1 or (column := below.pop()) >= count or taken[column]:
            continue
        slopes = np.array([matrix.data[each] @ (matrix.indices[each] == column) for each in entries])
        sizes = -by_column.data[own][by_column.data[own] < 0]
        slopes, limits = slopes / sizes, program.row_upper[rows] / sizes
        if slopes[0] == slopes[1]:
            continue
        rise, fall = slopes.max(), slopes.min()
        kink = np.clip((limits[0] - limits[1]) / (slopes[0] - slopes[1]), lower[column], upper[column])
        start[column] = lower[column] if program.integer[column] else kink
        start[top] = (slopes * start[column] - limits).max()
        if program.integer[column]:
            rise = (slopes * (start[column] + 1) - limits).max() - start[top]
        followers += [(top, column, rise), (top, width + column, -fall)]
        kept[rows], taken[[column, top]] = False, True
    tops, columns, rates = np.reshape(followers, (-1, 3)).T
    steps = sparse.hstack([sparse.eye_array(width), -sparse.eye_array(width)], format="csr")
    steps += sparse.csr_array((rates, (tops.astype(int), columns.astype(int))), steps.shape)
    follows = np.tile(taken & (np.arange(width) >= count), 2)
    room = np.where(follows, 0.0, np.append(upper - start, start - lower))
    return start, steps, room, np.tile(program.integer, 2), np.flatnonzero(kept)


def _binding(matrix: Matrix, limit: Floats, upper: Floats) -> tuple[Matrix, Floats]:
    """The rows that the bounds do not imply, each with a largest entry of 1."""
    sizes = _largest_entries(matrix)
    most = extent(matrix, np.zeros(len(upper)), upper)[1]
    rows = np.flatnonzero((sizes > 0) & (most > limit + _ROUNDING * sizes))
    scaled = stack([selection(rows, len(limit), 1 / sizes[rows]) @ matrix], len(upper))
    return scaled, limit[rows] / sizes[rows]


def _largest_entries(matrix: Matrix) -> Floats:
    sizes, entries = np.zeros(matrix.shape[0]), matrix.tocoo()
    np.maximum.at(sizes, entries.row, np.abs(entries.data))
    return sizes


def _has_unit_entries(matrix: Matrix) -> Bools:
    strays = np.abs(np.abs(matrix.data) - 1) > _ROUNDING
    return np.asarray(np.bincount(matrix.tocoo().row, strays, matrix.shape[0]) == 0)


def _is_whole(numbers: Floats) -> Bools:
    return np.asarray(np.abs(numbers - np.round(numbers)) <= _ROUNDING)


def _components(graph: Matrix) -> Ints:
    from scipy.sparse.csgraph import connected_components

    if not graph.shape[0]:
        return np.zeros(0, np.int64)
    return np.asarray(connected_components(sparse.csr_matrix(graph), directed=False)[1], np.int64)
