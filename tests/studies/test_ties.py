"""Of a follower's equal optima, `evaluate` takes the one that `solve` takes."""

from pathlib import Path

import pytest

import hesc

CASES = Path(__file__).parent.parent / "cases" / "sequences"
MARKET = """
param most_short = 10
random d in 0..10
uncertainty S = samples(d = [2, 4])
upper {{
  var cap in 0..10
  budget: cap <= 3
  risk: expectation(value(op), S) <= 3
  clean: market.{dirty} <= 1
  minimize cap - 2 * market.{dirty}
}}
lower market {{
  var gas in 0..4000
  var coal in 0..4000
  gas + coal == 4000
  minimize gas + coal
}}
lower op {{
  var short in 0..most_short
  short >= d - cap
  minimize 3 * short
}}
"""


def test_a_limit_on_the_follower_breaks_the_tie():
    model = hesc.load(CASES / "evaluate_tie_limit.hes")
    result = model.solve()
    found = hesc.evaluate(model, result)
    assert [result.objective, found.objective["estimate"]] == pytest.approx([8, 8])
    assert found.limits["green"]["holds"] and found.acceptable


def test_a_limit_that_no_tie_can_keep_is_reported_broken():
    found = hesc.evaluate(hesc.load(CASES / "evaluate_tie_limit.hes"), fix={"capacity": 1})
    assert found.operable and not found.limits["green"]["holds"]


def test_the_objective_breaks_the_tie_beside_a_random_level():
    found = hesc.evaluate(hesc.load(CASES / "evaluate_tie_random.hes"), fix={"cap": 4})
    assert (found.objective["estimate"], found.assumptions) == (pytest.approx(4), [])


@pytest.mark.parametrize("dirty", ["gas", "coal"])
@pytest.mark.parametrize(("cap", "broken"), [(2, set()), (1, {"risk"}), (5, {"budget"})])
def test_a_limit_that_the_design_breaks_leaves_the_tie_to_the_others(dirty, cap, broken):
    found = hesc.evaluate(hesc.parse(MARKET.format(dirty=dirty)), fix={"cap": cap})
    assert {name for name, limit in found.limits.items() if not limit["holds"]} == broken
    assert found.objective["estimate"] == pytest.approx(cap - 2)


def test_with_an_inoperable_sample_the_open_tie_is_stated():
    found = hesc.evaluate(hesc.parse(MARKET.format(dirty="coal"), most_short=1), fix={"cap": 2})
    assert found.samples["S"]["inoperable"] == 1
    assert any("several optimal operations" in each for each in found.assumptions)
