from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hesc.backends.solvers.guarded import solve_program
from hesc.compiler.ir import UPPER
from hesc.compiler.passes.exclusive.relax import relax_exclusive
from hesc.compiler.passes.exclusive.select import keep_exclusive, violated_exclusive
from hesc.compiler.passes.linearise import linearise
from tests.passes.sketch import INF, Sketch, costs, hours, program_of, satisfied, solve_level, spread, total


class Storage:
    """A battery that is sized by the upper level, and run by a lower one or by the upper too."""

    def __init__(self, count=3, lower=True, efficiency=0.9, least_charge=0.0):
        sketch = self.sketch = Sketch()
        axes = self.axes = hours(count)
        self.power = sketch.var("power", 0, 5)
        self.value = sketch.lower("run") if lower else None
        self.charge = sketch.var("charge", least_charge, axes=axes)
        self.discharge = sketch.var("discharge", 0, axes=axes)
        stored = sketch.var("stored", 0, axes=axes)
        for each in (self.charge, self.discharge, stored * 0.5):
            sketch.require(each - spread(self.power, axes), "<=")
        before = stored.take(np.roll(np.arange(count), 1), axes)
        sketch.require(stored - before - self.charge * efficiency + self.discharge * (1 / efficiency), "==")
        sketch.exclusive(self.charge, self.discharge)
        self.net = self.discharge - self.charge

    def with_free_spill(self):
        self.sketch.require(self.net + 1.0, ">=")
        return self

    def kept(self):
        """The hours whose pair is not proven harmless."""
        conditions = relax_exclusive(self.sketch.build(), solve_program).problem.conditions
        return [hour for condition in conditions for hour in condition.first.axes[0].members]


def best_by_enumeration(problem):
    """The best LP over every choice of which side of each pair is at most zero."""
    pairs = [
        (c.first.take([i], ()), c.second.take([i], ()))
        for c in problem.conditions
        for i in range(c.first.size)
    ]
    best = INF
    for sides in product(*pairs):
        program = program_of(problem)
        for side in sides:
            program = program.with_rows(side.matrix, [-INF], -side.constant)
        best = min(best, solve_program(program).objective)
    return best


def generated(seed):
    rng = np.random.default_rng(seed)
    battery = Storage(2, False, rng.choice([0.8, 1.0, 1.1], p=[0.8, 0.1, 0.1]), rng.choice([0, 0, 0, 0, 0.5]))
    sketch, axes = battery.sketch, battery.axes
    bought = sketch.var("bought", 0, 9, axes=axes)
    spill = sketch.var("spill", 0, rng.choice([INF, INF, 4]), axes=axes)
    sketch.require(
        battery.net + bought - spill - rng.integers(-4, 3, 2) * 1.0, rng.choice(["==", "==", ">="])
    )
    if rng.random() < 0.2:
        sketch.exclusive(battery.charge if rng.random() < 0.5 else bought, spill)
    prices = [(bought, [-1, 1, 2]), (spill, [0, 0, 1]), (battery.charge, [-0.5, 0, 0, 0, 0.1])]
    operation = sum((each * rng.choice(options, 2) for each, options in prices), battery.discharge * 0.0)
    sketch.optimise(total(operation) + battery.power * rng.choice([0.0, 0.01]))
    return sketch.build()


@given(st.integers(0, 2**32))
def test_optimum_equals_enumeration(seed):
    problem = generated(seed)
    rewrite = relax_exclusive(problem, solve_program)
    rewrite = rewrite.then(linearise(rewrite.problem, solve_program))
    outcome, best = solve_level(rewrite.problem), best_by_enumeration(problem)
    assert outcome.objective == pytest.approx(best, abs=1e-6)
    if best < INF:
        assert costs(problem, rewrite.restore(outcome.values[None]))[0] == pytest.approx(best, abs=1e-6)


@given(st.integers(0, 2**32))
def test_repair_makes_even_the_most_wasteful_point_exclusive_and_no_worse(seed):
    problem = generated(seed)
    rewrite = relax_exclusive(problem, solve_program)
    linear = linearise(rewrite.problem, solve_program)
    waste = np.zeros(linear.problem.width)
    waste[1:5] = -np.random.default_rng(seed).random(4)
    outcome = solve_program(replace(program_of(linear.problem), cost=waste))
    if outcome.values is not None:
        point = linear.restore(outcome.values[None])
        assert costs(problem, rewrite.restore(point))[0] <= costs(rewrite.problem, point)[0] + 1e-7 < INF


@given(st.integers(0, 2**32))
def test_adding_violated_pairs_ends_at_the_optimum(seed):
    problem = generated(seed)
    kept = [np.zeros(each.first.size, bool) for each in problem.conditions]
    while True:
        rewrite = keep_exclusive(problem, kept)
        rewrite = rewrite.then(linearise(rewrite.problem, solve_program))
        outcome = solve_level(rewrite.problem)
        if outcome.values is None:
            break
        violated = violated_exclusive(problem, rewrite.restore(outcome.values[None]))
        if not any(mask.any() for mask in violated):
            break
        assert not any((old & new).any() for old, new in zip(kept, violated, strict=True))
        kept = [old | new for old, new in zip(kept, violated, strict=True)]
    assert outcome.objective == pytest.approx(best_by_enumeration(problem), abs=1e-6)


