"""The unit of work of `compare` and `sweep`: plan on some samples, and try the design on others."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hesc.backends.solution import Solution
from hesc.compiler.ir import Problem
from hesc.dsl.diagnostics import error
from hesc.errors import HescError
from hesc.model import Model
from hesc.options import Options
from hesc.pipeline import Pipeline
from hesc.results.result import Result, result_of
from hesc.studies.assessment import CONFIDENCE, Assessment
from hesc.studies.designs import design_of, fixed
from hesc.studies.operate import operate, stated_risks
from hesc.studies.splits import folds_of, hold_out, sample_sets

_SOLVE_KEYS = (
    "status",
    "objective",
    "bound",
    "gap",
    "variables",
    "expressions",
    "risks",
    "method",
    "assumptions",
)


@dataclass(frozen=True, eq=False)
class Trial:
    """`tests` are the problems to run the design on, by the key of each outcome.

    A trial with a `design` does no planning. With `folds`, planning is also cross-validated.
    """

    problem: Problem
    options: Options
    tests: Mapping[str, Problem] = field(default_factory=dict)
    folds: int | None = None
    design: Mapping[str, Any] | None = None

    def run(self) -> dict[str, Any]:
        """An error is an outcome too, so that one trial's does not cost the others."""
        clock = self.options.settings().clock
        try:
            with self.options.using_solver():
                outcome = self._outcome()
        except HescError as fault:
            outcome = _facts(Result("no_solution")) | {"error": str(fault)}
        return outcome | {"seconds": clock.elapsed}

    def _outcome(self) -> dict[str, Any]:
        if self.design is None:
            result = _solve(self.problem, self.options)
            outcome, design = _facts(result), design_of(self.problem, result)
            if result.objective is None:
                return outcome
        else:
            design = dict(self.design)
            outcome = _facts(Result("feasible", variables=design)) | {"status": "given"}
        for key, problem in self.tests.items():
            solution, assumptions = operate(held := fixed(problem, design), self.options)
            outcome[key] = None if solution is None else self._assessed(held, solution)
            outcome["assumptions"] = list(dict.fromkeys(outcome["assumptions"] + assumptions))
        if self.folds is not None:
            outcome["validation"] = self._validated(self.folds, design)
        return outcome

    def _validated(self, count: int, design: Mapping[str, Any]) -> dict[str, Any] | None:
        """Pool each sample's outcome under the design that was planned without it."""
        problem, points = self.problem, []
        runs = {samples: np.empty((len(samples), problem.width)) for samples in sample_sets(problem)}
        for split in folds_of(problem, count, self.options.seed):
            result = _solve(split.plan, self.options)
            if result.objective is None:
                return None
            solution, _ = operate(fixed(split.test, design_of(problem, result)), self.options)
            if solution is None:
                return None
            points.append(solution.point)
            for pooled, held, samples in zip(runs.values(), split.held, sample_sets(split.test), strict=True):
                pooled[held] = solution.runs[samples]
        return self._assessed(fixed(problem, design), Solution(np.mean(points, axis=0), runs))

    def _assessed(self, problem: Problem, solution: Solution) -> dict[str, Any]:
        unsampled = [risk for risk in problem.risks if risk.over.samples is None]
        stated = stated_risks(problem, solution, unsampled, self.options)[0]
        figures = Assessment(problem, solution, stated, CONFIDENCE, self.options.seed).to_dict()
        # Only the estimates compare alike across attitudes and radii.
        for figure in (figures["objective"], *figures["risks"].values(), *figures["expressions"].values()):
            figure.pop("value", None)
        return figures


def plan_and_test(
    model: Model, test: Mapping[str, Any] | None, holdout: float | None, seed: int
) -> tuple[Problem, dict[str, Problem]]:
    """The problem to plan on, and the one to test on, if any, under the key of its outcome."""
    if test and holdout is not None:
        raise error("--test and --holdout both choose the samples to test on", hint="give one of them")
    if holdout is not None:
        split = hold_out(model.problem, holdout, seed)
        return split.plan, {"out_of_sample": split.test}
    return model.problem, {
        "out_of_sample": Model(model.source, model.params | dict(test)).problem
    } if test else {}


def for_one_worker(options: Options) -> Options:
    """A study's workers each take whole solves."""
    return replace(options, workers=1, cluster=None)


def require_any_outcome(outcomes: Sequence[Mapping[str, Any]]) -> None:
    """What fails every trial is a mistake in the model or the call."""
    if outcomes and all("error" in each for each in outcomes):
        raise HescError(outcomes[0]["error"])


def _solve(problem: Problem, options: Options) -> Result:
    answer = Pipeline(problem, options.settings()).solve()
    return result_of(problem, answer, {})


def _facts(result: Result) -> dict[str, Any]:
    return {key: getattr(result, key) for key in _SOLVE_KEYS}
