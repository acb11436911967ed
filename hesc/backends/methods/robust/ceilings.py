"""Proven limits, at one design, on what moving from the centres can add to a loss.

On a box they come from a decision rule. On a hull they come from convexity: the loss at a mixture of the
centres is at most the mixture of their losses. Both are LPs, and either may be above the true worst case.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from scipy import sparse

from hesc.backends.methods.robust.decision_rule import DecisionRule
from hesc.backends.methods.robust.fixed_loss import FixedLoss, loss_at
from hesc.backends.methods.robust.sharing import BallWorkers
from hesc.backends.methods.robust.slopes import Slopes
from hesc.backends.methods.robust.supports import Box
from hesc.backends.methods.subproblem import SubproblemFailed
from hesc.backends.settings import Clock, OutOfTime
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Floats
from hesc.compiler.program import Program
from hesc.compiler.staged import Ball

_TARGETS = 3
_CLOSE = 1.01


def steepest_chord(workers: BallWorkers, design: Floats, losses: Floats, hope: float, clock: Clock) -> float:
    """A limit on (loss(z) - loss(centre)) / |z - centre| over the support, which may be infinite.

    `losses` are those at the centres. No limit below `hope` is looked for.
    """
    ball, centres = workers.ball, range(len(losses))
    if not np.isfinite(losses).all():
        return np.inf
    # In fewer dimensions a centre is a mixture of others, and convexity says nothing of the slope there.
    if ball.hull and np.linalg.matrix_rank(ball.centres) == len(np.unique(ball.centres, axis=0)):
        return max(workers.map(_on_hull, clock, [(losses, centre, None) for centre in centres]))
    loss = loss_at(ball, design)
    ends = np.isinf(np.append(ball.upper[:-1], ball.lower[:-1]))
    shifts = sparse.vstack([loss.links[:, :-1].T, -loss.links[:, :-1].T], format="csr")
    far = float(Slopes(loss.template).rises(shifts[np.flatnonzero(ends)]).max()) if ends.any() else 0.0
    return max(far, *workers.map(_steepest_on_box, clock, [(loss, n, max(hope, far)) for n in centres]))


def greatest_gains(
    workers: BallWorkers, design: Floats, losses: Floats, multiplier: float, clock: Clock
) -> Floats:
    """For each centre, a limit on loss(z) - loss(centre) - multiplier * |z - centre| over the support.

    The master holds the multiplier above the slopes toward open ends.
    """
    ball, centres = workers.ball, range(len(losses))
    if ball.hull:
        return np.array(workers.map(_on_hull, clock, [(losses, centre, multiplier) for centre in centres]))
    loss = loss_at(ball, design)
    return np.array(workers.map(_gain_on_box, clock, [(loss, centre, multiplier) for centre in centres]))


def _rule(ball: Ball, loss: FixedLoss, centre: int) -> DecisionRule:
    up, down = Box(ball).room(ball.centres[centre])
    return DecisionRule(loss, ball.centres[centre], np.append(up[:-1], down[:-1]))


def _steepest_on_box(ball: Ball, clock: Clock, loss: FixedLoss, centre: int, target: float) -> float:
    """The rule minimises the sum of the excesses over a target, so a higher target may lower the greatest."""
    rule, best = _rule(ball, loss, centre), np.inf
    with suppress(SubproblemFailed):
        for _ in range(_TARGETS):
            if (slopes := rule.slopes(target, clock)) is None:
                break
            best = min(best, float(slopes.max(initial=0.0)))
            if best <= _CLOSE * target:
                break
            target += (best - target) / 2
    return best


def _gain_on_box(ball: Ball, clock: Clock, loss: FixedLoss, centre: int, multiplier: float) -> float:
    rule = _rule(ball, loss, centre)
    slopes = rule.slopes(multiplier, clock)
    return np.inf if slopes is None else float(rule.rooms @ np.maximum(slopes - multiplier, 0.0))


def _on_hull(ball: Ball, clock: Clock, losses: Floats, centre: int, multiplier: float | None) -> float:
    """The most that a mixture adds to the losses: less its transport cost, or else for a unit of distance."""
    offsets = (ball.centres - ball.centres[centre]).T
    offsets = offsets[offsets.any(axis=1)]
    (size, count), apart = offsets.shape, sparse.eye_array(len(offsets))
    is_share = np.arange(count + 2 * size) < count
    budget = sparse.csr_array(1.0 * (~is_share if multiplier is None else is_share)[None])
    matrix = sparse.vstack([sparse.hstack([sparse.csr_array(offsets), -apart, apart]), budget], format="csr")
    rises = np.where(offsets.any(axis=0), losses - losses[centre], 0.0)
    cost, limits = np.append(-rises, np.full(2 * size, multiplier or 0.0)), np.zeros(size)
    zeros, rows = np.zeros(len(cost)), (np.append(limits, 0.0), np.append(limits, 1.0))
    outcome = Session(Program(cost, matrix, *rows, zeros, zeros + np.inf, zeros > 0)).solve(clock)
    if clock.expired:
        raise OutOfTime
    return max(-outcome.bound, 0.0)
