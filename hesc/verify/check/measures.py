"""Risk measures computed from their definitions, for distributions that stay on given samples."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from hesc.compiler.arrays import Bools, Floats, Ints, distances_between
from hesc.compiler.ir import Risk, Samples

Weigh: TypeAlias = Callable[[Floats], Floats]
"""Takes a number for each sample to the distribution of a set under which their mean is greatest."""

_MOST_STEPS = 200


def fixed_weights(probability: Floats) -> Weigh:
    return lambda values: probability


def worst_weights(risk: Risk) -> Weigh:
    """For a set that stays on the samples. Any other set gets the samples' own probabilities."""
    over = risk.over
    assert over.samples is not None
    if over.kind == "kl":
        return _kl_weights(over.samples.probability, over.radius)
    if over.radius > 0 and risk.measure == "worst":
        # Some mass can reach every sample, even one that has none of its own.
        return fixed_weights(np.full(len(over.samples), 1 / len(over.samples)))
    if over.radius > 0 and over.support == "samples":
        moves = worst_moves(over.samples, over.radius)
        return lambda values: np.bincount(*moves(values)[1:], len(values)).astype(float)
    return fixed_weights(over.samples.probability)


def measure(risk: Risk, losses: Floats, weigh: Weigh) -> float:
    """Any measure but `probability`, of losses that hurt when large."""
    match risk.measure:
        case "expectation":
            return float(weigh(losses) @ losses)
        case "worst":
            return float(losses[weigh(losses) > 0].max())
        case "cvar":
            return cvar_threshold(losses, risk.level, weigh)[1]
        case "shortfall":
            return _shortfall(losses, np.array(risk.pain), risk.allowed, weigh)
    ordered = np.sort(losses)
    place = bisect.bisect_left(
        ordered, True, key=lambda v: probability(losses <= v, weigh) >= risk.level - 1e-9
    )
    return float(ordered[min(place, len(ordered) - 1)])


def probability(holds: Bools, weigh: Weigh) -> float:
    return float(weigh((~holds).astype(float)) @ holds)


def pain_at(risk: Risk, losses: Floats) -> Floats:
    slopes, intercepts = np.array(risk.pain).T
    pains: Floats = (np.outer(losses, slopes) + intercepts).max(axis=1)
    return pains


def cvar_threshold(losses: Floats, level: float, weigh: Weigh) -> tuple[float, float]:
    """The threshold that gives the CVaR, and the CVaR."""

    def tangent(threshold: float) -> tuple[float, float]:
        excess = np.maximum(losses - threshold, 0.0)
        weights = weigh(excess) / (1 - level)
        return threshold + float(weights @ excess), 1 - float(weights @ (excess > 0))

    ends = _bracket_minimum(tangent, float(losses.min()) - 1.0, float(losses.max()))
    return min(((end, tangent(end)[0]) for end in ends), key=lambda pair: pair[1])


def _shortfall(losses: Floats, pain: Floats, allowed: float, weigh: Weigh) -> float:
    """Newton's method from the left, which is exact on a convex, falling, piecewise linear function."""
    slopes, intercepts = pain.T
    steepest = slopes.argmax()
    relief = float(losses.min() - (allowed - intercepts[steepest]) / slopes[steepest])
    for _ in range(_MOST_STEPS):
        pieces = np.outer(losses - relief, slopes) + intercepts
        weights = weigh(pieces.max(axis=1))
        surplus = float(weights @ pieces.max(axis=1)) - allowed
        fall = float(weights @ slopes[pieces.argmax(axis=1)])
        if surplus <= 1e-13 * (abs(allowed) + np.abs(losses).max()):
            break
        if fall == 0:
            return math.inf
        relief += surplus / fall
    return relief


def worst_moves(samples: Samples, radius: float) -> Callable[[Floats], tuple[Ints, Ints, Floats]]:
    """A function from values to the moves between samples that raise their mean most: from, to and mass."""
    distance, mass = distances_between(samples.values, samples.values), samples.probability
    everyone = np.arange(len(mass))

    def moves(values: Floats) -> tuple[Ints, Ints, Floats]:
        def targets(price: float) -> tuple[Ints, float]:
            chosen = (values - price * distance).argmax(axis=1)
            return chosen, float(mass @ distance[everyone, chosen])

        def tangent(price: float) -> tuple[float, float]:
            chosen, travelled = targets(price)
            return float(mass @ values[chosen]) + price * (radius - travelled), radius - travelled

        dearest = 2 * np.ptp(values) / distance[distance > 0].min(initial=np.inf) + 1e-300
        (far, long), (near, short) = map(targets, _bracket_minimum(tangent, 0.0, dearest))
        share = float(np.clip((radius - short) / (long - short), 0, 1)) if long > short else 1.0
        return np.tile(everyone, 2), np.append(far, near), np.append(share * mass, (1 - share) * mass)

    return moves


def _kl_weights(nominal: Floats, radius: float) -> Weigh:
    """For values of 0 and 1 alone: as much mass goes to the ones as the divergence allows."""

    def weigh(values: Floats) -> Floats:
        share = float(nominal @ values)
        if not 1e-15 < share < 1 - 1e-15:
            return nominal
        low, high = share, 1.0
        for _ in range(50):
            middle = (low + high) / 2
            divergence = sum(
                p * math.log(p / q) for p, q in ((middle, share), (1 - middle, 1 - share)) if p > 0
            )
            low, high = (middle, high) if divergence <= radius else (low, middle)
        return nominal * np.where(values > 0, low / share, (1 - low) / (1 - share))

    return weigh


def _bracket_minimum(tangent: Callable[[float], tuple[float, float]], low: float, high: float) -> list[float]:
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
