"""Each test has a solver or a method call a point optimal that is not."""

from dataclasses import replace

import numpy as np
import pytest

import hesc
from hesc.backends.methods import registry
from hesc.backends.settings import Settings
from hesc.backends.solution import Solution
from hesc.compiler.program import Outcome
from hesc.verify.check import Claims, Evidence, check

SUPPLY = """
param M = 1
upper {{
  var cheap in 0..3
  var dear >= 0
  var shed >= 0
  {more}
  cheap + dear + shed >= 5
  minimize M * (2 * cheap + 2.1 * dear + 1e9 * shed)
}}
"""
LP, MILP = SUPPLY.format(more=""), SUPPLY.format(more="var on binary\n dear <= 9 * on")
TOWN = """
param M = 1
upper {
  var n integer in 0..7
  let price = M * (0.5 + 0.001 * n)
  maximize (price - M * 0.5) * town.bought
}
lower town {
  var bought in 0..10
  var own in 0..3
  var shed >= 0
  bought + own + shed == 4
  minimize price * bought + M * (0.5055 * own + 1e9 * shed)
}
"""


def mislead(monkeypatch, times):
    """The first solves leave the cheap source idle, and give that cost as their bound."""
    extensive, calls = registry.methods()["extensive"], []

    def solve(plan, settings):
        found, program = extensive.solve(plan, settings), plan.staged.master.program
        calls.append(found)
        if len(calls) > times:
            return found
        idle = replace(plan.staged.master, program=program.fixing(np.array([0]), np.zeros(1)))
        return extensive.solve(replace(plan, staged=replace(plan.staged, master=idle)), settings)

    monkeypatch.setitem(registry._METHODS, "extensive", replace(extensive, solve=solve))


@pytest.mark.parametrize("money", [1, 1e-9])
@pytest.mark.parametrize(("text", "bound"), [(LP, 10.2), (MILP, None)], ids=["lp", "milp"])
def test_a_suboptimal_design_is_only_feasible(monkeypatch, text, bound, money):
    mislead(monkeypatch, times=np.inf)
    result = hesc.parse(text, M=money).solve()
    assert (result.status, result.objective / money) == ("feasible", pytest.approx(10.5))
    assert result.bound == (bound and pytest.approx(bound * money))
    assert f"the check found a design that is better by {0.3 * money:.3g}" in result.warnings[-1]


def test_a_second_attempt_replaces_a_suboptimal_design(monkeypatch):
    mislead(monkeypatch, times=1)
    result = hesc.parse(LP).solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(10.2))
    assert result.steps[0]["pass"] == "retry"
    assert result.steps[-1]["notes"] == ["the bound is rebuilt from duals, on the rows as written"]


def faults(text, money=1, **decisions):
    """The method's own evidence says that nothing is better."""
    problem = hesc.parse(text, M=money).problem
    point = np.zeros(problem.width)
    for variable in problem.variables:
        point[variable.columns] = decisions.get(variable.name.rpartition(".")[2], 0.0)
    claims = Claims(lambda level, samples: Evidence(np.full(1, np.inf), np.full(1, np.inf)), optimal=True)
    return check(problem, Solution(point), claims, Settings(gap=1e-6)).faults


@pytest.mark.parametrize("money", [1, 1e-9, 1e6])
def test_a_follower_with_a_product_and_a_penalty_must_be_optimal(money):
    assert faults(TOWN, money, n=7, bought=1, own=3) == []
    assert faults(TOWN, money, n=7, bought=4) == [
        f"`town` has an operation that is better by {0.0045 * money:.3g}"
    ]


def test_a_negative_shed_within_tolerance_earns_nothing(monkeypatch):
    extensive = registry.methods()["extensive"]

    def solve(plan, settings):
        found, program = extensive.solve(plan, settings), plan.staged.master.program
        values = found.outcome.values - np.array([0, 0, 1e-9])
        cost = program.cost @ values
        return replace(found, outcome=Outcome("optimal", values, cost, cost))

    monkeypatch.setitem(registry._METHODS, "extensive", replace(extensive, solve=solve))
    result = hesc.parse(LP).solve()
    assert (result.objective, result["shed"]) == (pytest.approx(10.2), 0)


@pytest.mark.parametrize("level", ["upper {", "upper { minimize value(run) }\nlower run {"])
def test_a_violation_within_tolerance_counts_for_its_worth(level):
    text = f"""param M = 1
    {level}
      var made in 0..5
      var shed >= 0
      made + shed >= 5.000001
      minimize made + 1e9 * shed
    }}"""
    assert faults(text, made=5, shed=1e-6) == []
    (fault,) = faults(text, made=5)
    assert "violations that are worth 1e+03" in fault
