import math

import numpy as np
import pytest

from hesc.compiler import ir
from hesc.compiler.constructs.maximum import Maximum
from hesc.compiler.constructs.product import Product
from hesc.compiler.elaboration import elaborate_text
from tests.elaboration.reading import axis_names, completed, named, rows, rows_of, value_of

DATA = """
set I = {"a", "b", "c"}
set Some = {"c", "a"}
set Season = {"wet", "dry"}
set Nothing = 1..0
param days[Season] = [100, 50]
time Hour = 1..3 step 0.5 per Season weight days
param p[I] = [4, 0, 2]
param q[time] = [[1, 2, 3], [4, 5, 6]]
param at[Hour] in I = ["c", "c", "a"]
param square[I, I] = [[1, 2, 3], [4, 5, 6], [7, 8, 9]]
func factorial(n) = where(n <= 1, 1, n * factorial(n - 1))
func scaled(x, by = 2 * x) = x * by
"""


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("-2^2 + 2^3^2 - 8 / 4 / 2", 507),
        ("1 < 2 < 2 or not 3 >= 4", True),
        ("round([-1.5, 0.5, 2.5, 2.4])", [-2, 1, 3, 2]),
        ("mod(-7, 3) + floor(1.7) + ceil(1.2) + abs(-1)", 6),
        ("atan2(1, -1) + asin(1) + acos(1) + tan(0)", 1.25 * math.pi),
        ("sum(q, Season)", [5, 7, 9]),
        ("sum(q, timestep)", [6, 15]),
        ("sum(q, time)", 21),
        ("total(q)", 0.5 * (100 * 6 + 50 * 15)),
        ("mean(q, period)", [2.5, 3.5, 4.5]),
        ("max(q, Hour) - min(q)", [2, 5]),
        ("min(p, 3, inf)", [3, 0, 2]),
        ('sum(p[i] for i in I if i != "a")', 2),
        ("sum(q[s] for s in Season)", [5, 7, 9]),
        ("sum(i * j for i in 1..3, j in i + 1..3)", 11),
        ("sum(1 for i in Nothing) + sum(1 for i in Nothing, j in 1..i)", 0),
        ("max(p[i] for i in Some) + mean(p[i] for i in Some)", 7),
        ("count(time) + count(p > 0) + count(i for i in I if i in Some) + count([5, 5])", 12),
        ('position("c", I) + position(I)', [4, 5, 6]),
        ("sum(j for i in 1..9000, j in 1..9000 if i - 2 < j and j <= i and j != 1)", 9000**2 - 2),
        ("sum(q[t] for t in time if q[t] > 2)", 18),
        ("at[2..3] == at[{2, 3}]", [True, True]),
        ("count(1..0.7 / 0.1)", 7),
        ("2 * Hour", [2, 4, 6]),
        ("p[at]", [2, 2, 4]),
        ("p[Some]", [2, 4]),
        ('square["b", "c"] + sum(square[i, i] for i in I) + sum(square)', 66),
        ("p * [1, 2, 3]", [4, 0, 6]),
        ("[[1, 2], [3, 4]][2, 1]", 3),
        ("prev(q)", [[3, 1, 2], [6, 4, 5]]),
        ("next(q, initial = 9)", [[2, 3, 9], [5, 6, 9]]),
        ("prev(q, 2, initial = days)", [[100, 100, 1], [50, 50, 4]]),
        ("prev(q, Season)", [[4, 5, 6], [1, 2, 3]]),
        ("prev(p, 2, I, initial = none)", [0, 2, 4]),
        ("window(q, 2)", [[4, 3, 5], [10, 9, 11]]),
        ("window(q, 5, initial = 1)", [[5, 6, 8], [8, 12, 17]]),
        ("last(q) - first(q) + last(p, I) + last(Hour)", [7, 7]),
        ("first(I)", "a"),
        ("where(p > 0, 1 / p, 7)", [0.25, 7, 0.5]),
        ("where(p == 0, 0, where(log(p) > 1, 1, 2))", [1, 0, 2]),
        ('sum(where(t > 1, q["wet", t - 1], 10) for t in Hour)', 13),
        ('count(t for t in Hour if t > 1 and q["wet", t - 1] > 1)', 1),
        ("sum(factorial(n) for n in 1..4)", 33),
        ("scaled(3) + scaled(by = 1, x = 5)", 23),
        ("piecewise(p, [0, 3, 4], [1, 7, 0])", [0, 1, 5]),
        ("none == none and p != none and 0.5 in 0..1", True),
    ],
)
def test_values(expression, expected):
    found = value_of(expression, DATA)
    assert found == expected if isinstance(expected, str | bool) else np.allclose(found, expected)
    assert np.shape(found) == np.shape(expected)


def test_without_periods_period_is_no_axis():
    preamble = "time Hour = 1..3\nparam level[period] = 4"
    assert value_of("prev(level, period) + sum(level, period) + count(period) + weight", preamble) == 10


def test_a_loop_over_periods_and_steps_suits_a_time_axis_without_periods():
    preamble = "time Hour = 1..3\nparam q[time] = [1, 2, 4]"
    assert value_of("sum(t * q[s, t] for s in period, t in timestep)", preamble) == 17


