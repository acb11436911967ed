"""The worst distributions of uncertain costs, from the duals of their rows at the design found."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hesc.backends.methods.answer import Answer
from hesc.backends.solution import WorstCase
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Floats
from hesc.compiler.ir import NATURE, Problem, Samples
from hesc.compiler.passes.chain import Plan
from hesc.compiler.staged import Saddle

_NOISE = 1e-9


def with_saddle_points(plan: Plan, found: Answer) -> Answer:
    values, program = found.outcome.values, plan.staged.master.program
    assert values is not None
    for saddle in plan.staged.saddles:
        ball, target = saddle.ball, int(saddle.ball.risk.target[0])
        cost = ball.side * (np.arange(program.width) == plan.staged.places[target])
        alone = replace(program.relaxed().fixing(ball.design, values[ball.design]), cost=cost, offset=0.0)
        outcome = Session(alone).solve()
        if outcome.row_duals is not None:
            case = _worst_case(saddle, outcome.row_duals, plan.problem)
            risks = {**found.risks, target: ball.side * outcome.objective}
            found = replace(found, risks=risks, worst_cases=found.worst_cases + ((case,) if case else ()))
    return found


def _worst_case(saddle: Saddle, duals: Floats, problem: Problem) -> WorstCase | None:
    ball, weights = saddle.ball, duals[saddle.epigraph_rows]
    pieces, sources = np.nonzero(weights > _NOISE * weights.max(initial=0.0))
    weights, points = weights[pieces, sources], ball.centres[sources]
    points[:, saddle.felt] += (
        duals[saddle.slope_rows[pieces, sources]] / (weights * ball.slopes[pieces])[:, None]
    )
    points = np.clip(points, ball.lower, ball.upper)
    nature, target, over = np.flatnonzero(problem.owner == NATURE), int(ball.risk.target[0]), ball.risk.over
    name = f"{over.name} (worst case)"
    if ball.polytope is not None:
        return WorstCase(
            target, Samples(name, nature, np.vstack([points, ball.centres])[:1, :-1], np.ones(1)), None
        )
    distances = np.abs(points - ball.centres[sources]).sum(axis=1)
    moved = distances > _NOISE
    if not moved.any() or over.samples is None:
        return None
    # The duals are the masses up to a factor, which the radius or some sample's probability limits.
    used = np.bincount(sources, weights, len(ball.centres)) / ball.probability
    masses = weights / max(used.max(), weights @ distances / ball.radius)
    where = points[moved][:, np.searchsorted(nature, over.samples.columns)]
    return WorstCase(target, Samples(name, over.samples.columns, where, masses[moved]), sources[moved])
