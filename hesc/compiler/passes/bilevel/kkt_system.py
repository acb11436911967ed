"""Followers whose prices the leader reads, or whose costs it sets, as one program with complementary pairs.

A follower minimises a convex quadratic in which the leader's decisions may be coefficients. Its optimality
conditions are then linear but for complementarity.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hesc.compiler.arrays import Affine, Bools, Floats, Ints, Matrix, selection, stack, widen
from hesc.compiler.builder import joined
from hesc.compiler.passes.bilevel.cancellation import cancel
from hesc.compiler.passes.bilevel.kkt_conditions import Multipliers, multipliers_of
from hesc.compiler.passes.bilevel.kkt_names import Names
from hesc.compiler.passes.bilevel.quadratic import Quadratic, spectra
from hesc.compiler.passes.bilevel.value_function import Part, part_of
from hesc.compiler.program import BilevelProgram, Follower, Program, Solve
from hesc.dsl.diagnostics import error


@dataclass(frozen=True, eq=False)
class Conditions:
    """The followers' optimality conditions, over the relaxation's columns and then the multipliers.

    A part's costs are its program's plus `gradients[columns] @ v`, in a unit of its own.
    `reading` takes a point to the values of the relaxation's columns, those of duals included.
    """

    relaxation: Program
    parts: tuple[Part, ...]
    pairs: Multipliers
    gradients: Matrix
    units: Floats
    senses: Floats
    """For each part, -1 if it maximises and else 1."""
    reading: Affine
    read: Bools
    """The multipliers that the leader reads."""

    @property
    def width(self) -> int:
        return self.relaxation.width + len(self.pairs.places)

    @property
    def own(self) -> Ints:
        return np.concatenate([np.zeros(0, np.int64), *(part.columns for part in self.parts)])

    @property
    def slacks(self) -> Affine:
        matrix, constants = self.pairs.slacks(self.relaxation)
        return Affine((), matrix, -constants)

    @property
    def stationarity(self) -> Affine:
        dual = self.pairs.program
        return Affine(
            (), sparse.hstack([-self.gradients[self.own], dual.matrix], format="csr"), -dual.row_lower
        )

    def row_duals(self, values: Floats) -> Floats:
        """For each row of the relaxation, the slope of its follower's least cost."""
        pairs, start = self.pairs, self.relaxation.width
        duals = values[start : self.width] * pairs.signs * self.units[pairs.owners]
        return np.bincount(pairs.places, duals, start + self.relaxation.height)[start:].astype(float)

    def limits(self, number: int) -> Floats:
        """The coefficients of a part's dual objective, where its linking columns are zero."""
        part, own = self.parts[number], np.flatnonzero(self.pairs.owners == number)
        at = np.searchsorted(
            np.append(part.columns, self.relaxation.width + part.rows), self.pairs.places[own]
        )
        lower = np.append(part.program.lower, part.program.row_lower)[at]
        upper = np.append(part.program.upper, part.program.row_upper)[at]
        return np.where(self.pairs.signs[own] > 0, lower, -upper)


@dataclass(frozen=True, eq=False)
class KktSystem:
    """`program` has the columns of `conditions`, and the relaxation's rows first.

    Its rows and, last, its objective also have the products of `remainder`. `written` is all of them before
    any cancellation. Each row of `program` is the written one times its entry of `scales`.
    """

    conditions: Conditions
    program: Program
    remainder: Quadratic
    written: Quadratic
    products: Quadratic
    targets: Ints
    names: Names
    scales: Floats

    def point(self, values: Floats) -> Floats:
        """The relaxation's columns at a solution."""
        point = self.conditions.reading.at(values)
        point[self.targets] = self.products.at(values)
        return point


