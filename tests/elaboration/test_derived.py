"""Sets from data, grouped sums, reported formulas, and warnings."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hesc
from hesc.cli.main import main
from hesc.compiler.elaboration import elaborate_text
from tests.elaboration.reading import errors_of, named, value_of

PLANTS = """
set Plant = {"hill", "river", "coast"}
set Kind = {"gas", "wind", "sun"}
param kind[Plant] in Kind = ["wind", "gas", "wind"]
param rating[Plant] = [100, 50, 200]
device Unit(most) {
  var output[time] in 0..most
}
time T = 1..2
"""


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ('{p for p in Plant if kind[p] == "wind"}', ["hill", "coast"]),
        ("{kind[p] for p in Plant}", ["wind", "gas"]),
        ("{i * j for i in 1..3, j in i..3 if j > 1}", [2, 3, 4, 6, 9]),
        ("count({p for p in Plant if rating[p] > 999})", 0),
        ("sum(rating, by = kind)", [50, 300, 0]),
        ("sum(1, by = kind)", [1, 2, 0]),
        ("sum(rating * T, T, by = kind)", [150, 900, 0]),
        ("mean(rating, by = rating > 60)", [150, 50]),
        ("sum(rating[{p for p in Plant if rating[p] < 150}], by = kind)", [50, 100, 0]),
        ("cumsum(rating, Plant)", [100, 150, 350]),
    ],
)
def test_values(expression, value):
    assert value_of(expression, PLANTS) == value


@settings(max_examples=20)
@given(st.lists(st.integers(1, 3), min_size=1, max_size=5), st.booleans())
def test_a_grouped_or_cumulative_sum_equals_its_generator(keys, time_first):
    problem = elaborate_text(f"""
        set P = 1..{len(keys)}
        set K = 1..3
        set T = 1..2
        param key[P] in K = {keys}
        var x[P, T]
        let y[{"T, P" if time_first else "P, T"}] = x * P + T
        let grouped[K, T] = sum(y, by = key)
        let spelt[k in K, t in T] = sum(x[p, t] * p + t for p in P if key[p] == k)
        let running[P, T] = cumsum(y, P)
        let added[q in P, t in T] = sum(x[p, t] * p + t for p in P if p <= q)
    """)
    point = np.random.default_rng(0).random(problem.width)
    for one, other in (("grouped", "spelt"), ("running", "added")):
        assert named(problem.expressions, one).body.at(point) == pytest.approx(
            named(problem.expressions, other).body.at(point)
        )


FILTERED = (
    PLANTS
    + """
    farm[p in Plant if kind[p] == "wind"] = Unit(rating[p])
    panel[p in Plant if kind[p] == "sun"] = Unit(rating[p])
    var spare[p in Plant if rating[p] > 150, T] in 0..1
    let by_kind = sum(farm.output, by = kind)
    let each_step = sum(farm.output, Plant)
    maximize sum(farm.output) + sum(spare) + farm["coast"].output[1]
    """
)


def test_filtered_instances():
    result = hesc.parse(FILTERED).solve()
    assert result.objective == pytest.approx(600 + 2 + 200)
    assert result["by_kind"] == [[0, 0], [300, 300], [0, 0]]
    assert result["each_step"] == [300, 300]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("var x[i in Plant, j in Plant if i != j]", "cannot use another"),
        ("var x[Plant if true]", "index with a name"),
        ("param n[k in Kind] = count({p for p in Plant if kind[p] == k})", "the same for every member"),
        ("param n = mean(rating, by = kind)", "nothing to take the mean of, at [sun]"),
        ("param n = sum(T, by = kind)", "does not run over Plant"),
        ('u[p in Plant if p != "hill"] = Unit(1)\nlet x = u["hill"].output', "not a member"),
        ("var x\nvar y\nlet r = x / y\nminimize r", "not linear"),
        ("var x\nlet r = sqrt(x)\nparam p = r", "known at compile time"),
    ],
)
def test_errors(text, words):
    (found,) = errors_of(PLANTS + text)
    assert words in found.message


FORMULAS = {
    "sum(x) / y": 2,
    "x * x / x": [1, 3, None],
    "sqrt(y) + y^y + round(y / 3)": 2**0.5 + 4 + 1,
    "max(x / y) - abs(1 / -y)": 1,
    "count(x > 0.5 and x * y < 5)": 1,
    "where(x > 0, y / x, -1)": [2, 2 / 3, -1],
    "100 * ratio + sum(x[t] / y for t in T if t > 1)": 51.5,
    "expectation(y * d, U) / y": 3,
}


def test_a_reported_let_is_any_function_of_the_solution():
    lets = "\n".join(f"let f{k} = {text}" for k, text in enumerate(FORMULAS))
    model = hesc.parse(f"""
        set T = 1..3
        random d in 0..9
        uncertainty U = samples(d = [2, 4])
        upper {{
          var x[T] >= [1, 3, 0]
          var y in 2..9
          {lets}
          let ratio = 1 / y
          minimize sum(x) + y
        }}
    """)
    result = model.solve()
    assert [result[f"f{k}"] for k in range(len(FORMULAS))] == list(map(pytest.approx, FORMULAS.values()))
    assert pickle.loads(pickle.dumps(model.problem.operations))


def test_a_formula_of_a_lower_level():
    result = hesc.parse("""
        size most in 4..9
        var used in 0..most
        let share = used / most
        upper { minimize most + value(run) }
        lower run {
          used >= 1
          minimize used
        }
    """).solve()
    assert result["run.share"] == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("time", "expression", "words"),
    [
        ("per S weight [1, 9]", "mean(x)", "ignores the periods' weights"),
        ("per S weight [1, 9]", "mean(x[s, 1] for s in S)", "ignores the periods' weights"),
        ("per S weight [1, 9]", "sum(mean(x, T))", None),
        ("per S weight [1, 9]", "mean(weight * x)", None),
        ("per S weight [9, 9]", "mean(x)", None),
        ("step [1, 2]", "mean(x)", "ignores the steps' lengths"),
        ("", "total(3)", "no time axis"),
        ("per S", "total(sum(x, T))", "no time axis"),
        ("", "total(x[t] for t in T)", None),
        ("step [1, 2]", "total(x[t] for t in T)", "with the hours of them all"),
        ("per S", "total(x)", None),
    ],
)
def test_warnings(time, expression, words):
    text = f"set S = 1..2\ntime T = 1..2 {time}\nvar x[time] in 0..1\nminimize {expression}"
    warnings = elaborate_text(text).warnings
    assert [each.startswith("<text>:4:10: ") and words in each for each in warnings] == [True] * bool(words)


@pytest.mark.parametrize(
    ("over", "worst"), [("S", 2), ('wasserstein(S, 1, support = "samples")', 9), ("wasserstein(S, 0)", 2)]
)
def test_a_sample_of_probability_zero_is_only_a_place_that_mass_may_move_to(over, worst):
    result = hesc.parse(f"""
        random d in 0..20
        uncertainty S = samples(d = [1, 2, 9], probability = [0.5, 0.5, 0])
        upper {{ minimize worst(d, {over}) }}
    """).solve()
    assert result.objective == pytest.approx(worst)


def test_an_evaluation_averages_a_formula_over_the_samples():
    model = hesc.parse("""
        random d in 0..9
        uncertainty U = samples(d = [2, 4])
        size most in 1..9
        upper {
          let average = expectation(value(run), U) / most
          minimize most + expectation(value(run), U)
        }
        lower run {
          var used in d..most
          let cover = most / used
          minimize used
        }
    """)
    found = hesc.evaluate(model, fix={"most": 8}).expressions
    assert found["run.cover"]["estimate"] == pytest.approx((4 + 2) / 2)
    assert found["average"]["estimate"] == pytest.approx(3 / 8)


def test_latex_of_filters_and_groups(tmp_path, monkeypatch, capsys):
    (tmp_path / "m.hes").write_text(FILTERED)
    monkeypatch.setattr("sys.argv", ["hesc", "compile", str(tmp_path / "m.hes"), "--target", "latex"])
    with pytest.raises(SystemExit):
        main()
    text = capsys.readouterr().out
    assert r"\{p \in \mathsf{Plant} : \mathrm{kind}_{p} = \text{wind}\}" in text
    assert r"\mathrm{kind}_{k'} = k}}" in text and r"\forall k \in \mathsf{Kind}" in text


def test_check_prints_warnings(tmp_path, monkeypatch, capsys):
    (tmp_path / "m.hes").write_text("time T = 1..2\nlet energy = total(3)")
    monkeypatch.setattr("sys.argv", ["hesc", "check", str(tmp_path / "m.hes")])
    with pytest.raises(SystemExit):
        main()
    assert "m.hes:2:14: warning: `total(3)` has no time axis" in capsys.readouterr().err


def test_latex_of_a_device_whose_name_a_set_shares(tmp_path, monkeypatch, capsys):
    (tmp_path / "m.hes").write_text("""
        use std.power
        time T = 1..2
        set Bus = 1..2
        set Line = {"a"}
        node[b in Bus] = Bus(networked = true)
        line[l in Line] = Line(node[1], node[2], 0.1)
    """)
    monkeypatch.setattr("sys.argv", ["hesc", "compile", str(tmp_path / "m.hes"), "--target", "latex"])
    with pytest.raises(SystemExit):
        main()
    assert "kirchhoff" in capsys.readouterr().out
