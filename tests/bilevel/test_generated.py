"""Every method against enumeration. The solver may get bad units; the enumeration never does."""

import itertools

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from hesc.backends.settings import Settings
from hesc.backends.solvers.guarded import solve_program
from hesc.compiler.passes.bilevel.kkt import kkt_program
from tests.bilevel.enumeration import (
    CONTINUOUS_LINKING,
    INTEGER,
    INTERDICTION,
    LINEAR,
    MIXED,
    random_case,
    random_interdiction,
)
from tests.bilevel.programs import INF, solve


def check_point(case, outcome):
    point = outcome.values[: len(case.cost)]
    assert case.holds(point[None], 1e-6).all()
    assert np.array_equal(point[case.integer], point[case.integer].round())
    assert case.is_optimal_for_followers(point, 1e-5)
    assert outcome.objective == pytest.approx(point @ case.cost, abs=1e-6)


def check_optimum(case, outcome, optimum):
    assert outcome.status == ("optimal" if optimum < INF else "infeasible")
    if optimum < INF:
        check_point(case, outcome)
        assert outcome.objective == pytest.approx(optimum, abs=1e-4)
        assert outcome.bound <= optimum + 1e-6


@pytest.mark.parametrize("method", ["kkt", "value-function"])
@given(LINEAR, st.booleans())
def test_linear_followers(method, case, badly_scaled):
    check_optimum(case, solve(case.program(badly_scaled), method), case.optimum())


@given(INTEGER, st.booleans())
def test_integer_followers(case, badly_scaled):
    check_optimum(case, solve(case.program(badly_scaled)), case.optimum())


@given(INTERDICTION, st.booleans())
@example(random_interdiction(225, 4), False)  # An item of negative weight cannot simply be left out.
def test_interdiction(case, badly_scaled):
    check_optimum(case, solve(case.program(badly_scaled)), case.optimum())


@given(CONTINUOUS_LINKING, st.booleans())
def test_continuous_designs_approach_the_infimum(case, badly_scaled):
    outcome, infimum = solve(case.program(badly_scaled), gap=1e-4), case.infimum()
    assert (outcome.status == "infeasible") == (infimum == INF)
    if infimum < INF:
        check_point(case, outcome)
        assert outcome.bound - 1e-6 <= infimum <= outcome.objective + 1e-6
        assert outcome.objective - outcome.bound <= 1e-3 + 1e-4 * abs(infimum)


@given(MIXED, st.booleans())
def test_no_design_on_a_grid_beats_the_bound(case, badly_scaled):
    outcome, leader = solve(case.program(badly_scaled), gap=1e-4), range(case.followers[0][0][0])
    grid = itertools.product(*(np.arange(case.bounds[j][0], case.bounds[j][1] + 0.1, 0.5) for j in leader))
    assert outcome.bound <= min(case.fixing(leader, design).optimum() for design in grid) + 1e-6
    if outcome.status != "infeasible":
        check_point(case, outcome)
        assert outcome.objective - outcome.bound <= 1e-3 + 1e-4 * abs(outcome.bound)


@given(LINEAR | INTEGER, st.sampled_from([("heuristic", 1e-6), ("auto", 0.3)]))
def test_an_early_stop_brackets_the_optimum(case, setting):
    outcome, optimum = solve(case.program(), *setting), case.optimum()
    assert outcome.bound <= optimum + 1e-6
    if outcome.values is not None:
        check_point(case, outcome)
    if outcome.status == "optimal":
        assert outcome.objective - optimum <= setting[1] * abs(outcome.objective) + 1e-6


@given(LINEAR)
@example(random_case(5174, "ic", "ccc"))  # Presolve lost its optimum when the Ms had a margin of 1e-6.
def test_the_kkt_milp_has_the_same_optimum(case):
    kkt = kkt_program(case.program(), solve_program, None)
    assert not kkt.assumptions
    check_optimum(case, solve_program(kkt.program.program, Settings(gap=1e-6)), case.optimum())
