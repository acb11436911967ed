import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hesc
from hesc.rl.playing import play_episode, rolling_horizon
from tests.rl.models import STORE, site

GUESS = """
time Hour = 1..2
random demand[time] in 0..4
param seen = [[1, 1], [3, 3], [3, 0]]
param most[time] = [4, 0]
param due[time] = [0, 1]
uncertainty Days = samples(demand = seen)
lower day {
  var early[time] in 0..most
  var late[time] >= 0
  var stock[time] in 0..8
  dynamics: stock == prev(stock, initial = 0) + early + late - due * demand
  minimize total(early + 3 * late)
}
upper { minimize expectation(value(day), Days) }
agent buyer {
  kind = "dispatch"
  action early = early
}
"""


@given(st.lists(st.integers(-9, 9), min_size=4, max_size=4), st.sampled_from([1e-3, 1, 1e5]))
def test_with_nothing_random_it_earns_each_rise_in_price(prices, unit):
    env = hesc.parse(STORE, price=[unit * each for each in prices]).make_env()
    rises = np.maximum(np.diff([*prices, 0]), 0).sum()
    assert play_episode(env, rolling_horizon(env), 0)["objective"] / unit == pytest.approx(rises, abs=1e-4)


def test_the_forecast_follows_the_present_value_and_leaves_out_the_sample_played():
    """In the other two samples, demand stays as it begins. So it buys 3, though none will be wanted."""
    env = hesc.parse(GUESS).make_env()
    assert play_episode(env, rolling_horizon(env), 0, sample=2)["actions"]["early"] == pytest.approx([3, 0])


@pytest.mark.parametrize("lines", ["", "noise price = 0.2"])
def test_it_keeps_every_constraint_and_does_better_than_doing_nothing(lines):
    env = site(lines).make_env(evaluation=True)
    controlled = play_episode(env, rolling_horizon(env), 3)
    assert controlled["feasible"]
    assert env.optimal_objective() - 1e-6 <= controlled["objective"]
    assert controlled["objective"] < play_episode(env, lambda seen: env.action_for([0, 0]), 3)["objective"]
