"""The dispatch environment."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hesc.backends.settings import Settings
from hesc.backends.solvers.guarded import solve_program
from hesc.compiler.analysis import evaluate_definitions
from hesc.compiler.arrays import Floats, shape_of
from hesc.dsl.diagnostics import error
from hesc.rl.dispatch.day import Day
from hesc.rl.dispatch.horizon import starting_point
from hesc.rl.dispatch.layout import Layout
from hesc.rl.dispatch.rolling_horizon import Forecast
from hesc.rl.dispatch.timeline import steps_of
from hesc.rl.environment import Environment, Info, Scales, Transition, Vector, centred
from hesc.rl.episodes import Episodes
from hesc.verify.check import Points, violations

_MOST_CLOCK_MARKS = 48


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best that perfect foresight can do. `actions` has a row for each step, from -1 to 1."""

    objective: float
    actions: Floats


class DispatchEnv(Environment):
    """Each step commands the actions, and executes the nearest that the model allows."""

    def __init__(self, episodes: Episodes, evaluation: bool, scales: Scales) -> None:
        super().__init__(episodes, evaluation, scales)
        problem, self._spec = episodes.problem, episodes.spec
        self._layout = layout = Layout(problem, self._spec)
        self._mean, self._sign = episodes.mean(episodes.samples), problem.levels[layout.level].sign
        self._start = starting_point(layout, self._mean)
        self._nominal = self._day = Day(layout, self._start)
        self._require_values()
        self._require_no_foresight()
        self._set_ranges()
        marks = min(len(layout.time.axis), _MOST_CLOCK_MARKS)
        steps = np.arange(layout.steps + 1)
        self._clock = np.column_stack(
            [2 * steps / layout.steps - 1, np.eye(marks)[steps * marks // len(layout.time.axis) % marks]]
        )
        clock_names = ["progress", *(f"clock[{mark + 1}]" for mark in range(marks))]
        self._define_spaces(layout.actions.names, [*layout.observations.names, *clock_names])
        self._scale = self._spec.reward_scale or self._typical_cost()
        self._point, self._nature, self._step, self._profit = np.nan_to_num(self._start), self._mean, 0, 0.0
        self._sample: int | None = None
        self._forecast: Forecast | None = None

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Vector, Info]:
        """`options={"sample": n}` picks a sample, counted from zero."""
        sample, episodes = self._begin(seed, options), self._episodes
        if sample != self._sample:
            self._sample, self._forecast = sample, None
        self._nature = episodes.draw(self.np_random, episodes.samples, 1, sample)[0]
        if parameters := episodes.draw_parameters(self.np_random):
            self._day = Day(Layout(*episodes.with_parameters(parameters)), self._start, self._nominal)
        self._point, self._step, self._profit = np.nan_to_num(self._start), 0, 0.0
        self._reveal()
        return self._observe(), {}

    def step(self, action: ArrayLike) -> Transition:
        day, point, step = self._day, self._point, self._step
        command = self._low + (self._command(action) + 1) / 2 * self._spans
        projection = day.projection(step, self._spans)
        values = projection.solve(point, command)
        if values is None:
            self._running = False
            broken = projection.violations(point, command)
            info = {"profit": 0.0, "shaping": 0.0, "violations": broken, "dead_end": True}
            return self._observe(), -self._spec.infeasible_penalty, True, False, info
        projection.write(values, point)
        profit, self._step = -day.cost(step, values, point), step + 1
        self._profit += profit
        self._reveal()
        executed = day.actions.at(step, point)
        gap = float(np.abs(executed - command) @ (1 / self._spans))
        shaping = float(day.shaping.at(step, point).sum()) - self._spec.gap_penalty * gap
        info = {"profit": profit, "shaping": shaping, "gap": gap, "violations": {}, "dead_end": False}
        info |= {"command": command, "executed": executed}
        if self.evaluation:
            info["limited_by"] = projection.limits(values) if gap > 1e-4 else []
        self._running = self._step < self._layout.steps
        if not self._running:
            info["objective"] = -self._sign * self._profit
            if self.evaluation:
                info["violations"] = self._check()
        return self._observe(), (profit + shaping) / self._scale, not self._running, False, info

    def action_for(self, values: ArrayLike) -> Floats:
        """The action that commands these values, given in the model's units."""
        return centred(np.asarray(values, dtype=float), self._low, self._low + self._spans)

    def optimum(self, gap: float = 1e-6) -> Optimum | None:
        """Solve the present episode with all of it known, from the same start."""
        horizon, point = self._day.horizon, np.nan_to_num(self._start)
        outcome = solve_program(horizon.knowing(self._nature), Settings(gap=gap))
        if outcome.values is None:
            return None
        horizon.write(outcome.values, point)
        executed = [self._day.actions.at(step, point) for step in range(self._layout.steps)]
        return Optimum(self._sign * outcome.objective, self.action_for(executed))

    def rolling_horizon_action(self) -> Vector:
        """The first action of the best plan for the rest of the episode, under a forecast from the samples.

        A sample that `reset` was asked for is left out of the forecast.
        """
        middle = self._command(np.zeros(len(self.action_names))).astype(np.float32)
        nature, step = self._episodes.nature, self._step
        if self._forecast is None:
            self._forecast = Forecast(self._layout, nature, *self._episodes.scenarios(self._sample))
        expected = self._point.copy()
        expected[nature] = self._forecast.after(step, self._point[nature])
        planned = self._day.lookahead(step).plan(self._point, expected)
        if planned is None:
            # No plan meets the forecast, so the projection picks among the actions that leave any way on.
            return middle
        return self.action_for(self._day.actions.at(step, planned)).astype(np.float32)

    def optimal_objective(self) -> float | None:
        best = self.optimum()
        return None if best is None else best.objective

    def schedule(self) -> dict[str, Floats]:
        """The level's decisions and the random variables so far, by name. What is still to come is NaN."""
        problem, known = self._layout.problem, self._layout.timeline.known
        point = np.where(known < self._step, self._point, np.nan)
        return {
            each.name: point[each.columns].reshape(shape_of(each.axes))
            for each in problem.variables
            if each.role == "random"
            or (each.role == "decision" and (problem.owner[each.columns] == self._layout.level).any())
        }

    def _reveal(self) -> None:
        """Only what has been revealed is ever in the point, so nothing that reads it can see ahead."""
        nature = self._episodes.nature
        now = self._layout.timeline.known[nature] <= self._step
        self._point[nature[now]] = self._nature[now]
        self._day.define(self._point)

    def _observe(self) -> Vector:
        values = self._day.observations.at(min(self._step, self._layout.steps - 1), self._point)
        return self._observation(centred(values, *self._seen), self._clock[self._step])

    def _check(self) -> dict[str, float]:
        """What the independent checker finds in the finished episode."""
        problem, points = self._day.layout.problem, self._point[None].copy()
        evaluate_definitions(problem, points)
        return {v.name: v.amount for v in violations(problem, self._layout.level, Points(problem, points))}

    def _set_ranges(self) -> None:
        problem, layout, samples = self._layout.problem, self._layout, self._episodes.samples
        unset = np.isnan(self._start)
        lower, upper = (np.where(unset, ends, self._start) for ends in (problem.lower, problem.upper))
        if samples is not None:
            lower[samples.columns], upper[samples.columns] = samples.values.min(0), samples.values.max(0)
        low, high = self._nominal.ranges(layout.actions, (lower, upper))
        for name in np.array(layout.actions.names)[np.isinf(high - low)]:
            raise error(f"the action `{name}` has no bounds", self._spec.origin, "bound its decisions")
        self._low, high = self._ranges("action", layout.actions.names, low, high)
        self._spans = np.where(high > self._low, high - self._low, 1.0)
        low, high = self._nominal.ranges(layout.observations, (lower, upper))
        low = np.where(np.isfinite(low), low, np.minimum(high, 0.0) - self._spans.max())
        high = np.where(np.isfinite(high), high, low + layout.steps * self._spans.max())
        margin = np.where(high > low, 0.0, np.abs(high) / 4)
        self._seen = self._ranges("observe", layout.observations.names, low - margin, high + margin)

    def _typical_cost(self) -> float:
        """The mean size of the objective's terms in one step, at the optimum of the relaxed mean episode."""
        program = self._nominal.horizon.knowing(self._mean).relaxed()
        values = solve_program(program).values
        return (
            0.0 if values is None else float(np.abs(program.cost * values).sum())
        ) / self._layout.steps or 1.0

    def _require_values(self) -> None:
        horizon, nature = self._nominal.horizon, self._episodes.nature
        read = np.isin(np.flatnonzero(horizon.random), horizon.program.matrix.indices)
        for column in nature[np.isnan(self._mean) & (read | (horizon.program.cost[horizon.random] != 0))]:
            name = self._layout.problem.variable_of(column).name
            hint = "write `episodes = NAME` for samples that cover it, or give it bounds"
            raise error(f"episodes have no values for `{name}`", self._spec.origin, hint)

    def _require_no_foresight(self) -> None:
        """Parameters are folded into the IR, so only a trial shows an observation that reads later noise."""
        episodes, layout = self._episodes, self._layout
        drawn = episodes.draw_parameters(np.random.default_rng(0))
        for now in sorted({0, layout.steps // 2, max(layout.steps - 2, 0)}) if drawn else ():
            nominal = {name: episodes.problem.parameters[name] for name in drawn}
            later = {
                name: np.where(
                    (steps_of(each.axes, layout.time) > now).reshape(each.values.shape),
                    drawn[name],
                    each.values,
                )
                for name, each in nominal.items()
            }
            changed = Layout(*episodes.with_parameters(later)).observations.at_step(now, layout.steps)
            change = changed - layout.observations.at_step(now, layout.steps)
            for k in np.flatnonzero(np.abs(change.constant) + abs(change.matrix).sum(axis=1) > 1e-12):
                name, hint = layout.observations.names[k], "observe a forecast that has no noise"
                raise error(
                    f"`{name}` would show the agent the noise of later steps", self._spec.origin, hint
                )
