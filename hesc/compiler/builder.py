"""Appending columns and constraints to a problem."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from hesc.compiler.arrays import (
    Affine,
    Axes,
    Axis,
    Bools,
    Floats,
    Ints,
    Matrix,
    selection,
    shape_of,
    size_of,
    stack,
    widen,
)
from hesc.compiler.ir import UPPER, Constraint, Problem, Restatement, Variable
from hesc.dsl.diagnostics import Origin


def part_of(axes: Axes, positions: Ints) -> Axes:
    """Axes for some elements of an array, under which each element keeps its label."""
    if np.array_equal(positions, np.arange(size_of(axes))):
        return axes
    if not axes:
        return (Axis("element", tuple(range(1, len(positions) + 1))),)
    indices = np.unravel_index(positions, shape_of(axes))
    members = [[axis.members[i] for i in index.tolist()] for axis, index in zip(axes, indices, strict=True)]
    labels = members[0] if len(axes) == 1 else [", ".join(map(str, m)) for m in zip(*members, strict=True)]
    return (Axis("part of " + ", ".join(axis.name for axis in axes), tuple(labels)),)


def pick(mask: Bools, *expressions: Affine) -> list[Affine]:
    """The same elements of several arrays of one shape."""
    if mask.all():
        return list(expressions)
    positions = np.flatnonzero(mask)
    axes = part_of(expressions[0].axes, positions)
    return [expression.take(positions, axes) for expression in expressions]


def joined(expressions: Sequence[Affine], axes: Axes) -> Affine:
    """The elements of several arrays, one array after another."""
    matrix = stack([e.matrix for e in expressions], max(e.matrix.shape[1] for e in expressions))
    return Affine(axes, matrix, np.concatenate([e.constant for e in expressions]))


def counting(name: str, count: int, start: int = 1) -> Axis:
    return Axis(name, tuple(range(start, start + count)))


def repeated(expression: Affine, axis: Axis) -> Affine:
    """An array with a new last axis, along which it is constant."""
    return expression.take(np.repeat(np.arange(expression.size), len(axis)), (*expression.axes, axis))


def spread(scalar: Affine, count: int) -> Affine:
    return scalar.take(np.zeros(count, np.int64), ())


def times(matrix: Matrix | Floats, expression: Affine) -> Affine:
    """A matrix, or one row of weights, times an array."""
    matrix = sparse.csr_array(np.atleast_2d(matrix) if isinstance(matrix, np.ndarray) else matrix)
    return Affine((), matrix @ expression.matrix, matrix @ expression.constant)


def summed(expression: Affine, groups: Ints, axes: Axes) -> Affine:
    """An array over `axes` whose element g is the sum of the elements in group g."""
    adder = selection(groups, size_of(axes)).T.tocsr()
    return Affine(axes, adder @ expression.matrix, adder @ expression.constant)


def substitution(columns: Ints, values: Affine, width: int) -> Callable[[Affine], Affine]:
    """A function that writes `values` in place of `columns`, also where one value mentions another."""
    replaced = np.zeros(width, bool)
    replaced[columns] = True
    spread = selection(columns, width).T.tocsr()
    matrix = selection(np.arange(width), width, ~replaced) + spread @ widen(values.matrix, width)
    constant = spread @ values.constant

    def substitute(expression: Affine) -> Affine:
        while replaced[expression.matrix.indices].any():
            old = widen(expression.matrix, width)
            new = old @ matrix
            new.eliminate_zeros()
            new.sort_indices()
            expression = Affine(expression.axes, new, expression.constant + old @ constant)
        return expression

    return substitute


@dataclass(frozen=True)
class Site:
    """The construct that new columns and constraints serve. They take their names from it."""

    name: str
    level: int
    origin: Origin
    random: bool = False


class Builder:
    """A problem under construction. The problem that it starts from is left as it is."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._lower, self._upper = [problem.lower], [problem.upper]
        self._integer, self._owner = [problem.integer], [problem.owner]
        self._variables = list(problem.variables)
        self._eliminated: list[tuple[Ints, Affine]] = []
        self.constraints = list(problem.constraints)
        self.width = problem.width

    def columns(
        self,
        site: Site,
        suffix: str,
        axes: Axes,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        integer: ArrayLike = False,
    ) -> Affine:
        count = size_of(axes)
        columns = np.arange(self.width, self.width + count)
        if count:
            self.width += count
            self._lower.append(np.full(count, lower, float))
            self._upper.append(np.full(count, upper, float))
            self._integer.append(np.full(count, integer, bool))
            self._owner.append(np.full(count, site.level))
            name, per_sample = f"{site.name}.{suffix}", site.random and site.level == UPPER
            self._variables.append(Variable(name, axes, columns, "auxiliary", site.origin, per_sample))
        return Affine.of_columns(axes, columns)

    def binaries(self, site: Site, suffix: str, axes: Axes) -> Affine:
        return self.columns(site, suffix, axes, 0.0, 1.0, integer=True)

    def require(
        self,
        site: Site,
        suffix: str,
        body: Affine,
        relation: Literal["<=", ">=", "=="],
        *restates: Restatement,
    ) -> None:
        """Add the constraint `body <= 0`, `body >= 0` or `body == 0`."""
        if body.size:
            name = f"{site.name}.{suffix}"
            self.constraints.append(
                Constraint(name, site.level, body, relation, site.origin, restates=restates)
            )

    def eliminate(self, columns: Ints, values: Affine) -> None:
        """Write `values` wherever a level mentions `columns`, and fix those at zero."""
        if len(columns):
            self._eliminated.append((columns, values))

    def build(self) -> Problem:
        problem = replace(
            self._problem,
            lower=np.concatenate(self._lower),
            upper=np.concatenate(self._upper),
            integer=np.concatenate(self._integer),
            owner=np.concatenate(self._owner),
            variables=tuple(self._variables),
            constraints=tuple(self.constraints),
        )
        if not self._eliminated:
            return problem
        columns = np.concatenate([columns for columns, _ in self._eliminated])
        values = joined([values for _, values in self._eliminated], ())
        substitute = substitution(columns, values, self.width)
        problem.lower[columns] = problem.upper[columns] = 0.0
        problem.integer[columns] = False
        return replace(
            problem,
            levels=tuple(replace(level, objective=substitute(level.objective)) for level in problem.levels),
            constraints=tuple(replace(c, body=substitute(c.body)) for c in problem.constraints),
            definitions=tuple(d.with_arguments(substitute) for d in problem.definitions),
            conditions=tuple(c.with_arguments(substitute) for c in problem.conditions),
        )
