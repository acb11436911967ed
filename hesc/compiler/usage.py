"""Which definitions bear on a model's optimum, and which are only reported."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from hesc.compiler.analysis import evaluate_definitions
from hesc.compiler.arrays import Affine, Bools, Floats
from hesc.compiler.builder import part_of
from hesc.compiler.ir import UPPER, Definition, Problem, Risk

_Kind = TypeVar("_Kind", bound=Definition)


def stated(problem: Problem) -> Iterator[tuple[int, Affine]]:
    """All that the objectives, constraints and conditions are made of, each with its level."""
    yield from enumerate(level.objective for level in problem.levels)
    yield from ((constraint.level, constraint.body) for constraint in problem.constraints)
    yield from ((each.level, argument) for each in problem.conditions for argument in each.arguments)


def part_of_definition(definition: _Kind, mask: Bools) -> _Kind:
    if mask.all():
        return definition
    positions = np.flatnonzero(mask)
    return definition.part(positions, part_of(definition.arguments[0].axes, positions))


def without_reports(problem: Problem) -> Problem:
    """The problem with only those elements of definitions that matter, split so that each has one owner."""
    used = np.zeros(problem.width, bool)
    for _, expression in stated(problem):
        used[expression.matrix.indices] = True
    parts = []
    for definition in reversed(problem.definitions):
        # A curve holds its argument between its end points, even if nothing uses its value.
        needed = used[definition.target] | (isinstance(definition, Risk) or bool(definition.domain))
        owner = problem.owner[definition.target]
        for level in np.unique(owner[needed]):
            parts.append(part_of_definition(definition, needed & (owner == level)))
            for argument in parts[-1].arguments:
                used[argument.matrix.indices] = True
    return replace(problem, definitions=tuple(reversed(parts)))


def given_to_lower_levels(problem: Problem) -> Bools:
    """The columns that a lower level mentions but does not own. Each definition must have one owner."""
    arguments = [(int(problem.owner[d.target[0]]), a) for d in problem.definitions for a in d.arguments]
    given = np.zeros(problem.width, bool)
    for level, expression in [*stated(problem), *arguments]:
        if level != UPPER:
            columns = expression.matrix.indices
            given[columns[problem.owner[columns] != level]] = True
    return given


def redefining(problem: Problem) -> Callable[[Floats], Floats]:
    """A function that cuts points down to the problem's width, and makes its definitions hold in them."""
    targets = np.concatenate([np.zeros(0, np.int64), *(each.target for each in problem.definitions)])
    targets = targets[problem.owner[targets] != UPPER]

    def restore(points: Floats) -> Floats:
        points = points[:, : problem.width].copy()
        idle = np.isnan(points[:, targets])
        evaluate_definitions(problem, points)
        points[:, targets] = np.where(idle, np.nan, points[:, targets])
        return points

    return restore
