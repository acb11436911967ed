"""Proven bounds on expressions, as each level is entitled to them.

A lower level must keep every one of its feasible points, also those that the upper level would reject,
or its optimum changes. So it gets bounds from its own rows and from the design alone: the upper level's
bounds and rows on upper-level decisions. What its rows say about other columns stays in its own scope.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hesc.compiler.analysis import mentions, random_columns
from hesc.compiler.arrays import Affine, Bools, Floats, Ints, widen
from hesc.compiler.ir import NATURE, UPPER, Definition, Problem, Risk
from hesc.compiler.program import Program, Solve
from hesc.compiler.propagation import (
    DECLARED,
    DEFINITION,
    LINEAR_PROGRAM,
    OBJECTIVE,
    SAMPLES,
    Box,
    Inequalities,
    Range,
    propagate,
)
from hesc.compiler.usage import given_to_lower_levels, part_of_definition

_FEW_SIZES = 12
_MOST_PROGRAMS = 100
_SOLVER_MARGIN = 1e-7


@dataclass(frozen=True, eq=False)
class Scope:
    """What one level may rely on, and the bounds that follow."""

    box: Box
    rows: Inequalities
    definitions: list[Definition]

    def settle(self) -> None:
        propagate(self.box, self.rows, self.definitions)


class Bounds:
    """Bounds for a problem whose definitions have one owner each. Nothing is derived until asked for."""

    def __init__(self, problem: Problem, solve: Solve) -> None:
        self.problem = problem
        self._solve = solve
        self._scopes: dict[int, Scope] = {}

    def scope(self, level: int) -> Scope:
        if level not in self._scopes:
            self._scopes[level] = self._upper_scope() if level == UPPER else self._lower_scope(level)
        return self._scopes[level]

    def propagated(self, expression: Affine, level: int) -> Floats:
        """An upper bound on each element from propagation alone, or infinity."""
        return self.scope(level).box.range_of(expression)[1]

    def highest(self, expression: Affine, level: int) -> Floats:
        """An upper bound on each element, by an LP where propagation finds none.

        The LPs stop at the first element that has no bound, so later ones may be left infinite too.
        """
        most = self.propagated(expression, level)
        missing = np.flatnonzero(np.isinf(most))
        if len(missing):
            rest = expression.take(missing, ())
            self._bound_derived_columns(rest, level)
            most[missing] = self._maximise(rest, self.scope(level), self._design if level != UPPER else None)
        return most

    def range_of(self, expression: Affine, level: int) -> Range:
        return -self.highest(-expression, level), self.highest(expression, level)

    @cached_property
    def _random(self) -> Bools:
        return random_columns(self.problem)

    @cached_property
    def _upper_rows(self) -> Inequalities:
        # A random row holds only on the samples of its own set.
        return Inequalities.of(self.problem.constraints, self.problem.width, UPPER).without(self._random)

    @cached_property
    def _design(self) -> Scope:
        problem = self.problem
        outcomes = (problem.owner != UPPER) | problem.has_role("value") | self._random
        definitions: list[Definition] = []
        for each in self._definitions_of(UPPER):
            if isinstance(each, Risk):
                outcomes[each.target] = True
                continue
            definitions.append(each)
            for argument in each.arguments:
                outcomes[each.target] |= mentions(argument, outcomes)
        scope = Scope(_declared(problem), self._upper_rows.without(outcomes), definitions)
        scope.settle()
        self._tighten_sizes(scope)
        return scope

    def _tighten_sizes(self, design: Scope) -> None:
        """A size's bound enters an M in every hour, so where rows couple sizes it is worth an LP."""
        matrix = design.rows.matrix
        coupling = matrix[np.flatnonzero(np.diff(matrix.indptr) > 1)]
        counts = np.bincount(coupling.indices, minlength=self.problem.width)
        sizes = np.flatnonzero((counts > 0) & given_to_lower_levels(self.problem))
        if counts.max(initial=0) < 2 or len(sizes) > _FEW_SIZES:
            return
        for column in sizes[:, None]:
            for sign in (1.0, -1.0):
                most = self._optimum(Affine.of_columns((), column) * sign, _relaxation(design, None))
                design.box.cap(column, np.array([most]), LINEAR_PROGRAM, sign)
        design.settle()

    def _definitions_of(self, level: int) -> list[Definition]:
        return [each for each in self.problem.definitions if self.problem.owner[each.target[0]] == level]

    def _lower_scope(self, level: int) -> Scope:
        rows = Inequalities.of(self.problem.constraints, self.problem.width, level)
        scope = Scope(self._design.box.copy(), rows, self._design.definitions + self._definitions_of(level))
        scope.settle()
        return scope

    def _upper_scope(self) -> Scope:
        box = self._design.box.copy()
        for level in self.problem.lower_levels:
            own, inner = self.problem.owner == level, self.scope(level).box
            box.lower[own], box.lower_reason[own] = inner.lower[own], inner.lower_reason[own]
            box.upper[own], box.upper_reason[own] = inner.upper[own], inner.upper_reason[own]
            each = self.problem.levels[level]
            box.narrow(np.array([each.value]), inner.range_of(each.objective), OBJECTIVE)
        scope = Scope(box, self._upper_rows, self._definitions_of(UPPER))
        scope.settle()
        return scope

    def _bound_derived_columns(self, expression: Affine, level: int) -> None:
        """A level's LP cannot see through definitions or into other levels, so bound those first."""
        problem, scope = self.problem, self.scope(level)
        box = scope.box
        wanted = np.zeros(problem.width, bool)
        wanted[expression.matrix.indices] = True
        wanted &= np.isinf(box.lower) | np.isinf(box.upper)
        for definition in scope.definitions:
            if wanted[definition.target].any():
                part = part_of_definition(definition, wanted[definition.target])
                box.narrow(part.target, part.bounds(lambda a: self.range_of(a, level)), DEFINITION)
        for inner in problem.lower_levels if level == UPPER else ():
            each = problem.levels[inner]
            if wanted[each.value]:
                box.narrow(np.array([each.value]), self.range_of(each.objective, inner), OBJECTIVE)
            columns: Ints = np.flatnonzero(wanted & (problem.owner == inner))
            box.narrow(columns, self.range_of(Affine.of_columns((), columns), inner), LINEAR_PROGRAM)

    def _maximise(self, expression: Affine, scope: Scope, design: Scope | None) -> Floats:
        least, most = scope.box.range_of(expression)
        missing = np.flatnonzero(np.isinf(most))
        if not len(missing):
            return most
        program = _relaxation(scope, design)
        if len(missing) > _MOST_PROGRAMS and np.isfinite(least[missing]).all():
            # No element rises further above its least value than all of them do together.
            rise = self._optimum(expression.take(missing, ()) - least[missing], program)
            most[missing] = least[missing] + rise
            return most
        for element in missing:
            most[element] = self._optimum(expression.take(np.array([element]), ()), program)
            if np.isinf(most[element]):
                break
        return most

    def _optimum(self, expression: Affine, program: Program) -> float:
        """An upper bound on the sum of an expression's elements."""
        gain = widen(expression.matrix, program.width).sum(axis=0)
        scale = np.abs(gain).max(initial=0.0) or 1.0
        outcome = self._solve(replace(program, cost=-gain / scale))
        if outcome.status == "infeasible":
            return 0.0  # Any bound is true of no points.
        if outcome.status != "optimal":
            return np.inf
        most = -outcome.objective * scale
        return float(most + _SOLVER_MARGIN * abs(most) + expression.constant.sum())


