"""What every method assumes of a solver, asked of each native one."""

import itertools
import signal
import threading
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import optimize, sparse

from hesc.backends.settings import Clock, Settings
from hesc.backends.solvers import detached
from hesc.backends.solvers.certificate import proves_infeasible
from hesc.backends.solvers.choice import NATIVE, capabilities, using
from hesc.backends.solvers.guarded import solve_program
from hesc.backends.solvers.interface import Callbacks
from hesc.backends.solvers.session import Session
from tests.emitters.programs import program_of, solvable_programs

INF = np.inf


@pytest.fixture(scope="module", params=NATIVE, autouse=True)
def solver(request):
    with using(Settings(solver=request.param)):
        assert type(Session(two_sources()).backend).__name__.lower() == request.param
        yield request.param


def needs(capability):
    """Run a test on the solvers that declare the capability."""
    able = [name for name in NATIVE if capability in capabilities(name)]
    assert able
    return pytest.mark.parametrize("solver", able, indirect=True)


def at(*places):
    return np.array(places)


def two_sources():
    return program_of([1, 2], [[1, 1]], 3, INF, 0, [1, 5], offset=10.0)


def knapsack(count=12):
    random = np.random.default_rng(0)
    weights = random.integers(5, 40, (3, count))
    return program_of(-random.integers(5, 40, count), weights, -INF, weights.sum(axis=1) // 2, 0, 1, True)


def by_enumeration(program):
    points = np.array(list(itertools.product([0, 1], repeat=program.width)))
    fits = (points @ program.matrix.T <= program.row_upper).all(axis=1)
    return (points[fits] @ program.cost).min()


def market_split(rows=6, columns=50):
    """Any point is feasible, and a proof takes hours."""
    weights = np.random.default_rng(1).integers(0, 100, (rows, columns))
    matrix, half = np.hstack([weights, np.eye(rows), -np.eye(rows)]), weights.sum(axis=1) // 2
    binary = np.arange(columns + 2 * rows) < columns
    return program_of(~binary, matrix, half, half, 0, np.where(binary, 1, INF), binary)


@settings(max_examples=settings().max_examples // 2)
@given(named=solvable_programs())
def test_the_optimum_is_scipys(named):
    program = named.program
    rows = optimize.LinearConstraint(program.matrix, program.row_lower, program.row_upper)
    # SciPy 1.16 can miss the optimum where an integer has a fractional bound.
    lower = np.where(program.integer, np.ceil(program.lower), program.lower)
    bounds = optimize.Bounds(lower, np.where(program.integer, np.floor(program.upper), program.upper))
    expected = optimize.milp(
        program.cost,
        constraints=rows,
        integrality=program.integer,
        bounds=bounds,
        options={"presolve": False},
    )
    outcome = solve_program(program)
    assert outcome.status == "optimal"
    assert outcome.objective == pytest.approx(expected.fun + program.offset, abs=1e-4)


def test_duals_are_slopes_and_follow_each_change():
    session = Session(two_sources())

    def solved():
        outcome = session.solve()
        return [outcome.objective, *outcome.row_duals, *outcome.column_duals]

    assert solved() == pytest.approx([15, 2, -1, 0])
    session.set_cost(at(0), 3)
    assert solved() == pytest.approx([16, 2, 1, 0])
    session.add_rows(sparse.csr_array([[-1.0, 1]]), -5, 2)
    assert solved() == pytest.approx([16.5, 2.5, -0.5, 0, 0])
    session.set_row_bounds(at(0), 2.5, 9)
    assert solved() == pytest.approx([15.25, 2.5, -0.5, 0, 0])
    session.delete_rows(at(0))
    session.set_bounds(at(1), 2.5, 5)
    assert solved() == pytest.approx([16.5, -3, 0, 5])


@pytest.mark.parametrize("integer", [False, True])
def test_infeasible_is_told_from_unbounded(integer):
    unbounded = program_of([-1, 0], [[1, -1]], 0, 1, 0, INF, integer)
    infeasible = program_of([-1, 0, 0], [[0, 1, 1], [0, 1, 1]], [3, 0], [4, 1], 0, INF, integer)
    crossed = program_of([1], [[1]], 0, 5, 2, 1, integer)
    statuses = [solve_program(each).status for each in (unbounded, infeasible, crossed)]
    assert statuses == ["unbounded", "infeasible", "infeasible"]


@pytest.mark.parametrize("row_upper", [INF, 4.0, 3.0])
def test_a_ray_proves_infeasibility(row_upper):
    program = program_of([1, 2], [[1, 1]], 3, row_upper, 0, 1)
    session = Session(program, presolve="off")
    assert session.solve().status == "infeasible"
    assert session.dual_ray()[0] > 0 and proves_infeasible(program, session.dual_ray())


def test_a_basis_carries_over_to_another_session():
    program = replace(knapsack().relaxed(), row_lower=np.zeros(3))
    first, second = Session(program, presolve="off"), Session(program, presolve="off")
    optimum = first.solve().objective
    assert first.backend.iterations() > 0
    assert sum(each.sum() for each in first.basic()) == program.height
    second.set_basis(first.basis())
    assert (second.solve().objective, second.backend.iterations()) == (pytest.approx(optimum), 0)


def test_each_better_point_is_told():
    program, points = knapsack(), []
    outcome = Session(program).solve(callbacks=Callbacks(incumbent=points.append))
    assert outcome.objective == pytest.approx(by_enumeration(program)) == program.cost @ points[-1]
    assert outcome.bound == pytest.approx(outcome.objective)


def test_a_start_is_the_point_to_beat():
    program = market_split()
    start = np.append(np.arange(50) % 2, np.zeros(12))
    short = program.row_lower - program.matrix @ start
    start[50:] = np.append(short.clip(0), (-short).clip(0))
    session = Session(program)
    session.set_start(start)
    outcome = session.solve(Clock(0.2), gap=0.0)
    assert outcome.status == "feasible"
    assert outcome.bound <= 1e-6 < outcome.objective <= program.cost @ start


def test_a_stopped_clock_ends_a_search_with_its_point():
    clock = Clock(60.0)
    outcome = Session(market_split()).solve(clock, 0.0, Callbacks(incumbent=lambda _: clock.stop()))
    assert (outcome.status, clock.elapsed < 30) == ("feasible", True)


def test_ctrl_c_inside_a_callback_interrupts_and_leaves_the_session_sound():
    session = Session(knapsack())
    with pytest.raises(KeyboardInterrupt):
        session.solve(callbacks=Callbacks(incumbent=lambda _: signal.raise_signal(signal.SIGINT)))
    assert session.solve(Clock()).objective == pytest.approx(by_enumeration(knapsack()))


def test_a_solver_that_does_not_listen_is_left_behind_and_its_point_is_kept(monkeypatch):
    monkeypatch.setattr(detached, "_PATIENCE_SECONDS", 0.0)
    search, released = detached.Search(lambda: search.values is not None, Callbacks()), threading.Event()
    search.run(lambda: (search.improved(np.ones(2), 7.0), released.wait(30)), detached.LONG_MILP_NONZEROS)
    released.set()
    search.improved(np.zeros(2), 6.0)
    assert (search.abandoned, search.objective, search.should_stop(6.0, 5.0)) == (True, 7.0, True)


@pytest.mark.parametrize("integer", [True, False])
@needs("lazy_constraints")
def test_lazy_rows_hold_for_one_solve(integer):
    program = knapsack() if integer else knapsack().relaxed()
    neighbours = sparse.csr_array(np.eye(11, 12) + np.eye(11, 12, 1))

    def apart(point):
        broken = np.flatnonzero(neighbours @ point > 1 + 1e-6)[:1]
        return (neighbours[broken], np.array([-INF]), np.ones(1)) if len(broken) else None

    whole = Session(program.with_rows(neighbours, np.full(11, -INF), np.ones(11))).solve().objective
    free, session = Session(program).solve().objective, Session(program)
    assert free < whole - 1
    assert session.solve(callbacks=Callbacks(lazy=apart)).objective == pytest.approx(whole)
    assert session.solve().objective == pytest.approx(free)


@needs("sos1")
def test_sos1_needs_no_bound():
    session = Session(program_of([-1, -2], [[1, 0], [0, 1]], -INF, [3e6, 1e6], 0, INF))
    session.add_sos1(np.array([[0, 1]]))
    assert session.solve().values == pytest.approx([3e6, 0])


@pytest.mark.parametrize(("on", "expected"), [(True, [9, 0]), (False, [9, 1])])
@needs("indicators")
def test_an_indicator_holds_its_row_at_one_value(on, expected):
    session = Session(program_of([-1, -3 if on else 3], [[1, 0]], -INF, 9, 0, [INF, 1], [False, True]))
    session.add_indicators(at(1), on, sparse.csr_array([[1.0, 0]]), 2)
    assert session.solve().values == pytest.approx(expected)


@needs("products")
def test_products_are_solved_globally():
    """Of x * y - x^2 on x + y = 1, the end x = -1 is a local optimum, at -3, and x = 2 the global one."""
    session = Session(program_of([0, 0, 1, -1], [[1, 1, 0, 0]], 1, 1, [-1, -9, -INF, -INF], [2, 9, INF, INF]))
    session.add_products(at(2, 3), at(0, 0), at(1, 0))
    outcome = session.solve(gap=1e-6)
    assert (outcome.status, outcome.objective) == ("optimal", pytest.approx(-6, abs=1e-5))
    assert outcome.bound == pytest.approx(-6, abs=1e-4)
