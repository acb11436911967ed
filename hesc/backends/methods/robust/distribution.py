"""The worst distribution that the search knows of, at a design."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from hesc.backends.methods.robust.search import Search
from hesc.backends.solution import WorstCase
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Floats, selection, stack
from hesc.compiler.ir import NATURE, Problem, Samples
from hesc.compiler.program import Program
from hesc.compiler.staged import Ball
from hesc.verify.check.measures import pain_at

# At the optimal multiplier a centre is indifferent between moves, so candidates come from those around it.
_MULTIPLIERS = (1.001, 0.999, 0.9, 0.5, 0.0)


def worst_distribution(
    search: Search, values: Floats, risk_value: float, problem: Problem
) -> WorstCase | None:
    ball, design = search.ball, values[search.ball.design]
    if not len(search.pieces):
        return None
    multipliers = {values[ball.multiplier] / slope * share for slope in ball.slopes for share in _MULTIPLIERS}
    candidates = [search.moves(design, multiplier) for multiplier in sorted(multipliers)]
    stay = (ball.centres @ search.planes(search.pieces, design).T).max(axis=1)
    points = np.vstack([ball.centres, *(moves.points for moves in candidates)])
    losses = np.concatenate([stay, *(moves.heights for moves in candidates)])
    distances = np.concatenate([np.zeros(len(stay)), *(moves.distances for moves in candidates)])
    sources = np.arange(len(losses)) % len(stay)
    nature, target = np.flatnonzero(problem.owner == NATURE), int(ball.risk.target[0])
    name = f"{ball.risk.over.name} (worst case)"
    if not ball.radius:
        return WorstCase(target, Samples(name, nature, points[[losses.argmax()], :-1], np.ones(1)), None)
    masses = _masses(ball, losses, distances, risk_value)
    moved = np.flatnonzero((masses > 1e-12) & (distances > 0))
    if not len(moved) or ball.risk.over.samples is None:
        return None
    columns = ball.risk.over.samples.columns
    where = points[moved][:, np.searchsorted(nature, columns)]
    return WorstCase(target, Samples(name, columns, where, masses[moved]), sources[moved])


def _masses(ball: Ball, losses: Floats, distances: Floats, risk_value: float) -> Floats:
    """The mass on each candidate: all of it, or for a CVaR the mass of the tail."""
    risk, count, size = ball.risk, len(ball.centres), len(losses)
    if risk.measure == "shortfall":
        losses = pain_at(risk, losses - risk_value)
    total = count * (1 - risk.level if risk.measure == "cvar" else 1.0)
    rows = [
        selection(np.arange(size) % count, count).T,
        sparse.csr_array(np.vstack([distances, np.ones(size)])),
    ]
    upper = np.append(count * ball.probability, [count * ball.radius, total])
    lower = np.append(np.full(count + 1, -np.inf), total)
    # Of two moves that gain the same, the shorter is shown.
    cost = 1e-6 * np.ptp(losses) * distances / max(distances.max(), 1e-300) - losses
    matrix, zeros = stack([sparse.csr_array(each) for each in rows], size), np.zeros(size)
    masses = Session(Program(cost, matrix, lower, upper, zeros, zeros + np.inf, zeros > 0)).solve().values
    if masses is None:
        return zeros
    masses = np.maximum(masses, 0.0) / count
    within: Floats = masses * min(1.0, ball.radius / max(float(masses @ distances), 1e-300))
    return within
