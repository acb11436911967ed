"""The offshore example against its paper's figures and equations."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hesc

FOLDER = Path(__file__).parents[2] / "examples" / "offshore_hydrogen"
MODEL = FOLDER / "offshore_hydrogen.hes"
TABLE_1 = {
    1: ([55318, 25008, 11670, 4872, 1033], 0),
    2: ([55238, 24960, 11626, 4430, 1030], 68539),
    3: ([65830, 0, 27708, 11325, 1247], 61115),
    4: ([57319, 27973, 15977, 2536, 350], 68297),
}


def at_published_sizes(scheme):
    """The cable of scheme 3 is too small for our load, and its cost is not compared."""
    sizes, cable = TABLE_1[scheme]
    held = {"least": sizes, "most": sizes, "least_cable": cable, "most_cable": cable}
    return hesc.load(
        MODEL, scheme=scheme, with_transmission=scheme in (2, 4), purchase_limit=1e5, **held
    ).solve()


@pytest.mark.parametrize(
    ("scheme", "published"),
    [
        (1, {"equipment": 6507.78, "infrastructure": 357.93}),
        (2, {"transmission": 2302.70}),
        (3, {"equipment": 7115.53, "infrastructure": 387.94}),
        (4, {"transmission": 2294.57}),
    ],
)
def test_the_published_costs(scheme, published):
    result = at_published_sizes(scheme)
    assert {name: result[name] for name in published} == pytest.approx(published, rel=1e-4)
    assert (result["operation.hydrogen_sales"] > 0) == (scheme >= 3)


def test_the_load_is_served_first_and_the_other_costs_are_as_by_hand():
    result, load = at_published_sizes(4), pd.read_csv(FOLDER / "data" / "windy_day.csv")["load"]
    generated, direct = (np.ravel(result[f"operation.{name}"]) for name in ("generated", "direct"))
    assert direct == pytest.approx(np.minimum(generated, load), rel=1e-6)
    renewed = 2536 * 3840 * sum(1.05**-n for n in (5, 10, 15, 20)) + (15977 * 3450 + 350 * 2800) * 1.05**-15
    assert result["replacement"] == pytest.approx(0.0709525 * renewed / 1e4, rel=1e-5)
    assert result["typhoon"] == pytest.approx(1.2 * 72 * 0.5 * 5.7319)


def test_the_cheapest_design_is_bilevel_and_the_most_profitable_is_not():
    cheapest = hesc.load(MODEL).solve(gap=2e-3)
    best = hesc.load(MODEL, goal="profit").solve()
    assert (cheapest.status, best.status, best.method) == ("optimal", "optimal", "extensive")
    assert "value-function" in [step["pass"] for step in cheapest.steps]
    assert cheapest["cost"] < best["cost"]
    assert cheapest["profit"] < best["profit"]


def test_the_typical_days_keep_the_energy_of_the_years_weather():
    year = hesc.load(FOLDER / "site.hes").solve()
    days = pd.read_csv(FOLDER / "data" / "days.csv")
    weights = np.repeat(pd.read_csv(FOLDER / "data" / "days_weights.csv")["weight"].to_numpy(), 24)
    for name in ("wind", "sun"):
        assert weights @ days[name] == pytest.approx(np.sum(year[name]), rel=1e-4)
