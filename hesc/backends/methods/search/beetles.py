"""The dung beetle optimiser (Xue and Shen, 2023) and its improved form (Liu et al., 2025).

All beetles move before any is scored, so that a generation can be scored in parallel.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Score = Callable[[Floats], ArrayLike]
"""One value for each row of points. Infinity or NaN marks a point that is of no use."""

_ROLE_ENDS = (6 / 30, 12 / 30, 19 / 30)
"""The shares of the population at which rollers, breeders and foragers end. The rest are thieves."""
_OBSTACLE, _DEVIATION = 0.1, 0.1
_DEFLECTION, _LIGHT, _THEFT = 0.1, 0.3, 0.5
_CIRCLE_PULL, _CIRCLE_TURN = 0.5, 0.2
_GOLDEN_CUT = np.pi * (np.sqrt(5) - 2)
"""The golden sections of -π..π lie this far to each side of zero."""


@dataclass(frozen=True)
class Answer:
    point: Floats
    value: float
    """Infinite if no point was of use."""
    evaluations: int
    history: list[float]
    """The best value after each generation."""


def minimise(
    score: Score,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    improved: bool = True,
    population: int = 50,
    generations: int = 100,
    seed: int = 0,
    stop: Callable[[], bool] = lambda: False,
) -> Answer:
    """The best point met in the box. `stop` is asked before each generation but the first."""
    low, high = np.broadcast_arrays(*(np.atleast_1d(np.asarray(end, dtype=float)) for end in (lower, upper)))
    if not (np.isfinite(low) & np.isfinite(high) & (low <= high)).all():
        raise ValueError("the box must be finite and not empty")
    if population < 4 or generations < 1:
        raise ValueError("a search needs at least four beetles and one generation")
    swarm = (_ImprovedSwarm if improved else _Swarm)(low, high, population, np.random.default_rng(seed))
    history: list[float] = []
    while len(history) < generations and not (history and stop()):
        points = swarm.move(len(history) / generations)
        values = np.asarray(score(points.copy()), dtype=float).reshape(population)
        swarm.remember(points, np.where(np.isnan(values), np.inf, values))
        history.append(float(swarm.values.min()))
    return Answer(swarm.best.copy(), history[-1], population * len(history), history)


class _Swarm:
    """Each beetle keeps the best point it has met, and moves on from there."""

    def __init__(self, low: Floats, high: Floats, population: int, random: np.random.Generator) -> None:
        self.low, self.high, self.random = low, high, random
        self.points = self.earlier = self.latest = np.tile(low, (population, 1))
        self.values = self.latest_values = np.full(population, np.inf)
        ends = [round(share * population) for share in _ROLE_ENDS]
        self.rollers, self.breeders, self.foragers, self.thieves = np.split(np.arange(population), ends)

    @property
    def best(self) -> Floats:
        return np.asarray(self.points[self.values.argmin()])

    @property
    def latest_best(self) -> Floats:
        return np.asarray(self.latest[self.latest_values.argmin()])

    def remember(self, points: Floats, values: Floats) -> None:
        better = (values < self.values) | (self.values == np.inf)
        kept = np.where(better[:, None], points, self.points)
        self.earlier = np.where((self.values == np.inf)[:, None], kept, self.points)
        self.points, self.values = kept, np.minimum(values, self.values)
        self.latest, self.latest_values = points, values

    def move(self, progress: float) -> Floats:
        if self.values.min() == np.inf:  # Nothing to follow yet.
            moved = self.low + (self.high - self.low) * self.scatter()
        else:
            reach = self.reach(progress)
            moved = np.vstack([self.roll(), self.breed(reach), self.forage(reach), self.steal()])
        return np.clip(moved, self.low, self.high)

    def scatter(self) -> Floats:
        return self.random.random(self.points.shape)

    def reach(self, progress: float) -> float:
        return 1 - progress

    def roll(self) -> Floats:
        """Roll on, or at an obstacle dance to a new heading."""
        points, earlier = self.points[self.rollers], self.earlier[self.rollers]
        blocked, angle = self.random.random((2, len(points), 1))
        danced = points + np.tan(np.pi * angle) * np.abs(points - earlier)
        return np.where(blocked < _OBSTACLE, danced, self.roll_freely())

    def roll_freely(self) -> Floats:
        points, earlier = self.points[self.rollers], self.earlier[self.rollers]
        sign = np.where(self.random.random((len(points), 1)) < _DEVIATION, -1, 1)
        worst = self.latest[self.latest_values.argmax()]
        return np.asarray(points + sign * _DEFLECTION * earlier + _LIGHT * np.abs(points - worst))

    def breed(self, reach: float) -> Floats:
        points, (low, high) = self.points[self.breeders], self.region(self.latest_best, reach)
        first, second = self.random.random((2, *points.shape))
        return np.asarray(
            np.clip(self.latest_best + first * (points - low) + second * (points - high), low, high)
        )

    def forage(self, reach: float) -> Floats:
        points, (low, high) = self.points[self.foragers], self.region(self.best, reach)
        first, second = self.random.normal(size=(len(points), 1)), self.random.random(points.shape)
        return points + first * (points - low) + second * (points - high)

    def steal(self) -> Floats:
        points = self.points[self.thieves]
        distance = np.abs(points - self.latest_best) + np.abs(points - self.best)
        return np.asarray(self.best + _THEFT * self.random.normal(size=points.shape) * distance)

    def region(self, centre: Floats, reach: float) -> tuple[Floats, Floats]:
        radius = reach * np.abs(centre)
        return np.maximum(centre - radius, self.low), np.minimum(centre + radius, self.high)


class _ImprovedSwarm(_Swarm):
    def scatter(self) -> Floats:
        """Each beetle's coordinates follow the circle map from a random start."""
        units = super().scatter()
        for axis in range(1, units.shape[1]):
            last = units[:, axis - 1]
            units[:, axis] = (last + _CIRCLE_TURN - _CIRCLE_PULL / (2 * np.pi) * np.sin(2 * np.pi * last)) % 1
        return units

    def reach(self, progress: float) -> float:
        return float(np.cos(np.pi * progress) + 1) / 2

    def roll_freely(self) -> Floats:
        """The golden sine step, between a beetle's last point and its best."""
        last, best = self.latest[self.rollers], self.points[self.rollers]
        turn, length = np.pi * self.random.random((2, len(last), 1))
        sine = np.sin(2 * turn)
        return np.asarray(
            np.abs(sine) * last + length * sine * np.abs(-_GOLDEN_CUT * best - _GOLDEN_CUT * last)
        )
