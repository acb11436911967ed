"""`polyhedron`, `budget` and `box()` against the enumeration of their vertices."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hesc
from hesc.backends.emitters.latex import latex_source
from hesc.backends.methods.robust.generation import by_duality
from hesc.explanation import explanation
from tests.robust.polyhedra import KINDS, SIZE, Recourse, draw_set, least, listed

SEEDS = st.integers(7, 2**32 - 1)
FEW = settings(max_examples=max(1, settings().max_examples // 30))
ORDER = "random z[1..2] in 0..1\nuncertainty U = SET\nupper {\n var x in 0..9\n minimize 2 * x + RISK\n}\n"
ORDER += "lower run {\n var short >= 0\n short >= 2 + 3 * z[1] + z[2] - x\n minimize 3 * short\n}"


def order(over="budget(z, 1.5)", risk="worst(value(run), U)"):
    return ORDER.replace("SET", over).replace("RISK", risk)


def worst_point(result):
    return result._solution.worst_cases[0].moved.values[0]


@pytest.mark.parametrize("kind", KINDS)
@FEW
@given(seed=SEEDS)
def test_affine_losses(kind, seed):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    declarations, points = draw_set(kind, rng)
    base, slopes, shift = (
        rng.integers(-3, 4, (3, 2)),
        rng.integers(-2, 3, (3, 2, SIZE)),
        rng.integers(-2, 3, (3, SIZE)),
    )
    result = hesc.parse(f"""
