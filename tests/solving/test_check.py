"""The check must reject each kind of wrong answer, so each test hands it one."""

from dataclasses import replace

import numpy as np
import pytest

import hesc
from hesc.backends.methods import registry
from hesc.backends.settings import Settings
from hesc.backends.solution import Solution
from hesc.verify.check import Claims, Evidence, check

TEXT = """
random demand in 0..8
uncertainty S = samples(demand = [2, 4, 6])
uncertainty U = wasserstein(S, 0.5)
lower shop {
  var short >= 0
  meet: short >= demand - order
  minimize 3 * short
}
upper {
  var order in 0..5
  var trucks integer in 0..3
  var a in 0..1
  var b in 0..1
  var open binary
  carry: order <= 2 * trucks * open
  apart: exclusive(a, b)
  gate: open => a >= 0.5
  tail: cvar(value(shop), S, level = 0.7) <= 3.75
  minimize 1.1 * order + trucks + expectation(value(shop), U)
}
"""


@pytest.fixture(scope="module")
def solved():
    model = hesc.parse(TEXT)
    return model.problem, model.solve()._solution


def faults(solved, claim=None, multipliers=None, **changes):
    problem, solution = solved
    point, runs = solution.point.copy(), {samples: run.copy() for samples, run in solution.runs.items()}
    for name, value in changes.items():
        (column,) = next(v.columns for v in problem.variables if v.name.removeprefix("shop.") == name)
        for points in (point[None], *runs.values()):
            points[:, column] = np.where(np.isnan(points[:, column]), np.nan, value)
    target = int(problem.risks[-1].target[0])

    def evidence(level, samples):
        offered = None if multipliers is None else np.full((len(samples), 1), multipliers)
        return Evidence(np.full(len(samples), np.inf), np.full(len(samples), np.inf), offered)

    claims = Claims(evidence, {target: point[target] if claim is None else claim})
    return " ".join(check(problem, Solution(point, runs, solution.worst_cases), claims, Settings()).faults)


def test_the_true_solution_passes(solved):
    assert faults(solved) == ""


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"order": 5.1}, "`order`"),
        ({"trucks": 2.9}, "`trucks`"),
        ({"trucks": 2}, "`carry`"),
        ({"b": 0.2}, "`apart`"),
        ({"a": 0.4}, "`gate`"),
        ({"short": 0}, "`shop.meet` (<text>:7:3) is violated by 1.25 in sample 3"),
        ({"short": 3}, "`tail`"),
    ],
)
def test_a_broken_construct_is_named(solved, changes, named):
    assert named in faults(solved, **changes)


@pytest.mark.parametrize("multipliers", [None, 0.0, 3.0, 1e6, -5.0])
def test_no_offered_multipliers_can_pass_an_operation_that_is_not_optimal(solved, multipliers):
    problem, solution = solved
    column = next(v.columns[0] for v in problem.variables if v.name == "shop.short")
    runs = {samples: run.copy() for samples, run in solution.runs.items()}
    runs[problem.uncertainties[0].samples][0, column] = 0.01
    found = faults((problem, replace(solution, runs=runs)), claim=9.0, multipliers=multipliers)
    assert "`shop` has an operation that is better by 0.03" in found


def test_a_claimed_worst_case_below_a_known_distribution_is_rejected(solved):
    assert "a distribution in the set gives 2.75, where 2 was claimed" in faults(solved, claim=2.0)


def test_a_rejected_point_is_never_reported(monkeypatch):
    extensive = registry.methods()["extensive"]

    def wrong(plan, settings):
        found = extensive.solve(plan, settings)
        return replace(found, outcome=replace(found.outcome, values=found.outcome.values - 0.5))

    monkeypatch.setitem(registry._METHODS, "extensive", replace(extensive, solve=wrong))
    result = hesc.parse("upper {\n var x\n floor: x >= 1\n minimize x\n}").solve()
    assert (result.status, result.objective, result.variables) == ("no_solution", None, {})
    assert "`floor`" in result.steps[-1]["detail"]


@pytest.mark.parametrize("support", ["samples", "hull"])
def test_mass_can_move_to_a_sample_that_has_none(support):
    result = hesc.parse(f"""
        set H = 1..2
        random d[H] in 0..99
        uncertainty S = samples(d = [[2, 0], [6, 0], [7, 90]], probability = [0.5, 0.5, 0])
        upper {{
          minimize worst(d[1], wasserstein(S, 0.1, support = "{support}"))
        }}
    """).solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(7))
