"""A worst case that is limited from both sides is two risks, since each limit has its own side that hurts."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from hesc.compiler.analysis import monotonicity_of
from hesc.compiler.arrays import Affine, Ints
from hesc.compiler.ir import UPPER, Definition, Problem, Risk, Variable


def with_low_sides(problem: Problem) -> Problem:
    """Where such a risk is both held down and held up, give what holds it up a copy of its own."""
    risks = [risk for risk in problem.risks if _has_two_sides(risk)]
    if not risks:
        return problem
    monotonicity = monotonicity_of(problem)
    targets = np.concatenate([risk.target for risk in risks])
    targets = targets[monotonicity.down[targets] & monotonicity.up[targets]]
    if not len(targets):
        return problem
    copies = np.arange(problem.width)
    copies[targets] = problem.width + np.arange(len(targets))
    upper, count = problem.levels[UPPER], len(targets)
    return replace(
        problem,
        lower=np.append(problem.lower, np.full(count, -np.inf)),
        upper=np.append(problem.upper, np.full(count, np.inf)),
        integer=np.append(problem.integer, np.zeros(count, bool)),
        owner=np.append(problem.owner, np.full(count, UPPER)),
        variables=(*problem.variables, *(_named(problem, column, copies) for column in targets.tolist())),
        levels=(replace(upper, objective=_moved(upper.objective, -upper.sign, copies)), *problem.levels[1:]),
        constraints=tuple(
            c
            if c.relation == "=="
            else replace(c, body=_moved(c.body, 1 if c.relation == ">=" else -1, copies))
            for c in problem.constraints
        ),
        definitions=tuple(part for each in problem.definitions for part in _with_copy(each, copies)),
    )


def _has_two_sides(risk: Risk) -> bool:
    return risk.measure == "worst" or (risk.measure == "expectation" and not risk.over.is_nominal)


def _named(problem: Problem, column: int, copies: Ints) -> Variable:
    name, origin = f"{problem.name_of(column)}, from below", problem.variable_of(column).origin
    return Variable(name, (), copies[[column]], "defined", origin)


def _moved(expression: Affine, gain: float, copies: Ints) -> Affine:
    """Put the copies in the terms that are wanted high. `gain` is 1 if the expression is, and else -1."""
    matrix = expression.matrix
    columns = np.where(gain * matrix.data > 0, copies[matrix.indices], matrix.indices)
    shape = matrix.shape[0], int(copies.max()) + 1
    moved = sparse.csr_array((matrix.data, columns, matrix.indptr), shape=shape).sorted_indices()
    return replace(expression, matrix=moved)


def _with_copy(definition: Definition, copies: Ints) -> tuple[Definition, ...]:
    target = copies[definition.target]
    if np.array_equal(target, definition.target):
        return (definition,)
    return definition, definition.with_target(target)
