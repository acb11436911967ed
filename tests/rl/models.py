"""Small models for the environments' tests."""

import numpy as np

import hesc

SITE = """
time Hour = 1..6
param slack = true
param price[time] = [1, 1, 5, 2, 6, 3]
param base[time] in 0..9 = [2, 3, 4, 3, 5, 2]
random extra[time] in 0..2
uncertainty Days = samples(extra = [[0, 1, 0, 2, 1, 0], [0, 1, 0, 0, 2, 2]])

lower site {
  var bought[time] in 0..5
  var short[time] in 0..where(slack, inf, 0)
  var spilled[time] in 0..where(slack, inf, 0)
  var charge[time] in 0..2
  var discharge[time] in 0..2
  var stored[time] in 0..4
  var made[time] in 0..3
  var on[time] binary
  var stock[time] in 0..20

  one_way: exclusive(charge, discharge)
  dynamics: stored == prev(stored, initial = 2) + 0.9 * charge - discharge
  closure: last(stored) == 2
  most: made <= 3 * on
  dead_band: made >= 2 * on
  ramp: made - prev(made, initial = 0) <= 2.5
  stocking: stock == prev(stock, initial = 0) + made
  order: last(stock) == 7
  balance: bought + short - spilled + discharge - charge == base + extra + made
  minimize total(price * bought + 20 * short + spilled + 0.5 * on)
}

upper {
  minimize expectation(value(site), Days)
}
"""
OPERATOR = """
agent operator {
  kind = "dispatch"
  action battery = discharge - charge
  action made = made
  %s
}
"""

STORE = """
time Hour = 1..4
param price[time] = [1, 5, 1, 5]

upper {
  var bought[time] in -1..1
  var stored[time] in 0..1
  dynamics: stored == prev(stored, initial = 0) + bought
  maximize -total(price * bought)
}

agent trader {
  kind = "dispatch"
  action bought = bought
}
"""

SHOP = """
param demand in 0..20 = 6

upper {
  var capacity in 0..10
  minimize 3 * capacity + value(shop)
  service: shop.short <= 1
}

lower shop {
  var short >= 0
  short >= demand - capacity
  minimize 4 * short
}
"""


def site(lines="", **params):
    return hesc.parse(SITE + OPERATOR % lines, **params)


def shop(lines="", **params):
    return hesc.parse(f'{SHOP}agent planner {{\nkind = "sizing"\n{lines}\n}}', **params)


def run(env, actions, **reset):
    """The observations, rewards and infos of one episode."""
    observations, rewards, infos = [env.reset(**reset)[0]], [], []
    for action in actions:
        observation, reward, terminated, truncated, info = env.step(np.array(action, float))
        observations.append(observation)
        rewards.append(reward)
        infos.append(info)
        if terminated or truncated:
            break
    return np.array(observations), np.array(rewards), infos
