"""Studies and duals of models with squares, and with sets that have no samples."""

import pytest
from scipy import stats

import hesc

SQUARED_SHORTAGE = """
random d in 0..20
uncertainty S = samples(d = [2, 4, 6, 20])
upper {
  var c in 0..10
  minimize 2 * c + expectation(value(op), S)
}
lower op {
  var g in 0..c
  var s in 0..10
  g + s >= d
  minimize s^2
}
"""
CHANCE = """
random u[1..2] %s
uncertainty U = %s
upper {
  var c in 0..1000
  reliable: probability(sum(u) <= c, U) >= 0.9
  minimize c
}
"""
NORMAL = CHANCE % ("", "normal(u, mean = [100, 50], variance = [9, 16])")
BUDGET = CHANCE % ("in 0..1", "budget(u, 1.5)")


def test_evaluate_operates_each_sample_on_the_true_square():
    found = hesc.evaluate(hesc.parse(SQUARED_SHORTAGE), fix={"c": 3.5})
    (losses,) = found.outcomes.values()
    assert losses[:3] == pytest.approx([0, 0.5**2, 2.5**2], abs=1e-3)
    assert losses[3] is None


@pytest.mark.parametrize(
    ("text", "size", "probability"),
    [
        (NORMAL, 160, stats.norm.cdf(2)),
        (NORMAL, 155, stats.norm.cdf(1)),
        (BUDGET, 1.5, 1),
        (BUDGET, 1.4, 0),
    ],
)
def test_evaluate_judges_a_chance_constraint_with_no_samples(text, size, probability):
    found = hesc.evaluate(hesc.parse(text), fix={"c": size})
    (risk,) = found.risks.values()
    assert risk["value"] == pytest.approx(probability, abs=1e-4)
    assert found.acceptable == (probability >= 0.9)


def test_an_event_that_holds_on_all_of_a_region_is_certain():
    assert list(hesc.parse(BUDGET).solve().risks.values()) == [1]


def test_a_binding_chance_constraint_is_not_said_to_be_free():
    result = hesc.parse(NORMAL).solve()
    assert "reliable" not in result.to_dict()["duals"]
    assert "chance constraint" in result.dual_note


def test_episodes_are_not_drawn_outside_the_set():
    pytest.importorskip("gymnasium")
    with pytest.raises(hesc.HescError, match="episodes cannot be drawn from `U`"):
        hesc.parse(BUDGET).make_env()
    days = "uncertainty Days = samples(u = [[1, 0], [0, 1]])\n"
    agent = 'agent planner {\n kind = "sizing"\n episodes = Days\n}'
    env = hesc.parse(BUDGET + days + agent).make_env()
    env.reset(seed=0)
    assert env.evaluate([1.0])["feasible"]
    assert not env.evaluate([0.9])["feasible"]


def test_a_reported_mean_of_a_decision_does_not_make_a_follower():
    text = SQUARED_SHORTAGE.replace("[2, 4, 6, 20]", "[2, 6]")
    result = hesc.parse(
        text.replace("  minimize 2", "  let unserved = expectation(op.s, S)\n  minimize 2")
    ).solve()
    assert result.objective == pytest.approx(10, rel=1e-4)
    assert result["unserved"] == pytest.approx(1, abs=1e-2)


def test_a_sizing_environment_does_not_understate_a_square():
    pytest.importorskip("gymnasium")
    env = hesc.parse(SQUARED_SHORTAGE.replace("[2, 4, 6, 20]", "[2, 4, 6]")).make_env(evaluation=True)
    env.reset(seed=0)
    best = 7 + (0.5**2 + 2.5**2) / 3
    assert best - 1e-9 <= env.evaluate([3.5])["objective"] <= 1.02 * best


def test_a_model_with_prices_and_no_agent_block_has_no_environment():
    pytest.importorskip("gymnasium")
    text = """
    upper {
      var offer in 0..100
      maximize dual(market.balance) * market.own
    }
    lower market {
      var own in 0..offer
      var shed >= 0
      balance: own + shed == 100
      minimize 1000 * shed
    }
    """
    with pytest.raises(hesc.HescError, match="has no environment"):
        hesc.parse(text).make_env()
