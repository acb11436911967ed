"""The worst case of a loss that is a sum over independent blocks, such as hours with nothing between them.

The 1-norm is a sum too, so each block has its own worst move. There each coordinate stays or goes to a bound.
A block of few coordinates has few such moves, and one LP tries a move in every block at once.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from hesc.backends.methods.robust.fixed_loss import FixedLoss
from hesc.backends.methods.robust.sharing import BallWorkers
from hesc.backends.methods.subproblem import Subproblem
from hesc.backends.settings import Clock, OutOfTime
from hesc.compiler.arrays import Floats, Ints, selection
from hesc.compiler.staged import Ball

MOST_COORDINATES = 3
_POINTS_A_TASK = 100


@dataclass(frozen=True, eq=False)
class BlockMoves:
    """For each centre: the best point, and for each block its loss at the centre and the gain of its move.

    Where a point has no feasible operation, its gains are infinite.
    """

    points: Floats
    losses: Floats
    gains: Floats


class Choices:
    """The moves to try, given each coordinate's block. `large` lists the blocks that have too many."""

    def __init__(self, ball: Ball, blocks: Ints) -> None:
        moving = (ball.loss.felt & (ball.lower < ball.upper))[:-1]
        sizes = np.bincount(blocks, moving).astype(np.int64)
        self.large: Ints = np.flatnonzero(sizes > MOST_COORDINATES)
        self._ball, self._places = ball, np.zeros(len(blocks) + 1, np.int64)
        for block in np.flatnonzero(sizes <= MOST_COORDINATES):
            self._places[:-1][moving & (blocks == block)] = 1 + np.arange(sizes[block])

    def points(self) -> Floats:
        """For each choice, the first of which is to stay, a point for each centre."""
        ball = self._ball
        ends = [ball.centres, *(np.where(np.isfinite(b), b, ball.centres) for b in (ball.lower, ball.upper))]
        choices = product(range(3), repeat=int(self._places.max()))
        return np.array([np.choose(np.array([0, *choice])[self._places], ends) for choice in choices])


class Enumeration:
    def __init__(self, workers: BallWorkers, loss: FixedLoss, hints: Floats, clock: Clock) -> None:
        """`hints` has a point for each centre, which is the one move tried in the `large` blocks."""
        ball, self._blocks = workers.ball, loss.blocks[2]
        choices, centres = Choices(ball, self._blocks), ball.centres
        self.large, self._centres = choices.large, centres
        self._points = np.concatenate([choices.points(), hints[None]])
        distinct, where = np.unique(self._points.reshape(-1, centres.shape[1]), axis=0, return_inverse=True)
        tasks = [
            (loss, each) for each in np.split(distinct, range(_POINTS_A_TASK, len(distinct), _POINTS_A_TASK))
        ]
        losses = np.vstack(workers.map(_block_losses, clock, tasks))
        self._losses = losses[where.reshape(self._points.shape[:2])]

    def best(self, multiplier: float) -> BlockMoves:
        points, centres, count = self._points, self._centres, self._losses.shape[2]
        moved = np.abs(points - centres)[..., :-1].reshape(-1, len(self._blocks))
        distances = (moved @ selection(self._blocks, count)).reshape(self._losses.shape)
        gains = np.nan_to_num(
            self._losses - self._losses[0] - multiplier * distances, nan=np.inf, posinf=np.inf
        )
        chosen, best = gains.argmax(axis=0), centres.copy()
        best[:, :-1] = np.take_along_axis(points[..., :-1], chosen[None, :, self._blocks], axis=0)[0]
        return BlockMoves(best, self._losses[0], gains.max(axis=0))


def _count(loss: FixedLoss) -> int:
    return int(np.concatenate(loss.blocks).max()) + 1


def _block_losses(ball: Ball, clock: Clock, loss: FixedLoss, points: Floats) -> Floats:
    """Each block's loss at each point. A point that is infeasible has NaN throughout."""
    if clock.expired:
        raise OutOfTime
    replies = Subproblem(loss.template).solve(np.ascontiguousarray((loss.links @ points.T).T), keep=True)
    assert replies.decisions is not None
    (_, columns, coordinates), count = loss.blocks, _count(loss)
    direct = points[:, :-1] @ selection(coordinates, count, loss.links[[-1]].toarray()[0, :-1])
    losses = np.nan_to_num(replies.decisions) @ selection(columns, count, loss.program.cost) + direct
    return np.where(replies.feasible[:, None], losses, np.nan)
