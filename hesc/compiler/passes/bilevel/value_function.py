"""A bilevel program as its high-point relaxation and one condition `cost <= optimal value` for each part.

A part is a piece of a lower level that is independent of the rest once the leader has decided. The
condition is not convex, so the pass leaves its row open and the methods find limits for it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from hesc.compiler.arrays import Floats, Ints, Matrix, stack
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.program import BilevelProgram, Follower, Program


@dataclass(frozen=True, eq=False)
class Part:
    """`program`, over `columns`, with `link @ v[linking]` added to the activity of its rows."""

    name: str
    columns: Ints
    rows: Ints
    linking: Ints
    link: Matrix
    program: Program

    def given(self, design: Floats) -> Program:
        """The part's problem where the linking columns are `design`."""
        used, program = self.link @ design, self.program
        return replace(program, row_lower=program.row_lower - used, row_upper=program.row_upper - used)

    def inequalities(self) -> tuple[Matrix, Matrix, Floats]:
        """The rows as `own @ y + link @ x <= limits`."""
        limits = np.concatenate([self.program.row_upper, -self.program.row_lower])
        own, link = (
            stack([m, -m], m.shape[1])[np.isfinite(limits)] for m in (self.program.matrix, self.link)
        )
        return own, link, limits[np.isfinite(limits)]

    def cost_at(self, point: Floats) -> float:
        return float(self.program.cost @ point[self.columns])


@dataclass(frozen=True, eq=False)
class ValueFunctionForm:
    """`relaxation` has the original columns and rows, scaled. A point solves the bilevel program's
    constraints if it is feasible there and optimal for each part. Its objective counts in `unit`s."""

    relaxation: Program
    parts: tuple[Part, ...]
    steps: tuple[Step, ...]
    unit: float

    @cached_property
    def linking(self) -> Ints:
        return np.unique(np.concatenate([np.zeros(0, np.int64), *(part.linking for part in self.parts)]))

    @cached_property
    def costs(self) -> Matrix:
        """A row for each part: its cost."""
        rows = [
            sparse.csr_array((p.program.cost, p.columns, [0, len(p.columns)]), (1, self.relaxation.width))
            for p in self.parts
        ]
        matrix = stack(rows, self.relaxation.width).copy()
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def leverage(self) -> Floats:
        """For each column, the most that a unit of it moves a row of a part that it links to."""
        most = np.zeros(self.relaxation.width)
        for part in self.parts:
            np.maximum.at(most, part.linking[part.link.indices], np.abs(part.link.data))
        return most

    def capped(self, values: Floats) -> Program:
        """The relaxation, with each part's cost at most its entry of `values`."""
        return self.relaxation.with_rows(self.costs, np.full(len(values), -np.inf), values)


def value_function_form(bilevel: BilevelProgram) -> ValueFunctionForm:
    program = _scale_rows(bilevel)
    free = np.count_nonzero(program.lower < program.upper)
    program = _fix_dominated(program, bilevel.followers)
    fixed = free - np.count_nonzero(program.lower < program.upper)
    parts = tuple(map(_scale_cost, parts_of(program, bilevel.followers)))
    detail = (
        "the high-point relaxation, with each lower level's objective held to its optimal value; "
        f"independent parts: {len(parts)}"
    )
    notes = (f"lower-level decisions that every optimum leaves at a bound: {fixed}",) if fixed else ()
    lift = max(1.0, float(_factors(sparse.csr_array(program.cost[None]))[0]))
    program = replace(program, cost=program.cost * lift, offset=program.offset * lift)
    return ValueFunctionForm(program, parts, (Step("value-function", "exact", detail, notes),), 1 / lift)


def parts_of(program: Program, followers: tuple[Follower, ...]) -> list[Part]:
    matrix = program.matrix.astype(float)
    matrix.eliminate_zeros()
    return [part for follower in followers for part in _split(replace(program, matrix=matrix), follower)]


