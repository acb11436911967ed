"""Horizons long enough for `auto` to take the barrier method, and for time to be split."""

import numpy as np
import pytest

import hesc
from hesc.backends.methods.barrier.structure import structure_of
from hesc.backends.settings import Settings
from hesc.backends.solvers.session import Session
from hesc.pipeline import Pipeline
from tests.barrier.models import system, two_levels

HOURS = 600


@pytest.fixture(scope="module")
def model():
    return hesc.parse(system(1, HOURS, shed=False))


@pytest.fixture(scope="module")
def whole(model):
    return model.solve(method="extensive", gap=1e-9)


@pytest.fixture(scope="module")
def result(model):
    return model.solve()


def burnt(result):
    return np.asarray(result.to_pandas("run.burnt"))


def chosen(text, **settings):
    method, reason = Pipeline(hesc.parse(text).problem, Settings(**settings), scaled=False).choose()
    return method.name, reason


def test_auto_chooses_by_the_structure_and_says_why():
    name, reason = chosen(system(1, HOURS))
    assert name == "barrier" and "8 dense columns and 1 dense row" in reason
    assert chosen(system(1, HOURS, counts=True))[0] == "barrier"
    assert chosen(two_levels(1, 2000))[0] == "barrier"
    assert chosen(system(1, HOURS), solver_options={"solver": "ipm"})[0] == "extensive"
    assert chosen(system(1, 48))[0] == "extensive"
    assert (
        chosen(system(1, HOURS).replace("upper {", "upper {\n  var on[time] binary\n  on <= demand"))[0]
        == "extensive"
    )


def test_the_band_does_not_widen_with_the_horizon():
    def width(hours):
        plan = Pipeline(hesc.parse(system(1, hours, regions=2)).problem, scaled=False).compile()
        return structure_of(plan.staged.master.program).width

    assert width(400) <= 1.2 * width(150)


def test_sizes_and_prices_are_exact_at_the_default_gap(result, whole):
    assert (result.method, result.status) == ("barrier", "optimal")
    assert result.objective == pytest.approx(whole.objective, rel=1e-9)
    for size in ("farm.capacity", "pv.capacity", "gas.capacity", "battery.energy", "tank.capacity"):
        assert result[size] == pytest.approx(whole[size], rel=1e-6, abs=1e-9)
    assert result.dual("emissions") == pytest.approx(whole.dual("emissions"), rel=1e-6)
    assert result.dual("emissions") != 0


def test_no_binary_is_needed_to_keep_charging_and_discharging_apart(result):
    assert np.minimum(result["battery.charge"], result["battery.discharge"]).max() == 0
    assert any(step["detail"].endswith("integer: 0") for step in result.steps)


def test_the_answer_is_the_same_for_any_number_of_workers(model, result):
    assert np.array_equal(model.solve(workers=2)["battery.stored"], result["battery.stored"])


def test_a_tight_gap_gives_a_vertex():
    """Two sizes are alike, so the middle of the optimal face would have half of each."""
    text = system(1, 120).replace("upper {", "twin = Renewable(node[1], sun, unit_cost = 9)\nupper {")
    text = text.replace("upper {", "other = Renewable(node[1], sun, unit_cost = 9)\nupper {")
    result = hesc.parse(text).solve(method="barrier", gap=1e-7)
    fewer, more = sorted([result["twin.capacity"], result["other.capacity"]])
    assert fewer == 0 and more > 0.1


def test_a_size_that_costs_nothing_is_no_larger_than_its_use():
    text = two_levels(1, 200).replace("0.1 * diesel + ", "")
    result = hesc.parse(text).solve(method="barrier")
    assert result["diesel"] == pytest.approx(np.max(burnt(result)))


def test_a_lower_level_is_not_solved_again(monkeypatch):
    model = hesc.parse(two_levels(2, 200))
    whole = model.solve(method="extensive")
    monkeypatch.delattr("hesc.backends.methods.benders.recourse.RecourseOracle.operate")
    result = model.solve(method="barrier")
    assert result.objective == pytest.approx(whole.objective, rel=1e-9)
    # More than a unit of fuel is never saved, and where fuel is burnt below capacity exactly that is.
    burning = (burnt(result) > 1e-6) & (burnt(result) < result["diesel"] - 1e-6)
    assert burning.any() and np.abs(np.asarray(result.dual("run.balance"))[burning]) == pytest.approx(1.0)


def test_infeasibility_is_proven_without_the_solver(monkeypatch):
    text = system(1, 200, shed=False).replace("upper {", "upper {\n  farm.capacity + pv.capacity <= 0.5")
    pipeline = Pipeline(hesc.parse(text).problem, Settings(method="barrier"))
    pipeline.compile()
    monkeypatch.delattr(Session, "solve")
    assert pipeline.solve().status == "infeasible"


def test_an_unbounded_model_goes_to_the_solver():
    text = two_levels(1).replace("0.08 * pv", "-0.08 * pv")
    assert hesc.parse(text).solve(method="barrier").status == "unbounded"


def test_a_stop_leaves_a_checked_design():
    model = hesc.parse(two_levels(3, 100))
    settings = Settings(
        method="barrier", progress=lambda name, n, bound, best: best < np.inf and settings.clock.stop()
    )
    answer = Pipeline(model.problem, settings).solve()
    assert answer.status == "feasible" and answer.solution is not None
    assert answer.bound <= model.solve(method="extensive").objective < answer.objective


def test_a_large_model_stops_soon_after_the_gap_is_met(monkeypatch, model, whole):
    monkeypatch.setattr("hesc.backends.methods.barrier.linear._WORK_BEYOND_GAP", 0)
    result = model.solve(gap=1e-3)
    assert result.status == "optimal" and 1e-9 < result.gap <= 1e-3
    assert result.bound <= whole.objective <= result.objective


def test_many_short_samples_are_not_a_long_horizon():
    text = """
set Sample = 1..8000
param seen[Sample] = 0
random demand in 0..10
uncertainty History = samples(demand = seen)
time Hour = 1..6
lower dispatch {
  var made[time] in 0..size
  var shed[time] >= 0
  made + shed >= demand
  minimize total(shed)
}
upper {
  var size in 0..10
  minimize size + cvar(value(dispatch), History, level = 0.9)
}
"""
    problem = hesc.parse(text, seen=np.linspace(0, 10, 8000)).problem
    assert Pipeline(problem).choose()[0].name == "benders"
