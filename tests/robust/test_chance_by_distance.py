"""Wasserstein chance constraints, against the worst probability from an LP for each distance."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import hesc


def distance(sample, slopes, limit, low, high):
    """To the points within the bounds where `slopes @ z > limit`."""
    if slopes @ sample > limit:
        return 0.0
    rooms = [(0, room) for room in np.append(high - sample, sample - low)]
    rise = np.append(slopes, -slopes)
    found = linprog(np.ones(len(rise)), -rise[None], [slopes @ sample - limit - 1e-6], bounds=rooms)
    return found.fun if found.status == 0 else np.inf


def failure(distances, weights, radius):
    reached = np.isfinite(distances)
    if not reached.any():
        return 0.0
    shares = [(0, weight) for weight in weights[reached]]
    return -linprog(-np.ones(reached.sum()), distances[reached][None], [radius], bounds=shares).fun


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from([0.02, 0.3, 1.5]), st.booleans(), st.booleans())
def test_the_size_is_the_least_that_keeps_the_worst_probability(seed, radius, bounded, weighted):
    rng = np.random.default_rng(seed)
    samples, slopes = rng.integers(0, 5, (5, 3)) * 1.0, rng.integers(-2, 4, (2, 3)) * 1.0
    slopes[0, 0], weights = 2.0, np.array([0.1, 0.3, 0.2, 0.15, 0.25]) if weighted else np.full(5, 0.2)
    level, (low, high) = rng.choice([0.5, 0.6, 0.75]), (0, 4) if bounded else (-np.inf, np.inf)
    result = hesc.parse(f"""
        set K = 1..3
        set R = 1..2
        param slopes[R, K] = {slopes.tolist()}
        random z[K] {"in 0..4" * bounded}
        uncertainty S = samples(z = {samples.tolist()}, probability = {weights.tolist()})
        upper {{
          var x
          probability(sum(slopes * z, K) <= R * x, wasserstein(S, {radius})) >= {level}
          minimize x
        }}
    """).solve(gap=1e-9)

    def worst(x):
        rows = [[distance(each, slopes[m], (m + 1) * x, low, high) for m in range(2)] for each in samples]
        return failure(np.min(rows, axis=1), weights, radius)

    assert result.status == "optimal"
    assert worst(result.objective + 1e-4) <= 1 - level + 1e-6 < worst(result.objective - 1e-3)


def test_the_worst_probability_is_reported_where_the_limit_has_slack():
    result = hesc.parse("""
        random demand in 0..20
        uncertainty U = wasserstein(samples(demand = [2, 4, 6, 8]), 0.75)
        upper {
          var order in 10..20
          probability(abs(demand - 1) <= order - 1, U) >= 0.5
          minimize order
        }
    """).solve()
    # To move the sample at 8 takes 0.5 of the radius, and the rest moves a quarter of the one at 6.
    assert (result.status, *result.risks.values()) == ("optimal", pytest.approx(1 - 1.25 / 4, abs=1e-4))
