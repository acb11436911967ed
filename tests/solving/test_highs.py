"""What hesc assumes of HiGHS."""

import signal
from dataclasses import replace

import highspy
import numpy as np
import pytest
from scipy import sparse

import hesc
from hesc.backends.settings import Clock
from hesc.backends.solvers.session import Session
from hesc.compiler.program import Program

SHOP = """
random demand in 0..8
lower shop {
  var short >= 0
  short >= demand - order
  minimize 3 * short
}
upper {
  var order in 0..8
  minimize 1.2 * order + expectation(value(shop), samples(demand = [2, 4, 6]))
}
"""


def covering(cost, matrix, needs, upper):
    rows, width = matrix.shape
    return Program(cost, matrix, needs, np.full(rows, np.inf), np.zeros(width), upper, np.zeros(width, bool))


@pytest.mark.parametrize("method", ["extensive", "benders"])
def test_a_solve_works_after_another_library_has_run_highs_on_more_threads(method):
    highspy.Highs.resetGlobalScheduler(True)
    other = highspy.Highs()
    other.silent()
    other.setOptionValue("threads", 2)
    other.minimize(other.addVariable(1, 2))
    try:
        assert hesc.parse(SHOP).solve(method=method).objective == pytest.approx(6.8)
    finally:
        highspy.Highs.resetGlobalScheduler(True)


def test_duals_are_slopes_and_a_ray_has_their_signs():
    session = Session(
        covering(np.array([1.0, 2]), sparse.csr_array([[1.0, 1]]), np.array([3.0]), np.array([1.0, 5]))
    )
    outcome = session.solve()
    assert (outcome.row_duals.tolist(), outcome.column_duals.tolist()) == ([2], [-1, 0])
    session.set_bounds(np.array([1]), 0, 1)
    assert session.solve().status == "infeasible"
    assert session.dual_ray()[0] > 0


def test_a_long_lp_heeds_a_clock_that_stops_while_it_runs():
    class StoppedOnceRead(Clock):
        @property
        def remaining(self):
            left = super().remaining
            self.stop()
            return left

    random = np.random.default_rng(0)
    matrix = sparse.csr_array(random.random((320, 320)))
    program = covering(1 + random.random(320), matrix, np.ones(320), np.full(320, np.inf))
    assert Session(program).solve(Clock()).status == "optimal"
    assert Session(program).solve(StoppedOnceRead()).status != "optimal"


def test_ctrl_c_inside_a_callback_interrupts_and_leaves_the_session_sound():
    class PressedWhilePolled(Clock):
        @property
        def expired(self):
            signal.raise_signal(signal.SIGINT)
            return False

    random = np.random.default_rng(0)
    program = covering(
        1 + random.random(20), sparse.csr_array(random.random((8, 20))), np.full(8, 3.0), np.ones(20)
    )
    session = Session(replace(program, integer=np.ones(20, bool)))
    with pytest.raises(KeyboardInterrupt):
        session.solve(PressedWhilePolled())
    assert session.solve(Clock()).status == "optimal"
