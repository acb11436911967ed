"""Plants with on/off lines: each is a subproblem, and they share a water supply in the master."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hesc
from tests.benders.test_integer import SHOP


def plants(seed, count):
    """A plant must use all the water that it is sent, so what it accepts may have holes."""
    rng = np.random.default_rng(seed)
    litres, money = rng.choice([1, 1000]), rng.choice([0.01, 1, 1e4])
    well = rng.choice(["in 0..2", "integer in 0..2"])

    def table(low, high, *shape):
        return rng.uniform(low, high, shape).round(2).tolist()

    return f"""
        set Plant = 1..{count}
        set Line = 1..2
        set Shift = 1..3
        param rating[Plant, Line] = {table(2, 6, count, 2)}
        param margin[Plant, Shift] = {table(1, 4, count, 3)}
        param setup[Plant, Line] = {table(1, 5, count, 2)}
        param supply[Shift] = {table(2, 4, 3)}
        size water[Plant, Shift] {rng.choice([">= 0", f"in 0..{9 * litres}"])}
        lower plant[p in Plant] {{
          var on[Line, Shift] binary
          var made[Line, Shift] >= 0
          made >= 0.7 * rating[p] * on
          made <= rating[p] * on
          sum(on, Shift) <= 2
          {litres} * sum(made, Line) {rng.choice(["==", "==", "<="])} water[p]
          maximize {money} * (sum(margin[p] * made) - sum(setup[p] * on))
        }}
        upper {{
          var wells {well}
          sum(water, Plant) {rng.choice(["==", "<="])} {litres} * ({count} * supply + wells)
          maximize sum(value(plant)) - {money} * 4 * wells
        }}"""


def note(result):
    return next(step["notes"] for step in result.steps if step["pass"] == "benders")[0]


@settings(max_examples=settings().max_examples // 4)
@given(st.integers(0, 2**32), st.integers(2, 4), st.sampled_from([0.1, 0.02, 1e-5]))
def test_the_optimum_lies_between_the_design_and_the_bound(seed, count, gap):
    model = hesc.parse(plants(seed, count))
    whole, split = model.solve(method="extensive", gap=1e-7), model.solve(method="benders", gap=gap)
    assert split.status == whole.status
    if whole.objective is not None:
        noise = 1e-6 * abs(whole.objective)
        assert split.method == "benders"
        assert split.objective - noise <= whole.objective <= split.bound + noise
        assert split.bound - split.objective <= gap * split.bound + noise


def test_the_bound_is_that_of_the_convex_hull():
    """At a stock of 4 the relaxation asks 5 * (7 - 4) / 10, and the hull 5 * (7 - 4) / 7."""
    result = hesc.parse(SHOP).solve(method="benders", gap=0.495)
    assert (result.objective, result.bound) == pytest.approx((5, 0.4 + 15 / 7))
    assert "0 restoration cuts, 0 of 1 subproblems moved" in note(result)
