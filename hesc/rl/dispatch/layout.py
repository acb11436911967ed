"""A dispatch agent's actions, observations and shaping terms, laid out step by step."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hesc.compiler.analysis import level_expressions, mentions
from hesc.compiler.arrays import Affine, Axes, Bools, Ints, label, selection
from hesc.compiler.builder import joined
from hesc.compiler.ir import NATURE, UPPER, Problem, Risk, Variable
from hesc.dsl.diagnostics import error
from hesc.limits import EPISODE_STEPS
from hesc.rl.dispatch.timeline import BEFORE, Timeline, latest, step_count, steps_of
from hesc.rl.spec import Spec, Term


@dataclass(frozen=True, eq=False)
class Series:
    """Expressions with a value at each step: series k at step t is element `k * steps + t` of `body`."""

    names: tuple[str, ...]
    body: Affine

    @staticmethod
    def of(parts: Sequence[Series]) -> Series:
        names = tuple(name for part in parts for name in part.names)
        return Series(names, joined([_NOTHING, *(p.body for p in parts)], ()))

    def at_step(self, step: int, steps: int) -> Affine:
        return self.body.take(np.arange(step, self.body.size, steps), ())


_NOTHING = Affine.of_columns((), np.zeros(0, np.int64))


class Layout:
    """Raises an error for a block that cannot be run in order of time."""

    def __init__(self, problem: Problem, spec: Spec) -> None:
        if problem.time is None:
            raise error("a dispatch agent needs a time axis", spec.origin, "declare one: `time Hour = 1..24`")
        if not spec.actions:
            raise error("a dispatch agent needs an action", spec.origin, "write `action NAME = decision`")
        self.problem, self.time, self.steps = problem, problem.time, step_count(problem.time)
        if self.steps > EPISODE_STEPS.value:
            raise error(f"an episode of {self.steps:,} steps is too long", spec.origin, EPISODE_STEPS.hint)
        self.level = _level(problem, spec)
        self.timeline = Timeline(problem, self.time, self.level)
        self.actions = Series.of([self._action(term) for term in spec.actions])
        self.avoided = Series.of([self._action(term) for term in spec.avoided])
        self.shaping = Series.of([self._shaping(term) for term in spec.shaping])
        self.declared = Series.of([self._observation(term) for term in spec.observations])
        self.observations = Series.of([*self._states(), *self._revealed(spec), self.declared])

    def random_series(self) -> Ints:
        """The random columns revealed step by step: a row for each series, a column for each step."""
        timed = [
            each.columns[self._grid(each.name, each.axes)[1]]
            for each in self.problem.variables
            if each.role == "random" and (self.timeline.known[each.columns] != BEFORE).all()
        ]
        return np.vstack([np.zeros((0, self.steps), np.int64), *timed])

    def _grid(self, name: str, axes: Axes) -> tuple[tuple[str, ...], Ints]:
        """A name for each series in an array, and its positions at each step. One without time repeats."""
        steps = steps_of(axes, self.time)
        if (steps == BEFORE).all():
            others, positions = axes, np.repeat(np.arange(len(steps))[:, None], self.steps, axis=1)
        else:
            others = tuple(axis for axis in axes if axis not in (self.time.axis, self.time.periods))
            positions = np.argsort(steps, kind="stable").reshape(self.steps, -1).T
        return tuple(label(name, others, k) for k in range(len(positions))), positions

    def _series(self, name: str, body: Affine) -> Series:
        if (
            self.time.periods is not None
            and self.time.axis in body.axes
            and self.time.periods not in body.axes
        ):
            copies = np.tile(np.arange(body.size), len(self.time.periods))
            body = body.take(copies, (self.time.periods, *body.axes))
        names, positions = self._grid(name, body.axes)
        return Series(names, body.take(positions.ravel(), ()))

    def _require_known(self, term: Term, series: Series, steps: Ints, rule: str, hint: str) -> None:
        now = np.arange(series.body.size) % self.steps
        late = np.flatnonzero(latest(series.body.matrix, steps) > now)
        if len(late):
            columns = series.body.matrix[[late[0]]].indices
            name = self.problem.name_of(int(columns[steps[columns].argmax()]))
            raise error(
                f"at step {now[late[0]] + 1}, `{term.name}` reads `{name}`, {rule}", term.origin, hint
            )
        elsewhere = ~np.isin(self.problem.owner, [NATURE, UPPER, self.level])
        elsewhere |= self.problem.has_role("value")
        for risk in self.problem.risks:
            elsewhere[risk.target] = True
        if mentions(series.body, elsewhere).any():
            raise error(f"`{term.name}` reads what the agent's level does not know", term.origin)

    def _action(self, term: Term) -> Series:
        series, problem = self._series(term.name, term.body), self.problem
        columns = series.body.matrix.indices
        now = np.repeat(np.arange(series.body.size) % self.steps, np.diff(series.body.matrix.indptr))
        own = problem.has_role("decision") & (problem.owner == self.level)
        if not len(columns) or not (own[columns] & (self.timeline.written[columns] == now)).all():
            raise error(
                f"`{term.name}` must be linear in decisions of one step",
                term.origin,
                "use a `var` that runs over `time`, or a sum such as `discharge - charge`",
            )
        return series

    def _shaping(self, term: Term) -> Series:
        series, timeless = self._series(term.name, term.body), self.time.axis not in term.body.axes
        if timeless:
            last = np.arange(series.body.size) % self.steps == self.steps - 1
            series = Series(series.names, series.body * last.astype(float))
        self._require_known(term, series, self.timeline.known, "which comes later", "")
        return series

    def _observation(self, term: Term) -> Series:
        series, known = self._series(term.name, term.body), self.timeline.known
        hint = "observe this step's random values and earlier decisions, as in `prev(x, initial = 0)`"
        after_acting = np.where(self._operated() & (known != BEFORE), known + 1, known)
        self._require_known(term, series, after_acting, "which is not known before the agent acts", hint)
        return series

    def _operated(self) -> Bools:
        """The decisions, and whatever is defined from them."""
        operated: Bools = self.problem.has_role("decision") & (self.timeline.known != BEFORE)
        for definition in self.problem.definitions:
            if not isinstance(definition, Risk):
                for argument in definition.arguments:
                    operated[definition.target] |= mentions(argument, operated)
        return operated

    def _states(self) -> Iterator[Series]:
        """What rows read from earlier steps, at each distance that at least half of the steps use."""
        columns, lags = self.timeline.lags.T
        for variable in self.problem.variables:
            own = np.isin(columns, variable.columns)
            for lag in np.unique(lags[own]).tolist():
                readers = np.unique(self.timeline.known[columns[own & (lags == lag)]])
                if 2 * (len(readers) + lag) > self.steps >= 2 * lag:
                    yield self._earlier(variable, lag)

    def _earlier(self, variable: Variable, lag: int) -> Series:
        names, positions = self._grid(variable.name, variable.axes)
        periods = variable.columns[positions].reshape(len(names), -1, len(self.time.axis))
        columns = np.roll(periods, lag, axis=2).ravel()
        known = self.timeline.known[columns] < np.arange(len(columns)) % self.steps
        body = Affine((), selection(columns, self.problem.width), np.zeros(len(columns))) * known.astype(
            float
        )
        return Series(tuple(f"prev({name}{f', {lag}' * (lag > 1)})" for name in names), body)

    def _revealed(self, spec: Spec) -> Iterator[Series]:
        """This step's part of each random variable that the level reads, and of each noisy parameter."""
        read = np.zeros(self.problem.width, bool)
        read[joined(level_expressions(self.problem, self.level), ()).columns] = True
        for definition in reversed(self.problem.definitions):
            for argument in definition.arguments if read[definition.target].any() else ():
                read[argument.columns] = True
        for variable in self.problem.variables:
            if variable.role == "random" and read[variable.columns].any():
                yield self._series(variable.name, Affine.of_columns(variable.axes, variable.columns))
        for name, parameter in self.problem.parameters.items():
            if name in spec.noise:
                yield self._series(name, Affine.of_numbers(parameter.axes, parameter.values))


def _level(problem: Problem, spec: Spec) -> int:
    if spec.level is not None:
        return spec.level
    if len(problem.lower_levels) > 1:
        raise error("the model has several lower levels", spec.origin, "say which: `level = NAME`")
    if not problem.lower_levels and problem.risks:
        hint = "move what follows the random variables into a `lower` block"
        raise error("the upper level is decided before anything random is known", spec.origin, hint)
    return len(problem.levels) - 1
