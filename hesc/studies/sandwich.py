"""A convex function of one number, held between the chords through known points and the lines below it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise

NOISE = 1e-9
"""The share of a function's size below which a difference is rounding."""


@dataclass(frozen=True)
class Tangent:
    """A line through `value` at `limit`."""

    limit: float
    value: float
    slope: float

    def at(self, limit: float) -> float:
        return self.value + self.slope * (limit - self.limit)


@dataclass(frozen=True)
class Known:
    """At `limit`, the function lies from `bound` to `value`. It never falls below `tangent`."""

    limit: float
    value: float
    bound: float
    tangent: Tangent | None = None


@dataclass(frozen=True)
class Opening:
    """Where between two neighbours the function may lie furthest below their chord, and by how much."""

    limit: float
    depth: float
    size: float
    width: float


def openings(known: Sequence[Known]) -> list[Opening]:
    """One for each two neighbours of points in rising order."""
    return [_opening(left, right, list(_floors(known, k))) for k, (left, right) in enumerate(pairwise(known))]


def corners(known: Sequence[Known]) -> list[Known]:
    """The ends, and the points at which the slope changes."""
    noise = NOISE * max((abs(each.value) for each in known), default=0.0)
    kept: list[Known] = []
    for point in known:
        while len(kept) > 1 and kept[-1].value >= _chord(kept[-2], point).at(kept[-1].limit) - noise:
            kept.pop()
        kept.append(point)
    return kept


def _floors(known: Sequence[Known], k: int) -> Iterator[Tangent]:
    """Lines that the function stays above between the points k and k + 1."""
    for near, far in ((k, k - 1), (k + 1, k + 2)):
        point = known[near]
        if point.tangent is not None:
            yield point.tangent
        elif 0 <= far < len(known):
            # Beyond its ends, a chord of a convex function lies below it.
            slope = (known[far].value - point.bound) / (known[far].limit - point.limit)
            yield Tangent(point.limit, point.bound, slope)


def _opening(left: Known, right: Known, floors: list[Tangent]) -> Opening:
    chord, width = _chord(left, right), right.limit - left.limit
    size, middle = max(abs(left.value), abs(right.value)), left.limit + width / 2
    if not floors:
        return Opening(middle, float("inf"), size, width)

    def depth(limit: float) -> float:
        return chord.at(limit) - max(floor.at(limit) for floor in floors)

    crossings = [
        a.limit + (b.at(a.limit) - a.value) / (a.slope - b.slope)
        for a, b in combinations(floors, 2)
        if a.slope != b.slope
    ]
    inside = [each for each in crossings if left.limit + NOISE * width < each < right.limit - NOISE * width]
    deepest = max(map(depth, [left.limit, right.limit, *inside]))
    return Opening(max(inside, key=depth, default=middle), max(deepest, 0.0), size, width)


def _chord(left: Known, right: Known) -> Tangent:
    return Tangent(left.limit, left.value, (right.value - left.value) / (right.limit - left.limit))
