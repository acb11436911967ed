"""The minimum of a convex function of one number."""

from collections.abc import Callable

_MOST_STEPS, _GOLDEN_STEPS = 200, 45


def bracket_minimum(tangent: Callable[[float], tuple[float, float]], low: float, high: float) -> list[float]:
    """Points on the two pieces that meet at the minimum of a convex, piecewise linear function."""
    (at_low, falling), (at_high, rising) = tangent(low), tangent(high)
    if falling >= 0 or rising <= 0:
        return [low, low] if falling >= 0 else [high, high]
    for _ in range(_MOST_STEPS):
        middle = (at_high - at_low + falling * low - rising * high) / (falling - rising)
        expected = at_low + falling * (middle - low)
        value, slope = tangent(middle)
        if slope < 0:
            low, at_low, falling = middle, value, slope
        else:
            high, at_high, rising = middle, value, slope
        if value <= expected + 1e-13 * (abs(at_low) + abs(at_high)):
            break
    return [low, high]


def convex_minimum(function: Callable[[float], float], low: float, high: float) -> tuple[float, float]:
    """Where any convex function is least, and its value there, by golden sections."""
    share = (5**0.5 - 1) / 2
    best = min((function(end), end) for end in (low, high))
    left, right = ((function(x), x) for x in (high - share * (high - low), low + share * (high - low)))
    for _ in range(_GOLDEN_STEPS):
        if left[0] <= right[0]:
            high, right = right[1], left
            left = function(x := high - share * (high - low)), x
        else:
            low, left = left[1], right
            right = function(x := low + share * (high - low)), x
    value, place = min(best, left, right)
    return place, value
