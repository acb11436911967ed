"""Prices against enumeration. Small integers make ties and degenerate duals; only hesc gets odd units."""

import itertools
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import hesc
from hesc.backends.methods.prices import formulation

UNITS = st.sampled_from([1.0, 1.0, 1e-3, 1e3, 3.7e4, 2.9e-5])
WAYS = st.sampled_from(["faces", "big-M", "branching"])
EXAMPLES = settings.default.max_examples // 6


def whole(low, high, size):
    return st.lists(st.integers(low, high), min_size=size, max_size=size).map(np.array)


def solve(text, way="faces", **parameters):
    with ExitStack() as stack:
        for name in {"faces": [], "big-M": ["add_faces"], "branching": ["add_faces", "_limits"]}[way]:
            stack.enter_context(patch.object(formulation, name, lambda *_: None))
        return hesc.parse(text, **parameters).solve(gap=1e-7, time_limit=30)


def assert_optimum(result, expected, unit=1.0):
    if np.isfinite(expected):
        assert result.status == "optimal"
        assert result.objective / unit == pytest.approx(expected, rel=1e-5, abs=1e-5)
    else:
        assert result.status == ("unbounded" if expected > 0 else "infeasible")


def clearing_prices(cost, top, demand):
    """The least and the greatest, by the merit order. None if the demand cannot be met."""
    ladder = np.concatenate([[-np.inf], np.sort(np.repeat(cost, top)), [np.inf]])
    return (ladder[demand], ladder[demand + 1]) if 0 <= demand <= top.sum() else None


STORAGE = """
time Hour = 1..3
set Gen = 1..3
param cost[Gen] = 0
param top[Gen] = 0
param load[time] = 0
param rating = 0
param store = 0
param cap = 0
upper {
  var sold[time] in -rating..rating
  var level[time] in 0..store
  level == prev(level, initial = store / 2) - sold
  if cap != 0 {
    dual(market.balance) <= cap
  }
  maximize sum(dual(market.balance) * sold)
}
lower market {
  var g[Gen, time] in 0..top
  balance: sum(g, Gen) + sold == load
  minimize sum(cost * g)
}
"""


@settings(max_examples=2 * EXAMPLES)
@given(whole(-1, 4, 3), whole(1, 3, 3), whole(1, 6, 3), st.sampled_from([0, 0, 2.5]), UNITS, UNITS, WAYS)
def test_a_price_making_store(cost, top, load, cap, power, money, way):
    best = -np.inf
    for sold in itertools.product(range(-2, 3), repeat=3):
        ranges = [clearing_prices(cost, top, each) for each in load - sold]
        if (
            all(ranges)
            and (np.abs(np.cumsum(sold)) <= 2).all()
            and all(low <= (cap or np.inf) for low, _ in ranges)
        ):
            ends = [(low, min(high, cap or np.inf)) for low, high in ranges]
            best = max(best, sum(q * end[q > 0] for q, end in zip(sold, ends, strict=True) if q))
    result = solve(
        STORAGE,
        way,
        cost=cost * money,
        top=top * power,
        load=load * power,
        rating=2 * power,
        store=4 * power,
        cap=cap * money,
    )
    assert_optimum(result, best, power * money)


OFFER = """
set Gen = 1..3
param cost[Gen] = 0
param top[Gen] = 0
param own_cost = 0
param most = 0
param cap = 0
param loads[1..2] = 0
random load
uncertainty Days = samples(load = loads)
upper {
  var bid in 0..cap
  maximize expectation((dual(market.balance) - own_cost) * market.own, Days)
}
lower market {
  var own in 0..most
  var g[Gen] in 0..top
  var shed >= 0
  balance: own + sum(g) + shed == load
  minimize bid * own + sum(cost * g) + cap * shed
}
"""


@settings(max_examples=EXAMPLES)
@given(whole(0, 5, 3), whole(1, 3, 3), whole(1, 9, 2), st.integers(0, 3), UNITS, UNITS, WAYS)
def test_a_bid_that_serves_several_samples(cost, top, loads, own_cost, power, money, way):
    def profit(bid, load):
        low, high = clearing_prices(np.append(cost, [bid, 6]), np.append(top, [3, 99]), load)
        return max(
            (price - own_cost) * own
            for price in (low, high)
            for own in range(min(3, load) + 1)
            if (own == 0 or price >= bid) and (own == 3 or price <= bid)
            if (rest := clearing_prices(np.append(cost, 6), np.append(top, 99), load - own))[0]
            <= price
            <= rest[1]
        )

    best = max(np.mean([profit(bid, load) for load in loads]) for bid in range(7))
    result = solve(
        OFFER,
        way,
        cost=cost * money,
        top=top * power,
        loads=loads * power,
        most=3 * power,
        own_cost=own_cost * money,
        cap=6 * money,
    )
    assert_optimum(result, best, power * money)


