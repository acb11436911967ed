"""The cuts for integer subproblems, on a shop whose truck costs 5 whenever the stock is below the demand."""

from dataclasses import replace

import numpy as np
import pytest

import hesc
from hesc.backends.methods.benders.joint import Domain, Joint
from hesc.backends.methods.benders.restoration import restoration_cut
from hesc.backends.settings import Settings
from hesc.backends.solvers.guarded import solve_program
from hesc.compiler.passes.chain import Planner

SHOP = """
random demand in 0..10
uncertainty History = samples(demand = [7])
lower shop {
  var trucks binary
  stock + 10 * trucks >= demand
  minimize 5 * trucks
}
upper {
  var stock in 0..10
  stock <= 4
  minimize 0.1 * stock + expectation(value(shop), History)
}
"""
EXACT = Settings(gap=1e-9)
ACCEPTED = [(0, 5), (4, 5), (6.99, 5), (7, 0), (10, 0), (2, 1e6), (10, 1e6)]


def shop(most=10.0, integer=False):
    (recourse,) = Planner(hesc.parse(SHOP).problem, solve_program).plan().staged.recourses
    domain = Domain(np.zeros(2), np.array([most, np.inf]), np.array([integer, False]), True, 1.0)
    return Joint(recourse.template, recourse.points[0], domain)


def allows(program, inputs):
    return solve_program(program.fixing(np.arange(2), np.array(inputs, float))).status == "optimal"


def test_the_unified_cut_removes_what_the_relaxation_refuses():
    cut = shop().unified_cut(np.array([4.0, 1.0]))
    assert cut.depth(np.array([4.0, 1.0])) > 0
    assert all(cut.depth(np.array(point)) <= 1e-9 for point in ACCEPTED)


def test_the_unified_cut_stalls_and_a_restoration_cut_removes_the_point():
    joint, stuck = shop(), np.array([4.0, 2.5])
    assert not allows(joint.program, stuck)
    assert joint.unified_cut(stuck) is None
    cut = restoration_cut(joint, stuck, EXACT)
    assert not allows(cut, stuck)
    assert all(allows(cut, point) for point in ACCEPTED)
    # The nearest accepted point has 75% more stock, so the estimate alone would have to rise by as much.
    assert (allows(cut, (4, 4.37)), allows(cut, (4, 4.38))) == (False, True)


def test_a_restoration_cut_needs_a_bound_for_each_m():
    joint = shop()
    joint.domain = replace(joint.domain, lower=np.array([0.0, -np.inf]))
    assert restoration_cut(joint, np.array([4.0, 2.5]), EXACT) is None


def test_an_l_shaped_cut_is_exact_at_its_design():
    cut = shop(1.0, integer=True).l_shaped_cut(np.array([0.0, 3.5]), 5.0)
    assert [cut.depth(np.array(point)) for point in ((0, 5), (0, 3.5), (1, 0))] == pytest.approx([0, 1.5, 0])


def test_a_solve_goes_on_where_planes_stall():
    result = hesc.parse(SHOP).solve(method="benders", gap=1e-7)
    assert (result.method, result.objective, result.bound) == ("benders", pytest.approx(5), pytest.approx(5))
    (note,) = next(step["notes"] for step in result.steps if step["pass"] == "benders")
    assert " 0 restoration cuts" not in note
