"""Small random data, as text for a model and as arrays for CVXPY."""

import numpy as np
import pytest
from hypothesis import strategies as st

import hesc

cp = pytest.importorskip("cvxpy")
generators = st.integers(0, 10**6).map(np.random.default_rng)


def listed(array):
    return np.asarray(array, float).tolist()


def optimum(objective, constraints):
    return cp.Problem(objective, constraints).solve(cp.CLARABEL)


def assert_solves_to(text, expected, **options):
    result = hesc.parse(text).solve(gap=1e-6, **options)
    if np.isinf(expected):
        assert result.status == "infeasible"
        return result
    assert (result.status, result.assumptions) == ("optimal", [])
    assert result.objective == pytest.approx(expected, rel=2e-5, abs=2e-5)
    return result