RETAIL = """
time Hour = 1..3
set Home = 1..2
param spot[time] = 0
param bother[Home, time] = 0
param need[Home] = 0
param most = 0
param cent = 1
upper {
  var steps[time] KIND in 1..5
  sum(steps) <= 10
  maximize sum((cent * steps - spot) * home.use)
}
lower home[h in Home] {
  var use[time] in 0..most
  sum(use) == need[h]
  maximize -sum((cent * steps + bother[h]) * use)
}
"""


@settings(max_examples=EXAMPLES)
@given(whole(0, 5, 3), whole(0, 3, 6), whole(1, 6, 2), st.booleans(), UNITS, UNITS, WAYS)
def test_a_tariff(spot, bother, need, integer, power, money, way):
    best, bother = -np.inf, bother.reshape(2, 3)
    for orders in itertools.product(itertools.permutations(range(3)), repeat=2):
        use, rows, limits = np.zeros(3), [np.ones(3)], [10]
        for order, dislike, left in zip(orders, bother, need, strict=True):
            use[list(order)] += np.clip(left - 2 * np.arange(3), 0, 2)
            rows += [np.eye(3)[a] - np.eye(3)[b] for a, b in itertools.pairwise(order)]
            limits += [dislike[b] - dislike[a] for a, b in itertools.pairwise(order)]
        found = linprog(-use, rows, limits, bounds=(1, 5), integrality=int(integer))
        best = max(best, -found.fun - spot @ use if found.success else -np.inf)
    text = RETAIL.replace("KIND", "integer" * integer)
    result = solve(
        text, way, spot=spot * money, bother=bother * money, need=need * power, most=2 * power, cent=money
    )
    assert result.method == "kkt"
    assert_optimum(result, best, power * money)


NETWORK = """
set Bus = 1..3
set Line = 1..3
param cost[Bus] = 0
param top[Bus] = 0
param load[Bus] = 0
param limit[Line] = 0
param lot = 1
param cap = 0
param meets[l in Line, n in Bus] = (n == l) - (n == mod(l, 3) + 1)
upper {
  var lots[Bus] integer in 0..1
  maximize sum(dual(market.balance) * lot * lots)
}
lower market {
  var g[Bus] in 0..top
  var shed[Bus] >= 0
  var spill[Bus] >= 0
  var flow[Line] in -limit..limit
  loop: sum(flow) == 0
  balance: g + shed - spill + lot * lots - sum(meets * flow, Line) == load
  minimize sum(cost * g) + cap * sum(shed)
}
"""


@settings(max_examples=EXAMPLES)
@given(whole(1, 5, 3), whole(1, 4, 3), whole(0, 4, 3), whole(1, 2, 3), UNITS, UNITS, WAYS)
def test_nodal_prices_on_a_loop(cost, top, load, limit, power, money, way):
    """The best revenue among the duals is a slope of the cost, as all sales shrink together."""
    same = np.eye(3)
    rows = np.block([[same, same, -same, np.roll(same, 1, axis=0) - same], [np.zeros(9), np.ones(3)]])
    bounds = [*((0, t) for t in top), *[(0, None)] * 6, *((-k, k) for k in limit)]

    def least(sold):
        return linprog(
            np.concatenate([cost, [9] * 3, [0] * 6]), None, None, rows, [*load - sold, 0], bounds
        ).fun

    best = max((least(0.999 * sold) - least(sold)) / 0.001 for sold in map(np.array, np.ndindex(2, 2, 2)))
    result = solve(
        NETWORK,
        way,
        cost=cost * money,
        top=top * power,
        load=load * power,
        limit=limit * power,
        lot=power,
        cap=9 * money,
    )
    assert_optimum(result, best, power * money)


QUADRATIC = """
set Gen = 1..3
param base[Gen] = 0
param slope[Gen] = 0
param top[Gen] = 0
param load = 0
param own_cost = 0
upper {
  var sold in 0..load
  maximize (dual(market.balance) - own_cost) * sold
}
lower market {
  var g[Gen] in 0..top
  balance: sum(g) + sold == load
  minimize sum(base * g + slope / 2 * g^2)
}
"""


@settings(max_examples=EXAMPLES)
@given(
    whole(0, 5, 3), whole(1, 3, 3), whole(2, 4, 3), st.integers(1, 5), st.integers(0, 3), UNITS, UNITS, WAYS
)
def test_a_monopolist_against_rising_marginal_costs(base, slope, top, load, own_cost, power, money, way):
    prices = np.arange(0, 20, 1 / 1200)
    sold = load - np.clip((prices[:, None] - base) / slope, 0, top).sum(axis=1)
    best = max(0.0, ((prices - own_cost) * sold)[sold >= 0].max())
    result = solve(
        QUADRATIC,
        way,
        base=base * money,
        slope=slope * money / power,
        top=top * power,
        load=load * power,
        own_cost=own_cost * money,
    )
    assert_optimum(result, best, power * money)
