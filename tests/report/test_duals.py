"""Duals through the passes and methods, against hand values and finite differences."""

import pickle
import time
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hesc
from hesc.backends.settings import Clock
from hesc.backends.solvers import warm_start
from hesc.backends.solvers.guarded import solve_program
from hesc.postsolve import prices

CASES = Path(__file__).parents[1] / "cases" / "planning"


def duals(model, result, name):
    found = [p for p in result._solution.prices if model.problem.constraints[p.constraint].name == name]
    return found[0].values


@pytest.mark.parametrize("method", ["auto", "benders"])
@pytest.mark.parametrize(
    ("case", "bus", "expected"),
    [
        ("prices_with_commitment", "b", [20, 50]),
        ("prices_with_weights", "b", [20, 50, 20, 50]),
        ("line_without_integers", "a", [10]),
        ("line_without_integers", "b", [50]),
    ],
)
def test_hand_values(case, bus, expected, method):
    model = hesc.load(CASES / f"{case}.hes")
    result = model.solve(method=method)
    (name,) = [
        c.name for c in model.problem.constraints if c.name.split(".")[0] == bus and c.relation == "=="
    ]
    assert duals(model, result, name)[0] / model.problem.time.hours.ravel() == pytest.approx(expected)
    assert ("are fixed" in result._solution.dual_note) == (case == "prices_with_commitment")


HEAD = """
set Day = 1..3
param need[Day] = [3, 5, 4]
param cost[Day] = [2, 3, 4]
param unit = 1
param money = 1
param d = [0, 0, 0]
"""
PLANT = """
  var size in 0..20 * unit
  var x[Day] >= 0
  var y[Day] in 0..50 * unit
  var on[Day] {on}
  var back[Day] >= 0
  a: x[1] <= (2.3 + d[1]) * unit
  b: x + y - back >= (need + d[2]) * unit
  c: {limit} + d[3] * unit
  x <= 30 * unit
  back <= size
  {more}
  {sense} money * {sign} * (1.7 * size + sum(cost * x + 9.1 * y - {resale} * back) + unit * sum(on) + {extra})
"""
PLAIN = {"on": "in 0..0", "limit": "x <= size", "more": "", "extra": "0", "resale": "0"}
VARIANTS = [
    {},
    {"on": "binary", "limit": "x <= on * size"},
    {"on": "binary", "limit": "-on * size <= -x"},
    {"on": "binary", "more": "not on => x <= 0"},
    {"on": "integer in 0..3", "limit": "x <= on * size"},
    {"extra": "2.2 * max(x[1], y[2])"},
    {"extra": "-0.6 * max(x[1], 0.2 * y[2])"},
    {"more": "exclusive(x, back)\n size <= 2 * unit", "resale": "2.55"},
]
RISKY = """
random load in 0..20 * unit
uncertainty S = samples(load = [2, 4.1, 6.5, 9] * unit)
uncertainty W = {set}
upper {{
  var firm in 0..20 * unit
  var spare in 0..20 * unit
  var big binary
  a: {risk} <= (3 + d[1]) * unit
  b: firm <= (need[1] + d[2]) * unit + 1.5 * unit * big
  c: spare >= (0.3 + d[3]) * unit
  minimize money * (cost[1] * firm + 7 * spare + 2.2 * unit * big)
}}
lower run {{
  var shed >= 0
  shed + firm + spare >= load
  minimize 3 * shed
}}
"""
SETS = ["wasserstein(S, 0)", 'wasserstein(S, 0.1 * unit, support = "samples")', "wasserstein(S, 0.1 * unit)"]
RISKS = [
    "expectation(value(run), W)",
    "cvar(value(run), W, level = 0.6)",
    "value_at_risk(value(run), S, level = 0.7)",
]
SENSES = [{"sense": "minimize", "sign": 1}, {"sense": "maximize", "sign": -1}]
MODELS = [HEAD + "upper {" + PLANT.format(**PLAIN | v | SENSES[n % 2]) + "}" for n, v in enumerate(VARIANTS)]
MODELS += [HEAD + RISKY.format(set=each, risk=RISKS[n % 2]) for n, each in enumerate(SETS)]
MODELS += [HEAD + RISKY.format(set=SETS[0], risk=RISKS[2])]
STEP = 1e-3


def assert_between_slopes(model, result, unit, money, prefix=""):
    """At a kink the slopes differ, and any number between them is a dual."""
    for name, row in zip("abc", np.eye(3), strict=True):
        dual, misses = duals(model, result, prefix + name).sum(), []
        for step in (STEP, -STEP):
            moved = model.with_params(d=step * row).solve(method="extensive", gap=1e-9)
            misses.append((moved.objective - result.objective) / (step * unit) - dual)
            if abs(misses[-1]) <= 1e-3 * money:
                break
        else:
            assert misses[0] * misses[1] < 0, name


