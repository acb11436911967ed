"""Oracles that prove how high each centre's epigraph variable must be, so that a trial design is safe."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hesc.backends.methods.benders.cuts import Finding
from hesc.backends.methods.robust.ceilings import greatest_gains
from hesc.backends.methods.robust.enumeration import Enumeration
from hesc.backends.methods.robust.fixed_loss import loss_at
from hesc.backends.methods.robust.search import Search
from hesc.backends.methods.robust.separation_milp import Dual, worst_point
from hesc.backends.methods.robust.sharing import BallWorkers
from hesc.backends.settings import Clock, OutOfTime
from hesc.backends.solvers.choice import heeding
from hesc.compiler.arrays import Affine, Bools, Floats
from hesc.compiler.staged import Ball

_TOLERANCE = 2e-6
_MILPS_AT_ONCE = 8


def _finding(ball: Ball, trial: Floats, cuts: Affine, needed: Floats) -> Finding:
    """The trial, with its epigraph variables raised to what is `needed`."""
    columns, raised = np.append(ball.design, [ball.multiplier, *ball.epigraphs.ravel()]), trial.copy()
    short = needed > trial[ball.epigraphs] + _TOLERANCE * (1 + np.abs(trial[ball.epigraphs]))
    raised[ball.epigraphs[short]] = needed[short]
    return Finding(cuts, columns, raised[columns] if np.isfinite(needed).all() else None)


@dataclass(frozen=True, eq=False)
class Ceiling:
    """An oracle that adds no cut, and raises the epigraph variables to limits that LPs prove."""

    search: Search
    clock: Clock
    workers: BallWorkers

    def examine(self, trial: Floats) -> Finding:
        ball, design = self.search.ball, trial[self.search.ball.design]
        losses, needed = self.search.at_centres(design).losses, np.full(ball.epigraphs.shape, np.inf)
        for piece, slope in enumerate(ball.slopes) if np.isfinite(losses).all() else ():
            gains = greatest_gains(self.workers, design, losses, trial[ball.multiplier] / slope, self.clock)
            needed[piece] = slope * (losses + gains)
        return _finding(ball, trial, self.search.cuts(trial), needed)


class Separation:
    """An oracle that searches, and where that finds nothing, finds the worst case exactly."""

    def __init__(self, search: Search, clock: Clock, workers: BallWorkers) -> None:
        self.search, self.clock, self._workers = search, clock, workers
        self._next = 0

    def examine(self, trial: Floats) -> Finding:
        search, ball = self.search, self.search.ball
        finding = search.examine(trial)
        if finding.cuts.size or self.clock.expired:
            return finding
        losses, needed = search.at_centres(trial[ball.design]).losses, np.full(ball.epigraphs.shape, np.inf)
        for piece, slope in enumerate(ball.slopes) if np.isfinite(losses).all() else ():
            allowed = trial[ball.epigraphs[piece]] / slope - losses
            try:
                with heeding(self.clock):
                    gains = self._gains(trial[ball.design], trial[ball.multiplier] / slope, losses, allowed)
            except OutOfTime:
                break
            needed[piece] = slope * (losses + gains)
        return _finding(ball, trial, search.cuts(trial), needed)

    def _gains(self, design: Floats, multiplier: float, losses: Floats, allowed: Floats) -> Floats:
        """The most that moving gains at each centre, or `allowed` if no more. Unknown is infinite."""
        search, ball = self.search, self.search.ball
        loss, tolerance = loss_at(ball, design), _TOLERANCE * (1 + np.abs(losses + allowed))
        if ball.hull:
            tests = [(Dual(loss), losses + allowed, tolerance, np.ones(ball.centres.shape[1], bool))]
            return np.where(self._prove(tests, design, multiplier, ball.centres), allowed, np.inf)
        hints = search.moves(design, multiplier).points
        enumeration = Enumeration(self._workers, loss, hints, self.clock)
        moves, large = enumeration.best(multiplier), enumeration.large
        gains: Floats = moves.gains.sum(axis=1)
        if (worse := gains > allowed + tolerance / 100).any():
            search.probe(design, moves.points[worse])
        if not len(large):
            return gains
        if (gains > allowed + tolerance).any():
            return gains + np.inf
        limits = moves.losses + moves.gains + (allowed - gains)[:, None] / len(large)
        tests = [
            (Dual(loss.block(n)), limits[:, n], tolerance / len(large), np.append(loss.blocks[2] == n, False))
            for n in large
        ]
        return np.where(self._prove(tests, design, multiplier, moves.points), allowed, np.inf)

    def _prove(
        self,
        tests: list[tuple[Dual, Floats, Floats, Bools]],
        design: Floats,
        multiplier: float,
        known: Floats,
    ) -> bool:
        """Whether no block exceeds its limit at any centre. Where one does, its coordinates replace those of
        the centre's `known` point, and the search learns of that.
        """
        count, points = len(known), known.copy()
        # Going on from the last that failed spares proving the same ones again in every round.
        order, failures = np.roll(np.arange(count * len(tests)), -self._next), 0
        for batch in np.split(order, range(_MILPS_AT_ONCE, len(order), _MILPS_AT_ONCE)):
            chosen = [(number // len(tests), *tests[number % len(tests)]) for number in batch.tolist()]
            tasks = [
                (dual, n, limits[n], multiplier, tolerance[n]) for n, dual, limits, tolerance, _ in chosen
            ]
            results = self._workers.map(worst_point, self.clock, tasks)
            for (centre, *_, coordinates), (safe, point) in zip(chosen, results, strict=True):
                failures += not safe
                if not safe and point is not None:
                    points[centre] = np.where(coordinates, point, points[centre])
                    with heeding(None):
                        self.search.probe(design, points[[centre]])
            if self.clock.expired or failures >= _MILPS_AT_ONCE:
                self._next = int(batch[-1]) + 1
                return False
        return not failures
