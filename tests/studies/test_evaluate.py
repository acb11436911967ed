import json

import numpy as np
import pytest
from scipy import stats

import hesc

SHOP = """
param demands = [1, 3, 4, 6, 9]
param most_short = 10
random demand in 0..12
uncertainty History = samples(demand = demands)
lower shop {
  var short in 0..most_short
  short >= demand - order
  minimize short
}
upper {
  var order in 0..12
  let spent = 2 * order
  let doubled = 2 * value(shop)
  budget: spent <= 20
  risk: %s
  minimize spent
}
"""
MEAN = SHOP % "expectation(value(shop), History) <= 1"


def only(figures):
    (figure,) = figures.values()
    return figure


@pytest.mark.parametrize(
    ("risk", "value", "holds", "share"),
    [
        # With an order of 3, the shortages are 0, 0, 1, 3 and 6.
        ("expectation(value(shop), History) <= 1", 2, False, 0.4),
        ("worst(value(shop), History) <= 6", 6, True, 0),
        ("cvar(value(shop), History, level = 0.6) <= 5", 4.5, True, 0.2),
        ("value_at_risk(value(shop), History, level = 0.8) <= 0.5", 3, False, 0.6),
        ("shortfall(value(shop), History, allowed = 1) <= 1", 2, False, 0.4),
        ("probability(value(shop) <= 1, History) >= 0.6", 0.6, True, 0.4),
        ("worst(-value(shop), History) >= -2", -6, False, 0.4),
    ],
)
def test_risks_and_shares_match_a_hand_calculation(risk, value, holds, share):
    found = hesc.evaluate(hesc.parse(SHOP % risk), {"order": 3})
    assert only(found.risks)["estimate"] == only(found.risks)["value"] == pytest.approx(value)
    assert found.acceptable == found.limits["risk"]["holds"] == holds
    assert found.limits["risk"]["share"] == pytest.approx(share)
    exact = stats.binomtest(round(5 * share), 5).proportion_ci()
    assert found.limits["risk"]["interval"] == pytest.approx(list(exact))


def test_expressions_have_students_interval():
    found = hesc.evaluate(hesc.parse(MEAN), {"order": 3}, confidence=0.9)
    expected = stats.ttest_1samp([0, 0, 2, 6, 12], 0).confidence_interval(0.9)
    assert found.expressions["doubled"]["interval"] == pytest.approx(list(expected))
    assert (found.expressions["doubled"]["least"], found.expressions["doubled"]["most"]) == (0, 12)
    assert found.expressions["spent"] == {"value": 6, "estimate": 6, "interval": None}


def test_the_bootstrap_agrees_with_scipys():
    demands = np.random.default_rng(0).uniform(0, 12, 200)
    text = (SHOP % "order >= 0").replace(
        "minimize spent", "minimize spent + cvar(value(shop), History, level = 0.8)"
    )
    found = hesc.evaluate(hesc.parse(text, demands=demands), {"order": 3})
    shortages = np.maximum(demands - 3, 0)
    expected = stats.bootstrap(
        [shortages], lambda each: np.sort(each)[-40:].mean(), n_resamples=2000, method="percentile", rng=0
    ).confidence_interval
    assert only(found.risks)["interval"] == pytest.approx(list(expected), abs=0.06)
    assert found.objective["interval"] == pytest.approx(np.add(only(found.risks)["interval"], 6))


def test_weights_count():
    text = MEAN.replace("demand = demands", "demand = demands, probability = [0.5, 0, 0, 0.25, 0.25]")
    found = hesc.evaluate(hesc.parse(text), {"order": 3})
    assert (only(found.risks)["estimate"], found.limits["risk"]["share"]) == pytest.approx((2.25, 0.5))


@pytest.mark.parametrize("whole", ["", "integer "])
def test_samples_with_no_operation_break_the_limit(whole):
    model = hesc.parse(MEAN.replace("short in", f"short {whole}in").replace("<= 1\n", "<= 5\n"), most_short=4)
    found = hesc.evaluate(model, {"order": 3})
    assert found.samples["History"]["inoperable"] == 1
    assert only(found.risks) | {"interval": None} == {
        "value": None,
        "estimate": 1,
        "interval": None,
        "samples": 4,
    }
    assert (found.acceptable, found.limits["risk"]["holds"], found.limits["risk"]["share"]) == (
        False,
        False,
        0.2,
    )
    assert only(found.outcomes) == [0, 0, 1, 3, None]


