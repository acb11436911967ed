"""Costs, balances and stores, found from how a model is built and never from what things are called."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hesc.backends.solution import Solution
from hesc.compiler.arrays import Affine, Axes, Floats, shape_of, widen
from hesc.compiler.ir import UPPER, Constraint, Problem, Variable
from hesc.results.groups import key_for

_CONSTANT = "constant"
_MOST_KINDS = 20


@dataclass(frozen=True, eq=False)
class Balance:
    """Arrays over the same axes, time among them, that the model adds up."""

    name: str
    axes: Axes
    parts: list[tuple[str, Affine]]

    @property
    def whole(self) -> Affine:
        return sum((part for _, part in self.parts), Affine.of_numbers(self.axes, 0.0))


def variables_in(problem: Problem, body: Affine) -> list[Variable]:
    read = np.zeros(problem.width, bool)
    read[body.columns] = True
    return [variable for variable in problem.variables if read[variable.columns].any()]


def terms(problem: Problem, body: Affine) -> Iterator[tuple[Variable | None, Affine]]:
    """An expression split by variable. The constant comes last, with None."""
    matrix = widen(body.matrix, problem.width)
    for variable in variables_in(problem, body):
        chosen = np.zeros(problem.width)
        chosen[variable.columns] = 1.0
        part = sparse.csr_array(matrix @ sparse.diags_array(chosen))
        part.eliminate_zeros()
        yield variable, Affine(body.axes, part, np.zeros(body.size))
    if body.constant.any():
        yield None, Affine.of_numbers(body.axes, body.constant)


def costs(problem: Problem, solution: Solution) -> dict[str, float]:
    """The objective by variable and kind, looking into lower levels' values and into means over samples."""
    levels = {level.value: level for level in problem.levels[UPPER + 1 :]}
    means = {
        int(risk.target[0]): (risk.loss, risk.over.samples)
        for risk in problem.risks
        if risk.measure == "expectation" and risk.over.is_nominal and risk.over.samples is not None
    }
    found: dict[str, float] = defaultdict(float)

    def add(body: Affine, points: Floats, weights: Floats) -> None:
        for variable, part in terms(problem, body):
            if (
                variable
                and variable.role == "decision"
                and (key := key_for(problem, variable.axes, _MOST_KINDS, False))
            ):
                amounts = part.matrix[:, variable.columns].toarray()[0] * (
                    weights @ np.nan_to_num(points[:, variable.columns])
                )
                totals = np.bincount(key.of_elements(variable.axes), amounts, len(key.groups))
                for code in np.flatnonzero(totals):
                    found[f"{variable.name}: {key.groups[code]}"] += float(totals[code])
                continue
            if variable is None or not all(int(c) in levels or int(c) in means for c in part.columns):
                found[variable.name if variable else _CONSTANT] += float(weights @ part.at(points)[:, 0])
                continue
            for column, factor in zip(part.matrix.indices.tolist(), part.matrix.data, strict=True):
                if column in levels:
                    add(levels[column].objective, points, weights * factor)
                else:
                    loss, samples = means[column]
                    add(loss, solution.runs[samples], samples.probability * weights.sum() * factor)

    add(problem.levels[UPPER].objective, solution.point[None], np.ones(1))
    return dict(found)


def time_places(problem: Problem, axes: Axes) -> list[int]:
    """Where the periods and the steps stand among some axes; nothing if there are no steps."""
    time = problem.time
    if time is None or time.axis not in axes:
        return []
    return [axes.index(axis) for axis in (time.periods, time.axis) if axis in axes]


def balances(problem: Problem) -> list[Balance]:
    """The accounts over time that have several parts, or else the constraints that read like them."""
    accounts = [
        Balance(each.name, each.body.axes, list(_parts(problem, each.contributions)))
        for each in problem.expressions
        if each.contributions and time_places(problem, each.body.axes)
    ]
    return [each for each in accounts if len(each.parts) > 1] or list(_written_balances(problem))


def stores(problem: Problem) -> list[Variable]:
    """The decisions that an equation carries from each step to the next."""
    equations = [each for each in problem.constraints if each.relation == "=="]
    return [
        variable
        for variable in problem.variables
        if variable.role == "decision"
        and time_places(problem, variable.axes)
        and not problem.integer[variable.columns].any()
        and 2 * sum(_carried(problem, variable, each) for each in equations) >= max(len(variable.columns), 1)
    ]


def _parts(problem: Problem, shares: tuple[tuple[str, Affine], ...]) -> Iterator[tuple[str, Affine]]:
    """An instance's share stays whole. What a level adds itself has no one meaning, so it is split."""
    levels = {level.name.partition("[")[0] for level in problem.levels} | {"model", "upper"}
    for author, share in shares:
        yield from _named_terms(problem, share) if author in levels else [(author, share)]


def _named_terms(problem: Problem, body: Affine) -> list[tuple[str, Affine]]:
    return [(variable.name if variable else _CONSTANT, part) for variable, part in terms(problem, body)]


def _written_balances(problem: Problem) -> Iterator[Balance]:
    for constraint in problem.constraints:
        body = constraint.body
        if (constraint.labelled or constraint.relation == "==") and time_places(problem, body.axes):
            variables = variables_in(problem, body)
            if len(variables) > 1 and not any(_carried(problem, each, constraint) for each in variables):
                yield Balance(constraint.name, body.axes, _named_terms(problem, body))


def _carried(problem: Problem, variable: Variable, constraint: Constraint) -> int:
    """The number of rows that set one element against the one a step before it."""
    places, matrix = time_places(problem, variable.axes), constraint.body.matrix
    if not places or not np.isin(variable.columns, matrix.indices).any():
        return 0
    own = sparse.csr_array(widen(matrix, problem.width)[:, variable.columns])
    starts = own.indptr[:-1][np.diff(own.indptr) == 2]
    stride = int(np.prod(shape_of(variable.axes)[places[-1] + 1 :]))
    adjacent = np.abs(own.indices[starts] - own.indices[starts + 1]) == stride
    return int((adjacent & (own.data[starts] * own.data[starts + 1] < 0)).sum())
