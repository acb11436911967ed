"""Values for the worst cases that the optimum does not pin down: those with slack, or only reported."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from hesc.backends.answer import Answer
from hesc.backends.check.risks import leaves_samples
from hesc.compiler.analysis import dependencies, evaluate_definitions, pressure_on
from hesc.compiler.ir import UPPER, Problem
from hesc.compiler.passes.risk_alone import risk_alone


def with_reported_risks(
    problem: Problem, answer: Answer, loose: Collection[int], solve: Callable[[Problem], Answer]
) -> Answer:
    """Each such risk takes one more solve, at the design found. A probability is left as it is."""
    solution, assumptions = answer.solution, answer.assumptions
    if solution is None:
        return answer
    in_objective = dependencies(problem, problem.levels[UPPER].objective)
    for risk in problem.risks:
        target = int(risk.target[0])
        unknown = np.isnan(solution.point[target])
        if leaves_samples(risk) and risk.measure != "probability" and not in_objective[target]:
            if not unknown and target not in loose:
                continue
            side = pressure_on(problem).side(risk)
            alone = solve(risk_alone(problem, risk, side, solution.point))
            if alone.solution is None or not (unknown or alone.objective < side * solution.point[target]):
                continue
            assumptions += alone.assumptions
            for points in (solution.point[None], *solution.runs.values()):
                points[:, target] = side * alone.objective
                evaluate_definitions(problem, points)
    return replace(answer, assumptions=assumptions)
