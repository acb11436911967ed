"""The barrier method against the solver on the whole program."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import hesc
from hesc.backends.methods.barrier.method import solve_by_barrier
from hesc.backends.settings import Settings
from hesc.backends.solvers.guarded import solve_program
from hesc.compiler.program import Program
from tests.barrier.models import system, two_levels

seeds = st.integers(0, 2**32)
units = st.sampled_from([1e-3, 1.0, 1e6])


def fewer(share):
    return settings(max_examples=settings().max_examples // share)


def assert_same_as_whole(text):
    model = hesc.parse(text)
    whole, result = (model.solve(method=each, gap=1e-7) for each in ("extensive", "barrier"))
    assert result.status == whole.status == "optimal"
    assert result.objective == pytest.approx(whole.objective, rel=3e-7)
    assert [step["effect"] for step in result.steps if step["pass"] == "barrier"] == ["exact"]


@fewer(5)
@given(seeds, st.integers(1, 3), st.booleans(), st.booleans(), st.sampled_from(["link", "dc"]), units, units)
def test_regions_with_storage(seed, regions, shed, cap, lines, power, money):
    assert_same_as_whole(system(seed, 48, regions, shed, cap, lines, power=power, money=money))


@fewer(15)
@given(seeds, st.integers(1, 2), st.booleans())
def test_counts_of_units(seed, regions, shed):
    assert_same_as_whole(system(seed, 24, regions, shed, counts=True))


@fewer(10)
@given(seeds, st.sampled_from(["expectation(value(run), Years)", "worst(value(run), Years)"]))
def test_a_lower_level(seed, aim):
    assert_same_as_whole(two_levels(seed, aim=aim))


def random_program(seed, integers):
    """Every kind of bound and row, around a point. Some are unbounded, and some infeasible."""
    rng = np.random.default_rng(seed)
    height, width = rng.integers(1, 12, 2)
    matrix = rng.integers(-4, 5, (height, width)) * (rng.random((height, width)) < 0.5)
    point = rng.integers(-5, 6, width)

    def around(centre):
        below, above = rng.choice([0, 0, 1.5, 4, np.inf, np.inf], (2, len(centre)))
        return centre - below, centre + above

    rows = around(matrix @ point + rng.integers(0, 3, height) * (rng.random() < 0.3))
    cost, whole = rng.integers(-3, 4, width).astype(float), np.arange(width) < integers
    return Program(cost, sparse.csr_array(matrix.astype(float)), *rows, *around(point), whole, offset=2.0)


@given(seeds, st.sampled_from([0, 0, 2]))
def test_any_program(seed, integers):
    program, asked = random_program(seed, integers), Settings(gap=1e-7)
    whole, found = solve_program(program, asked), solve_by_barrier(program, np.zeros(program.width), asked)[0]
    assert found.status == whole.status
    assert found.objective == pytest.approx(whole.objective, rel=1e-6, abs=1e-6)
    if found.values is not None:
        levels = program.matrix @ found.values
        assert (levels >= program.row_lower - 1e-7).all() and (levels <= program.row_upper + 1e-7).all()
        assert found.bound <= whole.objective + 1e-6
