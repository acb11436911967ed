"""Model predictive control: at each step, the best plan for the rest of the episode under a forecast."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hesc.compiler.arrays import Floats, Ints
from hesc.rl.dispatch.future import Future
from hesc.rl.dispatch.horizon import Horizon
from hesc.rl.dispatch.layout import Layout
from hesc.rl.dispatch.projection import TIE_BREAK, present_part, uneven_weights
from hesc.rl.dispatch.switches import SwitchedProgram


class Forecast:
    """The mean of some samples, plus the present departure from it, which fades as it does in them (AR(1)).

    `values` has a row for each sample, over all of the problem's random columns, `nature`.
    """

    def __init__(self, layout: Layout, nature: Ints, values: Floats, probability: Floats) -> None:
        problem = layout.problem
        self._mean, self._support = probability @ values, (problem.lower[nature], problem.upper[nature])
        self._series = np.searchsorted(nature, layout.random_series())
        errors = (values - self._mean)[:, self._series]
        covariance = probability @ (errors[..., 1:] * errors[..., :-1]).sum(axis=2)
        variance = probability @ np.square(errors[..., :-1]).sum(axis=2)
        self._persistence = np.clip(covariance / np.where(variance > 0, variance, 1.0), 0.0, 1.0)

    def after(self, step: int, revealed: Floats) -> Floats:
        """All random values, as expected once those of a step are known. Only these are read."""
        now, later, expected = self._series[:, step], self._series[:, step + 1 :], self._mean.copy()
        fading = self._persistence[:, None] ** np.arange(1, later.shape[1] + 1)
        expected[later] += (revealed[now] - self._mean[now])[:, None] * fading
        return np.clip(np.nan_to_num(expected), *self._support)


class Lookahead:
    """One step with its integers, and the later ones as their LP relaxation."""

    def __init__(self, horizon: Horizon, future: Future, step: int, widths: Floats) -> None:
        part, state = present_part(horizon, future, step)
        self._given = horizon.columns[part.given]
        self._written = np.flatnonzero(horizon.written[part.own])
        self._targets, self._random = horizon.columns[part.own[self._written]], future.random_columns
        program = future.following(part.program, state, future.part.program.relaxed())
        kept = np.append(part.own, part.given)
        cost = program.cost / (np.abs(part.program.cost) @ widths[kept] or 1.0)
        # The relaxation is optimistic about later steps, so of equal plans take that which keeps stores full.
        cost[state] -= TIE_BREAK * uneven_weights(len(state)) / widths[kept][state]
        inputs = np.append(np.arange(len(part.own), len(kept)), len(kept) + future.random_places)
        self._solver = SwitchedProgram(replace(program, cost=cost), inputs)

    def plan(self, point: Floats, forecast: Floats) -> Floats | None:
        """`point` with this step's decisions, unless no plan meets the forecast, which is a point too."""
        values = self._solver.solve(np.append(point[self._given], forecast[self._random]))
        if values is None:
            return None
        planned = point.copy()
        planned[self._targets] = values[self._written]
        return planned
