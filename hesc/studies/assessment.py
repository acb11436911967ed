"""What a design's operation on some samples says of its objective, risks, expressions and limits."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from hesc.backends.solution import Solution
from hesc.compiler.analysis import evaluate_definitions, mentions, monotonicity_of, random_columns
from hesc.compiler.arrays import Affine, Axes, Bools, Floats, shape_of
from hesc.compiler.builder import joined
from hesc.compiler.formulas import extended
from hesc.compiler.ir import UPPER, Problem, Risk, Samples
from hesc.studies.intervals import RESAMPLES, mean_interval, percentile_interval, share_interval
from hesc.studies.operate import levels_of, units_of
from hesc.studies.risk_estimates import RiskEstimate
from hesc.verify.check import Points

CONFIDENCE = 0.95
_ROWS_AT_ONCE = 50


class Assessment:
    """Each figure has an `estimate`, which takes the samples as they are, and that estimate's `interval`.

    `stated` gives risks by their columns as the model states them, at their worst over their sets. Those over
    `box()` have no samples, and stand in for their estimates.
    """

    def __init__(
        self, problem: Problem, solution: Solution, stated: Mapping[int, float], confidence: float, seed: int
    ) -> None:
        self._problem, self._solution, self._confidence = problem, solution, confidence
        monotonicity, self._units = monotonicity_of(problem), units_of(problem)
        self.estimates = {
            int(risk.target[0]): RiskEstimate(
                problem, solution, self._units, risk, monotonicity.side(risk), seed
            )
            for risk in problem.risks
            if risk.over.samples is not None
        }
        self._random, (self._on_risks, self._after_risks) = random_columns(problem), _after_risks(problem)
        self._values = {
            int(risk.target[0]): stated.get(int(risk.target[0]), np.nan) for risk in problem.risks
        }
        self._stated = self._with_risks(self._values, 1)[0]
        self._values |= {column: each.value for column, each in self.estimates.items()}
        self._point = self._with_risks(self._values, 1)[0]

    def to_dict(self) -> dict[str, Any]:
        limits = {name: self._limit(excess) for name, excess in self._excesses().items()}
        partial = any(each.is_partial for each in self.estimates.values())
        return {
            "acceptable": not partial and all(each["holds"] for each in limits.values()),
            "samples": {samples.name: self._operability(samples) for samples in self._sets},
            "objective": self._figure(self._problem.levels[UPPER].objective),
            "risks": {self._problem.name_of(column): self._risk(column) for column in self._values},
            "expressions": dict(self._expressions()),
            "limits": limits,
        }

    @cached_property
    def _sets(self) -> list[Samples]:
        return list(dict.fromkeys(each.samples for each in self.estimates.values()))

    def _operability(self, samples: Samples) -> dict[str, Any]:
        problem, risks = self._problem, [e.risk for e in self.estimates.values() if e.samples is samples]
        values = [problem.levels[level].value for risk in risks for level in levels_of(problem, risk)]
        failed = np.isnan(self._solution.runs[samples][:, np.array(values, np.int64)]).sum(axis=1) > 0
        return {"count": len(samples), "inoperable": int(failed.sum()), **self._share(failed, samples)}

    def _risk(self, column: int) -> dict[str, Any]:
        each = self.estimates.get(column)
        return {
            "value": _plain(self._stated[column]),
            "estimate": _plain(self._values[column]),
            "interval": None if each is None else _interval(*each.interval(self._confidence)),
            "samples": 0 if each is None else int(each.counted.sum()),
        }

    def _figure(self, body: Affine) -> dict[str, Any]:
        """What does not differ from sample to sample, though it may rest on risks."""
        interval = None
        if self.estimates and mentions(body, self._on_risks).any():
            interval = _interval(*percentile_interval(self._draws(body), self._confidence), body.axes)
        value, estimate = (_plain(body.at(point), body.axes) for point in (self._stated, self._point))
        return {"value": value, "estimate": estimate, "interval": interval}

    def _draws(self, body: Affine) -> Floats:
        parts = []
        for start in range(0, RESAMPLES, _ROWS_AT_ONCE):
            drawn = {
                column: each.draws[start : start + _ROWS_AT_ONCE] for column, each in self.estimates.items()
            }
            parts.append(body.at(self._with_risks({**self._values, **drawn}, _ROWS_AT_ONCE)))
        return np.vstack(parts)

    def _expressions(self) -> Iterator[tuple[str, dict[str, Any]]]:
        problem = self._problem
        named = {each.name: each.body for each in problem.expressions}
        for level in problem.levels[UPPER + 1 :]:
            named[f"value({level.name})"] = Affine.of_columns((), np.array([level.value]))
        for name, body in named.items():
            if not mentions(body, self._random).any():
                yield name, self._figure(body)
                continue
            found = {samples: body.at(self._runs[samples]) for samples in self._sets}
            found = {samples: values for samples, values in found.items() if not np.isnan(values).all()}
            for samples, values in found.items():
                title = name if len(found) == 1 else f"{name} on {samples.name}"
                yield title, self._mean(values, samples, body.axes)
        yield from self._formulas()

    def _formulas(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """One that differs from sample to sample is averaged over them. The others get no interval."""
        problem = self._problem
        for each in problem.formulas:
            axes = each.body.axes
            value, estimate, *runs = (
                each.body.at(extended(points[..., : problem.width], problem.operations))
                for points in (self._stated, self._point, *self._runs.values())
            )
            if not np.isnan(estimate).all():
                yield (
                    each.name,
                    {"value": _plain(value, axes), "estimate": _plain(estimate, axes), "interval": None},
                )
                continue
            found = {s: run for s, run in zip(self._runs, runs, strict=True) if not np.isnan(run).all()}
            for samples, values in found.items():
                title = each.name if len(found) == 1 else f"{each.name} on {samples.name}"
                yield title, self._mean(values, samples, axes)

    @cached_property
    def _runs(self) -> dict[Samples, Floats]:
        return {
            samples: self._put(self._solution.runs[samples].copy(), self._values) for samples in self._sets
        }

    def _mean(self, values: Floats, samples: Samples, axes: Axes) -> dict[str, Any]:
        mean, low, high = mean_interval(values, samples.probability, self._confidence)
        return {
            "estimate": _plain(mean, axes),
            "interval": _interval(low, high, axes),
            "least": _plain(np.fmin.reduce(values), axes),
            "most": _plain(np.fmax.reduce(values), axes),
            "samples": int((~np.isnan(values)).any(axis=1).sum()),
        }

    def _excesses(self) -> dict[str, Affine]:
        """What must be at most zero under each of the upper level's labels. Its operation is no limit."""
        problem, parts = self._problem, dict[str, list[Affine]]()
        for each in problem.constraints:
            if each.level == UPPER and each.body.size:
                sides = {"<=": [each.body], ">=": [-each.body], "==": [each.body, -each.body]}[each.relation]
                parts.setdefault(each.name, []).extend(sides)
        for condition in problem.conditions:
            if condition.level == UPPER:
                amounts = condition.violation(self._point, lambda side: side.at(self._point))
                parts.setdefault(condition.name, []).append(Affine.of_numbers((), amounts.max(initial=0.0)))
        return {name: joined(sides, ()) for name, sides in parts.items()}

    def _limit(self, excess: Affine) -> dict[str, Any]:
        borne = [e for column, e in self.estimates.items() if self._rests_on(excess, column)]
        kept = not Points(self._problem, self._point[None], self._units).excess(excess).any()
        found = {
            "holds": kept and not any(each.is_partial for each in borne),
            "excess": _plain(excess.at(self._point).max()),
        }
        shares = [
            self._breaking(excess, samples) for samples in dict.fromkeys(each.samples for each in borne)
        ]
        return found | max(shares, key=lambda each: each["share"], default={"share": None, "interval": None})

    def _rests_on(self, excess: Affine, column: int) -> bool:
        unknown = excess.at(self._with_risks(dict.fromkeys(self._values, 0.0) | {column: np.nan}, 1)[0])
        return bool(np.isnan(unknown).any())

    def _breaking(self, excess: Affine, samples: Samples) -> dict[str, Any]:
        """The samples that would break a limit if they were sure to come."""
        certain = {column: e.if_certain() for column, e in self.estimates.items() if e.samples is samples}
        points = self._put(self._solution.runs[samples].copy(), {**self._values, **certain})
        broken = Points(self._problem, points, self._units).excess(excess).sum(axis=1) > 0
        return self._share(broken, samples)

    def _share(self, happens: Bools, samples: Samples) -> dict[str, Any]:
        share, low, high = share_interval(happens, samples.probability, self._confidence)
        return {"share": share, "interval": [low, high]}

    def _with_risks(self, risks: Mapping[int, Floats | float], rows: int) -> Floats:
        return self._put(np.tile(self._solution.point, (rows, 1)), risks)

    def _put(self, points: Floats, risks: Mapping[int, Floats | float]) -> Floats:
        for column, values in risks.items():
            points[:, column] = values
        evaluate_definitions(self._after_risks, points)
        return points


def _after_risks(problem: Problem) -> tuple[Bools, Problem]:
    """The columns that rest on risks, and the problem with only their definitions."""
    resting, definitions = np.zeros(problem.width, bool), []
    for each in problem.definitions:
        if isinstance(each, Risk) or any(mentions(argument, resting).any() for argument in each.arguments):
            resting[each.target] = True
            definitions.append(each)
    return resting, replace(problem, definitions=tuple(definitions))


def _plain(values: Floats | float, axes: Axes = ()) -> Any:
    numbers = np.reshape(values, shape_of(axes)) + 0.0
    return np.where(np.isfinite(numbers), np.asarray(numbers, object), np.array(None)).tolist()


def _interval(low: Floats | float, high: Floats | float, axes: Axes = ()) -> list[Any] | None:
    return None if np.isnan(low).all() else [_plain(low, axes), _plain(high, axes)]