def _factors(matrix: Matrix) -> Floats:
    """A power of two for each row that lifts it if all its entries are small, or lowers it if all are large.

    A row that spans 1 is left alone: dividing it by a big-M would hide its other terms in the tolerance.
    """
    factors = np.ones(matrix.shape[0])
    filled = np.diff(matrix.indptr) > 0
    if filled.any():
        sizes, starts = np.log2(np.abs(matrix.data)), matrix.indptr[:-1][filled]
        least, most = np.minimum.reduceat(sizes, starts), np.maximum.reduceat(sizes, starts)
        factors[filled] = 2.0 ** (np.maximum(0, -np.floor(most)) - np.maximum(0, np.floor(least) - 6))
    return factors


def _scale_rows(bilevel: BilevelProgram) -> Program:
    """Scale a follower's row by its own columns, so that a tolerance on the row is one on them."""
    program = bilevel.relaxation.program
    matrix = program.matrix.astype(float)
    matrix.eliminate_zeros()
    factors = _factors(matrix)
    for follower in bilevel.followers:
        own = matrix[follower.rows][:, follower.columns]
        filled = np.diff(own.indptr) > 0
        rows = follower.rows[filled]
        factors[rows] = np.minimum(_factors(own)[filled], factors[rows] * 2.0**24)
    matrix.data *= np.repeat(factors, np.diff(matrix.indptr))
    return replace(
        program,
        matrix=matrix,
        row_lower=program.row_lower * factors,
        row_upper=program.row_upper * factors,
        lower=np.where(program.integer, np.ceil(program.lower - 1e-9), program.lower),
        upper=np.where(program.integer, np.floor(program.upper + 1e-9), program.upper),
    )


def _scale_cost(part: Part) -> Part:
    cost = part.program.cost
    return replace(part, program=replace(part.program, cost=cost * _factors(sparse.csr_array(cost[None]))[0]))


def _fix_dominated(program: Program, followers: tuple[Follower, ...]) -> Program:
    """Fix each column that its cost drives to a bound with no row of its level in the way."""
    lower, upper = program.lower.copy(), program.upper.copy()
    for follower in followers:
        columns, own = follower.columns, program.matrix[follower.rows][:, follower.columns]
        floored = np.isfinite(program.row_lower[follower.rows]).astype(float)
        capped = np.isfinite(program.row_upper[follower.rows]).astype(float)
        may_fall = floored @ (own > 0) + capped @ (own < 0) == 0
        may_rise = floored @ (own < 0) + capped @ (own > 0) == 0
        free = lower[columns] < upper[columns]
        falls = columns[free & may_fall & (follower.cost > 0) & np.isfinite(lower[columns])]
        rises = columns[free & may_rise & (follower.cost < 0) & np.isfinite(upper[columns])]
        upper[falls], lower[rises] = lower[falls], upper[rises]
    return replace(program, lower=lower, upper=upper)


def _split(program: Program, follower: Follower) -> list[Part]:
    """The follower's parts. One without a cost is left out, since any feasible point is optimal for it."""
    from scipy.sparse.csgraph import connected_components

    free = program.lower[follower.columns] != program.upper[follower.columns]
    columns, cost = follower.columns[free], follower.cost[free]
    limited = np.isfinite(program.row_lower) | np.isfinite(program.row_upper)
    rows = follower.rows[limited[follower.rows]]
    entries = program.matrix[rows][:, columns].tocoo()
    size = len(columns) + len(rows)
    graph = sparse.csr_array((entries.data, (entries.row + len(columns), entries.col)), (size, size))
    of_column, of_row = np.split(connected_components(graph, directed=False)[1], [len(columns)])
    return [
        part_of(program, follower.name, columns[of_column == k], rows[of_row == k], cost[of_column == k])
        for k in np.unique(of_column[cost != 0])
    ]


def part_of(program: Program, name: str, columns: Ints, rows: Ints, cost: Floats) -> Part:
    matrix = program.matrix[rows]
    others = np.setdiff1d(matrix.indices, columns).astype(np.int64)
    is_fixed = program.lower[others] == program.upper[others]
    fixed, linking = others[is_fixed], others[~is_fixed]
    constant = matrix[:, fixed] @ program.lower[fixed]
    own = Program(
        cost,
        matrix[:, columns],
        program.row_lower[rows] - constant,
        program.row_upper[rows] - constant,
        program.lower[columns],
        program.upper[columns],
        program.integer[columns],
    )
    return Part(name, columns, rows, linking, matrix[:, linking], own)