set K = 1..{SIZE}
set X = 1..2
set Row = 1..3
param base[Row, X] = {listed(base)}
param slopes[Row, X, K] = {listed(slopes)}
param shift[Row, K] = {listed(shift)}
{declarations}
upper {{
  var x[X] in -2..3
  let loss = sum(base * x, X) + sum(z * sum(slopes * x, X), K) + sum(shift * z, K)
  -9 <= worst(loss[3], U) <= 6
  minimize worst(max(loss[1], loss[2]), U)
}}""").solve(gap=1e-7)
    rows = np.vstack([np.column_stack([base + slopes @ z, [-1, -1, 0]]) for z in points])
    lower, upper = ((side - points @ shift.T).ravel() for side in ([-np.inf, -np.inf, -9], [0, 0, 6]))
    expected = least([0, 0, 1], rows, lower, upper, ([-2, -2, -np.inf], [3, 3, np.inf]))
    assert result.status == ("infeasible" if expected is None else "optimal")
    assert result.objective == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("kind", KINDS[1:])
@FEW
@given(seed=SEEDS)
def test_recourse(kind, seed):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    unit, with_products = float(rng.choice([1, 1e-3, 1e5])), rng.integers(0, 2)
    (declarations, points), problem = draw_set(kind, rng), Recourse(rng)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(by_duality, "_FEW_VERTICES", 0 if with_products else np.inf)
        # With no search, only the MILP can find the worst points.
        patch.setattr("hesc.backends.methods.robust.generation.subproblem._MOST_SECANTS", 0)
        patch.setattr("hesc.backends.methods.robust.generation.subproblem._RANDOM_STARTS", 0)
        patch.setattr("hesc.backends.methods.robust.generation.subproblem._MOST_STEPS", 0)
        result = hesc.parse(problem.text(declarations, unit)).solve(gap=1e-6)
    expected = problem.over(points)
    assert (result.status, result.assumptions) == ("infeasible" if expected is None else "optimal", [])
    if expected is not None:
        assert result.objective / unit == pytest.approx(expected, rel=1e-5, abs=1e-5)
        x = np.array(result["x"])
        assert problem.price @ x + problem.loss(x, worst_point(result)) == pytest.approx(expected, abs=1e-4)


@FEW
@given(seed=SEEDS)
def test_integer_recourse_under_binary_outages(seed):
    rng = np.random.default_rng(seed)
    (declarations, points), problem = draw_set("knapsack", rng), Recourse(rng)
    problem.whole_design = True
    result = hesc.parse(problem.text(declarations, whole=True)).solve(gap=1e-6)
    designs = map(np.array, itertools.product(range(5), repeat=2))
    expected = min(problem.price @ x + max(problem.loss(x, z, True) for z in points) for x in designs)
    assert result.objective == (pytest.approx(expected, abs=1e-5) if expected < np.inf else None)


@FEW
@given(seed=SEEDS, kind=st.sampled_from(["box", "budget", "polyhedron"]))
def test_no_point_is_worse_than_the_worst_of_integer_recourse(seed, kind):
    rng = np.random.default_rng(seed)
    (declarations, corners), problem = draw_set(kind, rng), Recourse(rng)
    problem.top, problem.own[:, 2], problem.cost[2], problem.whole_design = np.inf, 1, 20, True
    result = hesc.parse(problem.text(declarations, whole=True)).solve()
    x, worst = np.array(result["x"]), result.risks["worst(value(run), U)"]
    assert result.status == "optimal"
    assert problem.loss(x, worst_point(result), True) == pytest.approx(worst, abs=1e-4)
    for z in (*corners, *rng.dirichlet(np.full(len(corners), 0.2), 15) @ corners):
        assert problem.loss(x, z, True) <= worst + 1e-4


@pytest.mark.parametrize(
    ("risk", "objective"),
    [
        ("expectation(value(run), U)", 11),
        ("cvar(value(run), U, 0.5)", 11),
        ("value_at_risk(value(run), U, 0.5)", 11),
        ("shortfall(value(run), U, allowed = 2)", 9),
        ("shortfall(3 * z[1] + z[2], U, allowed = 2)", 1.5),
        ("0\n probability(3 * z[1] + z[2] <= x and z[2] <= x - 3, U) >= 0.5", 8),
        ("0\n worst(value(run), U) <= 3", 9),
    ],
)
def test_every_operator_takes_the_worst_point(risk, objective):
    result = hesc.parse(order(risk=risk)).solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(objective))


@pytest.mark.parametrize("loss", ["value(run)", "3 * max(2 + 3 * z[1] + z[2] - x, 0)"])
def test_a_limit_on_the_worst_case_has_its_dual(loss):
    result = hesc.parse(order(risk=f"0\n limit: worst({loss}, U) <= 3")).solve()
    assert result.dual("limit") == pytest.approx(-2 / 3)


def test_a_master_that_is_unbounded_at_the_first_point():
    text = "random z in 0..2\nupper {\n var x >= 0\n maximize x - worst(value(run), budget(z, 1))\n}\n"
    text += "lower run {\n var y >= 0\n y >= SLOPE * z * x - 4\n minimize y\n}"
    assert hesc.parse(text.replace("SLOPE", "2")).solve().objective == pytest.approx(2)
    assert hesc.parse(text.replace("SLOPE", "0.5")).solve().status == "unbounded"


@pytest.mark.parametrize(
    ("over", "words"),
    [
        ("polyhedron(sum(z) >= 3)", "`U` is empty"),
        ("polyhedron(abs(z[1] - 0.5) >= 0.2)", "not convex"),
        ("polyhedron(z[1] <= x)", "x"),
        ("polyhedron()", "takes comparisons"),
        ("budget(z, -1)", "a budget is zero or more"),
        ("budget(abs(z - 0.5), 1)", "cannot depend on `abs"),
    ],
)
def test_a_bad_set_is_refused(over, words):
    with pytest.raises(hesc.HescError, match=words):
        hesc.parse(order(over)).solve()


def test_the_check_refutes_a_counterpart_that_is_too_lenient(monkeypatch):
    monkeypatch.setattr("hesc.compiler.passes.risk.dualise.tolerated", lambda risk: 0.1)
    result = hesc.parse(order(risk="0\n worst(3 * z[1] + z[2], U) <= x")).solve()
    assert result.status == "no_solution"
    assert "violated by 0.1" in result.steps[-1]["detail"]


def test_a_set_is_explained_typeset_and_written_out(tmp_path):
    (path := tmp_path / "order.hes").write_text(order("polyhedron(sum(z) <= 1.5, z <= 1)"))
    model = hesc.load(path)
    assert "column-and-constraint-generation" in str(explanation(model.problem, "auto", "auto"))
    assert r"\mathbb{P} : \mathbb{P}[\sum" in latex_source(path)
    flat = model.single_level()
    program = flat.program.program
    assert "relaxed" in flat.caveats[0]
    assert least(
        program.cost, program.matrix, program.row_lower, program.row_upper, (program.lower, program.upper)
    ) == pytest.approx(11)
