import numpy as np
import pytest

import hesc
from hesc.backends.solvers.guarded import solve_program

SHOP = """
random demand in {support}
uncertainty U = {uncertainty}
lower shop {{
  var short >= 0
  {more}
  short >= demand - order
  minimize 3 * short
}}
upper {{
  var order in 0..20
  {upper}
}}
"""


def shop(upper, uncertainty="wasserstein(samples(demand = [2, 4, 6]), 0.5)", support="0..8", more=""):
    return hesc.parse(SHOP.format(upper=upper, uncertainty=uncertainty, support=support, more=more))


def test_the_lipschitz_bound_is_safe_and_claims_no_bound(pitfalls):
    result = hesc.load(pitfalls / "support_limits_the_worst_case.hes").solve(worst_case="lipschitz")
    assert (result.status, result.bound, result.assumptions) == ("feasible", None, [])
    assert result.objective == pytest.approx(17.6)


@pytest.mark.parametrize(("worst_case", "expected"), [("lipschitz", 17.6), ("pieces", 9.6)])
def test_written_forms_solve_to_their_values(pitfalls, worst_case, expected):
    flat = hesc.load(pitfalls / "support_limits_the_worst_case.hes").single_level(worst_case)
    assert solve_program(flat.program.program).objective == pytest.approx(expected)


@pytest.mark.parametrize("method", ["extensive", "benders"])
def test_an_open_support_costs_the_radius_times_the_slope(method):
    result = shop("minimize 1.2 * order + expectation(value(shop), U)", support="0..inf").solve(method=method)
    assert (result.status, result.assumptions) == ("optimal", [])
    assert result.objective == pytest.approx(1.2 * 4 + 3 * 2 / 3 + 3 * 0.5)


def test_an_open_support_that_no_design_covers_is_infeasible():
    model = shop("minimize order + expectation(value(shop), U)", support="0..inf", more="short <= 1")
    assert model.solve().status == "infeasible"


def test_the_lower_level_must_be_feasible_on_all_of_the_support():
    result = shop("minimize 9 * order + expectation(value(shop), U)", more="short <= 1").solve()
    assert result["order"] == pytest.approx(7)
    assert result.objective == pytest.approx(63 + 3 * 0.25)


def test_a_wrong_declared_constant_stops_with_the_counter_example():
    model = shop("minimize 1.2 * order + expectation(value(shop), U, lipschitz = 1)")
    with pytest.raises(hesc.HescError, match=r"constant, 1 .* is wrong: .*`demand`.* a slope of 3"):
        model.solve()


def test_a_declared_constant_that_is_not_needed_is_not_assumed():
    result = shop("minimize 1.2 * order + expectation(value(shop), U, lipschitz = 50)").solve()
    assert (result.status, result.assumptions) == ("optimal", [])


def test_a_risk_with_slack_or_only_reported_gets_its_true_value():
    result = shop("""
        order == 5
        let shown = cvar(value(shop), U, level = 0.5)
        let held = expectation(value(shop), U)
        held <= 100
        minimize order
    """).solve()
    assert result["held"] == pytest.approx(1 + 3 * 0.5)
    assert result["shown"] == pytest.approx((1 + 3 * 0.5) / 0.5)


def test_the_worst_distribution_spends_the_radius_where_it_hurts():
    result = shop("order == 5\n minimize expectation(value(shop), U)").solve()
    (case,) = result._solution.worst_cases
    assert case.sources.tolist() == [2]
    assert case.moved.values.tolist() == [[8.0]]
    assert case.moved.probability == pytest.approx([0.25])


def test_integer_operation_is_refused_off_the_samples_and_solved_on_them():
    upper, more = "minimize order + expectation(value(shop), U)", "var n integer in 0..9\n short == 2 * n"
    with pytest.raises(hesc.HescError, match=r'(?s)`shop.n`.*not convex.*support = "samples"'):
        shop(upper, more=more).solve()
    on_samples = 'wasserstein(samples(demand = [2, 4, 6]), 0.5, support = "samples")'
    assert shop(upper, on_samples, more=more).solve().objective == pytest.approx(6)


