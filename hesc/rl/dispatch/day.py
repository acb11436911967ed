"""One set of parameter values, compiled for stepping."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from hesc.compiler.analysis import evaluate_definitions
from hesc.compiler.arrays import Affine, Floats
from hesc.compiler.builder import joined
from hesc.compiler.ir import Problem
from hesc.rl.dispatch.future import Future
from hesc.rl.dispatch.horizon import Horizon
from hesc.rl.dispatch.layout import Layout, Series
from hesc.rl.dispatch.projection import Projection
from hesc.rl.dispatch.rolling_horizon import Lookahead
from hesc.rl.dispatch.timeline import BEFORE


class Table:
    """Series as a small dense matrix for each step, which is far quicker to apply than a sparse one."""

    def __init__(self, series: Series, steps: int) -> None:
        parts = [series.at_step(step, steps) for step in range(steps)]
        self._steps = [(p.columns, p.matrix[:, p.columns].toarray(), p.constant) for p in parts]

    def at(self, step: int, point: Floats) -> Floats:
        columns, matrix, constant = self._steps[step]
        values: Floats = matrix @ point[columns] + constant
        return values


class Day:
    """`nominal` is the day whose future the projection looks at, where this day's own is not to be seen."""

    def __init__(self, layout: Layout, start: Floats, nominal: Day | None = None) -> None:
        self.layout, self.horizon = layout, Horizon(layout, start)
        self.observations, self.shaping, self.actions = (
            Table(series, layout.steps) for series in (layout.observations, layout.shaping, layout.actions)
        )
        self._lower, self._upper = self.horizon.bounds()
        widths = self._upper - self._lower
        usable = np.isfinite(widths) & (widths > 0)
        self._widths = np.where(usable, widths, np.median(widths[usable]) if usable.any() else 1.0)
        self._read = _definitions_read(
            layout.problem, joined([layout.observations.body, layout.shaping.body], ())
        )
        self._projections: dict[int, Projection] = {}
        self._lookaheads: dict[int, Lookahead] = {}
        self.future: Callable[[int], Future] = (
            cache(lambda step: Future(self.horizon, step)) if nominal is None else nominal.future
        )
        horizon = self.horizon
        paid = np.append(layout.timeline.written, BEFORE)[np.minimum(horizon.columns, layout.problem.width)]
        paid = np.where(horizon.settled, paid, horizon.steps)
        self._given = [
            np.flatnonzero((paid == t) & (horizon.settled | horizon.random)) for t in range(layout.steps)
        ]
        self._own = [np.flatnonzero((horizon.steps == t) & ~horizon.random) for t in range(layout.steps)]
        once = horizon.settled & (paid == BEFORE)
        self._overhead = (
            horizon.program.offset + horizon.program.cost[once] @ horizon.start[once]
        ) / layout.steps

    def projection(self, step: int, spans: Floats) -> Projection:
        if step not in self._projections:
            self._projections[step] = Projection(self.horizon, self.future(step), step, spans, self._widths)
        return self._projections[step]

    def lookahead(self, step: int) -> Lookahead:
        if step not in self._lookaheads:
            self._lookaheads[step] = Lookahead(self.horizon, self.future(step), step, self._widths)
        return self._lookaheads[step]

    def cost(self, step: int, values: Floats, point: Floats) -> float:
        """This step's part of the objective, as a cost. What belongs to no step is spread evenly."""
        cost, own, given = self.horizon.program.cost, self._own[step], self._given[step]
        known = point[self.horizon.columns[given]]
        return float(cost[own] @ values[: len(own)] + cost[given] @ known + self._overhead)

    def define(self, point: Floats) -> None:
        """Work out the definitions that observations and shaping read."""
        evaluate_definitions(self._read, point[None])

    def ranges(self, series: Series, seen: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
        """The extremes of each series. `seen` bounds the problem's columns where the rows do not."""
        lower, upper = seen[0].copy(), seen[1].copy()
        for ends, implied in ((lower, self._lower), (upper, self._upper)):
            known = self.horizon.written & np.isfinite(implied)
            ends[self.horizon.columns[known]] = implied[known]
        for definition in self._read.definitions:
            ends_of = definition.bounds(lambda argument: argument.extent(lower, upper))
            lower[definition.target], upper[definition.target] = ends_of
        least, most = (ends.reshape(-1, self.layout.steps) for ends in series.body.extent(lower, upper))
        return least.min(axis=1), most.max(axis=1)


def _definitions_read(problem: Problem, expression: Affine) -> Problem:
    read, kept = set(expression.columns.tolist()), []
    for definition in reversed(problem.definitions):
        if not read.isdisjoint(definition.target.tolist()):
            kept.append(definition)
            read.update(*(argument.columns.tolist() for argument in definition.arguments))
    return replace(problem, definitions=tuple(reversed(kept)))
