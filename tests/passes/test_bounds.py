"""Bounds that propagation cannot find, against the corners of the feasible set."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hesc.backends.solvers.guarded import solve_program
from hesc.compiler.bounds import Bounds
from hesc.compiler.ir import UPPER
from tests.passes.sketch import Sketch, hours, spread, total


@given(st.integers(0, 2**32), st.booleans())
def test_free_variables_get_the_bounds_of_a_slanted_box(seed, lower_level):
    rng, sketch = np.random.default_rng(seed), Sketch()
    if lower_level:
        sketch.lower("follower")
    x = sketch.var("x", axes=hours(3))
    slant, limits = rng.uniform(0.1, 1, (3, 3)) + 3 * np.eye(3), np.sort(rng.uniform(-9, 9, (3, 2)))
    for weights, (least, most) in zip(slant, limits, strict=True):
        sketch.require(total(x * weights) - least, ">=")
        sketch.require(total(x * weights) - most, "<=")
    corners = np.linalg.solve(slant, np.array(list(product(*limits))).T)
    for level in {UPPER, sketch.level}:
        least, most = Bounds(sketch.build(), solve_program).range_of(x, level)
        assert (least <= corners.min(axis=1)).all() and (most >= corners.max(axis=1)).all()
        assert [*least, *most] == pytest.approx([*corners.min(axis=1), *corners.max(axis=1)], abs=1e-5)


def test_a_long_array_is_bounded_by_one_program():
    sketch, axes, programs = Sketch(), hours(200), []
    x, slack = sketch.var("x", 1, axes=axes), total(sketch.var("slack", axes=hours(2)))
    sketch.require(total(x) + slack - 210.0, "<=")
    sketch.require(total(x) - slack - 210.0, "<=")

    def solve(program):
        programs.append(program)
        return solve_program(program)

    assert Bounds(sketch.build(), solve).highest(x, UPPER) == pytest.approx(11, abs=1e-4)
    assert len(programs) == 1


def test_rows_that_couple_sizes_tighten_what_a_lower_level_sees():
    sketch = Sketch()
    first, second = sketch.var("first", 0, 100), sketch.var("second", 0, 100)
    sketch.require(first + second - 10.0, "<=")
    sketch.require(first - second, "<=")
    sketch.lower("run")
    output = sketch.var("output", 0, axes=hours(2))
    sketch.require(output - spread(first, hours(2)), "<=")
    assert Bounds(sketch.build(), solve_program).highest(output, 1) == pytest.approx(5)
