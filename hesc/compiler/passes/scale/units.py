"""A unit for each variable and each array of rows, tied wherever the model's meaning needs one unit."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from hesc.compiler.arrays import Affine, Floats
from hesc.compiler.ir import NATURE, UPPER, Definition, Function, Problem, Risk
from hesc.compiler.passes.scale.fit import COEFFICIENT, COST, FIXED, LIMIT, QUANTITY, Fit, significant
from hesc.compiler.program import Solve

_LARGEST_WHOLE = 1e12
_Use: TypeAlias = Literal["<=", ">=", "==", "value", "objective"]


@dataclass(frozen=True, eq=False)
class Units:
    """Powers of two. `rows` has those of constraints, conditions, and arguments that no target fixes."""

    columns: Floats
    rows: dict[Hashable, float]


def choose_units(problem: Problem, solve: Solve, finer: int | None = None) -> Units | None:
    """None where the model is best left as written."""
    survey = _Survey(problem)
    units = 2.0 ** survey.fit.exponents(solve, finer)
    if (units == 1).all():
        return None
    columns, random = units[survey.unknowns], problem.owner == NATURE
    columns[random] = survey.sizes[random]
    if any(risk.over.moves_to and risk.over.radius for risk in problem.risks):
        # The distance between samples adds up all random variables.
        columns[random] = 2.0 ** np.round(np.log2(np.unique(columns[random])).mean())
    rows = {key: float(units[row]) for key, row in survey.rows.items()}
    return Units(columns, rows | survey.factors)


class _Survey:
    """Tells a fit of every figure. A random term counts as a constant of its typical size."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.fit = problem, Fit()
        self.unknowns, self.sizes = np.full(problem.width, FIXED), np.ones(problem.width)
        self.rows: dict[Hashable, int] = {}
        self.factors: dict[Hashable, float] = {}
        self._variables()
        # The violations of a level's rows are added up where it must be feasible off the samples.
        off_samples = [r for r in problem.risks if r.over.leaves_samples]
        self._summed = {r.feasible: self.fit.unknown() for r in off_samples if r.feasible is not None}
        measured = np.zeros(problem.width, bool)
        measured[[risk.target[0] for risk in problem.risks]] = True
        for constraint in problem.constraints:
            body = constraint.body
            if measured[body.matrix.indices].all():
                # The samples give a risk its size. Its limit is often a token figure in place of zero.
                body = body - body.constant
            self._own_row(constraint, body, self._summed.get(constraint.level), constraint.relation)
        for condition in problem.conditions:
            for side, argument in enumerate(condition.arguments):
                self._own_row((condition, side), argument)
        for definition in problem.definitions:
            self._definition(definition)
        for level in problem.levels:
            terms = level.objective - level.objective.constant
            row = None if level.value is None else int(self.unknowns[level.value])
            self._own_row(level, terms, row, "objective")

    def _variables(self) -> None:
        problem = self.problem
        unitless = problem.integer.copy()
        for risk in problem.risks:
            unitless[risk.target] |= risk.measure == "probability"
        for level in problem.levels[UPPER + 1 :]:
            unitless[level.value] = self._is_whole(level.objective - level.objective.constant)
        for variable in problem.variables:
            columns = variable.columns[~unitless[variable.columns]]
            bounds = np.append(problem.lower[columns], problem.upper[columns])
            if variable.role == "random":
                sets = {over.typical for over in {each.over for each in problem.risks}}
                seen = [each.values[:, np.isin(each.columns, columns)].ravel() for each in sets if each]
                self.sizes[columns] = _typical(np.concatenate([np.zeros(0), *seen]), _typical(bounds, 1.0))
            elif len(columns):
                self.unknowns[columns] = unknown = self.fit.unknown()
                self._limits(np.append(problem.lower[columns], -problem.upper[columns]), unknown)

    def _definition(self, definition: Definition) -> None:
        if not len(definition.target):
            return
        target = int(self.unknowns[definition.target[0]])
        match definition:
            case Function():
                self._function(definition, target)
            case Risk(measure="probability"):
                self._own_row(definition, definition.loss, self._summed.get(definition.feasible or UPPER))
            case Risk():
                self._observe(definition.loss, target)
                self.fit.observe(QUANTITY, np.array([definition.allowed]), target)

    def _function(self, function: Function, target: int) -> None:
        sizes = self.sizes
        found = function.magnitudes(lambda a: _typical(abs(a.matrix) @ sizes[: a.matrix.shape[1]], 1.0))
        for expression in found.like_target:
            self._observe(expression, target)
        if found.factor is not None:
            self.factors[function] = found.factor
        if found.apart is not None:
            own = self._own_row(function, found.apart)
            if found.power is not None:
                self.fit.observe(COEFFICIENT, np.ones(1), target, own, found.power)
            if found.figures_apart is not None:
                self.fit.observe(QUANTITY, found.figures_apart, own)
        if found.figures_like_target is not None:
            self.fit.observe(QUANTITY, found.figures_like_target, target)

    def _own_row(self, key: Hashable, expression: Affine, row: int | None = None, use: _Use = "value") -> int:
        if row is None:
            row = FIXED if self._is_whole(expression) else self.fit.unknown()
        self.rows[key] = row
        self._observe(expression, row, use)
        return row

    def _observe(self, expression: Affine, row: int, use: _Use = "value") -> None:
        matrix = expression.matrix
        unknowns, random = self.unknowns[matrix.indices], self.problem.owner[matrix.indices] == NATURE
        constant = expression.constant
        self._limits({"<=": constant, ">=": -constant, "==": abs(constant)}.get(use, -abs(constant)), row)
        self.fit.observe(QUANTITY, matrix.data[random] * self.sizes[matrix.indices[random]], row)
        for unknown in np.flatnonzero(np.bincount(unknowns)).tolist():
            figures = matrix.data[(unknowns == unknown) & ~random]
            kind = COST if use == "objective" else LIMIT if unknown == FIXED else COEFFICIENT
            self.fit.observe(kind, figures, row, unknown)

    def _limits(self, shortfalls: Floats, row: int) -> None:
        """A limit that zero falls short of is surely felt. Any other may be loose."""
        self.fit.observe(QUANTITY, shortfalls[shortfalls > 0], row)
        self.fit.observe(LIMIT, shortfalls[shortfalls < 0], row)

    def _is_whole(self, expression: Affine) -> bool:
        """Methods for integers take steps of 1 along such rows, so they keep their unit."""
        data = expression.matrix.data
        whole = self.problem.integer[expression.matrix.indices].all() and not (data % 1).any()
        return bool(whole and len(data) and np.abs(data).max() < _LARGEST_WHOLE)


def _typical(figures: Floats, otherwise: float) -> float:
    sizes = significant(figures)
    return float(2.0 ** np.round(np.log2(np.median(sizes)))) if len(sizes) else otherwise
