from pathlib import Path

import numpy as np
import pytest

import hesc
from tests.rl.models import SHOP, run, shop

EXAMPLE = Path(__file__).parents[2] / "examples" / "offgrid_hydrogen" / "offgrid_hydrogen.hes"
NEWSVENDOR = """
random demand in 0..8
uncertainty History = samples(demand = [2, 4, 6], probability = [0.25, 0.5, 0.25])
upper {
  var order >= 0
  minimize order + %s
}
lower shop {
  var short >= 0
  short >= demand - order
  minimize 3 * short
}
"""


def started(model, **options):
    env = model.make_env(**options)
    env.reset(seed=0)
    return env


def test_the_reward_holds_the_objective_and_squared_violations():
    env = shop(
        "incremental = false\nreward_scale = 2\n"
        "violation_weight service = 7\ncache_grid = 0\nbonus small = -capacity"
    ).make_env()
    _, rewards, infos = run(env, [[-1]] * 8, seed=0)
    assert infos[-1]["violations"]
    for reward, info in zip(rewards, infos, strict=True):
        capacity = info["design"]["capacity"]
        short = max(6 - capacity, 0)
        share = max(short - 1, 0) / ((short + 1) / 2)
        assert info["objective"] == pytest.approx(3 * capacity + 4 * short)
        assert reward == pytest.approx((19 - info["objective"] - capacity) / 2 - 7 * share**2)


def test_incremental_rewards_are_the_changes_in_the_plain_ones():
    plain, changes = (
        run(shop(line).make_env(), [[-1]] * 6, seed=0)[1] for line in ("incremental = false", "")
    )
    assert changes[1:] == pytest.approx(np.diff(plain)) and changes.any()


def test_a_design_is_solved_once_and_a_stalled_search_stops():
    env = shop("patience = 4\nmove = 1").make_env()
    _, _, infos = run(env, [[1]] * 50, seed=0)
    assert len(infos) <= 5
    assert [info["solves"] for info in infos] == [2] * len(infos)


def test_the_best_design_keeps_the_constraints_even_where_breaking_them_pays():
    env = hesc.parse(SHOP.replace("3 * capacity", "9 * capacity")).make_env()
    _, _, infos = run(env, [[1]] * 6 + [[-0.7]] * 14, seed=0)
    assert infos[-1]["best"]["objective"] == min(info["objective"] for info in infos if info["feasible"])
    assert infos[-1]["objective"] < infos[-1]["best"]["objective"]


def test_each_episode_has_its_own_scenario_within_the_declared_range():
    env, demands = shop("noise demand = 0.5", demand=19).make_env(), set()
    for seed in range(6):
        env.reset(seed=seed)
        demands.add(float(env.parameters["demand"]))
        assert env.evaluate([0])["objective"] == pytest.approx(4 * env.parameters["demand"])
    assert max(demands) == 20 and len(demands) > 2


@pytest.mark.parametrize(
    ("risk", "at_three"),
    [
        ("expectation(value(shop), History)", 3 + 0.5 * 3 + 0.25 * 9),
        ("cvar(value(shop), History, level = 0.5)", 3 + 6),
        ("worst(value(shop), History)", 3 + 9),
    ],
)
def test_risks_are_measured_on_the_samples(risk, at_three):
    assert started(hesc.parse(NEWSVENDOR % risk)).evaluate([3])["objective"] == pytest.approx(at_three)


def test_a_chance_constraint_is_a_violation():
    text = NEWSVENDOR % "0\nsure: probability(shop.short <= 0, History) >= 0.7"
    env = started(hesc.parse(text.replace("order >= 0", "order in 0..8")))
    assert env.evaluate([4])["feasible"]
    assert env.evaluate([3])["violations"] == {"sure": pytest.approx(0.45 / 0.475)}


def test_the_relaxation_gives_an_unbounded_size_its_range():
    # The optimum is 5.5, at 4. A quarter more is reached at 2.9 and at 6.875.
    env = hesc.parse(NEWSVENDOR % "expectation(value(shop), History)").make_env()
    assert env.ranges["order"] == pytest.approx((2.9, 6.875))
    with pytest.raises(hesc.HescError, match="is no design"):
        env.evaluate([7])


def test_tied_and_whole_sizes_and_a_model_with_one_level():
    env = started(
        hesc.parse("""
        time Hour = 1..2
        upper {
          var units integer in 0..5
          var capacity >= 0
          var made[time] in 0..capacity
          capacity == 2 * units
          made == [3, 5]
          minimize 10 * units + total(made)
        }""")
    )
    assert env.action_names == ("units",)
    assert env.evaluate([3])["objective"] == pytest.approx(38)
    assert env.evaluate([2])["objective"] is None
    _, rewards, infos = run(env, [[-1]] * 10, seed=0)
    assert rewards.min() < -50 and all(info["design"]["units"].is_integer() for info in infos)


def test_only_training_takes_the_relaxation():
    model = hesc.parse(
        SHOP.replace("var short >= 0", "var short integer >= 0")
        + 'agent a {\nkind = "sizing"\nrelax = true\n}'
    )
    assert started(model).evaluate([5.5])["objective"] == pytest.approx(16.5 + 2)
    assert started(model, evaluation=True).evaluate([5.5])["objective"] == pytest.approx(16.5 + 4)


def test_a_model_with_no_block_and_no_upper_bounds_gets_an_environment():
    env = hesc.load(EXAMPLE.parents[1] / "microgrid" / "microgrid.hes").make_env()
    _, _, infos = run(env, [[0.5] * len(env.action_names)], seed=0)
    assert np.isfinite(list(env.ranges.values())).all() and np.isfinite(infos[0]["objective"])


def test_the_example_moves_its_six_sizes():
    env = hesc.load(EXAMPLE).make_env()
    _, _, infos = run(env, [[0.5] * 6], seed=0)
    assert len(env.action_names) == 6 and "battery.power" not in env.action_names
    assert np.isfinite(infos[0]["objective"])
