"""The library's closed forms, against the same things written out in full."""

from fractions import Fraction
from itertools import groupby, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import hesc
from tests.library.systems import USES, Solved

STEPS = st.lists(st.sampled_from([0.5, 1, 2, 3]), min_size=2, max_size=5)


def unrolled_tank(hours, weights, leakage, price, need, holding):
    """Every repeat of every season in order. Columns: the capacity, each season's inflows, every level."""
    steps = [(s, t) for s, weight in enumerate(weights) for _ in range(weight) for t in range(len(hours))]
    first, count = 1 + price.size, len(steps)
    cost, equal, sides = np.zeros(first + count), np.zeros((count, first + count)), np.zeros(count)
    cost[0] = 2
    for k, (s, t) in enumerate(steps):
        inflow = 1 + s * len(hours) + t
        cost[inflow] += price[s, t] * hours[t]
        cost[first + k] = holding * hours[t]
        equal[k, [first + k, inflow]] = 1, -hours[t]
        equal[k, first + (k - 1) % count] -= (1 - leakage) ** (hours[t] / 24)
        sides[k] = -need[s, t] * hours[t]
    fits = np.hstack([-np.ones((count, 1)), np.zeros((count, price.size)), np.eye(count)])
    return linprog(cost, fits, np.zeros(count), equal, sides).fun


@settings(max_examples=6)
@given(
    STEPS,
    st.lists(st.integers(1, 9), min_size=1, max_size=3),
    st.sampled_from([0, 1e-12, 0.01, 0.6, 1]),
    st.sampled_from([0, 0.3]),
    st.integers(0, 999),
)
def test_a_seasonal_tank_equals_all_its_days_in_order(hours, weights, leakage, holding, seed):
    random, shape = np.random.default_rng(seed), (len(weights), len(hours))
    price, need = random.choice([1, 20, 400], shape), random.integers(0, 4, shape)
    found = Solved(
        f"""
        param price[time] = {price.tolist()}
        param need[time] = {need.tolist()}
        b = Bus()
        g = Grid(b, price)
        t = Tank(2, seasonal = true, leakage = {leakage}, holding_cost = {holding})
        e = Electrolyser(b, t, efficiency = 1, heating_value = 1)
        s = HydrogenSale(t, min_flow = need, max_flow = need)
        """,
        f"set S = 1..{len(weights)}\ntime T = 1..{len(hours)} step {hours} per S weight {weights}",
    )
    expected = unrolled_tank(hours, weights, leakage, price, need, holding)
    assert found.cost == pytest.approx(expected, rel=1e-6, abs=1e-6)


def test_checking_only_the_first_day_is_a_warning_at_the_users_line():
    found = Solved("t = Tank(seasonal = true, every_day = false)", "time T = 1..2 weight 9")
    (warning,) = found.result.warnings
    assert warning.startswith("<text>:6:1: warning: with `every_day = false`")


def best_commitment(hours, gain, run, rest, was_on, since):
    best = -np.inf
    for pattern in product((False, True), repeat=len(hours)):
        spells = [
            (on, sum(length for _, length in spell))
            for on, spell in groupby([(was_on, since), *zip(pattern, hours, strict=True)], lambda x: x[0])
        ]
        if all(length >= (run if on else rest) for on, length in spells[:-1]):
            starts = sum(on for on, _ in spells[1:])
            best = max(best, np.dot(pattern, np.multiply(gain, hours)) - 2 * starts)
    return best


@settings(max_examples=8)
@given(STEPS, st.integers(0, 5), st.integers(0, 5), st.booleans(), st.integers(1, 4), st.integers(0, 999))
def test_least_times_are_hours_on_uneven_steps(hours, run, rest, was_on, since, seed):
    gain = np.random.default_rng(seed).integers(-9, 9, len(hours))
    found = Solved(
        f"""
        param gain[time] = {gain.tolist()}
        b = Bus(spill = true)
        c = Thermal(b, running_cost = -gain, min_load = 1, start_cost = 2, min_run = {run}, min_rest = {rest},
          cyclic = false, initial = {int(was_on)}, initial_hours = {since}, capacity = 1)
        """,
        f"time T = 1..{len(hours)} step {hours}",
    )
    assert -found.cost == pytest.approx(best_commitment(hours, gain, run, rest, was_on, since), abs=1e-6)


