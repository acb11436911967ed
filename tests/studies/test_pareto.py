import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hesc

SUPPLY = """
param limit = 3
upper {
  var coal in 0..4
  var gas in 0..3
  var wind in 0..2
  coal + gas + wind == 4
  carbon: %s
  minimize coal + 2 * gas + 5 * wind
}
"""
SHOP = """
param limit = 1
param radius = 0
param support = "samples"
random demand in 0..10
uncertainty History = samples(demand = [1, 3, 4, 6, 9])
uncertainty Near = wasserstein(History, radius, support = support)
lower shop {
  var short >= 0
  cap: short <= 8
  short >= demand - order
  minimize short
}
upper {
  var order %s in 0..8
  risk: %s
  minimize 2 * order
}
"""
MEAN = SHOP % ("", "expectation(value(shop), Near) <= limit")


def corners(front):
    return np.array([[point["limit"], point["objective"]] for point in front.points])


def assert_equals_solves(model, front, limits, tolerance=1e-6, **options):
    for limit in limits:
        solved = model.with_params(limit=limit).solve(gap=1e-8, **options)
        assert front.at(limit) == pytest.approx(solved.objective, abs=tolerance)


def test_breakpoints_designs_and_closed_form_match_a_hand_calculation():
    front = hesc.pareto(hesc.parse(SUPPLY % "2 * coal + gas <= limit"), "carbon", (0, 10))
    # Gas replaces coal at 1 a tonne until it is used up; then wind replaces coal at 2, and gas at 3.
    assert corners(front) == pytest.approx(np.array([[2, 14], [3, 11], [5, 7], [8, 4], [10, 4]]))
    assert front.points[2]["variables"] == pytest.approx({"coal": 1, "gas": 3, "wind": 0})
    assert [piece["slope"] for piece in front.pieces] == pytest.approx([-3, -2, -1, 0])
    assert front.exact
    assert front.unsolved == [{"limit": 0, "status": "infeasible"}]
    written = hesc.parse(f"param limit = 4\nupper {{\n let cost = {front.closed_form}\n var x in 0..1\n}}")
    assert written.solve()["cost"] == pytest.approx(9)


@pytest.mark.parametrize(
    "constraint",
    [
        "2 * coal + gas + 1.5 <= limit",
        "limit >= 2 * coal + gas - 1",
        "wind + 4 >= limit",
        "2 * coal + gas == limit",
    ],
)
def test_the_limit_is_the_number_as_written(constraint):
    model = hesc.parse(SUPPLY % constraint)
    front = hesc.pareto(model, "carbon", (0, 10))
    assert_equals_solves(model, front, np.linspace(*corners(front)[[0, -1], 0], 7))


def test_an_equality_is_infeasible_at_both_ends():
    front = hesc.pareto(hesc.parse(SUPPLY % "2 * coal + gas == limit"), "carbon", (10, 0))
    assert corners(front)[[0, -1], 0] == pytest.approx([2, 8])
    with pytest.raises(hesc.HescError, match="not known at 9"):
        front.at(9)


def test_a_limit_between_decisions_is_added_to_the_right():
    front = hesc.pareto(hesc.parse(SUPPLY % "coal <= wind"), "carbon", (1, 4))
    assert front.limit_is_added
    assert corners(front) == pytest.approx(np.array([[1, 7], [4, 4]]))


def test_a_maximised_front_is_a_minimum_of_lines():
    text = "upper {\n var a in 0..1\n var b in 0..2\n budget: a + b <= 1\n maximize 3 * a + b\n}"
    front = hesc.pareto(hesc.parse(text), "budget", (0, 4))
    assert corners(front) == pytest.approx(np.array([[0, 0], [1, 3], [3, 5], [4, 5]]))
    assert front.closed_form.startswith("min(")


@settings(max_examples=10)
@given(st.lists(st.tuples(st.integers(1, 9), st.integers(1, 9)), min_size=1, max_size=7))
def test_a_knapsack_front_has_the_greedy_breakpoints(items):
    weights, gains = map(list, zip(*items, strict=True))
    text = f"""set I = 1..{len(items)}
        param w[I] = {weights}
        param g[I] = {gains}
        upper {{\n var x[I] in 0..1\n room: sum(w * x) <= 1\n maximize sum(g * x)\n}}"""
    rates = sorted({g / w for w, g in items}, reverse=True)
    greedy = [np.sum([(w, g) for w, g in items if g / w >= rate], axis=0) for rate in rates]
    front = hesc.pareto(hesc.parse(text), "room", (0, sum(weights)))
    assert corners(front) == pytest.approx(np.array([(0, 0), *greedy]))


