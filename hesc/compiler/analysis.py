"""Facts about a problem that several passes need: what is random, and which way each column is pushed."""

from dataclasses import dataclass

import numpy as np

from hesc.compiler.arrays import Affine, Bools, Floats, Ints
from hesc.compiler.ir import NATURE, UPPER, Function, Problem, Risk


def mentions(expression: Affine, columns: Bools) -> Bools:
    """For each element, whether it mentions any column of the mask."""
    found: Bools = abs(expression.matrix) @ columns[: expression.matrix.shape[1]].astype(float) > 0
    return found


def level_expressions(problem: Problem, level: int) -> list[Affine]:
    """All that a level's objective, constraints, conditions and definitions are made of."""
    found = [problem.levels[level].objective]
    found += [constraint.body for constraint in problem.constraints if constraint.level == level]
    found += [a for each in problem.conditions if each.level == level for a in each.arguments]
    found += [a for d in problem.definitions if (problem.owner[d.target] == level).any() for a in d.arguments]
    return found


def random_columns(problem: Problem) -> Bools:
    """The columns that differ from sample to sample.

    They are the random variables, all of a lower level that mentions one, and the upper-level columns
    that are defined from those or that a pass has tied to them.
    """
    random: Bools = problem.owner == NATURE
    for variable in problem.variables:
        random[variable.columns] |= variable.per_sample
    _spread_through_definitions(problem, random)
    for level in problem.lower_levels:
        if any(random[e.matrix.indices].any() for e in level_expressions(problem, level)):
            random[problem.owner == level] = True
            random[problem.levels[level].value] = True
    _spread_through_definitions(problem, random)
    return random


def _spread_through_definitions(problem: Problem, random: Bools) -> None:
    for definition in problem.definitions:
        if not isinstance(definition, Risk):
            for argument in definition.arguments:
                random[definition.target] |= mentions(argument, random)


@dataclass(frozen=True)
class Monotonicity:
    """For each column, whether some objective or constraint gains from its falling, or its rising.

    A defined column that is never pushed up may be replaced by anything at least as large as its definition.
    """

    down: Bools
    up: Bools

    def push(self, expression: Affine, down: Bools | bool, up: Bools | bool) -> None:
        matrix = expression.matrix
        counts, positive = np.diff(matrix.indptr), matrix.data > 0
        falls = np.repeat(np.broadcast_to(down, expression.size), counts)
        rises = np.repeat(np.broadcast_to(up, expression.size), counts)
        self.down[matrix.indices[np.where(positive, falls, rises)]] = True
        self.up[matrix.indices[np.where(positive, rises, falls)]] = True

    def side(self, risk: Risk) -> float:
        """1 where the large values of a risk's loss hurt, and -1 where the small ones do."""
        two_sided = risk.measure in ("expectation", "worst")
        return -1.0 if two_sided and self.up[risk.target].all() and not self.down[risk.target].any() else 1.0


def monotonicity_of(problem: Problem) -> Monotonicity:
    """Follow every objective and constraint of every level back through the definitions."""
    monotonicity = Monotonicity(np.zeros(problem.width, bool), np.zeros(problem.width, bool))
    for level in problem.levels:
        monotonicity.push(level.objective, not level.maximize, level.maximize)
    for constraint in problem.constraints:
        monotonicity.push(constraint.body, constraint.relation != ">=", constraint.relation != "<=")
    for condition in problem.conditions:
        for argument in condition.arguments:
            monotonicity.push(argument, True, False)
    for definition in reversed(problem.definitions):
        down, up = monotonicity.down[definition.target], monotonicity.up[definition.target]
        for direction in definition.monotonicity(down, up, (problem.lower, problem.upper)):
            monotonicity.push(*direction)
    return monotonicity


def levels_read(problem: Problem, expression: Affine) -> list[int]:
    """The lower levels whose value or decisions an upper-level expression depends on."""
    if not problem.lower_levels:
        return []
    used = dependencies(problem, expression)
    return [
        level
        for level in problem.lower_levels
        if used[problem.levels[level].value] or used[problem.owner == level].any()
    ]


def dependencies(problem: Problem, expression: Affine) -> Bools:
    """The columns that an expression mentions, also through upper-level definitions other than risks."""
    used = np.zeros(problem.width, bool)
    used[expression.matrix.indices] = True
    for definition in reversed(problem.definitions):
        if type(definition) is not Risk:  # Thousands of risks may each ask this, and `isinstance` is slow.
            needed: Ints = np.flatnonzero(
                used[definition.target] & (problem.owner[definition.target] == UPPER)
            )
            for argument in definition.arguments if len(needed) else ():
                used[argument.matrix[needed].indices] = True
    return used


def evaluate_definitions(problem: Problem, points: Floats) -> None:
    """Set, in each row of `points`, the target of every definition but the risks to its exact value."""
    for definition in problem.definitions:
        if isinstance(definition, Function):
            points[:, definition.target] = definition.evaluate(points)