def _relaxation(scope: Scope, design: Scope | None) -> Program:
    rows, box = scope.rows, scope.box
    width, endless = len(box.lower), np.full(len(rows.limit), -np.inf)
    program = Program(
        np.zeros(width), rows.matrix, endless, rows.limit, box.lower, box.upper, np.zeros(width, bool)
    )
    if design is None:
        return program
    return program.with_rows(design.rows.matrix, np.full(len(design.rows.limit), -np.inf), design.rows.limit)


def _declared(problem: Problem) -> Box:
    reasons = np.full(problem.width, DECLARED)
    lower = np.where(problem.integer, np.ceil(problem.lower - 1e-6), problem.lower)
    upper = np.where(problem.integer, np.floor(problem.upper + 1e-6), problem.upper)
    box = Box(lower, upper, reasons, reasons.copy(), problem.integer)
    sets = [*problem.uncertainties, *(risk.over for risk in problem.risks)]
    if any(s.samples is None or s.moves_to == "box" for s in sets):
        return box
    least, most = np.full(problem.width, np.inf), np.full(problem.width, -np.inf)
    for samples in {each.samples for each in sets if each.samples is not None}:
        least[samples.columns] = np.minimum(least[samples.columns], samples.values.min(axis=0))
        most[samples.columns] = np.maximum(most[samples.columns], samples.values.max(axis=0))
    sampled = (problem.owner == NATURE) & (least <= most)
    for sign, declared, seen in ((-1.0, lower, least), (1.0, upper, most)):
        columns = np.flatnonzero(sampled & np.isinf(declared))
        box.cap(columns, sign * seen[columns], SAMPLES, sign)
    return box
