"""Typical mistakes get an explanation that names the cause. Each amount is worked out by hand."""

import itertools
import json
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hesc
from hesc import diagnosis as doctor
from hesc.diagnosis.text import diagnosis_text
from hesc.results.result import read_result

PARTS = """
param P = 1
time Hour = 1..4
device Node(demand) {
  account net[time]
  balance: net == demand
}
device Plant(node) {
  size capacity >= 0
  var output[time] in 0..capacity
  node.net += output
}
device Line(start, end) {
  size capacity >= 0
  var flow[time] in -capacity..capacity
  start.net -= flow
  end.net += flow
}
"""
SMALL_LINE = """
coast = Node(0)
town = Node([3, 4, 7, 5] * P)
plant = Plant(coast)
tie = Line(coast, town, capacity in 0..5 * P)
upper { minimize plant.capacity + tie.capacity }
"""
NO_SLACK = """
random sun[time] in 0..9
uncertainty Days = samples(sun = [1, 1, 1, 1,  1, 2, 6, 2,  0, 2, 2, 1])
town = Node(4)
plant = Plant(town)
lower run {
  town.net += sun
  minimize total(plant.output)
}
upper { minimize plant.capacity + expectation(value(run), Days) }
"""
CLOSURE = """
time Hour = 1..4
upper {
  var charge[time] in 0..2
  var level[time] in 0..20
  dynamics: level == prev(level, initial = 1) + 0.5 * charge
  closure: last(level) >= 8
}
"""
RISK = """
param radius = 0
param limit = 1
random load in 0..20
uncertainty History = samples(load = [2, 4, 6, 8])
uncertainty Plausible = wasserstein(History, radius)
upper {
  var firm in 0..5
  risk: cvar(value(run), Plausible, level = 0.5) <= limit
  minimize firm
}
lower run {
  var shed >= 0
  supply: shed + firm >= load
  minimize shed
}
"""


def diagnosed(text, status="infeasible", **params):
    result = hesc.parse(text, **params).solve()
    assert result.status == status
    print(diagnosis_text(result.diagnosis))
    return result.diagnosis


def members(diagnosis, part="conflict"):
    return {(each["name"], each["kind"]): each for each in diagnosis[part]}


def single_changes(diagnosis):
    alone = [mend["changes"][0] for mend in diagnosis["mends"] if len(mend["changes"]) == 1 and mend["least"]]
    return {each["name"]: each for each in alone}


@pytest.mark.parametrize("unit", [1, 1e9])
def test_a_line_too_small(unit):
    diagnosis = diagnosed(PARTS + SMALL_LINE, P=unit)
    found = members(diagnosis)
    assert set(found) == {
        ("town.balance", "constraint"),
        ("tie.flow.upper_bound", "constraint"),
        ("tie.capacity", "upper_bound"),
    }
    assert found["town.balance", "constraint"]["indices"] == {"Hour": [3]}
    assert found["tie.capacity", "upper_bound"]["source"][-1]["text"].startswith("tie = Line(coast, town")
    first = diagnosis["mends"][0]["changes"][0]
    assert (first["name"], first["from"], first["to"]) == ("tie.capacity", 5 * unit, pytest.approx(7 * unit))
    assert diagnosis["minimal"]


def test_a_missing_slack():
    diagnosis = diagnosed(PARTS + NO_SLACK)
    balance = members(diagnosis)["run.town.balance", "constraint"]
    assert (balance["indices"], balance["samples"]) == ({"Hour": [3]}, {"Days": [2]})
    text = diagnosis_text(diagnosis)
    assert "run.town.balance, at Hour 3, in sample 2 of Days" in text
    assert "give run.town.balance a slack, so that its left side may go over by 2, at Hour 3" in text


def test_crossed_bounds():
    diagnosis = diagnosed("set I = 1..3\nparam low[I] = [1, 6, 2]\nupper { var x[I] in low..4 }")
    assert "No value of `x`" in diagnosis["summary"]
    assert [(each["indices"], each["bound"][0]) for each in diagnosis["conflict"]] == [
        ({"I": [2]}, 6),
        ({"I": [2]}, 4),
    ]
    assert "raise the upper bound of x from 4 to 6, at I 2" in diagnosis_text(diagnosis)


def test_bounds_with_no_whole_number_between():
    diagnosis = diagnosed("upper { var n integer in 1.2..1.8 }")
    assert ("n", "integer") in members(diagnosis)
    assert sorted(mend["changes"][0]["to"] for mend in diagnosis["mends"]) == pytest.approx([1, 2])


def test_an_unreachable_closure():
    diagnosis = diagnosed(CLOSURE)
    assert {name for name, _ in members(diagnosis)} == {"closure", "dynamics", "charge"}
    assert single_changes(diagnosis)["closure"]["to"] == pytest.approx(1 + 4 * 0.5 * 2)
    assert single_changes(diagnosis)["charge"]["to"] == pytest.approx(7 / (4 * 0.5))


def test_an_impossible_risk_limit():
    diagnosis = diagnosed(RISK)
    found, changes = members(diagnosis), single_changes(diagnosis)
    assert {("risk", "constraint"), ("firm", "upper_bound")} <= set(found)
    assert 4 in found["run.supply", "constraint"]["samples"]["History"]
    assert (changes["risk"]["to"], changes["firm"]["to"]) == pytest.approx((2, 6))


