"""Where on its support a plane is highest, once the distance from a centre is paid for.

A *plane* is an affine function of the random variables, as a vector to multiply a point with.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Floats, Ints, distances_between
from hesc.compiler.program import Program
from hesc.compiler.staged import Ball

_SCATTERED = 24
_PLANES_TRIED_ON_A_HULL = 3


@dataclass(frozen=True, eq=False)
class Moves:
    """For each centre: the best point, the plane that is highest there, its height, and the distance."""

    points: Floats
    planes: Ints
    heights: Floats
    distances: Floats

    def net(self, multiplier: float) -> Floats:
        return self.heights - multiplier * self.distances


class Box:
    """A plane is highest where each coordinate stays or goes to a bound. Open ends are left to the master."""

    def __init__(self, ball: Ball) -> None:
        self.ball = ball
        self.up, self.down = self.room(ball.centres)

    def room(self, points: Floats) -> tuple[Floats, Floats]:
        up, down = (
            np.where(np.isinf(r), 0.0, r) for r in (self.ball.upper - points, points - self.ball.lower)
        )
        return up, down

    def moves(self, planes: Floats, multiplier: float) -> Moves:
        chosen, centres = self._ceilings(planes, multiplier).argmax(axis=1), self.ball.centres
        slopes, margin = planes[chosen], multiplier + 1e-10 * np.abs(planes[:, :-1]).max(initial=0.0)
        return self._moves(
            centres + self.up * (slopes > margin) - self.down * (slopes < -margin), planes, chosen
        )

    def summits(self, planes: Floats) -> Floats:
        """The highest point of each plane."""
        summits: Floats = self.ball.centres[0] + self.up[0] * (planes > 0) - self.down[0] * (planes < 0)
        return summits

    def scatter(self, rng: np.random.Generator) -> Floats:
        """The lowest and the highest corner, other corners, and points inside."""
        shares = rng.random((2 * _SCATTERED, self.up.shape[1]))
        shares[:_SCATTERED] = shares[:_SCATTERED] < np.linspace(0, 1, _SCATTERED)[:, None]
        lowest = self.ball.centres[0] - self.down[0]
        return np.unique(lowest + shares * (self.up[0] + self.down[0]), axis=0)

    def steepest(self, points: Floats, planes: Floats) -> tuple[Floats, Floats]:
        """For each point, how fast its plane can rise within the support, and a point where it does."""
        rooms = np.hstack(self.room(points))
        # An open end leaves room for any step.
        rooms[:, np.isinf(np.append(self.ball.upper, self.ball.lower))] = 1.0
        rates = np.where(rooms > 1e-6 * rooms.max(axis=0), np.hstack([planes, -planes]), 0.0)
        rows, best, reached = np.arange(len(points)), rates.argmax(axis=1), points.copy()
        reached[rows, best % points.shape[1]] += np.where(best < points.shape[1], 1, -1) * rooms[rows, best]
        return rates[rows, best], reached

    def _ceilings(self, planes: Floats, multiplier: float) -> Floats:
        gains = (
            self.up @ np.maximum(planes - multiplier, 0).T + self.down @ np.maximum(-planes - multiplier, 0).T
        )
        ceilings: Floats = self.ball.centres @ planes.T + gains
        return ceilings

    def _moves(self, points: Floats, planes: Floats, chosen: Ints) -> Moves:
        heights = np.einsum("nk,nk->n", points, planes[chosen])
        return Moves(points, chosen, heights, np.abs(points - self.ball.centres).sum(axis=1))


class Hull(Box):
    """On the hull the best point takes an LP, so only the planes that promise most are tried."""

    def moves(self, planes: Floats, multiplier: float) -> Moves:
        centres = self.ball.centres
        at_centres = centres @ planes.T
        nets = at_centres.max(axis=1) - multiplier * self._distance
        targets = nets.argmax(axis=1)
        points, chosen, best = centres[targets], at_centres.argmax(axis=1)[targets], nets.max(axis=1)
        ceilings = self._ceilings(planes, multiplier)
        for n, centre in enumerate(centres):
            promising = np.argsort(-ceilings[n])[:_PLANES_TRIED_ON_A_HULL].tolist()
            for plane in dict.fromkeys([int(chosen[n]), int(at_centres[n].argmax()), *promising]):
                if ceilings[n, plane] > best[n] + 1e-9 * abs(best[n]) + 1e-12:
                    point = self._best_point(centre, planes[plane], multiplier)
                    net = planes[plane] @ point - multiplier * np.abs(point - centre).sum()
                    if net > best[n]:
                        points[n], chosen[n], best[n] = point, plane, net
        return self._moves(points, planes, chosen)

    def summits(self, planes: Floats) -> Floats:
        summits: Floats = self.ball.centres[(planes @ self.ball.centres.T).argmax(axis=1)]
        return summits

    def scatter(self, rng: np.random.Generator) -> Floats:
        points: Floats = rng.dirichlet(np.full(len(self.up), 0.3), _SCATTERED) @ self.ball.centres
        points[:, -1] = 1.0
        return points

    def steepest(self, points: Floats, planes: Floats) -> tuple[Floats, Floats]:
        centres = self.ball.centres
        distance = distances_between(points, centres)
        rises = planes @ centres.T - np.einsum("nk,nk->n", points, planes)[:, None]
        rates = rises / np.where(distance > 1e-6 * distance.max(), distance, np.inf)
        return rates.max(axis=1), centres[rates.argmax(axis=1)]

    @cached_property
    def _distance(self) -> Floats:
        return distances_between(self.ball.centres, self.ball.centres)

    @cached_property
    def _session(self) -> Session:
        """Weights on the centres, and how far their mean lies above and below the centre in question."""
        count, size = self.ball.centres.shape
        apart = sparse.eye_array(size, size - 1)
        matrix = sparse.hstack([sparse.csr_array(self.ball.centres.T), -apart, apart], format="csr")
        zeros, limits = np.zeros(count + 2 * size - 2), np.zeros(size)
        return Session(
            Program(zeros, matrix, limits, limits, zeros, zeros + np.inf, zeros > 0), presolve="off"
        )

    def _best_point(self, centre: Floats, plane: Floats, multiplier: float) -> Floats:
        count, size = self.ball.centres.shape
        self._session.set_row_bounds(np.arange(size), centre, centre)
        self._session.set_cost(
            count + np.arange(2 * size - 2), np.append(multiplier - plane[:-1], multiplier + plane[:-1])
        )
        values = self._session.solve().values
        return centre if values is None else mixture(self.ball, values[:count])


def mixture(ball: Ball, weights: Floats) -> Floats:
    """The point of the hull with these weights, cleared of a solver's noise."""
    weights = np.maximum(weights, 0.0)
    point: Floats = np.clip(weights @ ball.centres / weights.sum(), ball.lower, ball.upper)
    return point
