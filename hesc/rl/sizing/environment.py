"""The sizing environment."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hesc.backends.settings import Settings
from hesc.compiler.arrays import Floats, label
from hesc.compiler.ir import UPPER, Problem, Samples
from hesc.dsl.diagnostics import error
from hesc.errors import HescError
from hesc.pipeline import Pipeline
from hesc.rl.environment import Environment, Info, Scales, Transition, Vector
from hesc.rl.episodes import Episodes
from hesc.rl.sizing.designs import Designs, Draws, Worth, limit_names
from hesc.rl.sizing.sizes import size_ranges, sizes_of
from hesc.rl.spec import Spec

_REWARD_UNIT = 0.05
"""The share of a typical objective that is worth one unit of reward."""
_STATISTICS: dict[str, Callable[..., Any]] = {"mean": np.mean, "peak": np.max, "spread": np.std}


@dataclass(frozen=True, eq=False)
class Trial:
    """A design that was solved. `place` is where it lies in the ranges, from 0 to 1."""

    place: Floats
    worth: Worth | None
    score: float

    @property
    def rank(self) -> tuple[bool, float]:
        """A design that keeps all constraints beats any that does not."""
        kept = self.worth is not None and not any(self.worth.violations.values())
        return kept, -self.worth.cost if self.worth is not None and kept else self.score


class SizingEnv(Environment):
    """Each step moves the sizes and solves the lower levels."""

    def __init__(self, episodes: Episodes, evaluation: bool, scales: Scales) -> None:
        super().__init__(episodes, evaluation, scales)
        self._problem, self._spec = problem, spec = episodes.problem, episodes.spec
        self._sizes = sizes = sizes_of(problem, spec)
        self.parameters: dict[str, Floats] = {}
        self._set_ranges()
        self._limits = limit_names(problem)
        self._weights = np.array(
            [spec.violation_weights.get(name, spec.violation_weight) for name in self._limits]
        )
        self._sources = {risk.over.samples: self._source(risk.over.samples) for risk in problem.risks}
        self._require_values()
        self._designs = self._compile(problem, spec)
        self._draws = {
            key: Draws(episodes.mean(each)[None], np.ones(1)) for key, each in self._sources.items()
        }
        statistics = self._statistics(problem)
        declared = [label(t.name, t.body.axes, k) for t in spec.observations for k in range(t.body.size)]
        self._measured, self._shaped = ["objective", *declared], len(declared)
        self._typical = self._typical_values()
        values = np.array(list(statistics.values()))
        self._usual = self._ranges("observe", list(statistics), values, values)[0]
        self._scale = spec.reward_scale or _REWARD_UNIT * abs(float(self._typical[0])) or 1.0
        outcome = ["objective", *self._limits]
        self._define_spaces(
            sizes.names,
            [
                *statistics,
                *sizes.names,
                *(f"best {name}" for name in (*sizes.names, *outcome)),
                *outcome,
                *(f"change in {name}" for name in outcome),
                *declared,
                *("progress", "steps since the best"),
            ],
        )

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Vector, Info]:
        """A new scenario and a random design. `options={"sample": n}` picks one sample, counted from zero."""
        sample, episodes, rng = self._begin(seed, options), self._episodes, self.np_random
        self._draws = {key: self._draw(samples, sample) for key, samples in self._sources.items()}
        self.parameters = episodes.draw_parameters(rng)
        problem, spec = episodes.with_parameters(self.parameters)
        # Compiled afresh even for the same data, so that no episode depends on the solver's last basis.
        self._designs = self._compile(problem, spec)
        statistics = np.array(list(self._statistics(problem).values()))
        self._features = (
            10 * (statistics - self._usual) / np.where(self._usual == 0, 1.0, np.abs(self._usual))
        )
        self._cache: dict[bytes, Trial] = {}
        self._step = self._stalled = self._solves = 0
        self._place = rng.random(len(self._low))
        self._last = self._now = self._best = self._try(self._place)
        return self._observe(), self._info()

    def step(self, action: ArrayLike) -> Transition:
        spec = self._spec
        self._place = np.clip(self._place + spec.move * np.clip(self._command(action), -1, 1), 0, 1)
        self._last, self._now = self._now, self._try(self._place)
        self._step, self._stalled = self._step + 1, self._stalled + 1
        if self._now.rank > self._best.rank:
            self._best, self._stalled = self._now, 0
        # The search could go on, so its end is a truncation: stopping early must not look like a saving.
        self._running = self._step < spec.steps and self._stalled < spec.patience
        reward = self._now.score - (self._last.score if spec.incremental else 0.0)
        return self._observe(), reward, False, not self._running, self._info()

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        return dict(
            zip(self.action_names, zip(self._low.tolist(), self._high.tolist(), strict=True), strict=True)
        )

    def evaluate(self, design: ArrayLike) -> Info:
        """Solve a design, given in the model's units, in the present scenario."""
        sizes, (lower, upper) = np.asarray(design, dtype=float), self._bounds
        slack = 1e-9 * (upper - lower)
        if sizes.shape != lower.shape or not ((lower - slack <= sizes) & (sizes <= upper + slack)).all():
            raise HescError(
                f"error: {sizes} is no design\n"
                f"  help: give {', '.join(self.action_names)} in that order, from {lower} to {upper}"
            )
        return self._report(sizes, self._designs.worth(sizes, self._draws))

    def optimal_objective(self) -> float | None:
        """The model's own optimum at this episode's parameters, over all of its samples."""
        problem = self._episodes.with_parameters(self.parameters)[0]
        answer = Pipeline(problem, Settings(gap=self._spec.evaluation_gap)).solve()
        return None if answer.solution is None else problem.levels[UPPER].sign * answer.objective

    def _set_ranges(self) -> None:
        names, columns = self._sizes.names, self._sizes.columns
        declared = np.array([self._problem.lower[columns], self._problem.upper[columns]])
        given = all(f"action {name}" in self._scales for name in names)
        low, high = declared if given else size_ranges(self._problem, self._spec, self._sizes)
        self._low, self._high = np.clip(self._ranges("action", names, low, high), *declared)
        # Linear forms need bounds, so the ranges stand in for any that are not declared.
        self._bounds = np.where(np.isinf(declared), [self._low, self._high], declared)

    def _design(self, place: Floats) -> Floats:
        design: Floats = self._low + place * (self._high - self._low)
        return np.where(self._problem.integer[self._sizes.columns], np.round(design), design)

    def _try(self, place: Floats) -> Trial:
        """Designs in one cell of the cache's grid count as the first that was solved there."""
        spec, design = self._spec, self._design(place)
        cell = np.round(place / spec.cache_grid) if spec.cache_grid else place
        key = (np.where(self._problem.integer[self._sizes.columns], design, cell) + 0.0).tobytes()
        if key not in self._cache:
            worth, self._solves = self._designs.worth(design, self._draws), self._solves + 1
            score = -spec.infeasible_penalty
            if worth is not None:
                gain = self._typical[0] - worth.cost + worth.terms[self._shaped :].sum()
                penalty = self._weights @ np.square(list(worth.violations.values()))
                score = _above(float(gain / self._scale - penalty), score)
            self._cache[key] = Trial(place, worth, score)
        return self._cache[key]

    def _outcome(self, trial: Trial) -> Floats:
        if trial.worth is None:
            return np.full(1 + len(self._limits), 10.0)
        cost = (trial.worth.cost - self._typical[0]) / (_REWARD_UNIT * abs(self._typical[0]) or 1.0)
        return np.array([cost, *(5 * share for share in trial.worth.violations.values())])

    def _observe(self) -> Vector:
        spec, now, typical = self._spec, self._outcome(self._now), self._typical[1:]
        declared = typical if self._now.worth is None else self._now.worth.terms[: self._shaped]
        return self._observation(
            self._features,
            2 * self._place - 1,
            2 * self._best.place - 1,
            self._outcome(self._best),
            now,
            now - self._outcome(self._last),
            (declared - typical) / np.where(typical == 0, 1.0, np.abs(typical)),
            [self._step / spec.steps, self._stalled / spec.patience],
        )

    def _info(self) -> Info:
        now, best = (self._report(self._design(each.place), each.worth) for each in (self._now, self._best))
        return now | {"best": best, "solves": self._solves}

    def _report(self, design: Floats, worth: Worth | None) -> Info:
        broken = {} if worth is None else {name: share for name, share in worth.violations.items() if share}
        return {
            "design": dict(zip(self.action_names, design.tolist(), strict=True)),
            "objective": None if worth is None else self._problem.levels[UPPER].sign * worth.cost,
            "violations": broken,
            "feasible": worth is not None and not broken,
        }

    def _compile(self, problem: Problem, spec: Spec) -> Designs:
        gap = spec.evaluation_gap if self.evaluation else spec.training_gap
        terms = [*spec.observations, *spec.shaping]
        lower, upper = problem.lower.copy(), problem.upper.copy()
        lower[self._sizes.columns], upper[self._sizes.columns] = self._bounds
        return Designs(
            replace(problem, lower=lower, upper=upper),
            self._sizes.columns,
            terms,
            spec.relax and not self.evaluation,
            gap,
        )

    def _source(self, samples: Samples | None) -> Samples | None:
        """The block's `episodes` stand in for any samples of the same random variables."""
        named = self._spec.episodes
        return (
            named if named and (samples is None or np.isin(samples.columns, named.columns).all()) else samples
        )

    def _draw(self, samples: Samples | None, sample: int | None) -> Draws:
        episodes, count = self._episodes, self._spec.draws if sample is None else 1
        if samples is not None and sample is None and len(samples) <= count:
            values = [episodes.draw(self.np_random, samples, 1, n)[0] for n in range(len(samples))]
            return Draws(np.array(values), samples.probability)
        return Draws(episodes.draw(self.np_random, samples, count, sample), np.full(count, 1 / count))

    def _statistics(self, problem: Problem) -> dict[str, float]:
        """The mean, peak and spread of all that varies from episode to episode."""
        arrays = {name: problem.parameters[name].values.ravel()[None] for name in self._episodes.parameters}
        for number, draws in enumerate(self._draws.values()):
            for each in problem.variables:
                if each.role == "random":
                    values = draws.values[:, np.searchsorted(self._episodes.nature, each.columns)]
                    arrays[each.name + f" in set {number + 1}" * (number > 0)] = np.nan_to_num(values)
        return {
            f"{title} of {name}": float(statistic(values, axis=1).mean())
            for name, values in arrays.items()
            for title, statistic in _STATISTICS.items()
        }

    def _typical_values(self) -> Floats:
        """The cost and the declared observations at a middling design, against which others are measured."""
        values = np.zeros(len(self._measured))
        for share in () if "observe objective" in self._scales else (0.5, 1.0, 0.0):
            worth = self._designs.worth(self._design(np.full(len(self._low), share)), self._draws)
            if worth is not None:
                values = np.append(worth.cost, worth.terms[: self._shaped])
                break
        return self._ranges("observe", self._measured, values, values)[0]

    def _require_values(self) -> None:
        problem, episodes = self._problem, self._episodes
        for risk in problem.risks:
            if (
                risk.over.samples is None
                and self._sources[None] is None
                and np.isnan(episodes.mean(None)).any()
            ):
                hint = "give the random variables both bounds"
                raise error("episodes cannot be drawn from a box that has no end", risk.origin, hint)


def _above(score: float, floor: float) -> float:
    """Bend very low scores toward the floor. Cutting them off would leave no slope to climb."""
    knee = floor / 2
    return score if score >= knee else floor - knee**2 / score