UNEVEN, BUS = "time T = 1..3 step [1, 4, 2]", "b = Bus()\ng = Grid(b, 100)\n"
BY_HAND = {
    # From nothing it reaches 1, 5 and 7, and the grid gives the rest of 10.
    "a ramp from the initial state": (
        BUS + "l = Load(b, 10)\nc = Thermal(b, ramp_up = 0.1, cyclic = false, initial = 0, capacity = 10)",
        100 * (9 * 1 + 5 * 4 + 3 * 2),
    ),
    # Seven hours at 1 an hour on average, all made in the first step.
    "a daily contract": (
        "b = Bus()\ng = Grid(b, [3, 9, 9])\nt = Tank()\ne = Electrolyser(b, t, 0, 1, heating_value = 1)\n"
        "s = HydrogenSale(t, min_daily = 24, max_flow = [inf, 0, 0])",
        7 * 3,
    ),
    # Of 9 that flow in it holds 5 and passes on 1; the other 6 hours of load need 1 more.
    "a reservoir": (
        BUS + "l = Load(b, 1)\ns = Battery(b, efficiency = 1, cyclic = false, initial = 0, "
        "inflow = [9, 0, 0], discharge_cost = 2, power = 9, energy = 5)",
        100 * 1 + 2 * 6,
    ),
    # The cheap unit gives 7 and holds 3.
    "reserve from a unit": (
        BUS + "l = Load(b, 10)\nr = Reserve(3)\nc = Thermal(b, reserve = r, reserve_cost = 1, capacity = 10)",
        7 * (3 * 100 + 3),
    ),
    # Holding any would mean running at 5, which nothing takes.
    "a unit that is off holds none": (
        BUS
        + "r = Reserve(3, shortfall_cost = 9)\nc = Thermal(b, min_load = 0.5, reserve = r, capacity = 10)",
        7 * 3 * 9,
    ),
    "reserve from a battery": (
        BUS
        + "r = Reserve(3, hours = 2)\ns = Battery(b, 1, 10, efficiency = 0.8, reserve = r, power in 0..9)",
        3 + 10 * 3 * 2 / 0.8,
    ),
    # 10 of fuel gives 4 of power and 5 of heat.
    "a link with two outputs": (
        BUS + "fuel = Bus()\nheat = Bus()\nf = Grid(fuel, 1)\nl = Load(b, 6)\nh = Load(heat, 5)\n"
        "k = Link(fuel, b, efficiency = 0.4)\no = LinkOutput(k, heat, 0.5)",
        7 * (10 + 2 * 100),
    ),
    # The flows part as 2 to 1, and only the first line's rating is free.
    "lines, one free and one fixed": (
        "set L = 1..2\na = Bus(networked = true)\nb = Bus(networked = true)\nc = Thermal(a)\nl = Load(b, 9)\n"
        "g = Grid(b, 100)\nk[i in L] = Line(a, b, i, 5, capacity = where(i == 1, none, 2))",
        5 * (4 + 2) + 7 * 3 * 100,
    ),
}


@pytest.mark.parametrize("name", BY_HAND)
def test_on_uneven_steps(name):
    devices, cost = BY_HAND[name]
    assert Solved(devices, UNEVEN).cost == pytest.approx(cost)


def annual_cost(*arguments):
    model = hesc.parse(f"use std.finance\nparam cost = annual_cost({', '.join(map(str, arguments))})")
    return model.problem.parameters["cost"].values.tolist()


@settings(max_examples=15)
@given(st.sampled_from([0, 5e-17, -1e-12, 1e-7, -0.02, 0.07, 1]), st.integers(1, 30), st.integers(1, 60))
def test_annual_cost_equals_the_cash_flows(rate, life, horizon):
    worth = [(1 + Fraction(rate)) ** -year for year in range(horizon + 1)]
    expected = (1000 + 700 * sum(worth[life:horizon:life])) / sum(worth[1:])
    assert annual_cost(1000, rate, life, horizon, 700) == pytest.approx(float(expected), rel=1e-11)


def test_endless_lives_are_the_limit_of_long_ones():
    assert annual_cost(1000, 0.07, "[20, inf]", "inf") == pytest.approx(
        annual_cost(1000, 0.07, [20, 900], 900)
    )
    assert annual_cost(1000, 0, "[20, inf]", "inf") == pytest.approx([50, 0])
    assert annual_cost(1000, 0.07, "inf", 20) == pytest.approx(annual_cost(1000, 0.07, 20))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("param x = annual_cost(1000, [0.05, 8], 20)", "write 0.08"),
        ("param x = annual_cost(1000, 20, 0.07)", "swapped"),
        ("param x = annuity(0.07, 0)", "write `inf`"),
        ("param x = replacements(0.07, 10, -1)", "not -1"),
        ("c = Thermal(b, min_load = 30)", "from 0 to 1"),
        ("c = Thermal(b, initial = 0)", "cyclic = false"),
        ("s = Battery(b, cyclic = false)", "give `initial`"),
    ],
)
def test_an_error_of_the_library_begins_at_the_users_line(text, words):
    with pytest.raises(hesc.HescError) as caught:
        hesc.parse(f"{USES}time T = 1..2\nb = Bus()\n{text}")
    first, excerpt, *_ = str(caught.value).splitlines()
    assert first.startswith("<text>:7:") and words in first
    assert excerpt.strip() == text
    assert len(caught.value.diagnostics) == 1
