"""What hesc assumes of HiGHS."""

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


def test_another_library_may_choose_its_threads_after_a_solve():
    highspy.Highs.resetGlobalScheduler(True)
    hesc.parse(SHOP).solve()
    other = highspy.Highs()
    other.silent()
    other.setOptionValue("threads", 2)
    try:
        other.minimize(other.addVariable(1, 2))
        assert other.getModelStatus() == highspy.HighsModelStatus.kOptimal
    finally:
        highspy.Highs.resetGlobalScheduler(True)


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
