"""Generated models against brute force."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hesc.backends.solvers.guarded import solve_program
from hesc.compiler.ir import UPPER
from hesc.compiler.passes.linearise import linearise
from tests.passes.sketch import INF, Sketch, all_points, costs, hours, number, program_of, spread, total

KINDS = ["product", "switch", "maximum", "piecewise", "implication", "exclusive"]
AXES = hours(2)
seeds = st.integers(0, 2**32)


class Generator:
    """Adds constructs over pairs of elements, which differ in their coefficients."""

    def __init__(self, seed):
        self.rng, self.sketch = np.random.default_rng(seed), Sketch()
        self.integers, self.binaries, self.terms, self.unused = [], [], [], []

    def declare(self, integer, widest=7):
        sketch, rng = self.sketch, self.rng
        least, low = rng.integers(-2, 2, 2)
        self.binaries.append(spread(sketch.binary("u"), AXES))
        self.integers += [
            self.binaries[-1],
            spread(sketch.var("n", least, least + rng.integers(widest), True), AXES),
        ]
        self.terms += [*self.integers[-2:], sketch.var("x", low, low + rng.integers(1, 4), integer, AXES)]

    def numbers(self, most=2):
        return self.rng.integers(-most, most + 1, 2).astype(float)

    def choose(self, pool):
        return pool[self.rng.integers(len(pool))]

    def mix(self, pool=None):
        parts = (self.choose(pool or self.terms) * self.numbers() for _ in range(self.rng.integers(1, 3)))
        return sum(parts, number(self.numbers(), AXES))

    def add(self, kind):
        sketch, rng = self.sketch, self.rng
        switch = self.choose(self.binaries)
        switch = switch if rng.integers(2) else -switch + 1.0
        if kind == "implication":
            sketch.implies(switch, self.mix())
        elif kind == "exclusive":
            sketch.exclusive(self.mix(), self.mix())
        elif kind == "switch":
            product = sketch.product(switch, self.mix())
            sketch.require(self.mix() + product * self.numbers(), self.choose(["<=", ">="]))
        else:
            self.terms.append(self.define(kind))
            self.unused.append(self.terms[-1])

    def define(self, kind):
        sketch, rng = self.sketch, self.rng
        if kind == "product":
            return sketch.product(self.mix(self.integers), self.mix())
        if kind == "maximum":
            return sketch.maximum(*(self.mix() for _ in range(rng.integers(1, 5))))
        count = rng.integers(2, 6)
        xs = np.sort(rng.choice(np.arange(-9, 10), count, replace=False))
        xs[0], xs[-1] = min(xs[0], -4), max(xs[-1], 4)
        return sketch.piecewise(self.mix(), xs, rng.integers(-5, 6, (2, count)))

    def finish(self):
        for _ in range(self.rng.integers(3)):
            self.sketch.require(total(self.mix()) - 2.0, self.choose(["<=", "<=", "<=", "<=", ">=", "=="]))
        objective = sum((term * self.numbers(3) for term in self.unused), self.mix())
        self.sketch.optimise(objective, maximize=bool(self.rng.integers(2)))
        self.unused = []


def single_level(seed, kinds, integer):
    generator = Generator(seed)
    generator.declare(integer)
    for kind in kinds:
        generator.add(kind)
    generator.finish()
    return generator.sketch.build()


def linear_form(problem):
    rewrite = linearise(problem, solve_program)
    assert not rewrite.problem.definitions and not rewrite.problem.conditions
    return rewrite


@pytest.mark.parametrize("kind", KINDS)
@given(seed=seeds, others=st.lists(st.sampled_from(KINDS), max_size=2))
def test_optimum_equals_brute_force(kind, seed, others):
    problem = single_level(seed, [kind, *others], integer=True)
    rewrite = linear_form(problem)
    outcome = solve_program(program_of(rewrite.problem))
    best = costs(problem, all_points(problem)).min()
    assert outcome.objective == pytest.approx(best, abs=1e-6)
    if best < INF:
        assert costs(problem, rewrite.restore(outcome.values[None]))[0] == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("kind", KINDS)
@given(seed=seeds, others=st.lists(st.sampled_from(KINDS), max_size=1))
def test_each_point_keeps_its_feasibility_and_cost(kind, seed, others):
    problem = single_level(seed, [*others, kind], integer=False)
    program = program_of(linear_form(problem).problem)
    points, decisions = all_points(problem, step=0.5), np.flatnonzero(problem.has_role("decision"))
    expected = costs(problem, points)
    order = np.random.default_rng(seed).permutation(len(points))
    for at in [*order[expected[order] < INF][:3], *order[expected[order] == INF][:3]]:
        outcome = solve_program(program.fixing(decisions, points[at, decisions]))
        assert outcome.objective == pytest.approx(expected[at], abs=1e-6)


@given(seed=seeds, kinds=st.lists(st.sampled_from(KINDS), min_size=1, max_size=3))
def test_a_lower_level_keeps_its_optimum_at_every_design(seed, kinds):
    generator = Generator(seed)
    sketch = generator.sketch
    generator.declare(integer=True, widest=6)
    generator.terms.append(generator.define(generator.choose(["maximum", "product"])))
    sketch.lower("follower")
    generator.binaries.append(spread(sketch.binary("on"), AXES))
    generator.integers.append(generator.binaries[-1])
    y = sketch.var("y", -1, 2, True, AXES)
    generator.terms += [y, y, generator.binaries[-1]]
    for kind in kinds:
        generator.add(kind)
    generator.finish()
    problem = sketch.build()
    # The leader's wish about `y` is no bound on the follower.
    sketch.level = UPPER
    sketch.require(y, "==")
    linear = linear_form(sketch.build()).problem

    points = all_points(problem)
    expected = costs(problem, points, level=1)
    design = np.flatnonzero(problem.has_role("decision") & (problem.owner == UPPER))
    given_columns = np.flatnonzero(linear.owner == UPPER)
    leader, follower = program_of(linear), program_of(linear, 1)
    for at in generator.rng.integers(len(points), size=4):
        # The leader sets its own derived columns as perversely as its rows allow.
        whim = generator.rng.normal(size=linear.width) * (linear.owner == UPPER) * ~linear.has_role("value")
        chosen = solve_program(
            replace(leader.fixing(design, points[at, design]), cost=whim * mentioned(follower))
        )
        best = expected[(points[:, design] == points[at, design]).all(axis=1)].min()
        if chosen.values is None:
            assert chosen.status == "infeasible"
            assert not (
                expected[(points[:, [*design, *y.columns]] == [*points[at, design], 0, 0]).all(axis=1)] < INF
            ).any()
            continue
        reply = solve_program(follower.fixing(given_columns, chosen.values[given_columns]))
        assert reply.objective == pytest.approx(best, abs=1e-6)


def mentioned(program):
    return (abs(program.matrix).sum(axis=0) > 0) | (program.cost != 0)