def test_named_indices_mix_with_plain_ones():
    problem = elaborate_text(DATA + "param r[Hour, i in I] = p[i] * Hour\nparam s[i in I] = [7, 8, 9]")
    assert problem.parameters["r"].values.tolist() == [[4, 0, 2], [8, 0, 4], [12, 0, 6]]
    assert problem.parameters["s"].values.tolist() == [7, 8, 9]
    assert axis_names(problem.parameters["r"].axes) == ["Hour", "I"]


def test_where_chooses_among_decisions():
    problem = elaborate_text(DATA + "var x[I]\nvar y\nlet e = where(p > 0, x / p, y + 1)")
    assert rows_of(problem, "e") == [{"x[a]": 0.25}, {"y": 1, 1: 1}, {"x[c]": 0.5}]


def test_a_filtered_loop_names_its_rows_by_member():
    problem = elaborate_text(
        "var x[1..4]\nfor t in 1..4 if t > 2 { c: x[t] >= x[t - 2] }\n"
        "for i in 1..3, j in 1..3 if i < j { d: x[i] <= j }"
    )
    assert named(problem.constraints, "c").body.axes[0].members == (3, 4)
    assert named(problem.constraints, "d").body.axes[0].members == ("1, 2", "1, 3", "2, 3")
    assert rows_of(problem, "c") == [{"x[3]": 1, "x[1]": -1}, {"x[4]": 1, "x[2]": -1}]


def test_multiples_of_a_product_share_its_columns():
    problem = elaborate_text(
        "var u binary\nvar x in 0..5\n3 * u * x + x * u + (1 - u) * (2 * x) + abs(x) <= abs(x)"
    )
    assert [type(each) for each in problem.definitions] == [Product, Maximum]


def test_a_product_with_a_fixed_decision_is_linear():
    problem = elaborate_text("var x\nvar y in 3..3\nlet e = x * y + x / y + y^2")
    assert not problem.definitions
    assert rows_of(problem, "e") == [{"x": pytest.approx(10 / 3), 1: 9}]


def test_products_are_split_to_fit_the_contract():
    problem = elaborate_text("""
        random r in 0..1
        size s in 0..4
        lower op {
          var n integer in 0..3
          var u binary
          var v binary
          let e = (r + 0.5 * n + 0.25 * u + 2) * (s + v) + u * v * s
        }""")
    for each in problem.definitions:
        left, right = each.left.columns, each.right.columns
        if each.scales_design:
            assert (problem.owner[left] == ir.NATURE).all() and (problem.owner[right] == ir.UPPER).all()
        else:
            assert problem.integer[left].all() and not (each.left.matrix.data % 1).any()
    point = np.zeros(problem.width)
    for name, value in {"r": 0.3, "s": 2.5, "op.n": 3, "op.u": 1, "op.v": 1}.items():
        point[named(problem.variables, name).columns] = value
    found = named(problem.expressions, "op.e").body.at(completed(problem, point))
    assert found == pytest.approx([(0.3 + 1.5 + 0.25 + 2) * 3.5 + 2.5])


def test_a_product_of_integers_may_be_a_factor_itself():
    problem = elaborate_text(
        "var n[1..3] integer in 0..5\nvar x in 0..9\nlet e = n[1] * (n[2] + n[3] / 2) * x"
    )
    point = completed(problem, np.pad([2, 3, 5, 1.5], (0, problem.width - 4)))
    assert problem.expressions[0].body.at(point) == [2 * 5.5 * 1.5]


def test_an_implication_holds_where_its_condition_does():
    problem = elaborate_text("var u binary\nvar x\nnot u => x == 2\nu == 1 => x >= 3")
    found = [(rows(problem, each.condition), rows(problem, each.body)) for each in problem.conditions]
    off = [{"u": -1, 1: 1}]
    assert found == [(off, [{"x": 1, 1: -2}]), (off, [{"x": -1, 1: 2}]), ([{"u": 1}], [{"x": -1, 1: 3}])]


@pytest.mark.parametrize(
    ("body", "function"), [("sqrt(x)", np.sqrt), ("sin(3 * x) * x", lambda x: np.sin(3 * x) * x)]
)
def test_piecewise_meets_its_tolerance(body, function):
    text = (
        f"func f(x) = {body}\nsize top in 0..4\nvar p in 0..top\nminimize piecewise(f, p, tolerance = 0.003)"
    )
    (definition,) = elaborate_text(text).definitions
    points = np.linspace(0, 4, 100_001)
    error = np.abs(np.interp(points, definition.xs[0], definition.ys[0]) - function(points)).max()
    assert 0.0003 < error <= definition.tolerance == 0.003


def test_piecewise_points_may_differ_by_instance():
    problem = elaborate_text("""
        device D(top) {
          var x
          let y = piecewise(x, [0, top / 2, top], top * [0, 1, 3])
        }
        d[k in {2, 4}] = D(k)""")
    (definition,) = problem.definitions
    assert definition.xs.tolist() == [[0, 1, 2], [0, 2, 4]]
    assert definition.ys.tolist() == [[0, 2, 6], [0, 4, 12]]
