"""The robust commitment example."""

from pathlib import Path

import numpy as np

import hesc

MODEL = Path(__file__).parents[2] / "examples" / "robust_commitment" / "robust_commitment.hes"


def test_a_rough_solve_brackets_the_optimum_and_spends_the_whole_budget_on_lulls():
    result = hesc.load(MODEL).solve(gap=0.02)
    assert (result.status, result.assumptions) == ("optimal", [])
    assert result.bound <= 439_132 and result.objective >= 439_110
    errors = result._solution.worst_cases[0].moved.values[0]
    assert np.sort(errors).tolist() == [-1] * 6 + [0] * 42
