"""`optimal` is true whatever the units, the unused penalties and the loose bounds.

`HYPOTHESIS_PROFILE=thorough pytest tests/trust -s` tries 5,000 models, and prints the counts.
"""

import os
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

import hesc
from tests.trust.restated import METHODS, Restated

THOROUGH = os.environ.get("HYPOTHESIS_PROFILE") == "thorough"


def drawn(number):
    """Evenly over the ranges, where Hypothesis by itself would dwell on the simplest figures."""
    random = np.random.default_rng([number, 1])
    family = str(random.choice(list(METHODS)))
    ranges = (-3, 6), (-9, 6), (3, 9), (3, 12)
    sizes = [10.0 ** int(random.integers(low, high + 1)) for low, high in ranges]
    return Restated(family, str(random.choice(METHODS[family])), number, *sizes)


def status_of(case):
    """The status, once all that the result claims has been found true."""
    text, optimum = case.text_and_optimum()
    result = hesc.parse(text).solve(method=case.method, gap=1e-6)
    slack = 1e-5 * abs(optimum) + 1e-9 * case.money
    assert result.status not in ("infeasible", "unbounded")
    if result.status == "optimal":
        assert result.objective == pytest.approx(optimum, abs=slack)
    elif result.status == "feasible":
        sign = -1 if "maximize" in text else 1
        assert sign * optimum <= sign * result.objective + slack
        assert result.bound is None or sign * result.bound <= sign * optimum + slack
        assert any("not proven optimal" in each for each in result.warnings)
    return "assumed" if result.assumptions else result.status


def test_restated_models_have_no_false_optimum():
    counts = Counter()

    @seed(13)
    @settings(max_examples=5000 if THOROUGH else 20, database=None)
    @given(st.integers(0, 2**32).map(drawn))
    def solve(case):
        counts[status_of(case)] += 1

    solve()
    print(counts)
    assert counts["optimal"] >= 0.99 * counts.total()


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(Restated("two-stage", "benders", 173, 1e-3, 1e2, 1e7, 1e9), id="slope-beside-big-m"),
        pytest.param(Restated("milp", "benders", 257, 1e-1, 1, 1e8, 1e9), id="cut-too-steep-for-solver"),
        pytest.param(Restated("quota", "value-function", 101, 1e-2, 1e-3, 1e9, 1e11), id="follower-penalty"),
        pytest.param(Restated("two-stage", "extensive", 26450890, 1e-3, 0.1, 1e5, 1e12), id="big-m-of-1e15"),
    ],
)
def test_a_hard_restatement_is_proven(case):
    assert status_of(case) == "optimal"