def test_a_follower_is_refused_off_the_samples():
    model = shop("var cap in 0..1\n maximize expectation(value(shop), U) - order")
    with pytest.raises(hesc.HescError, match="not convex in the random variables"):
        model.solve()


def test_a_chance_constraint_on_a_lower_level_is_safe_and_says_so():
    result = shop("probability(value(shop) <= 0.3, U) >= 0.5\n minimize order").solve()
    assert (result.status, result.bound) == ("feasible", None)
    # A quarter of the mass moves from 6 to 8, and is half of the tail.
    assert result.objective == pytest.approx(8 - 0.3 / 3 * 2)
    assert "conservative" in [step["effect"] for step in result.steps if step["pass"] == "chance-by-cvar"]


def test_feasibility_with_any_probability_on_a_box_is_feasibility_everywhere():
    result = shop(
        "probability(feasible(shop), U) >= 0.9\n minimize order", "box()", more="short <= 1"
    ).solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(7))


@pytest.mark.parametrize("support", ["-9..9", "-inf..inf"])
def test_a_size_of_either_sign_may_multiply_a_random_variable(support):
    model = hesc.parse(f"""
        random price in {support}
        uncertainty U = wasserstein(samples(price = [-3, -1]), 0.5)
        upper {{
          var position in -2..2
          maximize expectation(price * position, U)
        }}
    """)
    for worst_case in ("auto", "lipschitz"):
        assert model.solve(worst_case=worst_case).objective == pytest.approx(2 * (2 - 0.5))


def test_two_sets_and_two_levels_in_one_model():
    result = hesc.parse("""
        random a in 0..10
        random b in 0..10
        uncertainty A = wasserstein(samples(a = [1, 3]), 0.25)
        uncertainty B = samples(b = [2, 8], probability = [0.75, 0.25])
        lower first {
          var y >= 0
          y >= a - x
          minimize y
        }
        lower second {
          var y in 0..b
          y <= x
          maximize y
        }
        upper {
          var x >= 0
          minimize x + expectation(value(first), A) - 0.6 * expectation(value(second), B)
        }
    """).solve()
    costs = [
        x + np.maximum([1 - x, 3 - x], 0).mean() + 0.25 - 0.6 * (0.75 * min(x, 2) + 0.25 * x)
        for x in range(9)
    ]
    assert (result.status, result.objective) == ("optimal", pytest.approx(min(costs)))


def test_two_risks_may_not_each_pick_their_own_operation_off_the_samples():
    text = """
        random demand in 0..10
        lower supply {{
          var gas >= 0
          var coal >= 0
          gas + coal >= demand
        }}
        upper {{
          minimize {}
        }}
    """
    assert hesc.parse(
        text.format("worst(supply.gas + supply.coal, box())")
    ).solve().objective == pytest.approx(10)
    with pytest.raises(hesc.HescError, match="both read decisions of `supply`"):
        hesc.parse(text.format("worst(supply.gas, box()) + worst(supply.coal, box())")).solve()


@pytest.mark.parametrize("risk", ["expectation(value(shop), U)", "cvar(value(shop), U, level = 0.2)"])
def test_the_worst_moves_between_samples_are_reported(risk):
    on_samples = 'wasserstein(samples(demand = [2, 4, 6]), 0.5, support = "samples")'
    (case,) = shop(f"order == 5\n minimize {risk}", on_samples).solve()._solution.worst_cases
    assert (case.sources.tolist(), case.moved.values.tolist()) == ([1], [[6.0]])
    assert case.moved.probability == pytest.approx([0.25])


def test_a_value_inside_a_maximum_is_run_at_the_worst_case():
    result = shop("order == 5\n minimize expectation(max(value(shop), 1), U)").solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(5 / 3 + 3 * 0.5))


def test_a_report_that_has_no_exact_form_does_not_cost_the_design():
    upper = "let bought = expectation(shop.spare, U)\n minimize 1.2 * order + expectation(value(shop), U)"
    result = shop(upper, more="var spare in 0..demand").solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(1.2 * 4 + 2 + 1.5))
    assert "bought" not in result.expressions
    assert "this `expectation` is not reported" in result.warnings[0]
