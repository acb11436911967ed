"""What a modeller sees of a model with prices: its answers, its errors, its derivation and its check."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import hesc
from hesc.backends.emitters.latex import latex_source
from hesc.backends.solvers.guarded import solve_program
from hesc.explanation import explanation
from hesc.pipeline import Pipeline
from hesc.single_level import price_identities

CASES = Path(__file__).parents[1] / "cases" / "markets"
OFFER = (CASES / "strategic_offer.hes").read_text()
REMAINING = OFFER.replace("* market.own", "* (market.own + offer / 2)")
CURVE = """
set Day = 1..2
time Hour = 1..2 step 2 per Day weight [3, 1]
param load[time] = [[50, 90], [20, 20]]
upper {
  var sold[time] in 0..60
  let paid = price(market.balance)
  maximize total((paid - 5) * sold)
}
lower market {
  var g[time] in 0..100
  balance: g + sold == load
  minimize total(max(10 * g, 30 * g - 800))
}
"""


def test_a_price_is_a_dual_for_each_weighted_hour_and_the_result_gives_the_one_used():
    result = hesc.parse(CURVE).solve(gap=1e-6)
    assert result.objective == pytest.approx(3 * 2 * (250 + 50 * 25) + 2 * 2 * 100)
    assert result["paid"][0][1] == pytest.approx(30)
    assert np.ravel(result.price("market.balance")) == pytest.approx(np.ravel(result["paid"]))


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("own + rival1 + rival2 + deficit == 100", "100 <= own + rival1 + rival2 + deficit", 0),
        ("minimize 50 * rival1 + 100 * rival2 + 1000 * deficit", "maximize -50 * rival1 - 100 * rival2", 0),
        ("offer in 0..100", "offer in 0..1e9", 20000),
        ("1000 * deficit", "1e9 * deficit", 2e10),
        ("offer in 0..100", "offer in 0..100\n  dual(market.balance) <= 400", 8000),
        ("offer in 0..100", "offer in 0..100\n  dual(market.balance) == 75", 4500),
    ],
)
def test_signs_limits_and_extreme_figures(old, new, expected):
    result = hesc.parse(OFFER.replace(old, new)).solve(gap=1e-6)
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected, abs=1e-6))


def test_the_duals_of_devices_loops_and_indexed_levels_keep_their_axes():
    result = hesc.parse("""
        use std.power
        set Zone = {"north", "south"}
        set Market = 1..2
        time Hour = 1..2
        upper {
          let prices = dual(market.node.balance)
          let rents = dual(market.cap)
          maximize sum(prices) + dual(market[2].node["south"].balance)[1]
        }
        lower market[m in Market] {
          node[z in Zone] = Bus(spill = z == "north")
          var g[Zone, time] >= 0
          var cheap[time] >= 0
          for z in Zone { node[z].net += g[z] - 3 + (z == "north") * cheap }
          for t in Hour { cap: cheap[t] <= 1 }
          minimize sum(m * Hour * (g["north"] + 10 * g["south"]))
        }
    """).solve()
    assert np.array(result["prices"]) == pytest.approx(np.einsum("i,j,k", [1, 2], [1, 10], [1, 2]))
    assert np.array(result["rents"]) == pytest.approx(-np.outer([1, 2], [1, 2]))
    assert result.objective == pytest.approx(119)


def test_a_dual_that_is_only_reported_leaves_the_levels_merged():
    text = OFFER.replace("maximize dual(market.balance) * market.own", "minimize 60 * offer + value(market)")
    result = hesc.parse(text.replace("upper {", "upper {\nlet rent = dual(market.balance) * offer")).solve()
    assert result.method == "extensive" and 50 * 60 <= result["rent"] <= 100 * 60 + 1e-6


def test_a_quantity_may_be_stated_through_an_equation_of_the_leader():
    text = OFFER.replace("* market.own", "* sold").replace("upper {", "upper {\nvar sold\nsold == market.own")
    assert hesc.parse(text).solve().objective == pytest.approx(20000)


def test_an_unbounded_price_is_named_with_its_cause():
    result = hesc.parse(OFFER.replace("deficit in 0..100", "deficit in 0..5")).solve()
    assert result.status == "unbounded"
    assert "`market.balance` is unbounded above" in result.diagnosis["summary"]
    assert "the upper bound of `market.deficit`" in result.diagnosis["summary"]


def test_a_product_that_remains_needs_a_solver_that_has_products():
    with pytest.raises(hesc.HescError, match=r"(?s)`offer` and `dual\(market.balance\)`.*pip install"):
        hesc.parse(REMAINING).solve()
    pytest.importorskip("pyscipopt")
    result = hesc.parse(REMAINING).solve(solver="scip")
    assert (result.status, result.objective) == ("optimal", pytest.approx(30000))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("(market.balance)", "(market.balanse)", "no constraint `balanse`(.|\n)*balance"),
        ("(market.balance)", "(offer)", "no constraint of a lower level"),
        ("(market.balance)", "(market.balance[1])", "subscript goes after"),
        ("balance: own", "balance: 100 <= own", "not one comparison"),
        ("rival1 in", "rival1 integer in", "integer decision `market.rival1`"),
        ("50 * rival1", "50 * rival1 * rival2", "curves the wrong way"),
        ("balance: own", "balance: offer * own", "only in the objective"),
        ("50 * rival1", "dual(market.balance)", "belongs to the upper level"),
    ],
)
def test_errors(old, new, message):
    with pytest.raises(hesc.HescError, match=message):
        hesc.parse(OFFER.replace(old, new)).solve()


def test_the_cancellation_is_explained_and_typeset():
    path = CASES / "price_making_storage.hes"
    model = hesc.load(path)
    (step,) = (
        each
        for each in explanation(model.problem, "auto", "auto")["steps"]
        if each["pass"] == "strong-duality"
    )
    assert step["notes"] == [
        "in the objective: sum(dual(market.balance) * sold) = sum(rhs(market.balance) * dual(market.balance))"
        " - sum(upper(market.g) * market.g.dual_upper) - sum(cost(market.g) * market.g)"
    ]
    assert r"- \sum_{i \in \texttt{market.g}} c_i\, y_i" in latex_source(
        path, {}, price_identities(model.problem)
    )


@pytest.mark.parametrize(
    ("name", "optimum"), [("strategic_offer", 20000), ("price_making_storage", 1480), ("retail_tariff", 27.5)]
)
def test_the_written_milp_has_the_optimum_and_no_assumption(name, optimum):
    flat = hesc.load(CASES / f"{name}.hes").single_level()
    assert not flat.caveats and -solve_program(flat.program.program).objective == pytest.approx(optimum)


@pytest.mark.parametrize(
    ("text", "changes", "fault"),
    [
        (OFFER, {"dual(market.balance)": 0.05}, "duals of `market` are not optimal"),
        ((CASES / "quadratic_follower.hes").read_text(), {"x": 5.0}, "violated|better by"),
        ((CASES / "retail_tariff.hes").read_text(), {"price": [0.9, 0.9, 0.9, 1.2]}, "better by"),
    ],
    ids=["dual", "quadratic", "tariff"],
)
def test_the_check_rejects_what_is_not_optimal(text, changes, fault):
    pipeline = Pipeline(hesc.parse(text).problem, scaled=False)
    plan = pipeline.compile()
    found = pipeline.choose()[0].solve(plan, pipeline.settings)
    assert pipeline.verify(found).status == "optimal"
    values = found.outcome.values.copy()
    for each in plan.problem.variables:
        values[plan.staged.places[each.columns]] *= changes.get(each.name, 1.0)
    answer = pipeline.verify(replace(found, outcome=replace(found.outcome, values=values, bound=-np.inf)))
    assert answer.status == "no_solution" and re.search(fault, answer.steps[-1].detail)


def test_prices_beside_a_worst_case_of_random_costs_are_refused():
    text = OFFER.replace("* market.own", "* market.own - expectation(value(plant), wasserstein(Fuel, 5))")
    text += """
random fuel in 0..200
uncertainty Fuel = samples(fuel = [40, 100])
lower plant {
  var burnt in 1..2
  minimize fuel * burnt
}
"""
    with pytest.raises(hesc.HescError, match="cannot take a worst case off the samples"):
        hesc.parse(text).solve()
