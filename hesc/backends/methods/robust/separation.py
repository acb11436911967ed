"""The exact worst case of one centre, as a MILP over the loss's dual solutions and the moves.

It needs limits on the slopes. Where the dual polyhedron gives none, the loss's weight is let vary from 0 to 1
and the other multipliers are held within 1. That cone has the same sign of violation, so no M is guessed,
and at weight 0 it finds the points at which there is no feasible operation.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from hesc.backends.methods.benders.cuts import Finding
from hesc.backends.methods.robust.generation.system import Milp
from hesc.backends.methods.robust.search import Search
from hesc.backends.methods.robust.slopes import Slopes
from hesc.backends.methods.robust.supports import mixture
from hesc.backends.settings import Clock
from hesc.backends.solvers.choice import heeding
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Affine, Floats
from hesc.compiler.builder import spread, times

_TOLERANCE = 2e-6
_CUTS_A_ROUND = 8


class Separation:
    """An oracle that searches, and where that finds nothing, proves that there is nothing to find."""

    def __init__(self, search: Search, clock: Clock) -> None:
        self.search, self.clock = search, clock
        self._slopes = Slopes(search.ball)
        self._next = 0

    def examine(self, trial: Floats) -> Finding:
        search, ball = self.search, self.search.ball
        finding = search.examine(trial)
        if finding.cuts.size or self.clock.expired:
            return finding
        design, proven, found = trial[ball.design], True, 0
        with heeding(self.clock):
            dual = _Dual(search, design, self._slopes)
        # Going on from the last centre that failed spares proving the same ones again in every round.
        for number in np.roll(np.arange(ball.epigraphs.size), -self._next).tolist():
            piece, centre = divmod(number, len(ball.centres))
            slope = ball.slopes[piece]
            safe, point = dual.worst(
                centre,
                trial[ball.epigraphs[piece, centre]] / slope,
                trial[ball.multiplier] / slope,
                self.clock,
            )
            proven &= safe
            if not safe and point is not None:
                search.probe(design, point[None])
                found += 1
            if self.clock.expired or found == _CUTS_A_ROUND:
                proven, self._next = False, number
                break
        return Finding(search.cuts(trial), finding.columns, trial[finding.columns] if proven else None)


class _Dual:
    """The loss's dual solutions at one design. `plane` is the plane of each, in the columns of `base`."""

    def __init__(self, search: Search, design: Floats, slopes: Slopes) -> None:
        self._search, ball = search, search.ball
        program, links = ball.loss.program, sparse.csr_array(ball.loss.links.given(design).T)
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
        self._base = model.build()

    def worst(
        self, centre: int, epigraph: float, multiplier: float, clock: Clock
    ) -> tuple[bool, Floats | None]:
        """Whether no point's loss, less the transport cost, exceeds `epigraph`; and the worst point found."""
        ball, model = self._search.ball, Milp(self._base)
        start = ball.centres[centre]
        gain, choice = (
            self._on_hull(model, start, multiplier) if ball.hull else self._on_box(model, centre, multiplier)
        )
        model.optimise(
            self.intercept + times(start[:-1], self.slopes) + gain - self.weight * epigraph, maximize=True
        )
        tolerance = _TOLERANCE * (1 + abs(epigraph))
        session = Session(
            model.build().program, integer_tolerance=1e-8, target=-100 * tolerance, absolute_gap=tolerance / 2
        )
        outcome = session.solve(clock, gap=0.1)
        if outcome.values is None:
            return False, None
        chosen = choice.at(outcome.values)
        return -outcome.bound <= tolerance, mixture(ball, chosen) if ball.hull else start + np.append(
            chosen, 0.0
        )

    def _on_box(self, model: Milp, centre: int, multiplier: float) -> tuple[Affine, Affine]:
        """A binary for each coordinate and direction. Returns the gain and the displacement."""
        support, size = self._search.support, len(self.most)
        rooms = np.append(support.up[centre, :-1], support.down[centre, :-1])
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

    def _on_hull(self, model: Milp, start: Floats, multiplier: float) -> tuple[Affine, Affine]:
        """The optimality conditions of the LP for the best point. Returns the gain and the mixture."""
        offsets = (self._search.ball.centres - start)[:, :-1]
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
