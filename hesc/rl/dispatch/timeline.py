"""When each column of a problem becomes known. Steps count from zero, one period after another."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from hesc.compiler.arrays import Affine, Axes, Bools, Ints, Matrix, shape_of, size_of
from hesc.compiler.ir import NATURE, Problem, Risk, Time

BEFORE = -1
"""The step of what is settled before the episode starts."""


def step_count(time: Time) -> int:
    return len(time.axis) * len(time.weights)


def steps_of(axes: Axes, time: Time) -> Ints:
    """The step of each element of an array, or `BEFORE` for all if it does not run over time."""
    if time.axis not in axes or (time.periods is not None and time.periods not in axes):
        return np.full(size_of(axes), BEFORE)
    index = np.indices(shape_of(axes)).reshape(len(axes), -1)
    period = 0 if time.periods is None else index[axes.index(time.periods)]
    steps: Ints = period * len(time.axis) + index[axes.index(time.axis)]
    return steps


def latest(matrix: Matrix, steps: Ints) -> Ints:
    """For each row, the last step among its columns."""
    found = np.full(matrix.shape[0], BEFORE)
    np.maximum.at(found, np.repeat(np.arange(len(found)), np.diff(matrix.indptr)), steps[matrix.indices])
    return found


class Timeline:
    """`written` is the step in a column's subscript, and `known` the step at which it gets its value.

    They differ where `prev` wraps round: the end of the day is then also its start, and is known beforehand.
    `lags` holds the pairs of a column and the number of steps after which a row reads it.
    """

    def __init__(self, problem: Problem, time: Time, level: int) -> None:
        self.written = np.full(problem.width, BEFORE)
        for variable in problem.variables:
            self.written[variable.columns] = steps_of(variable.axes, time)
        decisions = problem.has_role("decision") & (problem.owner == level)
        self.known = np.where(decisions | (problem.owner == NATURE), self.written, BEFORE)
        rows = [each.body for each in problem.constraints if each.level == level]
        rows += [side for each in problem.conditions if each.level == level for side in each.arguments]
        definitions = [each for each in problem.definitions if not isinstance(each, Risk)]
        arguments = [a for d in definitions if (problem.owner[d.target] == level).any() for a in d.arguments]
        for body in (*rows, *arguments):
            self.known[self._wrapped(body, time, decisions)] = BEFORE
        for definition in definitions:
            steps = [latest(argument.matrix, self.known) for argument in definition.arguments]
            self.known[definition.target] = np.max(steps, axis=0)
        self.lags = np.unique(
            np.concatenate([np.zeros((0, 2), np.int64), *map(self._lags, (*rows, *arguments))]), axis=0
        )

    def _wrapped(self, body: Affine, time: Time, decisions: Bools) -> Ints:
        """The decisions that rows reach half a period ahead or more, and not by way of the next step."""
        entries, steps, length = body.matrix.tocoo(), steps_of(body.axes, time), len(time.axis)
        ahead = np.where(steps[entries.row] == BEFORE, 0, self.written[entries.col] - steps[entries.row])
        spans = np.isin(entries.row, entries.row[ahead == 1]) & (length > 2)
        return np.asarray(entries.col[(2 * ahead >= length) & ~spans & decisions[entries.col]], np.int64)

    def _lags(self, body: Affine) -> Ints:
        entries = body.matrix.tocoo()
        lags = latest(body.matrix, self.known)[entries.row] - self.known[entries.col]
        pairs: Ints = np.column_stack([entries.col, lags])[(lags > 0) & (self.known[entries.col] != BEFORE)]
        return pairs


def with_helpers(matrix: Matrix, steps: Ints, helpers: Bools) -> Ints:
    """Give each connected group of helper columns, which passes added, the last step of its rows."""
    from scipy.sparse.csgraph import connected_components

    touched = abs(matrix[:, helpers])
    count, group = connected_components(touched.T @ touched, directed=False)
    own = latest(sparse.csr_array(touched.T), latest(matrix, np.where(helpers, BEFORE, steps)))
    last = np.zeros(count, np.int64)
    np.maximum.at(last, group, own)
    steps = steps.copy()
    steps[helpers] = last[group]
    return steps
