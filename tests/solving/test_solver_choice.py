"""`--solver` and `--solver-option`: every method gives the same values on every native solver."""

import sys
from pathlib import Path

import pytest

import hesc
from hesc.backends.solvers import choice, session, through_pyomo
from hesc.cli.main import main

OTHERS = ["scip", "gurobi"]
FOLLOWERS = [
    "follower_ignores_leader_constraint",
    "large_dual",
    "maximizing_follower",
    "same_objective_but_coupled",
    "unbounded_follower",
    "unbounded_relaxation",
]
PITFALLS = sorted((Path(__file__).parent.parent / "cases" / "pitfalls").glob("*.hes"))
RUNS = [
    pytest.param(path, method, id=f"{path.stem}-{method}")
    for path in PITFALLS
    if path.stem != "subscript_outside_set"
    for method in (("kkt", "value-function") if path.stem in FOLLOWERS else ("extensive", "benders"))
]
SHOP = """
param radius = 0
random demand in 0..8
lower shop {
  var short >= 0
  short >= demand - order
  minimize 3 * short
}
upper {
  var order in 0..8
  minimize 1.2 * order + expectation(value(shop), wasserstein(samples(demand = [2, 4, 6]), radius))
}
"""
OPTIONS = {
    "highs": ("simplex_iteration_limit", "threads", "time_limit"),
    "scip": ("limits/nodes", "presolving/maxrounds", "limits/time"),
    "gurobi": ("IterationLimit", "Threads", "MIPGap"),
}


@pytest.fixture
def made(monkeypatch):
    """The solver and the options of each session."""
    made, backend_of = [], choice.backend_of

    def noting(name):
        class Noted(backend_of(name)):
            def __init__(self, program, options):
                made.append((name, *options.items()))
                super().__init__(program, options)

        return Noted

    monkeypatch.setattr(session, "backend_of", noting)
    return made


@pytest.mark.parametrize("solver", OTHERS)
@pytest.mark.parametrize(("path", "method"), RUNS)
def test_pitfalls(path, method, solver):
    expected = path.read_text("utf-8").splitlines()[0].split()[-1]
    result = hesc.load(path).solve(method=method, solver=solver, gap=1e-7)
    if expected == "infeasible":
        assert result.status == expected
    else:
        assert (result.status, result.objective) == ("optimal", pytest.approx(float(expected)))


@pytest.mark.parametrize("solver", OTHERS)
@pytest.mark.parametrize(
    "options",
    [{"method": "benders", "workers": 2}, {"worst_case": "exact"}, {"worst_case": "pieces"}],
    ids=str,
)
def test_a_wasserstein_set(solver, options):
    """Below an order of 8, the radius of 0.1 moves mass upward at 3 for each unit."""
    result = hesc.parse(SHOP, radius=0.1).solve(solver=solver, gap=1e-7, **options)
    by_hand = min(1.2 * order + sum(max(0, d - order) for d in (2, 4, 6)) + 0.3 for order in (2, 4, 6))
    assert (result.status, result.objective) == ("optimal", pytest.approx(by_hand))


@pytest.mark.parametrize("method", ["extensive", "benders", "search"])
def test_every_session_on_every_thread_has_the_solver_and_its_options(made, method):
    options = {"solver": "gurobi", "solver_options": {"seed": "7"}, "population": 4, "generations": 2}
    assert hesc.parse(SHOP, radius=0.1).solve(method=method, workers=2, **options).objective
    assert set(made) == {("gurobi", ("Seed", 7))}


def test_evaluate_keeps_to_the_solver(made):
    hesc.evaluate(hesc.parse(SHOP, radius=0.1), fix={"order": 4}, solver="gurobi")
    assert set(made) == {("gurobi",)}


@pytest.mark.parametrize(
    ("solver", "option", "heard"),
    [("highs", "output_flag=true", "HiGHS"), ("gurobi", "OutputFlag=1", "Optimize a model")],
)
def test_an_option_on_the_command_line_reaches_the_solver(solver, option, heard, monkeypatch, capfd):
    path = next(path for path in PITFALLS if path.stem == "constants")
    monkeypatch.setattr(
        sys, "argv", ["hesc", "solve", str(path), "--solver", solver, "--solver-option", option]
    )
    with pytest.raises(SystemExit, match="0"):
        main()
    assert heard in capfd.readouterr().out


@pytest.mark.parametrize("solver", OPTIONS)
def test_a_bad_option_is_refused_with_the_fix(solver):
    known, whole, ours = OPTIONS[solver]
    for options, message in [
        ({known[:-1]: 1}, f"has no option.*\n.*{known}"),
        ({whole: "many"}, "cannot be `many`"),
        ({ours: 1}, "use --(gap|time-limit)"),
        ([whole], "give a dictionary"),
    ]:
        with pytest.raises(hesc.HescError, match=message):
            hesc.parse(SHOP).solve(solver=solver, solver_options=options)


@pytest.mark.parametrize("solver", OTHERS)
def test_a_missing_solver_names_its_extra(solver, monkeypatch):
    monkeypatch.setattr(through_pyomo, "_is_available", lambda _: False)
    monkeypatch.setitem(choice.NATIVE, solver, ("not_installed", ""))
    choice.is_native.cache_clear()
    try:
        with pytest.raises(hesc.HescError, match=rf"pip install 'hesc\[{solver}\]'"):
            hesc.parse(SHOP).solve(solver=solver)
    finally:
        choice.is_native.cache_clear()


def test_a_model_beyond_gurobis_licence_says_so():
    model = hesc.parse("set I = 1..2500\nupper {\n var x[I] >= 0\n sum(x) >= 1\n minimize sum(I * x)\n}")
    try:
        assert model.solve(solver="gurobi").objective == pytest.approx(1), "with a full licence"
    except hesc.HescError as error:
        assert "2,500 variables" in str(error) and "--solver highs" in str(error)
