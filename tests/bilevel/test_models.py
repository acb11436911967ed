"""Bilevel models from their text or files to a checked result."""

import csv

import pytest

import hesc

PITFALLS = [
    "follower_ignores_leader_constraint",
    "large_dual",
    "maximizing_follower",
    "same_objective_but_coupled",
    "unbounded_follower",
    "unbounded_relaxation",
]
# Of the demand that own supply leaves, the operator buys 1 and sheds the rest. The first three units of
# capacity save the leader 3, 2 and 1, so at a price of 1.5 it builds two, and pays 3 + 1.
SAMPLED = """
random demand in 0..4
uncertainty History = samples(demand = [1, 2, 3, 4])
lower operator {
  var own in 0..capacity
  var bought in 0..4
  var shed >= 0
  own + bought + shed == demand
  minimize max(bought, 3 * bought - 2) + 2 * shed
}
upper {
  var capacity in 0..10
  minimize 1.5 * capacity + expectation(4 * operator.shed, History)
}
"""


@pytest.mark.parametrize("method", ["auto", "value-function"])
@pytest.mark.parametrize("name", PITFALLS)
def test_pitfalls(pitfalls, name, method):
    path = pitfalls / f"{name}.hes"
    expected = path.read_text(encoding="utf-8").split()[2]
    result = hesc.load(path).solve(method=method, gap=1e-6)
    if expected == "infeasible":
        assert result.status == expected
    else:
        assert (result.status, result.objective) == ("optimal", pytest.approx(float(expected)))


@pytest.mark.parametrize("method", ["auto", "kkt", "value-function"])
def test_decisions_inside_an_expectation(method):
    result = hesc.parse(SAMPLED).solve(method=method, gap=1e-6)
    assert (result.status, result.objective) == ("optimal", pytest.approx(4))


def test_the_public_instances_that_mibs_finds_easy(reference):
    folder = reference / "bilevel"
    with (folder / "optima.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    easy = [row for row in rows if float(row["mibs_seconds"] or 99 * (row["class"] == "interdiction")) < 1]
    assert len(easy) > 30
    for row in easy:
        result = hesc.load(folder / f"{row['name']}.mps", aux=folder / f"{row['name']}.aux").solve(gap=1e-6)
        assert result.status == row["status"], row["name"]
        if row["upper_objective"]:
            assert result.objective == pytest.approx(float(row["upper_objective"]), abs=1e-6), row["name"]


def test_a_leader_that_gains_without_end_from_an_integer_follower_gets_no_bound():
    result = hesc.parse("""
        lower trucks {
          var count integer
          count >= load
          minimize count
        }
        upper {
          var load >= 1e9
          maximize trucks.count
        }
    """).solve()
    assert result.status in ("feasible", "unbounded")
    assert result.bound is None
