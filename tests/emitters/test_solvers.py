import numpy as np
import pytest
from hypothesis import given

from hesc.backends.settings import Clock, Settings
from hesc.backends.solvers.guarded import solve_program
from hesc.backends.solvers.through_pyomo import available_solvers, solve_with
from hesc.errors import HescError
from tests.emitters.programs import program_of, solvable_programs


@pytest.fixture(scope="module", params=["scip", "cbc", "glpk"])
def solver(request):
    if request.param not in available_solvers():
        pytest.skip(f"{request.param} is not installed")
    return request.param


def market_split(rows, columns):
    """Equalities on binaries with priced slack: any point is feasible, and proofs take very long."""
    weights = np.random.default_rng(1).integers(0, 100, (rows, columns))
    matrix, half = np.hstack([weights, np.eye(rows), -np.eye(rows)]), weights.sum(axis=1) // 2
    binary = np.arange(columns + 2 * rows) < columns
    return program_of(~binary, matrix, half, half, 0, np.where(binary, 1, np.inf), binary, 1000.0)


@given(named=solvable_programs())
def test_agrees_with_highs(solver, named):
    program = named.program
    outcome, expected = solve_with(program, Settings(gap=1e-6, solver=solver)), solve_program(program)
    assert outcome.status == "optimal"
    assert outcome.objective == pytest.approx(expected.objective, abs=1e-4)
    assert outcome.bound <= outcome.objective == pytest.approx(program.cost @ outcome.values + program.offset)
    assert (outcome.values[program.integer] % 1 == 0).all()


@pytest.mark.parametrize("integer", [False, True])
def test_tells_infeasible_from_unbounded(solver, integer):
    settings = Settings(solver=solver)
    unbounded = program_of([-1, 0], [[1, -1]], 0, 1, 0, np.inf, integer)
    infeasible = program_of([-1, 0, 0], [[0, 1, 1], [0, 1, 1]], [3, 0], [4, 1], 0, np.inf, integer)
    assert solve_with(unbounded, settings).status == "unbounded"
    assert solve_with(infeasible, settings).status == "infeasible"


def test_a_time_limit_gives_a_point_and_no_false_proof(solver):
    outcome = solve_with(market_split(6, 50), Settings(gap=0, solver=solver, clock=Clock(1.0)))
    assert outcome.status == "feasible"
    assert outcome.bound <= 1000 + 1e-6 < outcome.objective


@pytest.mark.parametrize("name", ["scip", "cbc"])
def test_a_wide_gap_stops_early_with_a_true_bound(name):
    if name not in available_solvers():
        pytest.skip(f"{name} is not installed")
    outcome = solve_with(market_split(6, 50), Settings(gap=0.2, solver=name, clock=Clock(30.0)))
    assert outcome.status == "optimal"
    assert 0.8 * outcome.objective - 1e-6 <= outcome.bound <= 1000 + 1e-6


def test_no_time_gives_no_solution(solver):
    assert solve_with(market_split(2, 5), Settings(solver=solver, clock=Clock(0.0))).status == "no_solution"


@pytest.mark.parametrize("name", ["no_such_solver", "_mock_cbc", "true"])
def test_a_missing_solver_lists_the_others(name, capfd):
    with pytest.raises(HescError, match=r"not installed.*\n.*available here: highs.*scip"):
        solve_with(market_split(2, 5), Settings(solver=name))
    assert capfd.readouterr().out == ""
