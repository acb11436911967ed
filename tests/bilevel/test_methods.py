"""Cases worked by hand, and what a caller may rely on."""

from dataclasses import replace

import numpy as np
import pytest

from hesc.backends.methods.bilevel import solve_bilevel
from hesc.backends.settings import Clock, Settings
from hesc.compiler.passes.bilevel.value_function import value_function_form
from hesc.errors import HescError
from tests.bilevel.programs import (
    COUPLED,
    INF,
    LARGE_DUAL,
    MOORE_BARD,
    UNBOUNDED_FOLLOWER,
    UNBOUNDED_RELAXATION,
    bilevel,
    solve,
)

EXACT = ["auto", "kkt", "value-function"]


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize(
    ("problem", "optimum"), [(LARGE_DUAL, -1_000_002), (UNBOUNDED_RELAXATION, -3), (COUPLED, 6)]
)
def test_linear_followers_that_defeat_shortcuts(problem, optimum, method):
    outcome = solve(problem, method)
    assert (outcome.status, outcome.objective) == ("optimal", pytest.approx(optimum))


@pytest.mark.parametrize("method", [*EXACT, "heuristic"])
def test_a_follower_without_an_optimum_leaves_no_design(method):
    assert solve(UNBOUNDED_FOLLOWER, method).status == "infeasible"


@pytest.mark.parametrize("method", EXACT)
def test_a_leader_that_gains_without_end_is_unbounded(method):
    problem = bilevel([0, -1], [(0, INF), (-INF, INF)], [(0, [-1, 1], INF)], [([1], [0], [1])])
    assert solve(problem, method).status == "unbounded"


@pytest.mark.parametrize("integer", [[0, 1], [1]])
def test_an_unbounded_relaxation_with_an_integer_follower(integer):
    problem = bilevel([0, -1], [(0, 3), (-INF, INF)], [(0, [-1, 2], INF)], [([1], [0], [1])], integer)
    outcome = solve(problem)
    assert (outcome.status, outcome.objective) == ("optimal", -2)


def test_an_infimum_that_is_not_attained_is_approached_and_named():
    # The follower rounds x up, so x - y comes close to -1 just above a whole number.
    problem = bilevel([1, -1], [(0, 1), (0, 1)], [(0, [-1, 1], INF)], [([1], [0], [1])], integer=[1])
    found = solve_bilevel(problem, "auto", Settings())
    assert found.outcome.bound <= -1 < found.outcome.objective < -0.9999
    assert "may not be attained" in found.steps[-1].detail


def test_the_heuristic_claims_no_more_than_the_relaxation_shows():
    outcome = solve(MOORE_BARD, "heuristic")
    assert (outcome.status, outcome.objective, outcome.bound) == ("feasible", -22, -42)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_the_objective_does_not_matter(unit):
    program = replace(COUPLED.relaxation.program, cost=COUPLED.relaxation.program.cost * unit, offset=unit)
    outcome = solve(replace(COUPLED, relaxation=replace(COUPLED.relaxation, program=program)))
    assert (outcome.objective / unit, outcome.bound / unit) == pytest.approx((7, 7))


def test_progress_brackets_the_optimum_and_a_stop_keeps_the_point():
    reports, clock = [], Clock()

    def progress(method, number, bound, objective):
        reports.append((bound, objective))
        if objective < INF:
            clock.stop()

    outcome = solve_bilevel(MOORE_BARD, "auto", Settings(clock=clock, progress=progress)).outcome
    assert (outcome.status, outcome.objective, outcome.bound) == ("feasible", -22, -42)
    assert all(bound <= -22 <= objective for bound, objective in reports)


def test_no_time_gives_no_claim():
    outcome = solve(MOORE_BARD, seconds=0)
    assert outcome.status == "no_solution"
    assert outcome.bound <= -22


@pytest.mark.parametrize(("method", "words"), [("kkt", "has integer decisions"), ("benders", "use auto")])
def test_a_method_that_does_not_apply_says_which_does(method, words):
    with pytest.raises(HescError, match=words):
        solve(MOORE_BARD, method)


def test_a_follower_splits_where_only_the_leader_joins_its_columns():
    rows = [(1, [1, 1, 1, 0, 0], INF), (1, [1, 0, 0, 1, 0], INF), (1, [1, 0, 0, 0, 1], INF)]
    problem = bilevel(np.ones(5), [(0, 1)] * 5, rows, [([1, 2, 3, 4], [0, 1, 2], [1, 2, 1, 0])])
    assert [part.columns.tolist() for part in value_function_form(problem).parts] == [[1, 2], [3]]
