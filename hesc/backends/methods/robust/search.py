"""The search for worst cases, by climbing on the loss's dual solutions.

Each dual solution is a *piece*: a function of the design and the point that never exceeds the loss. The
pieces found at one centre serve all others, so a centre also learns of worst cases far from it.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from hesc.backends.methods.benders.cuts import Finding, tangents
from hesc.backends.methods.robust.supports import Box, Hull, Moves
from hesc.backends.methods.subproblem import Subproblem, SubproblemFailed
from hesc.compiler.arrays import Affine, Bools, Floats, Ints
from hesc.compiler.builder import joined
from hesc.compiler.staged import Ball

_MOST_PIECES = 400
_MOST_CLIMBS = 6


@dataclass(frozen=True, eq=False)
class Pieces:
    """Piece j is `offsets[j] + weights[j] @ links`. A wall is a piece that is above zero only where the
    lower level is infeasible."""

    weights: Floats
    offsets: Floats

    def __len__(self) -> int:
        return len(self.offsets)

    def __getitem__(self, kept: Ints | Bools) -> Pieces:
        return Pieces(self.weights[kept], self.offsets[kept])

    def __or__(self, other: Pieces) -> Pieces:
        both = Pieces(np.vstack([self.weights, other.weights]), np.append(self.offsets, other.offsets))
        rows = np.round(np.column_stack([both.weights, both.offsets]), 9) + 0.0
        return both[np.array(list({row.tobytes(): j for j, row in enumerate(rows)}.values()), np.int64)]


@dataclass(frozen=True, eq=False)
class Probe:
    """The loss at some points, infinite where there is no feasible operation, and its planes there."""

    points: Floats
    losses: Floats
    planes: Floats
    pieces: Pieces


class Search:
    """An oracle that cuts off designs for which it finds a worse case than the master allows."""

    def __init__(self, ball: Ball, seed: int) -> None:
        self.ball, self.rng = ball, np.random.default_rng(seed)
        self.support = Hull(ball) if ball.hull else Box(ball)
        self.pieces = self.walls = self.used = Pieces(np.zeros((0, ball.loss.links.height)), np.zeros(0))
        self._subproblem = Subproblem(ball.loss)
        self._bases: list[Any] = [None] * len(ball.centres)

    def probe(self, design: Floats, points: Floats, bases: list[Any] | None = None) -> Probe:
        """Solve at some points, and keep the pieces."""
        shifts = np.ascontiguousarray(self.ball.loss.shifts(design, points))
        replies = self._subproblem.solve(shifts, bases)
        found = Pieces(replies.weights, replies.values - np.einsum("nm,nm->n", replies.weights, shifts))
        self.pieces |= found[replies.feasible]
        self.walls |= found[~replies.feasible & (replies.values > 1e-7)]
        losses = np.where(replies.feasible, replies.values, np.inf)
        return Probe(points, losses, self.planes(found, design), found)

    def at_centres(self, design: Floats) -> Probe:
        return self.probe(design, self.ball.centres, self._bases)

    def planes(self, pieces: Pieces, design: Floats) -> Floats:
        planes: Floats = (self.ball.loss.links.given(design).T @ pieces.weights.T).T
        planes[:, -1] += pieces.offsets
        return planes

    def moves(self, design: Floats, multiplier: float) -> Moves:
        return self.support.moves(self.planes(self.pieces, design), multiplier)

    def examine(self, trial: Floats) -> Finding:
        ball, design = self.ball, trial[self.ball.design]
        if not len(self.pieces):
            self.at_centres(design)
        cuts = self._climb(trial)
        if not cuts.size:
            self.at_centres(design)
            with suppress(SubproblemFailed):  # These points are only a guess at where to look.
                self.probe(design, self.support.scatter(self.rng))
            cuts = self._climb(trial)
        return Finding(cuts, np.append(ball.design, [ball.multiplier, *ball.epigraphs.ravel()]), None)

    def cuts(self, trial: Floats) -> Affine:
        """The cuts that the known pieces give, with no further solve."""
        ball, design = self.ball, trial[self.ball.design]
        cuts, best = [self.wall_cuts(design)], []
        for slope, epigraphs in zip(ball.slopes, ball.epigraphs, strict=True) if len(self.pieces) else ():
            moves = self.moves(design, trial[ball.multiplier] / slope)
            reached = slope * moves.heights - trial[ball.multiplier] * moves.distances
            n = np.flatnonzero(
                (reached > trial[epigraphs] + 2e-8 * (1 + np.abs(reached))) & (moves.distances > 0)
            )
            pieces = self.pieces[moves.planes[n]]
            paid = Affine.of_columns((), np.full(len(n), ball.multiplier)) * moves.distances[n]
            losses = self._tangents(pieces, moves.points[n], design)
            cuts.append(Affine.of_columns((), epigraphs[n]) + paid - losses * slope)
            self.used |= pieces
            best.append(moves.planes)
        if len(self.pieces) > _MOST_PIECES:
            uses = np.bincount(np.concatenate(best), minlength=len(self.pieces))
            self.pieces = self.pieces[np.sort(np.argsort(uses, kind="stable")[-_MOST_PIECES:])]
        return joined(cuts, ())

    def wall_cuts(self, design: Floats) -> Affine:
        planes = self.planes(self.walls, design)
        summits = self.support.summits(planes)
        broken = np.einsum("jk,jk->j", planes, summits) > 1e-7
        return -self._tangents(self.walls[broken], summits[broken], design)

    def _climb(self, trial: Floats) -> Affine:
        """Go from each centre to its best point and solve there, until that gives a cut or gains nothing."""
        ball, design = self.ball, trial[self.ball.design]
        for _ in range(_MOST_CLIMBS):
            gained = False
            for slope in ball.slopes if len(self.pieces) else ():
                moves = self.moves(design, trial[ball.multiplier] / slope)
                n = np.flatnonzero(moves.distances > 0)
                losses = self.probe(design, moves.points[n], [self._bases[i] for i in n]).losses
                gained |= bool((losses > moves.heights[n] + 1e-7 * (1 + np.abs(moves.heights[n]))).any())
            cuts = self.cuts(trial)
            if cuts.size or not gained:
                break
        return cuts

    def _tangents(self, pieces: Pieces, points: Floats, design: Floats) -> Affine:
        values = np.einsum("jk,jk->j", self.planes(pieces, design), points)
        slopes = self.ball.loss.links.slopes(pieces.weights, points, len(design))
        return tangents(values, slopes, self.ball.design, design)
