"""`--method search` on models whose optimum is known."""

import time

import pytest

import hesc
from hesc.errors import HescError

BACKUP = """
upper {
  var capacity in 0..10
  reliable: operator.shed <= 0
  minimize 3 * capacity + value(operator)
}
lower operator {
  var own in 0..capacity
  var bought >= 0
  var shed >= 0
  own + bought + shed == 2
  minimize 2 * bought + shed
}
"""
# Moore and Bard (1990): the optimum is at (2, 2), and the relaxation's is at (2, 4).
MOORE_BARD = """
upper {
  var x integer in 0..10
  maximize x + 10 * follower.y
}
lower follower {
  var y integer in 0..5
  -25 * x + 20 * y <= 30
  x + 2 * y <= 10
  2 * x - y <= 15
  2 * x + 10 * y >= 15
  minimize y
}
"""
SHOP = """
param radius = 0
random demand in 0..8
uncertainty History = samples(demand = [2, 4, 6], probability = [0.25, 0.5, 0.25])
uncertainty Plausible = wasserstein(History, radius = radius)
upper {
  var order in 0..8
  %s
}
lower shop {
  var short >= 0
  short >= demand - order
  minimize 3 * short
}
"""
TIED = """
upper {
  var hours integer in 2..4
  var power in 0..10
  var energy in 0..40
  energy == hours * power
  minimize power + 0.1 * energy + value(run)
}
lower run {
  var short >= 0
  short >= 3 - power
  short >= 11 - energy
  minimize 5 * short
}
"""
ONE_FEASIBLE_LINE = """
upper {
  var a in 0..10
  var b in 0..10
  minimize a + 2 * b + value(run)
}
lower run {
  var spare in 0..0
  a + b + spare == 7
}
"""
BUDGET = """
upper {
  var a >= 0
  var b >= 0
  a + b <= 4
  maximize value(run)
}
lower run {
  var made >= 0
  made <= a
  made <= 3 * b
  maximize made
}
"""
ONE_LEVEL = """
time Hour = 1..4
param load[time] = [2, 3, 5, 4]
param sun[time] = [0, 0.8, 1, 0.2]
upper {
  var panels in 0..10
  var bought[time] >= 0
  panels * sun + bought >= load
  minimize 0.9 * panels + total(bought)
}
"""


def search(text, params=None, **options):
    budget = {"population": 12, "generations": 12} | options
    return hesc.parse(text, **params or {}).solve(method="search", **budget)


@pytest.mark.parametrize(
    ("text", "optimum"),
    [
        (BACKUP, 6),
        (MOORE_BARD, 22),
        (TIED, 3 + 1.2),
        (ONE_FEASIBLE_LINE, 7),
        (BUDGET, 3),
        (ONE_LEVEL, 0.9 * 5 + 2 + 3),
        (SHOP % "minimize order + expectation(value(shop), History)", 4 + 1.5),
        (SHOP % "minimize order\n probability(value(shop) <= 0, History) >= 0.7", 4),
        (SHOP % "minimize order\n cvar(value(shop), History, level = 0.75) <= 3", 5),
    ],
    ids=["follower", "integers", "tied", "thin", "budget", "one-level", "mean", "chance", "cvar"],
)
def test_it_comes_near_the_optimum_and_claims_nothing(text, optimum):
    result = search(text)
    assert (result.status, result.method, result.bound, result.gap) == ("feasible", "search", None, None)
    assert result.objective == pytest.approx(optimum, rel=0.02)


def test_a_worst_case_off_the_samples_is_counted():
    result = search(
        SHOP % "minimize order + expectation(value(shop), Plausible)", {"radius": 0.5}, generations=3
    )
    assert result.bound is None
    assert 4 + 1.5 + 0.5 * 3 - 1e-6 <= result.objective <= 7.3


def test_a_seed_repeats_and_the_optimisers_differ():
    def order(**options):
        text = SHOP % "minimize order + expectation(value(shop), History)"
        return search(text, generations=3, **options)["order"]

    assert order(seed=1) == order(seed=1) == order(seed=1, workers=2)
    assert len({order(seed=1), order(seed=2), order(seed=1, optimiser="dbo")}) == 3


def test_the_time_limit_leaves_the_best_so_far():
    rounds = []

    def pause(method, number, bound, best):
        rounds.append(number)
        time.sleep(1)

    result = search(BUDGET, generations=10**6, time_limit=1, progress=pause)
    assert (result.status, rounds) == ("feasible", [1])


def test_finding_nothing_is_no_proof():
    assert search(BACKUP.replace("0..10", "0..1"), generations=2).status == "no_solution"


def test_a_decision_that_is_not_searched_may_leave_the_model_unbounded():
    text = BUDGET.replace("maximize value(run)", "var gift\n maximize value(run) + gift")
    assert search(text).status == "unbounded"


def test_a_size_without_a_range_is_an_error():
    with pytest.raises(HescError, match="`capacity`, which has no upper bound"):
        search(BACKUP.replace("in 0..10", ">= 0"))


@pytest.mark.parametrize("option", [{"population": 3}, {"generations": 0}, {"optimiser": "pso"}])
def test_bad_options_are_named(option):
    with pytest.raises(HescError, match=next(iter(option))):
        search(BACKUP, **option)