def test_a_limit_that_only_the_worst_case_breaks():
    diagnosis = diagnosed(RISK, limit=2.5, radius=0.5)
    assert diagnosis["conflict"] == []
    assert "on the samples, but not with the worst case over `Plausible`" in diagnosis["summary"]
    assert single_changes(diagnosis)["risk"]["to"] == pytest.approx(2 + 0.5 / 0.5)


def test_a_worst_case_in_the_objective_must_stay_finite():
    diagnosis = diagnosed("""
    random load in 0..5
    uncertainty Any = box()
    upper {
      var firm in 0..4
      minimize firm + worst(value(run), Any)
    }
    lower run {
      var output in 0..firm
      output >= load
      minimize output
    }""")
    assert single_changes(diagnosis)["firm"]["to"] == pytest.approx(5)


def test_a_model_too_large_to_write_out_still_gets_its_mends(monkeypatch):
    monkeypatch.setattr(doctor, "_NONZEROS", (2,))
    diagnosis = diagnosed(RISK)
    assert diagnosis["summary"] == "No conflict was isolated."
    assert single_changes(diagnosis)["risk"]["to"] == pytest.approx(2)


def test_a_conflict_that_needs_integers():
    diagnosis = diagnosed("""upper {
      var on binary
      var output in 0..10
      var other in 0..3
      least: output >= 4 * on
      most: output <= 10 * on
      aside: other >= 1
      demand: output == 2.5
    }""")
    assert {name for name, _ in members(diagnosis)} == {"least", "most", "demand", "on"}
    assert ("on", "integer") in members(diagnosis)
    assert abs(single_changes(diagnosis)["demand"]["by"]) == pytest.approx(1.5)


def test_a_conflict_with_an_exclusive_pair():
    diagnosis = diagnosed("""upper {
      var a in 0..3
      var b in 0..3
      one_way: exclusive(a, b)
      need: a + b >= 4
    }""")
    assert {"one_way", "need", "a", "b"} == {name for name, _ in members(diagnosis)}
    assert single_changes(diagnosis)["need"]["to"] == pytest.approx(3)


def test_separate_conflicts_are_mended_together():
    diagnosis = diagnosed("upper {\n var x in 0..1\n var y in 0..1\n a: x >= 3\n b: y >= 2 }")
    (mend,) = diagnosis["mends"]
    assert {each["name"]: each["to"] for each in mend["changes"]} == pytest.approx({"a": 1, "b": 1})


def test_a_follower_that_will_not_oblige():
    diagnosis = diagnosed("""
    upper {
      var x in 0..2
      wish: firm.y >= 5
    }
    lower firm {
      var y in 0..9
      y >= x
      minimize y
    }""")
    assert "but not with `firm` at its own optimum" in diagnosis["summary"]
    assert single_changes(diagnosis)["wish"]["to"] == pytest.approx(2)


def test_what_runs_away():
    text = """
    time Hour = 1..3
    param price[time] = [1, 5, 1]
    upper {
      var bought[time] >= 0
      var sold[time] >= 0
      var idle >= 0
      bought - sold == 1
      minimize total(2 * bought - price * sold) + idle
    }"""
    found = members(diagnosed(text, "unbounded"), "runaway")
    assert {key: each["indices"] for key, each in found.items()} == {
        ("bought", "rises"): {"Hour": [2]},
        ("sold", "rises"): {"Hour": [2]},
    }


def test_a_lower_level_that_runs_away():
    diagnosis = diagnosed("upper { var x in 0..1 }\nlower run {\n var y\n y <= x\n minimize y }")
    assert "`run` has no optimum" in diagnosis["summary"]
    assert set(members(diagnosis, "runaway")) == {("run.y", "falls")}


def test_a_diagnosis_is_stored_and_a_solution_has_none(tmp_path):
    result = pickle.loads(pickle.dumps(hesc.parse(CLOSURE).solve()))
    (tmp_path / "result.json").write_text(result.to_json())
    assert read_result(tmp_path).diagnosis == json.loads(result.to_json())["diagnosis"] == result.diagnosis
    assert result.diagnosis["conflict"]
    assert hesc.parse(RISK, limit=9).solve().diagnosis is None


@given(st.lists(st.tuples(*[st.integers(-3, 3)] * 3, st.integers(1, 4)), min_size=3, max_size=5))
def test_conflicts_and_mends_agree_with_enumeration(rows):
    table, points = np.array(rows), np.array(list(itertools.product(range(3), repeat=3)))
    surplus = points @ table[:, :3].T - table[:, 3]
    if (surplus >= 0).all(axis=1).any() or not table[:, :3].any(axis=1).all():
        return
    lines = [f"r{i}: {a} * x + {b} * y + {c} * z >= {d}" for i, (a, b, c, d) in enumerate(rows)]
    diagnosis = diagnosed("\n".join(["upper {", *(f"var {v} integer in 0..2" for v in "xyz"), *lines, "}"]))
    named = [int(name[1:]) for name, kind in members(diagnosis) if kind == "constraint"]
    assert not (surplus[:, named] >= 0).all(axis=1).any()
    assert diagnosis["mends"]
    for name, change in single_changes(diagnosis).items():
        if name.startswith("r"):
            others = (np.delete(surplus, int(name[1:]), axis=1) >= 0).all(axis=1)
            assert change["by"] == pytest.approx(surplus[others, int(name[1:])].max(), abs=1e-5)
