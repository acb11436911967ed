"""The two examples with prices give the figures of their READMEs."""

import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_a_price_taker_builds_too_much_and_loses():
    plans = runpy.run_path(EXAMPLES / "merchant_storage" / "price_taker.py")["compare"]()
    planned, cleared, merchant = (profit / 1e6 for *_, profit in plans.values())
    assert (planned, merchant) == pytest.approx((5.19, 0.85), abs=0.01) and cleared < 0


def test_a_tariff_for_fixed_demand_earns_less_than_a_flat_one():
    margins = runpy.run_path(EXAMPLES / "retail_tariff" / "fixed_demand.py")["compare"]()
    flat, planned, responded, bilevel = (each / 100 for each in margins.values())
    assert (flat, planned, bilevel) == pytest.approx((1328, 2533, 1859), abs=1) and responded < flat
