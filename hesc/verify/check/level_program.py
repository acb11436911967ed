"""A level as a program in its own decisions, read from the model as written."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from hesc.backends.solvers.certificate import Certifier
from hesc.compiler.arrays import Affine, Bools, Floats, stack, widen
from hesc.compiler.ir import UPPER, Definition, Problem, Risk
from hesc.compiler.program import Program
from hesc.verify.check.rows import Points

_NUMBERS_AT_ONCE = 50_000
"""A certificate makes many arrays of this size, which should stay in the cache."""


class LevelProgram:
    """All else is taken from the points, and so are the upper level's integers.

    The columns are in the points' units. The objective is in `unit`s, which bring its least cost near 1.
    """

    def __init__(self, problem: Problem, level: int, points: Points) -> None:
        chosen = (problem.owner == level) & problem.has_role("decision")
        chosen &= ~problem.integer if level == UPPER else True
        depends = _dependent(problem, chosen)
        constraints = [c for c in problem.constraints if c.level == level]
        cost = problem.levels[level].objective * problem.levels[level].sign
        matrix = stack([*(c.body.matrix for c in constraints), cost.matrix], problem.width)
        body = Affine((), matrix, np.zeros(matrix.shape[0]))
        products = [
            d
            for d in problem.definitions
            if d.scales_design or (d.bilinear and not problem.integer[chosen].any())
        ]
        body = _without_products(problem, products, body, depends, points.values)
        matrix = widen(body.matrix, problem.width)
        self.has_definitions = bool((depends & ~chosen)[matrix.indices].any())
        owned = depends & (problem.owner == level)
        # A function's domain holds even where no row reads its value.
        confined = any(owned[each.target].any() and each.domain for each in problem.definitions)
        self.has_conditions = confined or any(condition.level == level for condition in problem.conditions)
        columns = np.flatnonzero(depends & (problem.owner == level) if self.has_definitions else chosen)
        given = np.flatnonzero(~depends)
        units = np.ones(len(columns)) if points.units is None else points.units[columns]
        own, whole = (matrix[:, columns] @ sparse.diags_array(units)).tocsr(), problem.integer[columns]
        costs = own[[-1]].toarray()[0]
        sizes = abs(own[:-1]) @ ~whole
        sizes = np.append(sizes, np.abs(costs[costs != 0]).min() if costs.any() else 1.0)
        self._units = 2.0 ** np.floor(np.log2(np.where(sizes > 0, sizes, 1.0)))
        self.unit, rows = float(self._units[-1]), self._units[:-1]
        lower, upper = (
            np.concatenate([np.zeros(0), *(c.limits[side] for c in constraints)]) / rows for side in (0, 1)
        )
        self.program = Program(
            costs / self.unit,
            (sparse.diags_array(1 / rows) @ own[:-1]).tocsr(),
            lower,
            upper,
            problem.lower[columns] / units,
            problem.upper[columns] / units,
            whole,
            float(cost.constant[0]) / self.unit,
        )
        self.decisions = points.values[:, columns] / units
        self._shifts = ((matrix[:, given] @ points.values[:, given].T).T + body.constant) / self._units

    @property
    def row_units(self) -> Floats:
        return self._units[:-1]

    @property
    def is_complete(self) -> bool:
        """Whether the program holds all of the level."""
        return not (self.has_definitions or self.has_conditions)

    @property
    def sizes(self) -> Floats:
        """The objective's terms at each point. A cost that is not paid counts as the least of the costs."""
        cost = np.abs(self.program.cost)
        sizes: Floats = (np.abs(self.decisions) @ cost + np.count_nonzero(cost)) * self.unit
        return sizes

    def at(self, sample: int) -> Program:
        program, shift = self.program, self._shifts[sample]
        lower, upper = program.row_lower - shift[:-1], program.row_upper - shift[:-1]
        return replace(program, row_lower=lower, row_upper=upper, offset=program.offset + float(shift[-1]))

    def bounds(self, multipliers: Floats | None) -> Floats:
        """The Lagrangian bound at each point, in the model's units. Any multipliers give a true one."""
        program, shifts = self.program, self._shifts
        if multipliers is None or multipliers.shape[1] < program.height or self.has_definitions:
            return np.full(len(shifts), -np.inf)
        certifier, bounds = Certifier(program), shifts[:, -1].copy()
        size = 1 + _NUMBERS_AT_ONCE // (1 + program.height + program.width)
        for batch in (slice(start, start + size) for start in range(0, len(shifts), size)):
            decisions = self.decisions[batch]
            lower, upper = (
                np.hstack([np.broadcast_to(columns, decisions.shape), rows - shifts[batch, :-1]])
                for columns, rows in ((program.lower, program.row_lower), (program.upper, program.row_upper))
            )
            duals = multipliers[batch, : program.height] * (self._units[:-1] / self.unit)
            bounds[batch] += certifier.weigh(decisions, duals, (lower, upper)).bound
        return np.asarray(bounds * self.unit)


def has_random_coefficients(problem: Problem, level: int) -> bool:
    own = problem.owner == level
    return any(each.scales_design and _reads(each.arguments[1], own).any() for each in problem.definitions)


def _dependent(problem: Problem, chosen: Bools) -> Bools:
    depends = chosen.copy()
    for definition in problem.definitions:
        for argument in () if isinstance(definition, Risk) else definition.arguments:
            depends[definition.target] |= _reads(argument, depends)
    return depends


def _reads(expression: Affine, columns: Bools) -> Bools:
    reads: Bools = abs(widen(expression.matrix, len(columns))) @ columns > 0
    return reads


def _without_products(
    problem: Problem, products: list[Definition], body: Affine, depends: Bools, points: Floats
) -> Affine:
    """A product is linear in the level's decisions where one factor is given, and alike at all points."""
    for product in reversed(products):
        if not depends[product.target].any():
            continue
        for factor, other in (product.arguments, product.arguments[::-1]):
            values = factor.at(points)
            known = depends[product.target] & ~_reads(factor, depends) & (values == values[0]).all(axis=0)
            if not known.any():
                continue
            weights = widen(body.matrix, problem.width)[:, product.target[known]]
            terms = other.take(np.flatnonzero(known), ()) * values[0, known]
            terms -= Affine.of_columns((), product.target[known])
            body += Affine((), weights @ terms.matrix, weights @ terms.constant)
    return body
