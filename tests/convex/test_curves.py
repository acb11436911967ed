import itertools

import numpy as np
import pytest
from hypothesis import given, settings

import hesc
from tests.convex.cones import assert_solves_to, cp, generators, listed, optimum

DISPATCH = """set G = 1..3
param b[G] = [7.92, 7.85, 7.97]
param c[G] = [0.001562, 0.00194, 0.00482]
upper {{
  var p[G] in 0..600 * {unit}
  balance: sum(p) == 850 * {unit}
  minimize {money} * sum(b * p / {unit} + c / {unit}^2 * p * p)
}}"""
B, C = np.array([7.92, 7.85, 7.97]), np.array([0.001562, 0.00194, 0.00482])
PRICE = (850 + (B / (2 * C)).sum()) / (1 / (2 * C)).sum()
OUTPUT = (PRICE - B) / (2 * C)


@pytest.mark.parametrize(("unit", "money"), [(1, 1), (1e6, 1e-6), (1e-6, 1e3)])
def test_outputs_and_the_price_equalise_marginal_costs_in_any_units(unit, money):
    result = hesc.parse(DISPATCH.format(unit=unit, money=money)).solve()
    assert result.status == "optimal"
    assert result["p"] == pytest.approx(OUTPUT * unit, rel=1e-3)
    assert result.dual("balance") == pytest.approx(PRICE * money / unit, rel=1e-4)


@settings(max_examples=settings().max_examples // 10)
@given(generators)
def test_squares_and_norms_with_a_binary_agree_with_a_cone_solver(rng):
    a, c, m = rng.normal(size=3), rng.normal(size=3), rng.normal(size=(3, 3))
    text = f"""set I = 1..3
    set J = 1..3
    param m[J, I] = {listed(m)}
    param a[I] = {listed(a)}
    param c[I] = {listed(c)}
    upper {{
      var x[I]
      var on binary
      sqrt(sum((sum(m * x, I) - 1)^2) + 0.25) <= 1 + on
      x[1]^2 + x[2] <= 1
      minimize sum(c * x + 0.3 * (x - a)^2) + max(x[3], 0)^2 + 0.4 * on
    }}"""
    x = cp.Variable(3)
    cost = c @ x + 0.3 * cp.sum_squares(x - a) + cp.pos(x[2]) ** 2
    length = cp.norm(cp.hstack([m @ x - 1, 0.5]))
    best = min(
        optimum(cp.Minimize(cost + 0.4 * on), [length <= 1 + on, x[0] ** 2 + x[1] <= 1]) for on in (0, 1)
    )
    assert_solves_to(text, best)


@pytest.mark.parametrize("method", ["extensive", "benders", "barrier"])
def test_squares_in_a_lower_level_under_each_method(method):
    loads = np.array([60.0, 75, 105, 150])
    text = f"""random load in 0..200
    upper {{
      var cap in 0..200
      minimize 3 * cap + expectation(value(run), samples(load = {listed(loads)}))
    }}
    lower run {{
      var g in 0..cap
      var shed >= 0
      g + shed == load
      minimize g + 0.01 * g^2 + 0.5 * shed^2
    }}"""
    cap, g = cp.Variable(), cp.Variable(4, nonneg=True)
    cost = 3 * cap + cp.sum(g + 0.01 * g**2 + 0.5 * (loads - g) ** 2) / 4
    assert_solves_to(text, optimum(cp.Minimize(cost), [g <= cap, g <= loads]), method=method)


def test_an_optimum_beyond_the_first_tangents_is_not_called_unbounded():
    assert_solves_to("upper {\n var x\n var y\n x^2 <= y\n minimize y - 1e6 * x\n}", -2.5e11)


def test_library_generators_take_quadratic_costs():
    units = "\n".join(
        f"g{n} = Thermal(node, running_cost = {b}, quadratic_cost = {c})\ng{n}.capacity == 600"
        for n, b, c in zip(itertools.count(), B, C)
    )
    text = f"use std.power\ntime Hour = 1..2\nnode = Bus()\nload = Load(node, 850)\n{units}\nminimize opex"
    assert_solves_to(text, 2 * float(B @ OUTPUT + C @ OUTPUT**2))


@pytest.mark.parametrize("statement", ["maximize x^2", "x^2 == 0.5", "sqrt(x^2 + 1) >= 1.2"])
def test_the_direction_that_is_not_convex_is_an_error(statement):
    with pytest.raises(hesc.HescError, match="not convex"):
        hesc.parse(f"upper {{\n var x in -1..1\n {statement}\n}}").solve()


@pytest.mark.parametrize("over", ["box()", "budget(load - 100, 30)", "wasserstein(samples(load = [100]), 6)"])
def test_a_quadratic_cost_off_the_samples_is_bracketed_safely(over):
    text = f"""random load in 70..130
    upper {{
      var ahead in 0..100
      minimize 1.7 * ahead + expectation(value(run), {over})
    }}
    lower run {{
      var g in 0..130
      g + ahead >= load
      minimize 0.01 * g^2
    }}"""
    # The cost is convex, so mass moves all the way to the upper bound.
    share, ahead = 0.2 if "wasserstein" in over else 1.0, np.linspace(0, 100, 100_001)
    best = (1.7 * ahead + 0.01 * (share * (130 - ahead) ** 2 + (1 - share) * (100 - ahead) ** 2)).min()
    result = hesc.parse(text).solve()
    assert (result.status, result.assumptions) == ("optimal", [])
    assert result.bound - 1e-7 <= best <= result.objective + 1e-7


def test_an_unbounded_square_off_the_samples_names_what_can_be_solved():
    text = "random d in 0..9\nvar x\nminimize expectation((d - x)^2, wasserstein(samples(d = [1, 2]), 1))"
    with pytest.raises(hesc.HescError, match="piecewise"):
        hesc.parse(text).solve()


def test_pyomo_gets_the_true_curves():
    pytest.importorskip("gurobipy")
    from pyomo.environ import SolverFactory

    model = hesc.parse("var x\nvar y\nsqrt(x^2 + y^2) <= 5\nminimize (x - 6)^2 + (y - 8)^2").to_pyomo()
    SolverFactory("gurobi_direct").solve(model)
    assert (model.objective(), model.x.value) == pytest.approx((25, 3), rel=1e-3)
