"""Robust counterparts beside RSOME, on models that both state exactly."""

from collections.abc import Callable

import numpy as np
from rsome import E, dro, norm, ro

import hesc
from benchmarks.harness import ROOT, table, timed

CASES = ROOT / "tests" / "cases" / "uncertainty"
REPEATS = 3
STORE = """
time Hour = 1..24
set Day = 1..{days}
param history[Day, time] = 0
random price[time] in 0..150
upper {{
  var power in 0..1
  maximize expectation(value(trade), wasserstein(samples(price = history), 20)) - 200 * power
}}
lower trade {{
  var charge[time] in 0..power
  var discharge[time] in 0..power
  var level[time] in 0..4 * power
  level == prev(level, initial = 0) + 0.9 * charge - discharge / 0.9
  maximize sum(price * (discharge - charge))
}}
"""


def by_hesc(text: str, **params: object) -> float:
    result = hesc.parse(text, **params).solve(gap=1e-6)
    assert result.status == "optimal" and result.objective is not None
    return result.objective


def case(name: str) -> str:
    return (CASES / f"{name}.hes").read_text("utf-8")


def portfolio(count: int) -> float:
    stocks = np.arange(1, count + 1)
    mean, deviation = 1.15 + stocks * 0.05 / 150, 0.05 / 450 * np.sqrt(2 * stocks * 150 * 151)
    model = ro.Model()
    shares, z = model.dvar(count), model.rvar(count)
    model.maxmin((mean + deviation * z) @ shares, norm(z, np.inf) <= 1, norm(z, 1) <= 5)
    model.st(shares.sum() == 1, shares >= 0)
    model.solve(display=False)
    return float(model.get())


def inventory() -> float:
    season = 1 + 0.5 * np.sin(np.pi * np.arange(24) / 12)
    model = ro.Model()
    demand, made = model.rvar(24), model.ldr((3, 24))
    for period in range(1, 24):
        made[:, period].adapt(demand[:period])
    stock = 500 + np.tril(np.ones((24, 24))) @ (made.sum(axis=0) - demand)
    model.minmax(
        (np.outer([1, 1.5, 2], season) * made).sum(), demand >= 800 * season, demand <= 1200 * season
    )
    model.st(made >= 0, made <= 567, made.sum(axis=1) <= 13600, stock >= 500, stock <= 2000)
    model.solve(display=False)
    return float(model.get())


def prices(days: int) -> np.ndarray:
    shape = 45 + 25 * np.sin(np.pi * (np.arange(24) - 5) / 6)
    return np.clip(np.random.default_rng(0).normal(shape, 10, (days, 24)), 0, 150).round()


def store(days: int) -> float:
    """One operation for each sample is exact, since the prices are in the objective alone."""
    model = dro.Model(days)
    price, distance = model.rvar(24), model.rvar()
    plausible = model.ambiguity()
    for day, sample in enumerate(prices(days)):
        plausible[day].suppset(price >= 0, price <= 150, norm(price - sample, 1) <= distance)
    plausible.exptset(E(distance) <= 20)
    plausible.probset(model.p == 1 / days)
    power, charge, discharge = model.dvar(), model.dvar(24), model.dvar(24)
    for day in range(days):
        charge.adapt(day)
        discharge.adapt(day)
    level = np.tril(np.ones((24, 24))) @ (0.9 * charge - discharge * (1 / 0.9))
    model.maxinf(E(price @ (discharge - charge) - 200 * power), plausible)
    model.st(power >= 0, power <= 1, charge >= 0, charge <= power, discharge >= 0, discharge <= power)
    model.st(level >= 0, level <= 4 * power)
    model.solve(display=False)
    return float(model.get())


def row(name: str, ours: Callable[[], float], theirs: Callable[[], float]) -> list[str]:
    (seconds, value), (their_seconds, their_value) = timed(ours, REPEATS), timed(theirs, REPEATS)
    assert np.isclose(value, their_value, rtol=1e-5), (name, value, their_value)
    return [name, f"{value:.7g}", f"{seconds:.3f}", f"{their_seconds:.3f}", f"{their_seconds / seconds:.2f}x"]


def run() -> str:
    rows = [
        row(
            f"Portfolio of {count:,} stocks, `budget`",
            lambda count=count: by_hesc(case("budget_portfolio").replace("1..150", f"1..{count}")),
            lambda count=count: portfolio(count),
        )
        for count in (150, 1500)
    ]
    rows.append(
        row(
            "Inventory under an affine rule, `box()`",
            lambda: by_hesc(case("affine_rule_inventory")),
            inventory,
        )
    )
    rows += [
        row(
            f"Storage under random prices, `wasserstein`, {days} days",
            lambda days=days: by_hesc(STORE.format(days=days), history=prices(days)),
            lambda days=days: store(days),
        )
        for days in (20, 60)
    ]
    return f"""## Robust counterparts

Models that RSOME also states exactly, so the optima agree. Both use HiGHS, RSOME through SciPy. Times run
from the model to its optimum, imports aside; hesc's include parsing and the check. Medians of {REPEATS}.

{table(["Model", "Optimum", "hesc, seconds", "RSOME, seconds", "RSOME against hesc"], rows)}
"""


if __name__ == "__main__":
    print(run())
