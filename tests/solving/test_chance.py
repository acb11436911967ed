import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq, linprog

import hesc

MODEL = """
random demand in 0..20
uncertainty S = samples(demand = {demands}, probability = {weights})
uncertainty U = {uncertainty}
lower shop {{
  var short >= 0
  {more}
  short >= demand - order
  minimize 2 * short
}}
upper {{
  var order >= 0
  {upper}
}}
"""
SETS = {
    "plain": "wasserstein(S, 0)",
    "kl": "kl(S, 0.03)",
    "moves": 'wasserstein(S, 0.3, support = "samples")',
}


@st.composite
def histories(draw):
    demands = draw(st.lists(st.integers(1, 20), min_size=2, max_size=6))
    counts = np.array([draw(st.integers(1, 3)) for _ in demands])
    return np.array(demands, float), counts / counts.sum()


def least_probability(kind, demands, weights, holds):
    """The event's probability at its worst, from the definition of each set."""
    nominal = weights @ holds
    if kind == "plain" or holds.all() or not holds.any():
        return nominal
    if kind == "kl":

        def spare(p):
            return 0.03 - p * np.log(p / nominal) - (1 - p) * np.log((1 - p) / (1 - nominal))

        return brentq(spare, 1e-15, nominal) if spare(1e-15) < 0 else 0.0
    count, distance = len(demands), np.abs(demands[:, None] - demands).ravel()
    leaving = np.kron(np.eye(count), np.ones(count))
    return linprog(np.tile(holds, count).astype(float), [distance], [0.3], leaving, weights).fun


def quantile(kind, demands, weights, level):
    return min(d for d in demands if least_probability(kind, demands, weights, demands <= d) >= level - 1e-9)


def solved(history, kind, upper, method, more=""):
    demands, weights = (each.tolist() for each in history)
    text = MODEL.format(demands=demands, weights=weights, uncertainty=SETS[kind], upper=upper, more=more)
    result = hesc.parse(text).solve(gap=1e-8, method=method)
    assert result.status == "optimal"
    return result


cases = given(
    histories(),
    st.sampled_from(sorted(SETS)),
    st.sampled_from([0.31, 0.5, 0.83]),
    st.sampled_from(["extensive", "benders"]),
)


@cases
def test_a_chance_constraint_equals_enumeration(history, kind, level, method):
    result = solved(history, kind, f"probability(value(shop) <= 1, U) >= {level}\n minimize order", method)
    assert result.objective == pytest.approx(quantile(kind, *history, level) - 0.5, abs=1e-6)
    (reported,) = result.risks.values()
    assert reported == pytest.approx(
        least_probability(kind, *history, history[0] <= result.objective + 0.501)
    )


@cases
def test_feasibility_with_a_probability_equals_enumeration(history, kind, level, method):
    upper = f"probability(feasible(shop), U) >= {level}\n minimize order"
    result = solved(history, kind, upper, method, more="short <= 1")
    assert result.objective == pytest.approx(quantile(kind, *history, level) - 1, abs=1e-6)


@cases
def test_value_at_risk_equals_enumeration(history, kind, level, method):
    upper = f"order <= 3\n minimize value_at_risk(value(shop) + 1.5 * order, U, level = {level})"
    demand = quantile(kind, *history, level)
    expected = min(2 * max(demand - order, 0) + 1.5 * order for order in (0, min(demand, 3), 3))
    assert solved(history, kind, upper, method).objective == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("uncertainty", ["S", "wasserstein(S, 1e-9)"])
def test_an_event_on_an_array_needs_all_of_its_elements(uncertainty):
    days = np.array([[1, 5], [5, 1], [2, 2], [3, 4]])
    result = hesc.parse(f"""
        set H = 1..2
        random need[H] in 0..9
        uncertainty S = samples(need = {days.tolist()})
        uncertainty U = {"wasserstein(S, 0)" if uncertainty == "S" else uncertainty}
        upper {{
          var have[H] in 0..9
          probability(need <= have, U) >= 0.5
          minimize sum(have)
        }}
    """).solve()
    exact = min(days[list(pair)].max(axis=0).sum() for pair in itertools.combinations(range(4), 2))
    assert result.objective == pytest.approx(exact) if uncertainty == "S" else result.objective > exact
    assert (days <= np.array(result["have"]) + 1e-6).all(axis=1).mean() >= 0.5


def test_a_loss_with_no_limit_is_named():
    model = hesc.parse("""
        random wind in 0..1
        uncertainty S = samples(wind = [0.2, 0.9])
        upper {
          var capacity >= 0
          probability(wind * capacity <= 3, S) >= 0.5
          maximize capacity
        }
    """)
    with pytest.raises(hesc.HescError, match="none follows for `capacity`"):
        model.check()


@pytest.mark.parametrize(
    "use",
    [
        "maximize cvar(demand - order, U, level = 0.5)",
        "shortfall(demand - order, U, allowed = 1) >= 0",
        "value_at_risk(demand - order, U, level = 0.5) == 1",
        "probability(demand <= order, U) <= 0.5",
        "worst(demand - order, U) == 0",
    ],
)
def test_a_risk_used_against_its_convexity_is_an_error(use):
    text = MODEL.format(demands=[1, 2], weights=[0.5, 0.5], uncertainty=SETS["plain"], upper=use, more="")
    with pytest.raises(hesc.HescError, match="direction in which it is not convex"):
        hesc.parse(text).check()


def test_an_event_on_a_level_that_may_be_infeasible_is_refused():
    use = "probability(feasible(shop) and value(shop) <= 1, U) >= 0.5"
    text = MODEL.format(demands=[1, 2], weights=[0.5, 0.5], uncertainty=SETS["plain"], upper=use, more="")
    with pytest.raises(hesc.HescError, match="a constraint of that level"):
        hesc.parse(text).check()


def test_the_quantile_at_level_zero_is_refused():
    with pytest.raises(hesc.HescError, match="level 0 has no value"):
        solved((np.ones(1), np.ones(1)), "plain", "minimize value_at_risk(demand, U, level = 0)", "auto")


def test_a_level_with_no_decisions_may_fail_in_some_samples():
    result = hesc.parse("""
        random demand in 0..9
        lower served {
          order >= demand
        }
        upper {
          var order in 0..9
          probability(feasible(served), samples(demand = [2, 4, 6, 8])) >= 0.5
          minimize order
        }
    """).solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(4))


def test_an_event_over_an_empty_set_is_certain():
    result = hesc.parse("""
        set Nobody = {}
        random demand in 0..9
        upper {
          var order[Nobody] in 0..9
          probability(order >= demand, wasserstein(samples(demand = [2, 4]), 1)) >= 0.5
        }
    """).solve()
    assert result.objective == 0


@pytest.mark.parametrize(
    ("upper", "expected"),
    [
        ("order <= 20\n probability(abs(demand - order) <= 1.5, U) >= 0.6\n minimize order", 7.5),
        ("probability(max(value(shop), 1) <= 2, U) >= 0.6\n minimize order", 5),
        ("order <= 20\n minimize value_at_risk(abs(demand - order), U, level = 0.6)", 1.5),
        ("var on binary\n minimize value_at_risk(on * demand, U, level = 0.6) - 7 * on", -1),
    ],
)
def test_a_loss_with_a_maximum_or_a_product_gets_its_limit_from_its_arguments(upper, expected):
    history = np.array([1.0, 6, 9]), np.full(3, 1 / 3)
    assert solved(history, "plain", upper, "auto").objective == pytest.approx(expected)