@pytest.mark.parametrize("text", MODELS, ids=range(len(MODELS)))
@settings(max_examples=max(1, settings().max_examples // 50))
@given(
    need=st.permutations([3.13, 5.37, 4.71]),
    cost=st.permutations([2.0, 2.4, 4.3]),
    unit=st.sampled_from([1e5, 1.0, 1e-3]),
    money=st.sampled_from([1e4, 1.0]),
    method=st.sampled_from(["benders", "extensive"]),
)
def test_duals_are_slopes(text, need, cost, unit, money, method):
    model = hesc.parse(text, need=need, cost=cost, unit=unit, money=money)
    assert_between_slopes(model, model.solve(method=method, gap=1e-9), unit, money)


@pytest.mark.parametrize("variant", [VARIANTS[n] for n in (1, 3, 7)])
def test_a_lower_level_with_integers(variant):
    lower = PLANT.format(**PLAIN | variant | SENSES[0])
    model = hesc.parse(HEAD + "upper { minimize value(run) }\nlower run {" + lower + "}")
    assert_between_slopes(model, model.solve(gap=1e-9), 1, 1, "run.")


def test_many_samples_are_priced_by_cuts(monkeypatch):
    monkeypatch.setattr(prices, "_MOST_NONZEROS_TO_UNROLL", 0)
    model = hesc.parse(MODELS[len(VARIANTS)])
    result = model.solve(gap=1e-9)
    assert "cutting planes" in result._solution.dual_note
    assert_between_slopes(model, result, 1, 1)


@pytest.mark.parametrize("start", [0.0, 0.9, 1.0, 3.0])
def test_boxsteps_reach_the_optimum_from_anywhere(monkeypatch, start):
    monkeypatch.setattr(warm_start, "_FEWEST_NONZEROS", 0)
    monkeypatch.setattr(warm_start, "_DENSE", 4)
    program = hesc.parse(MODELS[0]).single_level().program.program
    cold = solve_program(program)
    warm = warm_start.solve_from(program, start * cold.values, Clock())
    assert warm.objective == pytest.approx(cold.objective) and warm.row_duals == pytest.approx(cold.row_duals)


def test_a_leader_has_none_and_its_follower_has():
    model = hesc.parse(
        "upper {\n var x in 0..4\n x >= 1\n maximize f.y - x }\n"
        "lower f {\n var y in 0..9\n floor: y >= 2 * x\n minimize 3 * y }"
    )
    result = model.solve()
    assert "upper level has no duals, because a bilevel" in result._solution.dual_note
    assert len(result._solution.prices) == 1 and duals(model, result, "f.floor") == pytest.approx(3)


def test_duals_survive_pickling():
    solution = hesc.parse(MODELS[1]).solve()._solution
    assert pickle.loads(pickle.dumps(solution)).prices[1].values == pytest.approx(solution.prices[1].values)


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("not u => x <= 0\n cap: x <= 10", 3),
        ("cap: 2 * x <= 20\n x <= u * s", 1.45),
        ("not u => x <= 0\n cap: x + 9 * y <= 10", 3),
        ("not u => x <= 0\n cap: x + s <= 10", 3),
        ("cap: x <= u * s", 3),
        ("cap: -u * s <= -x", 3),
        ("cap: u * s >= x", -3),
        ("cap: 2 * x <= s\n 3 * y <= s\n exclusive(x, y)", 1.5),
        ("cap: s >= 2 * x\n 3 * y <= s\n exclusive(x, y)", -1.5),
        ("2 * x <= s\n cap: 3 * y <= s\n exclusive(x, y)", 0),
    ],
)
def test_no_row_of_a_pass_keeps_a_constraints_dual(rows, expected):
    head = "var x in 0..90\n var y in 0..90\n var s in 0..20\n var u binary"
    model = hesc.parse(
        f"upper {{ {head}\n {rows}\n maximize 3 * x + 4 * y * {'y' in rows:d} - u - 0.1 * s }}"
    )
    assert duals(model, model.solve(), "cap") == pytest.approx(expected)


def test_duals_can_be_read_long_after_the_time_limit(monkeypatch):
    model = hesc.parse(
        HEAD
        + "upper { minimize value(run) }\nlower run {"
        + PLANT.format(**PLAIN | VARIANTS[1] | SENSES[0])
        + "}"
    )
    result, now = model.solve(time_limit=60), time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: now() + 1e4)
    monkeypatch.setattr(prices, "Clock", lambda limit: Clock(limit, started=time.monotonic()))
    assert np.isfinite(duals(model, result, "run.b")).all()
