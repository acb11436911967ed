"""The master by aggregated cuts, against SciPy on the whole LP."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import hesc
from hesc.backends.methods.benders.aggregation import solve_aggregated
from hesc.backends.settings import Clock
from hesc.compiler.program import Program

SAMPLES, CUTS = 300, 3


def master(seed, cap):
    """Two sizes, a threshold, then each sample's estimate and excess: a mean cost, and a limit on a CVaR."""
    rng, one = np.random.default_rng(seed), sparse.eye_array(SAMPLES)
    ones, slopes = np.ones((SAMPLES, 1)), rng.uniform(0.1, 2, (CUTS * SAMPLES, 2))
    matrix = sparse.block_array(
        [
            [slopes, None, sparse.vstack([one] * CUTS), None],
            [None, ones, -one, one],
            [None, np.ones((1, 1)), None, ones.T * 5 / SAMPLES],
            [None, None, one, None],
        ],
        format="csr",
    )
    lower = np.concatenate(
        [rng.uniform(0, 9, CUTS * SAMPLES), np.zeros(SAMPLES), np.full(1 + SAMPLES, -np.inf)]
    )
    upper = np.concatenate(
        [np.full((CUTS + 1) * SAMPLES, np.inf), [rng.uniform(1, 5)], np.full(SAMPLES, cap)]
    )
    cost = np.concatenate([rng.uniform(1, 3, 2), [0], np.full(SAMPLES, 1 / SAMPLES), np.zeros(SAMPLES)])
    least = np.concatenate([[0, 0, -np.inf], np.zeros(2 * SAMPLES)])
    return Program(cost, matrix, lower, upper, least, np.full(len(cost), np.inf), np.zeros(len(cost), bool))


@settings(max_examples=8)
@given(st.integers(0, 2**32), st.sampled_from([3.0, 100.0]))
def test_the_optimum_and_its_duals_are_those_of_the_whole_program(seed, cap):
    program = master(seed, cap)
    rows = LinearConstraint(program.matrix, program.row_lower, program.row_upper)
    expected = milp(program.cost, constraints=rows, bounds=Bounds(program.lower, program.upper)).fun
    found = solve_aggregated(program, np.zeros(program.width), Clock())
    assert (found.objective, found.bound) == pytest.approx((expected, expected), rel=1e-7)
    duals = np.where(np.abs(found.row_duals) > 1e-12, found.row_duals, 0.0)
    reduced, used = program.cost - duals @ program.matrix, duals != 0
    assert reduced.min() > -1e-8
    assert abs(reduced[2]) < 1e-8
    assert duals[used] @ np.where(duals > 0, program.row_lower, program.row_upper)[used] == pytest.approx(
        expected
    )


def test_an_infeasible_program_is_left_to_the_solver():
    program = master(0, cap=-1.0)
    assert solve_aggregated(program, np.zeros(program.width), Clock()) is None


def test_the_answer_is_the_same_for_any_number_of_workers(models):
    model = hesc.load(models / "microgrid.hes", samples_used=30)
    one, three = (model.solve(workers=count) for count in (1, 3))
    assert (one.method, one.variables, one.bound) == ("benders", three.variables, three.bound)
