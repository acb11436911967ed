"""The worst distributions of the sets that stay on their samples, for the report."""

from dataclasses import replace

import numpy as np

from hesc.backends.solution import Solution, WorstCase
from hesc.compiler.analysis import monotonicity_of
from hesc.compiler.arrays import Floats
from hesc.compiler.ir import Problem, Risk, Samples
from hesc.verify.check.measures import cvar_threshold, pain_at, worst_weights


def with_moves_between_samples(problem: Problem, solution: Solution) -> Solution:
    runs, cases = dict(solution.runs), list(solution.worst_cases)
    for risk in problem.risks:
        samples, target = risk.over.samples, int(risk.target[0])
        is_mean = risk.measure in ("expectation", "cvar", "shortfall")
        if samples is None or risk.over.is_nominal or risk.over.leaves_samples or not is_mean:
            continue
        losses = monotonicity_of(problem).side(risk) * risk.loss.at(runs[samples])[:, 0]
        pains = _pains(risk, losses, float(solution.point[target]))
        sources, reached, masses = risk.over.worst_moves(pains)
        moves = (pains[reached] > pains[sources]) & (masses > 0)
        if moves.any():
            pairs, move = np.unique(np.column_stack([sources, reached])[moves], axis=0, return_inverse=True)
            name, mass = f"{risk.over.name} (worst case)", np.bincount(move, masses[moves]).astype(float)
            moved = Samples(name, samples.columns, samples.values[pairs[:, 1]], mass)
            runs[moved] = runs[samples][pairs[:, 1]]
            cases.append(WorstCase(target, moved, pairs[:, 0]))
    return replace(solution, runs=runs, worst_cases=tuple(cases))


def _pains(risk: Risk, losses: Floats, value: float) -> Floats:
    """The numbers whose mean the measure takes at its worst."""
    if risk.measure == "cvar":
        return np.maximum(losses - cvar_threshold(losses, risk.level, worst_weights(risk))[0], 0.0)
    return pain_at(risk, losses - value) if risk.measure == "shortfall" else losses