@pytest.mark.parametrize("method", ["benders", "extensive"])
@pytest.mark.parametrize(("radius", "support"), [(0, "box"), (0.3, "samples"), (0.3, "box")])
def test_a_risk_front_equals_separate_solves(method, radius, support):
    model = hesc.parse(MEAN, radius=radius, support=support)
    front = hesc.pareto(model, "risk", (0, 1.5), method=method)
    assert front.error < 1e-6
    assert_equals_solves(model, front, np.random.default_rng(0).uniform(front.points[0]["limit"], 1.5, 3))


def test_another_solver_gives_the_same_front_without_duals():
    pytest.importorskip("pyscipopt")
    model = hesc.parse(SUPPLY % "2 * coal + gas <= limit")
    front = hesc.pareto(model, "carbon", (2, 10), solver="scip")
    assert corners(front) == pytest.approx(corners(hesc.pareto(model, "carbon", (2, 10))), abs=1e-6)


def test_a_limit_inside_a_lower_level_moves():
    front = hesc.pareto(hesc.parse(MEAN, limit=9), "shop.cap", (0, 10))
    assert corners(front) == pytest.approx(np.array([[1, 16], [9, 0], [10, 0]]))


def test_the_error_of_a_few_points_is_a_true_bound():
    model = hesc.parse(MEAN)
    coarse, exact = (hesc.pareto(model, "risk", (0.3, 4), points=count) for count in (3, None))
    missed = max(coarse.at(limit) - objective for limit, objective in corners(exact))
    assert not coarse.exact
    assert 0.1 < missed <= coarse.error + 1e-9


def test_a_model_in_large_units_has_the_same_front():
    text = SUPPLY.replace("0..4", "0..4e9").replace("0..3", "0..3e9").replace("0..2", "0..2e9")
    model = hesc.parse(text.replace("== 4", "== 4e9") % "2e-6 * coal + 1e-6 * gas <= limit")
    expected = np.array([[2, 14], [3, 11], [5, 7], [8, 4], [10, 4]]) * [1e3, 1e9]
    assert corners(hesc.pareto(model, "carbon", (0, 1e4))) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("kind", "risk", "between"),
    [
        ("integer", "expectation(value(shop), Near) <= limit", (0, 4)),
        ("", "probability(value(shop) <= 0, History) >= limit", (0.1, 0.9)),
        ("", "probability(value(shop) <= 0, kl(History, 0.05)) >= limit", (0.1, 0.9)),
    ],
)
def test_a_milp_is_stepped(kind, risk, between):
    model = hesc.parse(SHOP % (kind, risk))
    front = hesc.pareto(model, "risk", between, points=5)
    assert (front.pieces, front.error) == ([], None)
    assert len(front.points) == 5 - len(front.unsolved) >= 3
    assert_equals_solves(model, front, corners(front)[:, 0])
    for each in front.unsolved:
        assert model.with_params(limit=each["limit"]).solve().status == each["status"] == "infeasible"


def test_a_range_with_no_design_has_no_points():
    front = hesc.pareto(hesc.parse(SUPPLY % "2 * coal + gas <= limit"), "carbon", (0, 1))
    assert (front.points, front.closed_form, front.exact) == ([], None, False)


@pytest.mark.parametrize(
    ("constraint", "arguments", "message"),
    [
        ("coal <= 1", {"against": "carbn"}, "did you mean `carbon`"),
        ("0 <= coal <= 1", {}, "more than one limit"),
        ("coal <= 1", {"between": (1, 1)}, "two different numbers"),
        ("coal <= 1", {"between": (0, np.inf)}, "two different numbers"),
        ("coal <= 1", {"points": 1}, "--points cannot be 1"),
    ],
)
def test_mistakes_are_explained(constraint, arguments, message):
    with pytest.raises(hesc.HescError, match=message):
        hesc.pareto(hesc.parse(SUPPLY % constraint), **{"against": "carbon", "between": (0, 1)} | arguments)


@pytest.mark.parametrize(
    ("name", "params", "between"),
    [("remote_plant", {"last_day": 40}, (0, 0.5)), ("microgrid", {"samples_used": 20}, (-1, 5))],
)
def test_fronts_of_whole_models_equal_separate_solves(models, name, params, between):
    text = (models / f"{name}.hes").read_text(encoding="utf-8").replace(") <= 0", ") <= limit")
    with contextlib.chdir(models):
        model = hesc.parse(f"{text}\nparam limit = 0", **params)
        front = hesc.pareto(model, "risk", between)
        assert front.error <= 1e-4 * front.points[0]["objective"]
        assert_equals_solves(model, front, np.random.default_rng(1).uniform(*between, 4), front.error + 1e-6)
