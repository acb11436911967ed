"""Confidence intervals from weighted samples, which are taken to be independent."""

from __future__ import annotations

import numpy as np
from scipy.special import betaincinv, stdtrit

from hesc.compiler.arrays import Bools, Floats

RESAMPLES = 500


def share_interval(happens: Bools, weights: Floats, confidence: float) -> tuple[float, float, float]:
    """A share, and the interval of Clopper and Pearson."""
    share, count, tail = min(float(weights @ happens), 1.0), _effective_count(weights), (1 - confidence) / 2
    yes, no = share * count, (1 - share) * count
    low = betaincinv(yes, no + 1, tail) if yes > 1e-9 else 0.0
    high = betaincinv(yes + 1, no, 1 - tail) if no > 1e-9 else 1.0
    return share, float(low), float(high)


def mean_interval(values: Floats, weights: Floats, confidence: float) -> tuple[Floats, Floats, Floats]:
    """The mean of each column over the rows in which it is known, and Student's interval."""
    known = ~np.isnan(values)
    with np.errstate(invalid="ignore", divide="ignore"):
        shares = weights[:, None] * known / (weights @ known)
        mean, count = (shares * np.nan_to_num(values)).sum(axis=0), 1 / (shares**2).sum(axis=0)
        variance = (shares * np.nan_to_num(values - mean) ** 2).sum(axis=0) / (count - 1)
        margin = stdtrit(np.where(count > 1 + 1e-9, count - 1, np.nan), (1 + confidence) / 2) * np.sqrt(
            variance
        )
    return mean, mean - margin, mean + margin


def resampled(weights: Floats, seed: int) -> Floats:
    """The weights of the bootstrap's resamples, one to a row."""
    possible = weights > 0
    counts = np.random.default_rng(seed).multinomial(possible.sum(), possible / possible.sum(), RESAMPLES)
    drawn: Floats = counts * weights / (counts @ weights)[:, None]
    return drawn


def percentile_interval(draws: Floats, confidence: float) -> tuple[Floats, Floats]:
    tail = (1 - confidence) / 2
    return np.quantile(draws, tail, axis=0, method="lower"), np.quantile(
        draws, 1 - tail, axis=0, method="higher"
    )


def _effective_count(weights: Floats) -> float:
    return float(1 / (weights @ weights))
