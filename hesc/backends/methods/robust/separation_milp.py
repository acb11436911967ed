"""The exact worst case of one centre, as a MILP over the loss's dual solutions and the moves.

It needs limits on the slopes. Where the dual polyhedron gives none, the loss's weight is let vary from 0 to 1
and the other multipliers are held within 1. That cone has the same sign of violation, so no M is guessed,
and at weight 0 it finds the points at which there is no feasible operation.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from hesc.backends.methods.robust.fixed_loss import FixedLoss
from hesc.backends.methods.robust.generation.system import Milp
from hesc.backends.methods.robust.slopes import Slopes
from hesc.backends.methods.robust.supports import Box, mixture
from hesc.backends.settings import Clock
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Affine, Floats
from hesc.compiler.builder import spread, times
from hesc.compiler.staged import Ball


class Dual:
    """The loss's dual solutions at one design. `slopes` and `intercept` are in the columns of `base`."""

    def __init__(self, loss: FixedLoss) -> None:
        program, links, slopes = loss.program, sparse.csr_array(loss.links.T), Slopes(loss.template)
        self.most, self.least = slopes.rises(links[:-1]), -slopes.rises(-links[:-1])
        lower = np.append(np.where(np.isfinite(program.row_lower), -np.inf, 0.0), 1.0)
        upper = np.append(np.where(np.isfinite(program.row_upper), np.inf, 0.0), 1.0)
        if np.isinf(self.most - self.least).any():
            random = np.unique(links[:-1].indices)
            lower[random], upper[random] = np.maximum(lower[random], -1), np.minimum(upper[random], 1)
            lower[-1] = 0.0
            least, most = Affine((), links[:-1], np.zeros(len(self.most))).extent(lower, upper)
            self.most = np.minimum(np.maximum(self.most, 0), most)
            self.least = np.maximum(np.minimum(self.least, 0), least)
        model = Milp()
        weights = model.new(lower, upper)
        at_lower, at_upper = (
            model.new(np.zeros(program.width), np.where(np.isinf(b), 0, np.inf))
            for b in (program.lower, program.upper)
        )
        gradients = sparse.hstack([program.matrix.T, sparse.csr_array(program.cost[:, None])], format="csr")
        model.hold(times(gradients, weights) - at_lower + at_upper, "==")
        floors, ceilings = (np.where(np.isinf(b), 0.0, b) for b in (program.lower, program.upper))
        self.slopes = times(links[:-1], weights)
        self.intercept = times(links[[-1]], weights) + times(floors, at_lower) - times(ceilings, at_upper)
        self.weight, self.lightest = weights.take(np.array([program.height]), ()), lower[-1]
        self.base = model.build()

    def on_box(self, model: Milp, ball: Ball, start: Floats, multiplier: float) -> tuple[Affine, Affine]:
        """A binary for each coordinate and direction. Returns the gain and the displacement."""
        (up, down), size = Box(ball).room(start), len(self.most)
        rooms = np.append(up[:-1], down[:-1])
        most, least = np.append(self.most, -self.least), np.append(self.least, -self.most)
        most, least = most - multiplier * self.lightest, least - multiplier
        open_ = np.flatnonzero((rooms > 0) & (most > 0))
        signed = sparse.vstack([sparse.eye_array(size), -sparse.eye_array(size)], format="csr")[open_]
        most, least, rooms = most[open_], least[open_], rooms[open_]
        taken, gains = (
            model.new(np.zeros(len(open_)), 1.0, integer=True),
            model.new(np.zeros(len(open_)), most),
        )
        net = times(signed, self.slopes) - spread(self.weight, len(open_)) * multiplier
        model.hold(gains - taken * most, "<=")
        model.hold(gains - net + (-taken + 1.0) * least, "<=")
        return times(rooms, gains), times(signed.T.multiply(rooms), taken)

    def on_hull(self, model: Milp, ball: Ball, start: Floats, multiplier: float) -> tuple[Affine, Affine]:
        """The optimality conditions of the LP for the best point. Returns the gain and the mixture."""
        offsets = (ball.centres - start)[:, :-1]
        count, size = offsets.shape
        reach = float((np.abs(offsets) @ (np.maximum(self.most, -self.least) + multiplier)).max())
        gain, tolls = model.new(np.zeros(1), reach), model.new(np.full(size, -multiplier), multiplier)
        shares, active = model.new(np.zeros(count), 1.0), model.new(np.zeros(count), 1.0, integer=True)
        shortfalls = spread(gain, count) - times(offsets, self.slopes - tolls)
        model.hold(shortfalls, ">=")
        model.hold(shortfalls + (active - 1.0) * (2 * reach), "<=")
        model.hold(shares - active, "<=")
        model.hold(times(np.ones(count), shares) - 1.0, "==")
        for sign in (1.0, -1.0):
            moved, unpaid = (
                model.new(np.zeros(size), 1.0, integer=True),
                spread(self.weight, size) * multiplier - tolls * sign,
            )
            model.hold(times(sign * offsets.T, shares) - moved * (sign * offsets).max(axis=0), "<=")
            model.hold(unpaid, ">=")
            model.hold(unpaid + (moved - 1.0) * (2 * multiplier), "<=")
        return gain, shares


def worst_point(
    ball: Ball, clock: Clock, dual: Dual, centre: int, limit: float, multiplier: float, tolerance: float
) -> tuple[bool, Floats | None]:
    """Whether no point's loss, less the transport cost, exceeds `limit`; and the worst point found."""
    model, start = Milp(dual.base), ball.centres[centre]
    gain, choice = (dual.on_hull if ball.hull else dual.on_box)(model, ball, start, multiplier)
    model.optimise(
        dual.intercept + times(start[:-1], dual.slopes) + gain - dual.weight * limit, maximize=True
    )
    session = Session(
        model.build().program, integer_tolerance=1e-8, target=-100 * tolerance, absolute_gap=tolerance / 2
    )
    outcome = session.solve(clock, gap=0.1)
    if outcome.values is None:
        return False, None
    chosen = choice.at(outcome.values)
    point = mixture(ball, chosen) if ball.hull else start + np.append(chosen, 0.0)
    return -outcome.bound <= tolerance, point