def test_a_chance_of_being_feasible_allows_some_failures():
    model = hesc.parse(SHOP % "probability(feasible(shop), History) >= 0.8", most_short=4)
    found = hesc.evaluate(model, {"order": 3})
    assert (only(found.risks)["value"], found.acceptable) == (pytest.approx(0.8), True)


def test_a_broken_limit_on_the_design_alone_is_reported():
    found = hesc.evaluate(hesc.parse(MEAN), {"order": 11})
    assert found.limits["budget"] == {"holds": False, "excess": 2, "share": None, "interval": None}


@pytest.mark.parametrize(
    "risk",
    [
        'cvar(value(shop), wasserstein(History, 0.3, support = "samples"), level = 0.5) <= 2',
        "expectation(value(shop), wasserstein(History, 0.3)) <= 1",
        "probability(value(shop) <= 0, kl(History, 0.02)) >= 0.6",
        "worst(value(shop), box()) <= 4",
        "expectation(shop.short, History) <= 1",
    ],
)
def test_planning_samples_give_the_solves_own_risks(risk):
    model = hesc.parse(SHOP % risk)
    result = model.solve()
    found = hesc.evaluate(model, result)
    assert {name: each["value"] for name, each in found.risks.items()} == pytest.approx(result.risks)
    assert found.objective["value"] == pytest.approx(result.objective)


@pytest.mark.parametrize(
    ("name", "params"), [("remote_plant", {}), ("microgrid", {"samples_used": 30, "radius": 0.02})]
)
def test_whole_models_give_their_own_risks(models, name, params):
    model = hesc.load(models / f"{name}.hes", **params)
    result = model.solve()
    assert only(hesc.evaluate(model, result).risks)["value"] == pytest.approx(only(result.risks), abs=1e-6)


def test_ties_go_to_the_upper_level():
    text = """
    random d in 0..9
    uncertainty H = samples(d = [2, 4, 6])
    lower run {\n var a in 0..x\n var b >= 0\n a + b == d\n minimize a + b\n}
    upper {\n var x in 0..9\n minimize x + 2 * expectation(run.b, H)\n}"""
    assert only(hesc.evaluate(hesc.parse(text), {"x": 4}).risks)["value"] == pytest.approx(2 / 3)


PLAIN = """
time Hour = 1..2
param load[time] = [2, 3]
upper {
  var panels in 0..10
  var bought[time] in 0..2
  supply: panels + bought >= load
  budget: panels <= 1
  minimize 0.9 * panels + total(bought)
}
"""


def test_a_model_with_no_levels_is_operated_anew():
    model = hesc.parse(PLAIN)
    result = model.solve()
    assert hesc.evaluate(model.with_params(load=[1, 2]), result).objective["value"] == pytest.approx(1.9)
    assert not hesc.evaluate(model.with_params(load=[1, 9]), result).operable
    assert not hesc.evaluate(model, {"panels": 3}).limits["budget"]["holds"]


def test_a_design_is_read_from_a_file_and_changed(tmp_path):
    model = hesc.parse(MEAN.replace("var order in", "set I = 1..2\n var part[I] in 0..3\n var order in"))
    (tmp_path / "result.json").write_text(model.solve().to_json())
    (tmp_path / "typed.json").write_text(json.dumps({"order": 5, "part": [1, 2]}), encoding="utf-16")
    for design in (tmp_path, tmp_path / "result.json", str(tmp_path / "typed.json")):
        assert only(hesc.evaluate(model, design, fix={"part[2]": 3}).risks)["value"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({}, "no value for `order`"),
        ({"ordre": 1}, "did you mean `order`"),
        ({"order": 13}, "cannot be fixed at 13"),
        ({"order": [1, 2]}, "give one number"),
        ({"order": None}, "give one number"),
        ({"order": 1, "shop.short": 1}, "no decision of the upper level"),
        (hesc.Result("infeasible"), "has no design"),
        ("missing.json", "missing.json"),
    ],
)
def test_mistakes_are_explained(design, message):
    with pytest.raises(hesc.HescError, match=message):
        hesc.evaluate(hesc.parse(MEAN), design)
