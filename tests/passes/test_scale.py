"""A model gives the same design in whatever units it is written."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hesc
from hesc.backends.solvers.guarded import solve_program
from hesc.compiler.passes.scale import scale

RISKS = {
    "expectation": "risk: expectation(value(run), U) <= 0.3 * P",
    "cvar": "risk: cvar(value(run), U, level = 0.5) <= 0.5 * P",
    "worst": "risk: worst(value(run), History) <= 0.5 * P",
    "shortfall": "risk: shortfall(value(run), U, allowed = 0.5 * P, pain = [[0, 0], [1, 0], [2, -P]]) <= 0",
    "probability": "risk: probability(value(run) <= 0.2 * P, History) >= 0.6",
}
PLANT = """
param P = 1
param M = 1
param radius = 0
param support = "box"
param data = [1, 1, 1, 1, 1, 1]
time Hour = 1..2
random load[time] in 0..8 * P
uncertainty History = samples(load = data * P)
uncertainty U = wasserstein(History, radius * P, support = support)
upper {{
  var firm in 0..9 * P
  var units integer in 0..3
  var built binary
  var extra in 0..2 * P
  not built => extra <= 0
  let curve = piecewise(firm, [0, 2, 9] * P, [0, 3, 9] * M)
  {risk}
  minimize curve + 2.1 * M * units + M * built + 0.3 * M / P * (extra + built * firm + max(firm - 4 * P, 0))
}}
lower run {{
  var shed[time] >= 0
  supply: shed + firm + extra + 1.5 * P * units >= load
  minimize total(shed)
}}
"""
MARKET = """
param P = 1
param M = 1
upper {
  var quota in 0..10 * P
  minimize M / P * (quota - 4 * firm.made)
}
lower firm {
  var made in 0..20 * P
  made + quota >= 3 * P
  made <= 2 * quota
  2 * quota + made <= 12 * P
  3 * quota - 2 * made <= 4 * P
  minimize M / P * made
}
"""
SUPPLY = """
param P = 1
param M = 1
upper {
  var cheap in 0..3 * P
  var dear >= 0
  demand: cheap + dear >= 5 * P
  minimize M / P * (2 * cheap + 7 * dear)
}
"""


def was_scaled(result):
    return any(step["pass"] == "scale" for step in result.steps)


@settings(max_examples=max(settings().max_examples // 2, 1))
@given(
    risk=st.sampled_from(sorted(RISKS)),
    data=st.lists(st.integers(1, 80).map(lambda n: n / 10), min_size=6, max_size=6),
    power=st.sampled_from([1e-6, 1e6, 1e9]),
    money=st.sampled_from([1e-6, 1, 1e9, 1e12]),
    ball=st.sampled_from([{}, {"radius": 0.05}, {"radius": 0.05, "support": "samples"}]),
    method=st.sampled_from(["extensive", "benders"]),
)
def test_units_change_no_optimum(risk, data, power, money, ball, method):
    model = hesc.parse(PLANT.format(risk=RISKS[risk]), data=data, **ball)
    plain = model.solve(gap=1e-6, method=method)
    restated = model.with_params(P=power, M=money).solve(gap=1e-6, method=method)
    assert not was_scaled(plain) and was_scaled(restated)
    assert restated.status == plain.status == "optimal"
    assert restated.objective / money == pytest.approx(plain.objective, rel=1e-5, abs=1e-7)
    assert restated.bound / money == pytest.approx(plain.bound, rel=1e-5, abs=1e-7)


@pytest.mark.parametrize("method", ["auto", "kkt", "value-function"])
@pytest.mark.parametrize(("power", "money"), [(1e9, 1e9), (1e9, 1e3), (1e-7, 1e-9)])
def test_a_bilevel_model_keeps_its_textbook_optimum(method, power, money):
    result = hesc.parse(MARKET, P=power, M=money).solve(method=method)
    assert result.status == "optimal"
    assert [result["quota"] / power, result.objective / money] == pytest.approx([4, -12], rel=1e-3)


def restated_model(models, name, power, money, **params):
    """A model with its powers and its money multiplied, by changes to its text."""
    text = (models / f"{name}.hes").read_text().replace('"data/', f'"{models}/data/')
    text = text.replace('"parts.hes"', f'"{models}/parts.hes"')
    text = re.sub(r"(_cost = [\d.]+)", rf"\1 * {money / power}", text)
    scaled = "load" if name == "microgrid" else "sun"
    text = re.sub(
        rf"(random {scaled}\[time\] in 0\.\.\d|{scaled} = read\(.*?\)|shed = 1.606)", rf"\1 * {power}", text
    )
    return hesc.parse(text, **params)


@pytest.mark.parametrize(
    ("name", "power", "params", "radius", "method"),
    [
        ("microgrid", 1e6, {"samples_used": 4}, 0, "benders"),
        ("microgrid", 1e6, {"samples_used": 4}, 0, "extensive"),
        ("remote_plant", 1e9, {"last_day": 8}, 0, "benders"),
        ("remote_plant", 1e9, {"last_day": 8}, 0, "extensive"),
        ("remote_plant", 1e9, {"last_day": 4}, 0.005, "auto"),
    ],
)
def test_whole_models_in_watts_and_yuan(models, name, power, params, radius, method):
    options = {"gap": 1e-6, "method": method, "worst_case": "lipschitz"}
    plain = restated_model(models, name, 1, 1, radius=radius, **params).solve(**options)
    watts = restated_model(models, name, power, power, radius=radius * power, **params).solve(**options)
    assert was_scaled(watts) and not was_scaled(plain)
    assert (watts.status, watts.warnings) == (plain.status, [])
    assert watts.objective / power == pytest.approx(plain.objective, rel=1e-5)
    assert {k: v / power for k, v in watts.variables.items()} == pytest.approx(
        plain.variables, rel=1e-3, abs=1e-6
    )


def test_progress_prices_and_worst_cases_are_in_the_models_units():
    model = hesc.parse(PLANT.format(risk=RISKS["cvar"]), data=[1, 2, 3, 4, 5, 6], radius=0.05, P=1e9, M=1e9)
    rounds = []
    result = model.with_params(radius=0).solve(method="benders", progress=lambda *each: rounds.append(each))
    assert rounds[-1][2:] == pytest.approx((result.bound, result.objective), rel=1e-3)
    (case,) = model.solve()._solution.worst_cases
    observed = model.problem.risks[0].over.samples.values[case.sources]
    assert case.moved.probability @ np.abs(case.moved.values - observed).sum(axis=1) == pytest.approx(0.05e9)
    (prices,) = hesc.parse(SUPPLY, P=1e9, M=1e3).solve()._solution.prices
    assert prices.values[0, 0] == pytest.approx(7e-6)


def test_a_false_lipschitz_constant_is_still_refuted_and_the_units_are_named():
    risk = "risk: expectation(value(run), U, lipschitz = 0.1) <= 0.3 * P"
    model = hesc.parse(PLANT.format(risk=risk), data=[1, 2, 3, 4, 5, 6], radius=0.05, P=1e9)
    with pytest.raises(hesc.HescError, match=r"(?s)is wrong.*scaled.*`load` in units of"):
        model.solve(worst_case="lipschitz")


def test_a_token_limit_on_a_risk_does_not_stop_the_scaling():
    text = PLANT.format(risk="risk: worst(value(run), History) <= 0.001")
    model = hesc.parse(text, data=[1, 2, 3, 4, 5, 6], P=1e9, M=1e9)
    assert scale(model.problem, solve_program).columns[model.problem.risks[0].target] > 1e7


def test_loose_bounds_and_big_ms_do_not_drown_a_small_demand():
    text = """
    set I = 1..3
    upper {
      var on binary
      var x in 0..1e12
      var y[I] in 0..1e12
      x <= 1e7 * on
      y <= 1e7 * on
      x + sum(y) <= 1e12
      x + sum(y) >= 0.5
      minimize on + x + 2 * sum(y)
    }"""
    result = hesc.parse(text).solve()
    assert (result.objective, result["x"]) == pytest.approx((1.5, 0.5))


def test_many_loose_limits_do_not_loosen_the_check():
    limits = [f"x + {n} * y <= 1e9" for n in range(1, 41)]
    text = "\n".join(["upper {", "var x >= 0", "var y >= 0", *limits, "x + y >= 2", "minimize x + 2 * y }"])
    assert scale(hesc.parse(text).problem, solve_program).columns.max() <= 2**7


def test_a_small_figure_among_large_ones_is_still_met():
    text = "set I = 1..3\nparam d[I] = [4e9, 3e9, 5]\nupper {\n var x[I] >= 0\n x >= d\n minimize sum(x) }"
    assert hesc.parse(text).solve()["x"] == pytest.approx([4e9, 3e9, 5])


def test_rows_of_whole_numbers_stay_whole():
    text = "upper {\n var n integer >= 0\n var x >= 0\n 300001 * n <= 7e8\n x <= 1e9 * n\n maximize x }"
    problem = scale(hesc.parse(text).problem, solve_program).problem
    assert problem.constraints[0].body.matrix.data.tolist() == [300001]
    assert abs(problem.constraints[1].body.matrix).max() < 100


def test_a_range_that_no_units_mend_is_warned_of():
    text = """upper {
      var x in 0..1
      var y in 0..1
      plain: x + y <= 1
      lopsided: 1e11 * x + 1e-11 * y >= 1
      minimize x + y
    }"""
    (warning,) = hesc.parse(text).solve().warnings
    assert re.search(r":5:7: warning: in `lopsided`, the coefficient of `x` is .* that of `y`", warning)
