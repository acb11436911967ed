"""Random prices and coefficients in a lower level."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hesc
from tests.robust.polyhedra import SIZE, Recourse, draw_set, least, listed

SEEDS = st.integers(0, 2**32 - 1)
FEW = settings(max_examples=max(2, settings().max_examples // 15))
STORE = """
time Hour = 1..2
set Case = 1..3
param prices[Case, time] = PRICES
param yields[Case] = YIELDS
DECLARATIONS
upper {
  var power in 0..2
  maximize GAIN - 3 * power
}
lower trade INDEX {
  var charge[time] in 0..power
  var discharge[time] in 0..power
  var level[time] in 0..1
  exclusive(charge, discharge)
  level == prev(level, initial = 0) + YIELD * charge - discharge
  maximize sum(PRICE * (discharge - charge)) - YIELD * max(sum(charge) - 1, 0)
}
"""


def filled(text, **parts):
    for name, part in parts.items():
        text = text.replace(name, part)
    return text


@pytest.mark.parametrize(("method", "gain"), [("extensive", "{}"), ("benders", "{}"), ("auto", "{} - LEVEL")])
@FEW
@given(seed=SEEDS)
def test_samples_give_what_a_level_for_each_sample_gives(method, gain, seed):
    rng = np.random.default_rng(seed)
    text = filled(
        STORE, PRICES=listed(rng.integers(-9, 30, (3, 2))), YIELDS=listed(rng.integers(5, 10, 3) / 10)
    )
    drawn = "random p[time] in -9..30\nrandom y in 0..1\nuncertainty S = samples(p = prices, y = yields)"
    loss = gain.format("value(trade)").replace("LEVEL", "trade.level[1]")
    random = filled(text, DECLARATIONS=drawn, GAIN=f"expectation({loss}, S)", INDEX="", YIELD="y", PRICE="p")
    loss = gain.format("value(trade[c])").replace("LEVEL", "trade[c].level[1]")
    copies = filled(
        text,
        DECLARATIONS="",
        GAIN=f"mean({loss} for c in Case)",
        INDEX="[c in Case]",
        YIELD="yields[c]",
        PRICE="prices[c]",
    )
    result = hesc.parse(random).solve(method=method, gap=1e-6)
    assert (result.status, result.assumptions) == ("optimal", [])
    assert result.objective == pytest.approx(hesc.parse(copies).solve(gap=1e-6).objective, abs=1e-4)


def with_random_costs(rng):
    problem = Recourse(rng)
    problem.random, problem.scaled, problem.top = 0 * problem.random, 0 * problem.scaled, 3.0
    problem.own[:, 2], problem.random_cost = 2, rng.integers(-3, 4, (3, SIZE))
    return problem


def hedged(problem, ends, distances, radius):
    """One operation for each centre, against its `ends`: over x, the multiplier, and each y and cost."""
    count, rows, floors = len(ends), [], []
    for n, (points, far) in enumerate(zip(ends, distances, strict=True)):
        costs = np.column_stack([-(problem.cost + points @ problem.random_cost.T), np.ones(len(points))])
        own = np.vstack([np.column_stack([problem.own, np.zeros(3)]), costs])
        shared = np.block([[problem.design, np.zeros((3, 1))], [np.zeros((len(far), 2)), far[:, None]]])
        rows.append(np.hstack([shared, np.kron(np.eye(count)[n], own)]))
        floors += [*problem.need, *0 * far]
    bounds = [0, 0, 0] + [0, 0, 0, -np.inf] * count, [4, 4, np.inf] + [3, 3, 3, np.inf] * count
    cost = [*problem.price, radius, *[0, 0, 0, 1 / count] * count]
    return least(
        cost, np.vstack(rows), floors, np.inf, bounds, [problem.whole_design] * 2 + [0] * (1 + 4 * count)
    )


@FEW
@given(seed=SEEDS, kind=st.sampled_from(["box", "shifted budget", "polyhedron", "kinks"]))
def test_random_costs_over_a_polyhedron(seed, kind):
    rng = np.random.default_rng(seed)
    (declarations, points), problem = draw_set(kind, rng), with_random_costs(rng)
    result = hesc.parse(problem.text(declarations)).solve(gap=1e-7)
    x, (case,) = np.array(result["x"]), result._solution.worst_cases
    assert result.objective == pytest.approx(hedged(problem, [points], [np.zeros(len(points))], 0), abs=1e-5)
    assert result.objective == pytest.approx(
        problem.price @ x + problem.loss(x, case.moved.values[0]), abs=1e-5
    )


@FEW
@given(seed=SEEDS, radius=st.sampled_from([0.1, 0.7, 5]))
def test_random_costs_over_a_wasserstein_set(seed, radius):
    rng = np.random.default_rng(seed)
    problem, centres = with_random_costs(rng), rng.integers(-2, 3, (3, SIZE)) / 2
    declarations = (
        f"random z[K] in -1..1\nuncertainty U = wasserstein(samples(z = {listed(centres)}), {radius})"
    )
    result = hesc.parse(problem.text(declarations, risk="expectation(value(run), U)")).solve(gap=1e-7)
    ends = [np.stack(np.meshgrid(*[[-1, c, 1] for c in centre]), -1).reshape(-1, SIZE) for centre in centres]
    distances = [np.abs(points - centre).sum(axis=1) for points, centre in zip(ends, centres, strict=True)]
    assert result.objective == pytest.approx(hedged(problem, ends, distances, radius), abs=1e-5)
    x = np.array(result["x"])
    reached = problem.price @ x + np.mean([problem.loss(x, centre) for centre in centres])
    for case in result._solution.worst_cases:
        for mass, point, source in zip(case.moved.probability, case.moved.values, case.sources, strict=True):
            reached += mass * (problem.loss(x, point) - problem.loss(x, centres[source]))
    assert reached == pytest.approx(result.objective, abs=1e-4)


def test_random_costs_and_right_sides_together_need_samples():
    problem = with_random_costs(np.random.default_rng(1))
    problem.random += 1
    with pytest.raises(hesc.HescError, match="random costs or random right sides, but not both"):
        hesc.parse(problem.text("random z[K] in 0..1\nuncertainty U = budget(z, 1)")).solve()
