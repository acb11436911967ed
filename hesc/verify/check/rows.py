"""Whether points satisfy a model's bounds, integrality, constraints and conditions."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from hesc.compiler.arrays import Affine, Axes, Bools, Floats, label
from hesc.compiler.ir import UPPER, Problem
from hesc.dsl.diagnostics import Origin

TOLERANCE = 1e-6
_Amounts: TypeAlias = tuple[str, Axes, Origin, Floats]


@dataclass(frozen=True)
class Violation:
    """The worst element of one construct. `sample` counts the rows of the points from zero."""

    name: str
    amount: float
    sample: int
    origin: Origin

    def __str__(self) -> str:
        return f"`{self.name}` ({self.origin.span}) is violated by {self.amount:.3g}"


class Points:
    """Points of a problem, one to a row. `units` is the size of a typical value of each column."""

    def __init__(self, problem: Problem, values: Floats, units: Floats | None = None) -> None:
        self.values, self.units = values, units
        # Whole numbers are exact, so a large coefficient on a zero earns no tolerance.
        floor = np.where(problem.integer, 0.0, 1.0 if units is None else units)
        self._sizes = np.maximum(np.abs(values), floor)

    def tolerance(self, expression: Affine) -> Floats:
        terms = Affine(expression.axes, abs(expression.matrix), np.abs(expression.constant))
        return TOLERANCE * terms.at(self._sizes)

    def excess(self, expression: Affine) -> Floats:
        """Each element where it is above zero beyond the tolerance, else zero. NaN counts as infinite."""
        values = expression.at(self.values)
        return np.where(values <= self.tolerance(expression), 0.0, np.nan_to_num(values, nan=np.inf))


def clip_to_bounds(problem: Problem, values: Floats, units: Floats | None) -> None:
    """Put onto its bound each decision that is within the tolerance of it, so that this gains nothing."""
    rows, columns = np.nonzero((values < problem.lower) | (values > problem.upper))
    outside = values[rows, columns]
    inside = np.clip(outside, problem.lower[columns], problem.upper[columns])
    sizes = np.maximum(np.abs(outside), 1.0 if units is None else units[columns]) + np.abs(inside)
    near = problem.has_role("decision")[columns] & (np.abs(outside - inside) <= TOLERANCE * sizes)
    values[rows, columns] = np.where(near, inside, outside)


def violations(problem: Problem, level: int, points: Points) -> list[Violation]:
    """What the points violate of one level. Their definitions must have been evaluated."""
    return _worst(_amounts(problem, level, points))


def domain_violations(problem: Problem, read: Bools, points: Points) -> list[Violation]:
    """The upper level's curves, among the `read` columns, whose arguments lie beyond their ends."""
    return _worst(_domain_amounts(problem, read & (problem.owner == UPPER), points))


def _worst(constructs: Iterator[_Amounts]) -> list[Violation]:
    found = []
    for name, axes, origin, amounts in constructs:
        if amounts.any():
            sample, element = np.unravel_index(amounts.argmax(), amounts.shape)
            found.append(
                Violation(label(name, axes, int(element)), float(amounts.max()), int(sample), origin)
            )
    return found


def _amounts(problem: Problem, level: int, points: Points) -> Iterator[_Amounts]:
    for variable in problem.variables:
        columns = variable.columns
        own = problem.owner[columns] == level
        if variable.role == "decision" and own.any():
            chosen, values = Affine.of_columns((), columns), points.values[:, columns]
            outside = points.excess(chosen - problem.upper[columns]) + points.excess(
                -chosen + problem.lower[columns]
            )
            fraction = np.abs(values - np.round(values))
            amounts = outside + np.where(problem.integer[columns] & (fraction > 1e-9), fraction, 0.0)
            yield variable.name, variable.axes, variable.origin, np.where(own, amounts, 0.0)
    for constraint in problem.constraints:
        if constraint.level == level:
            signs = {"<=": [1.0], ">=": [-1.0], "==": [1.0, -1.0]}[constraint.relation]
            amounts = np.sum([points.excess(constraint.body * sign) for sign in signs], axis=0)
            yield constraint.name, constraint.body.axes, constraint.origin, amounts
    for condition in problem.conditions:
        if condition.level == level:
            amounts = condition.violation(points.values, points.excess)
            yield condition.name, condition.arguments[1].axes, condition.origin, amounts
    yield from _domain_amounts(problem, problem.owner == level, points)


def _domain_amounts(problem: Problem, targets: Bools, points: Points) -> Iterator[_Amounts]:
    for each in problem.definitions:
        if (own := targets[each.target]).any():
            for side in each.domain:
                known = own & ~np.isnan(side.at(points.values))
                yield (
                    type(each).__name__.lower(),
                    side.axes,
                    each.origin,
                    np.where(known, points.excess(side), 0.0),
                )
