"""Risk measures computed from their definitions, for distributions that stay on given samples."""

from __future__ import annotations

import bisect
import math

import numpy as np

from hesc.compiler.arrays import Bools, Floats
from hesc.compiler.ir import Risk
from hesc.compiler.line_search import bracket_minimum
from hesc.compiler.uncertainty import Weigh

_MOST_STEPS = 200


def fixed_weights(probability: Floats) -> Weigh:
    return lambda values: probability


def worst_weights(risk: Risk) -> Weigh:
    """For a set that stays on the samples. Any other set gets the samples' own probabilities."""
    over = risk.over
    assert over.samples is not None
    if risk.measure == "worst" and not over.is_nominal:
        # Some mass can reach every sample, even one that has none of its own.
        return fixed_weights(np.full(len(over.samples), 1 / len(over.samples)))
    return over.worst_weights()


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

    ends = bracket_minimum(tangent, float(losses.min()) - 1.0, float(losses.max()))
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