def kkt_system(bilevel: BilevelProgram, solve: Solve, scaled: bool = True) -> KktSystem:
    """Unless `scaled`, the multipliers and the rows keep the model's units."""
    conditions, targets = _conditions(bilevel, scaled), bilevel.products.targets
    relaxation, width = bilevel.relaxation.program, conditions.width
    names = Names(bilevel.relaxation, conditions.pairs)
    factors = bilevel.products.left, bilevel.products.right
    nested = np.flatnonzero(np.isin(targets, np.concatenate([each.columns for each in factors])))
    products = Quadratic.of_products(*(_through(each, conditions.reading) for each in factors))
    # A product that is itself a factor keeps its column, and gets a row.
    rows = stack(
        [relaxation.matrix, selection(targets[nested], relaxation.width), relaxation.cost[None]],
        relaxation.width,
    )
    written = products.combined(rows[:, targets])
    plain = selection(
        np.arange(relaxation.width), relaxation.width, ~np.isin(np.arange(relaxation.width), targets)
    )
    defining = selection(nested, len(targets)) @ selection(targets, relaxation.width)
    linear = rows @ plain - stack(
        [sparse.csr_array((relaxation.height, 0)), defining, sparse.csr_array((1, 0))], relaxation.width
    )
    constants = np.append(np.zeros(rows.shape[0] - 1), relaxation.offset)
    written = replace(
        written, linear=written.linear + _through(Affine((), linear, constants), conditions.reading)
    )
    curved = np.zeros(width, bool)
    curved[conditions.own] = abs(conditions.gradients[conditions.own][:, conditions.own]).sum(axis=1) > 0
    remainder = cancel(written, _identities(conditions, written), curved, solve)
    scales = _scales(remainder, np.diff(written.weights.indptr) > 0, conditions) ** float(scaled)
    remainder = remainder.combined(sparse.diags_array(scales, format="csr"))
    lower, upper = (
        np.append(side, np.zeros(len(nested) + 1)) * scales
        for side in (relaxation.row_lower, relaxation.row_upper)
    )
    unused = np.ones(relaxation.width, bool)
    unused[conditions.reading.columns[conditions.reading.columns < relaxation.width]] = False
    unused[np.delete(targets, nested)] = True
    unused &= relaxation.lower < relaxation.upper
    matrix, constants = widen(remainder.linear.matrix, width), remainder.linear.constant
    dual, stationarity = conditions.pairs.program, conditions.stationarity
    program = Program(
        matrix[[-1]].toarray()[0],
        stack([matrix[:-1], stationarity.matrix], width),
        np.append((lower - constants)[:-1], -stationarity.constant),
        np.append((upper - constants)[:-1], -stationarity.constant),
        np.append(np.where(unused, 0.0, relaxation.lower), dual.lower),
        np.append(np.where(unused, 0.0, relaxation.upper), dual.upper),
        np.append(relaxation.integer, dual.integer),
        float(constants[-1]),
    )
    return KktSystem(conditions, program, remainder, written, products, targets, names, scales)


def _through(expression: Affine, values: Affine) -> Affine:
    """An expression, with `values` in place of its columns."""
    matrix = widen(expression.matrix, values.size)
    inner = sparse.csr_array(matrix @ values.matrix)
    inner.eliminate_zeros()
    return Affine((), inner, expression.constant + matrix @ values.constant)


def _conditions(bilevel: BilevelProgram, scaled: bool) -> Conditions:
    program, products = bilevel.relaxation.program, bilevel.products
    program = replace(program, matrix=sparse.csr_array(program.matrix, dtype=float, copy=True))
    program.matrix.eliminate_zeros()
    free = program.lower < program.upper
    known = Affine(
        (), selection(np.arange(program.width), program.width, free), np.where(free, 0.0, program.lower)
    )
    terms = Quadratic.of_products(_through(products.left, known), _through(products.right, known))
    chosen, cost, owner = free.copy(), np.zeros(program.width), np.full(program.width, -1)
    chosen[products.targets] = False
    for number, follower in enumerate(bilevel.followers):
        cost[follower.columns], owner[follower.columns] = follower.cost, number
        chosen[follower.duals[follower.duals >= 0]] = False
    chosen &= owner >= 0
    objectives = terms.combined(sparse.csr_array(cost[None, products.targets]))
    cost = (cost + widen(objectives.linear.matrix, program.width).toarray()[0]) * chosen
    gradients = sparse.csr_array(
        sparse.diags_array(chosen.astype(float)) @ objectives.hessian(0, program.width)
    )
    gradients.eliminate_zeros()
    _require_convex(
        bilevel, gradients @ sparse.diags_array(chosen.astype(float)), chosen & program.integer, owner
    )
    parts, units, senses, sizes = [], [], [], _typical_sizes(program)
    factors, dual_of, weights = np.ones(program.width), np.full(program.height, -1), np.zeros(program.height)
    for follower in bilevel.followers:
        dual_of[follower.rows[: len(follower.duals)]] = follower.duals
        for columns, rows in _components(program, follower, chosen, gradients):
            slopes = np.abs(cost[columns]) + abs(gradients[columns]) @ sizes
            if slopes.any() or (dual_of[rows] >= 0).any():
                unit = (
                    2.0 ** np.round(np.log2(np.median(slopes[slopes > 0])))
                    if scaled and slopes.any()
                    else 1.0
                )
                parts.append(part_of(program, follower.name, columns, rows, cost[columns] / unit))
                factors[columns], weights[rows] = 1 / unit, unit * follower.sign
                units.append(unit)
                senses.append(follower.sign)
    pairs = multipliers_of(program, parts)
    rows = pairs.places - program.width
    read = np.append(dual_of, -1)[np.where(rows >= 0, rows, -1)] >= 0
    width, duals = program.width + len(rows), dual_of[rows[read]]
    free[dual_of[dual_of >= 0]] = False
    entries = (weights[rows[read]] * pairs.signs[read], (duals, program.width + np.flatnonzero(read)))
    matrix = selection(np.arange(program.width), width, free) + sparse.csr_array(
        entries, (program.width, width)
    )
    gradients = sparse.csr_array(sparse.diags_array(factors) @ gradients)
    return Conditions(
        program,
        tuple(parts),
        pairs,
        gradients,
        np.array(units),
        np.array(senses),
        replace(known, matrix=matrix),
        read,
    )


