"""The hybrid plant example, on one of its months."""

from pathlib import Path

import numpy as np

import hesc

MODEL = Path(__file__).parents[2] / "examples" / "hybrid_plant" / "hybrid_plant.hes"


def test_the_design_is_proven_within_the_relaxation_and_keeps_the_curtailment_rule():
    result = hesc.load(MODEL, months=1).solve(gap=5e-3)
    relaxed = hesc.load(MODEL, months=1, compromise=1).solve(gap=1e-5)
    assert result.status == "optimal"
    assert 0.99 * relaxed.objective <= result.objective <= relaxed.bound + 1e-6
    assert np.isclose(result["battery.energy"], result["battery.hours"] * result["battery.power"])
    curtailed, charge, discharge = (
        np.array(result[f"operator.{name}"]) > 1e-6
        for name in ("curtailed", "battery.charge", "battery.discharge")
    )
    assert charge.any()
    assert not (charge & ~curtailed).any()
    assert not (discharge & curtailed).any()