@pytest.mark.parametrize("lower", [True, False])
def test_free_spill_proves_every_pair(lower):
    rewrite = relax_exclusive(Storage(lower=lower).with_free_spill().sketch.build(), solve_program)
    assert not rewrite.problem.conditions
    assert [(step.name, step.effect) for step in rewrite.steps] == [("relax-exclusive", "exact")]


@pytest.mark.parametrize("penalty", [1.0, 1e-10])
def test_a_penalty_on_spill_defeats_the_proof_in_its_own_hour(penalty):
    battery = Storage()
    spill = battery.sketch.var("spill", 0, axes=battery.axes)
    battery.sketch.require(battery.net - spill + 1.0, "==")
    battery.sketch.optimise(spill * np.array([0, penalty, 0]))
    assert battery.kept() == [2]


def test_a_negative_price_defeats_the_proof_in_its_own_hour():
    battery = Storage()
    bought = battery.sketch.var("bought", axes=battery.axes)
    battery.sketch.require(battery.net + bought - 1.0, "==")
    battery.sketch.optimise(bought * np.array([3.0, 0.0, -1.0]))
    assert battery.kept() == [3]


def test_the_direction_may_pass_through_a_line():
    battery = Storage()
    flow, spill = (
        battery.sketch.var(name, low, axes=battery.axes) for name, low in [("flow", -INF), ("spill", 0)]
    )
    battery.sketch.require(battery.net - flow, "==")
    battery.sketch.require(flow - spill + 1.0, "==")
    assert battery.kept() == []


def test_a_side_that_cannot_reach_zero_defeats_the_proof():
    assert Storage(least_charge=0.1).with_free_spill().kept() == [1, 2, 3]
    battery = Storage().with_free_spill()
    battery.sketch.require(battery.discharge - np.array([0, 0.1, 0]), ">=")
    assert battery.kept() == [2]


@pytest.mark.parametrize(("relation", "kept"), [("<=", []), (">=", [1, 2, 3])])
def test_what_the_upper_level_reads_must_not_suffer(relation, kept):
    battery = Storage().with_free_spill()
    battery.sketch.level = UPPER
    battery.sketch.require(total(battery.charge) - 2.0, relation)
    assert battery.kept() == kept


@pytest.mark.parametrize(("maximize", "kept"), [(False, []), (True, [1, 2, 3])])
def test_what_a_risk_measure_reads_must_not_suffer(maximize, kept):
    battery = Storage().with_free_spill()
    sketch = battery.sketch
    sketch.level = UPPER
    mean = sketch.risk("expectation", total(battery.charge), sketch.samples(sketch.random("d"), [1, 2]))
    sketch.optimise(mean, maximize)
    assert battery.kept() == kept


def test_an_upper_level_pair_may_not_move_what_a_lower_level_sees():
    sketch = Sketch()
    first, second = sketch.var("first", 0, 1), sketch.var("second", 0, 1)
    sketch.exclusive(first, second)
    assert not relax_exclusive(sketch.build(), solve_program).problem.conditions
    sketch.lower("follower")
    sketch.require(first - sketch.var("y"), "<=")
    assert relax_exclusive(sketch.build(), solve_program).problem.conditions


def test_only_a_definition_that_matters_defeats_the_proof():
    battery = Storage(1).with_free_spill()
    doubled = battery.sketch.maximum(battery.charge * 2.0, battery.discharge)
    rewrite = relax_exclusive(battery.sketch.build(), solve_program)
    # power, value, charge, discharge, stored, doubled
    assert rewrite.restore(np.array([[5, 0, 1, 0.81, 0, 2]]))[0] == pytest.approx([5, 0, 0, 0, 0, 0])
    battery.sketch.optimise(doubled, maximize=True)
    assert battery.kept() == [1]


def test_repair_leaves_rows_that_did_not_run_and_rows_that_are_fine():
    problem = Storage(1).with_free_spill().sketch.build()
    points = np.array([[5, 0, 2, 0.81, 1], [5, *[np.nan] * 4], [5, 0, 0, 3, 1]])
    assert violated_exclusive(problem, points)[0].all()
    assert not violated_exclusive(problem, points[1:])[0].any()
    repaired = relax_exclusive(problem, solve_program).restore(points)
    np.testing.assert_allclose(repaired, [[5, 0, 1, 0, 1], points[1], points[2]])
    assert points[0, 2] == 2


def test_pairs_that_share_a_side_do_not_push_it_below_its_bound():
    sketch = Sketch()
    shared, others = sketch.var("shared", 0, 9), sketch.var("others", 0, 9, axes=hours(3))
    sketch.exclusive(spread(shared, hours(3)), others)
    problem = sketch.build()
    rewrite = relax_exclusive(problem, solve_program)
    assert not rewrite.problem.conditions
    assert satisfied(problem, rewrite.restore(np.array([[3.0, 2, 2, 2], [1, 5, 0, 5]]))).all()


def test_dropped_pairs_still_share_their_limit():
    battery = Storage(2, lower=False, efficiency=1.0)
    battery.sketch.optimise(battery.charge + battery.discharge, maximize=True)
    rewrite = keep_exclusive(battery.sketch.build(), [np.zeros(2, bool)])
    assert not rewrite.problem.conditions and rewrite.steps[0].effect == "relaxed"
    assert solve_level(rewrite.problem, given=[(battery.power, 2.0)]).objective == pytest.approx(-4)
