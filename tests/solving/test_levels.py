"""Merging levels and recognising values, against enumeration of small integer models."""

import itertools

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import hesc

pairs = st.tuples(st.integers(-3, 3), st.integers(-3, 3))


@given(
    pairs, pairs, st.integers(-2, 2), st.sampled_from(["minimize", "maximize"]), st.booleans(), st.booleans()
)
def test_any_view_of_a_random_lower_level_equals_enumeration(cost, other, factor, sense, repeats, limits):
    seen = factor * np.array(cost) if repeats else np.array(other)
    assume(seen.any())
    demands, sign = [1, 3], 1 if sense == "minimize" else -1
    view = f"{seen[0]} * run.a + {seen[1]} * run.b"
    result = hesc.parse(f"""
        random demand in 0..3
        uncertainty S = samples(demand = {demands})
        lower run {{
          var a integer in 0..3
          var b integer in 0..2
          a + b >= demand
          a <= x
          {sense} {cost[0]} * a + {cost[1]} * b + x
        }}
        upper {{
          var x integer in 0..3
          {"worst(value(run), S) <= 4" if limits else ""}
          minimize 0.7 * x + expectation({view}, S)
        }}
    """).solve(gap=1e-7)

    def total(x):
        parts = []
        for demand in demands:
            plans = np.array(
                [p for p in itertools.product(range(min(x, 3) + 1), range(3)) if sum(p) >= demand]
            )
            if not len(plans):
                return np.inf
            values = sign * plans @ cost
            if limits and sign * values.min() + x > 4:
                return np.inf
            parts.append((plans[values == values.min()] @ seen).min())
        return 0.7 * x + np.mean(parts)

    expected = min(map(total, range(4)))
    assert result.status == ("optimal" if np.isfinite(expected) else "infeasible")
    assert result.objective == (pytest.approx(expected, abs=1e-6) if np.isfinite(expected) else None)


SHOP = """
random demand in 0..9
uncertainty S = samples(demand = [2, 4, 6])
uncertainty Rare = samples(demand = [9])
lower shop {{
  var bought >= 0
  var short >= 0
  let cost = bought + 3 * short
  bought <= order
  bought + short >= demand
  minimize cost
}}
lower strict {{
  var y in 0..order
  y >= demand
}}
upper {{
  var order in 0..9
  {upper}
}}
"""


def shop(upper):
    return hesc.parse(SHOP.format(upper=upper)).solve()


def test_the_objective_spelled_out_decomposes_like_its_value():
    result = shop("minimize order + 365 * expectation(shop.cost, S) / 365")
    assert (result.method, result.objective) == ("benders", pytest.approx(4 + 10 / 3 + 2))


def test_a_reported_risk_on_decisions_leaves_the_levels_merged():
    result = shop("let unmet = expectation(shop.short, S)\n minimize order + expectation(value(shop), S)")
    assert (result.method, result["unmet"]) == ("benders", pytest.approx(2 / 3))


def test_a_level_needs_an_optimum_only_on_the_sets_under_which_it_is_used():
    result = shop("""
        let short = max(demand - order, 0)
        worst(value(strict) + max(short, 1), S) <= 9
        minimize order + 0.1 * expectation(short, Rare)
    """)
    assert result.objective == pytest.approx(6 + 0.3)


def test_a_risk_inside_a_risk():
    result = shop("order == 3\n minimize expectation(abs(demand - expectation(demand, S)), S)")
    assert result.objective == pytest.approx(4 / 3)


def test_an_unbounded_design_is_reported_by_every_method():
    text = SHOP.format(upper="maximize order - expectation(value(shop), S)").replace(
        "in 0..9\n  max", ">= 0\n  max"
    )
    assert {hesc.parse(text).solve(method=m).status for m in ("extensive", "benders")} == {"unbounded"}


@pytest.mark.parametrize(
    ("risk", "least", "most"),
    [("worst(order - demand, S)", 5, 6), ("expectation(order - demand, wasserstein(S, 1))", 4, 7)],
)
def test_each_limit_on_a_worst_case_takes_its_own_side(risk, least, most):
    for limits in (f"-1 <= {risk} <= 4", f"{risk} <= 4\n {risk} >= -1"):
        assert shop(f"{limits}\n minimize order").objective == pytest.approx(least)
        assert shop(f"{limits}\n maximize order").objective == pytest.approx(most)
    assert shop(f"{risk} <= 4\n maximize {risk}").objective == pytest.approx(most - least - 1)


@pytest.mark.parametrize(
    "use",
    [
        "expectation(piecewise(excess, [-9, 1, 2], [0, 0, 1]), S) <= 9",
        "expectation(piecewise(excess, [-9, 2], [0, 0]), S) <= 9",
        "let shown = expectation(piecewise(excess, [-9, 2], [0, 1]), S)",
    ],
)
def test_a_curve_holds_its_argument_on_the_sets_under_which_it_is_used(use):
    result = shop(f"""
        let excess = max(demand - order, 0)
        {use}
        minimize order + 0.1 * expectation(excess, Rare)
    """)
    assert (result.status, result.objective) == ("optimal", pytest.approx(4 + 0.1 * 5))


def test_a_level_needs_no_optimum_on_a_sample_of_no_probability():
    result = shop("""
        minimize order + worst(value(strict), samples(demand = [2, 9, 4], probability = [0.5, 0, 0.5]))
    """)
    assert (result.status, result.objective) == ("optimal", pytest.approx(4))
    assert [samples.numbers for samples in result._solution.runs] == [(1, 3)]


LONER = """
lower other {{
  var y <= 1
  {rule}
  minimize y
}}
upper {{
  var x in 0..1
  {upper}
}}
"""


@pytest.mark.parametrize("method", ["extensive", "benders"])
def test_an_infeasible_level_that_no_design_touches_is_noticed(method):
    model = hesc.parse(LONER.format(rule="y >= 2", upper="maximize x"))
    assert model.solve(method=method).status == "infeasible"


def test_an_unbounded_level_is_never_written_out_as_if_it_had_an_optimum():
    model = hesc.parse(LONER.format(rule="", upper="maximize x"))
    assert model.solve().status == "infeasible"
    with pytest.raises(hesc.HescError, match="`other` has no optimum"):
        model.single_level()


def test_an_unbounded_level_that_need_only_be_feasible_is_named():
    upper = "probability(feasible(other), samples(d = [0, 1])) >= 0.5"
    model = hesc.parse("random d in 0..1" + LONER.format(rule="x >= d", upper=upper))
    with pytest.raises(hesc.HescError, match="`other` has no optimum"):
        model.solve()


@pytest.mark.parametrize(
    "cost", ["own * cvar(value(shop), S, level = 0)", "expectation(own * value(shop), wasserstein(S, 1e-9))"]
)
def test_a_binary_factor_keeps_the_direction_of_a_loss(cost):
    text = SHOP.format(upper=f"var own binary\n minimize order + {cost} + 10 * (1 - own)")
    result = hesc.parse(text.replace("short >= 0", "short in 0..9")).solve()
    assert (result.method, result.objective) == ("benders", pytest.approx(4 + 10 / 3 + 2))


def test_a_random_level_that_no_risk_reads_gets_a_warning():
    result = shop("minimize order + expectation(value(shop) + 0 * value(strict) + 0 * strict.y, S)")
    (warning,) = result.warnings
    assert "no risk operator depends on `strict`" in warning
