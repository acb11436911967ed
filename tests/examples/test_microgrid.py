from pathlib import Path

import pytest

import hesc

MODEL = Path(__file__).parents[2] / "examples" / "microgrid" / "microgrid.hes"


def test_meets_the_reference_with_no_assumption(reference):
    files = {f"{name}_file": reference / "data" / f"microgrid_{name}.csv" for name in ("sun", "load")}
    result = hesc.load(MODEL, last_sample=182, **files).solve(gap=1e-6)
    assert (result.status, result.assumptions) == ("optimal", [])
    assert result.objective == pytest.approx(92.218859, rel=1e-5)