def _require_convex(bilevel: BilevelProgram, hessian: Matrix, integer: Bools, owner: Ints) -> None:
    names = Names(bilevel.relaxation)
    for column in np.flatnonzero(integer)[:1]:
        raise error(
            f"`{bilevel.followers[owner[column]].name}` has the integer decision `{names.of(column)}`, "
            "so it has no duals and no optimality conditions",
            names.block(column).origin,
            "in a model with prices, each lower level that does not merge must be an LP or a convex QP",
        )
    for columns, weights, _ in spectra(sparse.csr_array(hessian)):
        if (weights < 0).any():
            raise error(
                f"the objective of `{bilevel.followers[owner[columns[0]]].name}` curves the wrong way "
                f"in `{names.of(columns[0])}`",
                names.block(columns[0]).origin,
                "a lower level may minimise a convex quadratic, or maximise a concave one",
            )


def _typical_sizes(program: Program) -> Floats:
    ends = np.abs([program.lower, program.upper])
    sizes = np.where(ends < 1e6, ends, 0.0).max(axis=0, initial=0.0)
    return np.where(sizes > 0, sizes / 2, 1.0)


def _components(
    program: Program, follower: Follower, chosen: Bools, gradients: Matrix
) -> list[tuple[Ints, Ints]]:
    """The columns and rows of each piece that neither a row nor a product joins to another."""
    from scipy.sparse.csgraph import connected_components

    columns = np.sort(follower.columns[chosen[follower.columns]])
    rows = follower.rows[
        np.isfinite([program.row_lower[follower.rows], program.row_upper[follower.rows]]).any(axis=0)
    ]
    own = program.matrix[rows][:, columns]
    graph = sparse.block_array([[gradients[columns][:, columns], own.T], [own, None]], format="csr")
    count, labels = connected_components(graph, directed=False)
    return [(columns[labels[: len(columns)] == k], rows[labels[len(columns) :] == k]) for k in range(count)]


def _identities(conditions: Conditions, written: Quadratic) -> Quadratic:
    """Products that are zero wherever the conditions and the leader's equations hold."""
    program, width = conditions.relaxation, conditions.width
    # An equation of the leader's may state a quantity in other terms than the follower's row does.
    equal = (program.row_lower == program.row_upper) & (np.diff(written.weights.indptr) == 0)[
        : program.height
    ]
    for part in conditions.parts:
        equal[part.rows] = False
    equations = written.linear.take(np.flatnonzero(equal), ()) - program.row_lower[equal]
    used = np.unique(written.weights.indices)
    ends = np.array([written.first[used], written.second[used]])
    partners = sparse.csr_array((np.ones(ends.size), (ends.ravel(), ends[::-1].ravel())), (width, width))
    found = sparse.coo_array(abs(widen(equations.matrix, width)) @ partners)
    columns = np.concatenate([np.arange(program.width, width), conditions.own, found.col])
    factors = [conditions.slacks, conditions.stationarity, equations.take(found.row, ())]
    reading = joined([conditions.reading, Affine.of_columns((), np.arange(program.width, width))], ())
    return Quadratic.of_products(Affine.of_columns((), columns), _through(joined(factors, ()), reading))


def _scales(rows: Quadratic, changed: Bools, conditions: Conditions) -> Floats:
    """A power of two for the objective, and for each row with products or duals, whose units are new."""
    sizes = abs(sparse.hstack([rows.linear.matrix, rows.weights], format="csr"))
    changed = changed | (
        np.diff(widen(rows.linear.matrix, conditions.width)[:, conditions.relaxation.width :].indptr) > 0
    )
    changed[-1] = True
    counts = np.diff(sizes.indptr)
    logs = np.bincount(np.repeat(np.arange(len(counts)), counts), np.log2(sizes.data), len(counts))
    return np.where(changed, 2.0 ** -np.round(logs / np.maximum(counts, 1)), 1.0)
