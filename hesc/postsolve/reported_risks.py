"""Values for the worst cases that the optimum does not pin down: those with slack, or only reported."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from hesc.backends.methods.answer import Answer
from hesc.compiler.analysis import dependencies, evaluate_definitions, monotonicity_of
from hesc.compiler.ir import UPPER, Problem, Risk
from hesc.compiler.passes.risk.at_design import risk_alone
from hesc.dsl.diagnostics import ModelError
from hesc.verify.check.risks import leaves_samples


def with_reported_risks(
    problem: Problem, answer: Answer, loose: Collection[int], solve: Callable[[Problem], Answer]
) -> Answer:
    """Each such risk takes one more solve, at the design found. A probability is left as it is."""
    solution, assumptions, warnings = answer.solution, answer.assumptions, answer.warnings
    if solution is None:
        return answer
    in_objective = dependencies(problem, problem.levels[UPPER].objective)
    for risk in problem.risks:
        target = int(risk.target[0])
        unknown = np.isnan(solution.point[target])
        if leaves_samples(risk) and risk.measure != "probability" and not in_objective[target]:
            if not unknown and target not in loose:
                continue
            side = monotonicity_of(problem).side(risk)
            try:
                alone = solve(risk_alone(problem, risk, side, solution.point))
            except ModelError as fault:
                if not unknown:
                    raise
                # The design does not rest on this figure, and is worth keeping.
                warnings += (_left_out(risk, fault.diagnostics[0].message),)
                continue
            if unknown and alone.solution is None:
                warnings += (_left_out(risk, "no finite worst case was found at this design"),)
            if alone.solution is None or not (unknown or alone.objective < side * solution.point[target]):
                continue
            assumptions += alone.assumptions
            for points in (solution.point[None], *solution.runs.values()):
                points[:, target] = side * alone.objective
                evaluate_definitions(problem, points)
    return replace(answer, assumptions=assumptions, warnings=warnings)


def _left_out(risk: Risk, reason: str) -> str:
    return (
        f"{risk.origin.span}: warning: this `{risk.measure}` is not reported: {reason}\n"
        "  help: take it over a set that stays on the samples"
    )
