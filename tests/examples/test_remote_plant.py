from pathlib import Path

import pytest

import hesc

MODEL = Path(__file__).parents[2] / "examples" / "remote_plant" / "remote_plant.hes"


@pytest.mark.parametrize(
    ("params", "cost"),
    [
        ({"radius": 0, "line_options": False}, 15.206681),
        ({"line_options": False}, 15.426472),
        ({}, 15.456375),
    ],
)
def test_meets_the_reference_with_no_assumption(reference, params, cost):
    model = hesc.load(MODEL, days=reference / "data" / "pv_120_days.csv", **params)
    result = model.solve(gap=1e-6, worst_case="lipschitz")
    assert result.assumptions == []
    assert result.objective == pytest.approx(cost, rel=1e-5)


def test_chooses_the_cheapest_line_on_the_shipped_days():
    model = hesc.load(MODEL, last_day=20, radius=0)
    ratings, costs = [0.30, 0.45, 0.60], [5, 9, 12]
    forced = [
        model.with_params(option_rating=[rating] * 3, option_cost=[cost] * 3).solve().objective
        for rating, cost in zip(ratings, costs, strict=True)
    ]
    result = model.solve()
    assert result.objective == pytest.approx(min(forced), rel=2e-4)
    assert result["line.capacity"] == pytest.approx(ratings[forced.index(min(forced))])
