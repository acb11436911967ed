"""Small planning models in any units, each with an optimum found without hesc, in plain units.

Every model has a penalty that no optimum pays and a bound that no optimum reaches.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

METHODS = {
    "lp": ("auto", "extensive", "benders"),
    "milp": ("auto", "extensive", "benders"),
    "two-stage": ("auto", "extensive", "benders"),
    "tariff": ("auto", "kkt", "value-function"),
    "quota": ("auto", "kkt", "value-function"),
}
_NEVER_REACHED = 1000


@dataclass(frozen=True)
class Restated:
    """`penalty` is a multiple of the other costs. `loose` is a figure as written, whatever the units."""

    family: str
    method: str
    seed: int
    power: float
    money: float
    penalty: float
    loose: float

    def text_and_optimum(self):
        random = np.random.default_rng(self.seed)
        builder = {"tariff": _tariff, "quota": _quota}.get(self.family, _plant)
        body, optimum = builder(random, self)
        loose = max(self.loose, _NEVER_REACHED * self.power)
        figures = {"P": self.power, "M": self.money, "C": self.money / self.power, "loose": loose}
        figures["penalty"] = self.penalty * figures["C"]
        head = "".join(f"param {name} = {float(value)!r}\n" for name, value in figures.items())
        return head + body, optimum * self.money


def _tenths(random, low, high, *shape):
    return random.integers(10 * low, 10 * high + 1, shape) / 10


def _plant(random, case):
    """Three sources to size and run for two hours. The first may be dear to run, but is always there."""
    staged, cap_rows, revenue, fallback = random.random(4) < 0.5
    switched = case.family == "milp" or (case.family == "two-stage" and random.random() < 0.4)
    count = 3 if case.family == "two-stage" else 1
    staged |= count > 1 or case.method == "benders"
    fixed, building, running = (
        _tenths(random, 1, 30, 3),
        _tenths(random, 0.1, 3, 3),
        _tenths(random, 0, 2, 3, 2),
    )
    share, demand = _tenths(random, 0.2, 1, 3, 2), _tenths(random, 1, 20, count, 2)
    diesel, most = _tenths(random, 3, 8), _tenths(random, 1, 9)
    operation = f"""
      var p[I, H] >= 0
      var shed[H] {"in 0..loose" if cap_rows else ">= 0"}
      {"var diesel[H] in 0..loose" if fallback else ""}
      p <= share * cap
      {"p <= loose * on" if switched else ""}
      sum(p, I) + shed {"+ diesel" if fallback else ""} {">=" if revenue else "=="} demand"""
    opex = f"C * sum(running * p) + penalty * sum(shed) {f'+ {diesel} * C * sum(diesel)' if fallback else ''}"
    paid = "expectation(value(run), S)" if count > 1 else "value(run)" if staged else opex
    cost = f"C * sum(building * cap) {'+ M * sum(fixed * on)' if switched else ''} + {paid}"
    given = f"param demand[H] = {demand[0].tolist()} * P"
    if count > 1:
        given = f"random demand[H] in 0..20 * P\nuncertainty S = samples(demand = {demand.tolist()} * P)"
    lower = f"lower run {{{operation}\n minimize {opex}\n}}"
    text = f"""
    set I = 1..3
    set H = 1..2
    param fixed[I] = {fixed.tolist()}
    param building[I] = {building.tolist()}
    param running[I, H] = {running.tolist()}
    param share[I, H] = {share.tolist()}
    {given}
    upper {{
      var cap[I] {">= 0" if cap_rows else "in 0..loose"}
      {"var on[I] binary" if switched else ""}
      {"sum(cap) <= loose" if cap_rows else ""}
      cap[3] <= {most} * P
      {"" if staged else operation}
      {f"maximize 1000 * M - ({cost})" if revenue else f"minimize {cost}"}
    }}
    {lower if staged else ""}"""
    # The columns are the three sizes, and then four sources for each sample and hour.
    steps = 2 * count
    prices = np.tile(np.vstack([running, [diesel, diesel]]).T.ravel(), count) / count
    sizes = np.vstack([-np.diag(share[:, step % 2]) for step in range(steps)])
    limits = np.hstack([sizes, np.kron(np.eye(steps), np.eye(3, 4))])
    balances = np.hstack([np.zeros((steps, 3)), np.kron(np.eye(steps), np.ones(4))])
    optima = []
    for on in itertools.product((0, 1), repeat=3) if switched else [(1, 1, 1)]:
        bounds = [(0, top * each) for top, each in zip((500, 500, most), on, strict=True)]
        bounds += ([(0, None)] * 3 + [(0, None if fallback else 0)]) * steps
        found = linprog(
            np.append(building, prices), limits, np.zeros(3 * steps), balances, demand.ravel(), bounds
        )
        if found.status == 0:
            optima.append(found.fun + switched * fixed @ on)
    return text, 1000 - min(optima) if revenue else min(optima)


def _merit_order(prices, capacities, demand):
    used = np.zeros(len(prices))
    for source in np.argsort(prices):
        used[source] = min(capacities[source], demand - used.sum())
    return used


def _tariff(random, case):
    """A seller picks one of eight prices, and a town buys what its own two plants do not beat."""
    step = random.choice([0.001, 0.01, 0.1])
    own = 0.5 + step * (random.choice(8, 2, replace=False) + 0.5)
    sizes, demand = _tenths(random, 1, 5, 2), _tenths(random, 11, 20)
    text = f"""
    set I = 1..2
    param size[I] = {sizes.tolist()} * P
    param cost[I] = {own.tolist()} * C
    upper {{
      var n integer in 0..7
      let price = C * (0.5 + {step} * n)
      maximize (price - C * 0.5) * town.bought
    }}
    lower town {{
      var bought in 0..loose
      var own[I] in 0..size
      var shed >= 0
      bought + sum(own) + shed == {demand} * P
      minimize price * bought + sum(cost * own) + penalty * shed
    }}"""
    sold = [_merit_order([0.5 + step * n, *own], [np.inf, *sizes], demand)[0] for n in range(8)]
    return text, max(step * n * sold[n] for n in range(8))


def _quota(random, case):
    """A planner builds a line and pays for the emissions of a dispatch that minds only its own costs."""
    prices, harm = (random.permutation(30)[:3] + 1) / 10, _tenths(random, 0.1, 5, 3)
    size, demand, building = _tenths(random, 1, 9), _tenths(random, 10, 20), _tenths(random, 0.1, 2)
    text = f"""
    set I = 1..3
    param price[I] = {prices.tolist()} * C
    param harm[I] = {harm.tolist()} * C
    upper {{
      var line in 0..loose
      minimize {building} * C * line + sum(harm * market.p)
    }}
    lower market {{
      var p[I] in 0..loose
      var shed >= 0
      p[1] <= line
      p[2] <= {size} * P
      sum(p) + shed == {demand} * P
      minimize sum(price * p) + penalty * shed
    }}"""
    corners = (0, demand - size, demand)
    return text, min(building * x + harm @ _merit_order(prices, [x, size, np.inf], demand) for x in corners)
