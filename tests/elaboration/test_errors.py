import random
import re

import pytest

from hesc.compiler.elaboration import elaborate_text
from hesc.dsl.diagnostics import ModelError
from tests.conftest import ROOT
from tests.elaboration.reading import errors_of

PREAMBLE = """
set I = {"wind", "pv"}
time Hour = 1..3
param p[I] = [1, 0]
random r in 0..1
random other
uncertainty S = samples(r = [0.2, 0.4])
size x >= 0
size y[I]
size u binary
account cost
device D(a, b = 1) { size s }
"""


@pytest.mark.parametrize(
    ("text", "marked", "words"),
    [
        ("x <= cots", "cots", "did you mean `cost`"),
        ("x <= sqr(2)", "sqr", "did you mean `sqrt`"),
        ('x <= p["wnd"]', 'p["wnd"]', "did you mean `wind`"),
        ("x <= p[1]", "p[1]", "members, not positions"),
        ("x <= p[1, 2]", "p[1, 2]", "more subscripts than axes"),
        ("x <= p(1)", "p(1)", "not a function"),
        ("x <= 1 + 2 / p", "2 / p", "division by zero, at [pv]"),
        ("for k in 0..2 { x <= log(k) }", "log(k)", "not a finite number, at [0]"),
        ("x <= where(p >= 0, 1 / p, 0)", "where(p >= 0, 1 / p, 0)", "chosen is not a finite number, at [pv]"),
        ("x <= where(p >= 0, min(1 / p, 2) > 1, 0)", "where(p >= 0, min(1 / p, 2) > 1, 0)", "not a finite"),
        ("x <= inf", "x <= inf", "not finite"),
        ("var z >= inf", "inf", "no number meets"),
        (
            "2 * x * (y + u) <= 1",
            "2 * x * (y + u)",
            "`2 * x` and `(y + u)` is not linear: it multiplies `x` by `y[wind]`",
        ),
        ("lower op { var z\nr * (r * z) <= 1 }", "r * (r * z)", "multiplies `r` by `r * z`"),
        ("1 / x <= 1", "1 / x", "not linear"),
        ("x^3 <= 1", "x^3", "not linear"),
        ("exp(x) <= 1", "x", "depends on `x`"),
        ("if x > 0 { x <= 1 }", "x", "known at compile time"),
        ("if p > 0 { x <= 1 }", "p > 0", "`where`"),
        ("x < 1", "x < 1", "not `<`"),
        ("x + 1", "x + 1", "a constraint compares"),
        ("x => y <= 1", "x", "0 or 1"),
        ("cost += y", "y", "runs over I, which the account `cost` does not"),
        ("x += 1", "x", "not an account"),
        ("minimize y", "y", "one number"),
        ("minimize x\nmaximize u", "maximize u", "one objective"),
        ("param x = 1", "x", "declared twice"),
        ("param q[I] = [1, 2, 3]", "[1, 2, 3]", "3 values, but `q` takes 2 (I)"),
        ("param q[I, Hour] = [[1, 2], [3, 4], [5, 6]]", "[[1, 2], [3, 4], [5, 6]]", "3 × 2 values"),
        ("param q = [[1, 2], [3]]", "[[1, 2], [3]]", "differ in length"),
        ('param q in I = "sun"', '"sun"', "not a member of `I`"),
        ("param q in 0..1 = 8", "8", "outside 0..1"),
        ("set J = {1, 2, 1}", "{1, 2, 1}", "more than once"),
        ("param q[I, I] = 1\nq * p <= x", "q * p", "a set twice"),
        ("var z[time]\nz[2..3] <= z[1..2]", "z[2..3] <= z[1..2]", "different members of `Hour`"),
        ("var z[1..3]\nz <= Hour", "z <= Hour", "same members, but are two sets"),
        ("d[I] = D(p)", "p", "would get all of `p`"),
        ("random z[time]\nuncertainty U = samples(z = p)", "p", "does not run over Hour"),
        ("sum(y, Hour) <= 1", "sum(y, Hour)", "does not run over Hour"),
        ("prev(y) <= 1", "prev(y)", "prev(x, I)"),
        ("prev(y, 0.5, I) <= 1", "prev(y, 0.5, I)", "must be whole"),
        ("piecewise(x, [0, 0], [1, 2]) <= 1", "piecewise(x, [0, 0], [1, 2])", "rise strictly"),
        ("func f(a) = a^2\npiecewise(f, x, tolerance = 1) <= 1", "x", "needs bounds"),
        ("d = D()", "D()", "lacks its argument `a`"),
        ("d = D(1, c = 2)", "c", "no argument or size `c`"),
        ("d = D(typo)", "typo", "no name `typo`"),
        ("d = D(1)\nd.ss <= 1", "ss", "did you mean `s`"),
        ("z = sum(y)", "sum", "`let` or `param`"),
        ("for i in I { var z }", "var z", "a loop cannot declare"),
        ('require p > 0, "p must be positive"', "p > 0", "p must be positive, at [pv]"),
        ("lower op { var z }\nupper { z <= 1 }", "z", "`op.z`"),
        ("var z\ncost += z\nlower op { }\nupper { minimize cost }", "cost", "write `op.cost`"),
        ("lower a { var z }\nlower b { a.z <= 1 }", "a", "only the upper level sees"),
        ("upper { let e = r * x }\nlower op { minimize e }", "minimize e", "cannot see"),
        ("x >= r", "x >= r", "`r` is random"),
        (
            "lower op { var z >= r }\nupper { minimize abs(value(op)) }",
            "minimize abs(value(op))",
            "is random",
        ),
        (
            "lower op { var z >= other }\nupper { worst(op.z, S) <= 1 }",
            "worst(op.z, S)",
            "`other`, for which `S` has no",
        ),
        ("worst(other * x, box()) <= 1", "worst(other * x, box())", "finds no bounds"),
        ("lower op { minimize worst(r, S) }", "worst(r, S)", "belongs to the upper level"),
        ("cvar(r, S) <= x", "cvar(r, S)", "lacks its argument `level`"),
        ("cvar(r, S, level = 90) <= x", "90", "0.9 for 90%"),
        ("worst(r, normal(r, 0, 1)) <= x", "worst(r, normal(r, 0, 1))", "`normal`"),
        ("uncertainty U = wasserstein(S, -1)", "-1", "zero or more"),
        (
            "uncertainty U = samples(r = [0.5, 1.5])",
            "[0.5, 1.5]",
            "sample 2 of `r` is 1.5, outside its support 0..1",
        ),
        (
            "uncertainty U = samples(r = [0, 1], other = [1])",
            "samples(r = [0, 1], other = [1])",
            "number of samples",
        ),
        ("uncertainty U = samples(r = [0, 1], probability = [1, 1])", "[1, 1]", "sum to 2"),
        ("uncertainty U = samples(x = [1])", "x", "not a random variable"),
    ],
)
def test_one_mistake_gives_one_error_at_its_place(text, marked, words):
    (found,) = errors_of(PREAMBLE + text)
    assert found.origin.span.text == marked
    assert words in f"{found.message} {found.hint}"


def test_all_errors_come_in_one_run_and_in_order():
    found = errors_of("var x\nx <= one + two\nparam p = (3\nx >= p\nparam q = 1 / 0\nx >= q\nx ** 2")
    assert [each.origin.span.line for each in found] == [2, 2, 3, 5, 7]


def test_an_error_shows_the_line_and_the_instances_that_led_there():
    (found,) = errors_of(
        "device A(k) {\n  param q = 1 / k\n}\ndevice B() { a = A(0) }\nb = B()\nlower m { }\nlower n { }"
    )
    assert str(found).splitlines() == [
        "<text>:2:13: error: a division by zero",
        "    param q = 1 / k",
        "              ^^^^^",
        "  in b.a = A(…), at <text>:4:14",
        "  in b = B(…), at <text>:5:1",
    ]


def test_an_empty_model_is_an_error():
    assert "empty" in errors_of("# only a comment\n")[0].message


def test_a_circle_is_shown_once():
    (found,) = errors_of("param a = b\nparam b = c + 1\nparam c = a")
    assert found.message.endswith("a → b → c → a")


def test_a_missing_file_does_not_make_its_names_errors_too():
    (found,) = errors_of('use "absent.hes"\nbus = Node()\nminimize capex')
    assert "no file `absent.hes`" in found.message


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("set I = 1..1e12", "HESC_MAX_SET_SIZE"),
        ("param p = 9^9^9", "not a finite number"),
        ("param p = " + "(" * 10_000 + "1" + ")" * 10_000, "HESC_MAX_NESTING"),
        ("device D() { d = D() }\nd = D()", "HESC_MAX_RECURSION"),
        ("device D() { a = D()\nb = D() }\nd = D()", "contain or call itself"),
        ("func f(x) = f(x) + f(x)\nparam p = f(1)", "HESC_MAX_RECURSION"),
        ("set I = 1..1e4\nset J = I\nvar x[I, J]", "HESC_MAX_ARRAY_SIZE"),
        ("param p = sum(i for i in 1..1e5, j in 1..1e5 if i + j == 2)", "HESC_MAX_ARRAY_SIZE"),
        ("time H = 1..2e4\nvar x[time]\ncumsum(x) <= 1", "HESC_MAX_NONZEROS"),
    ],
    ids=lambda each: each[:30],
)
def test_what_is_too_large_is_refused(text, words):
    assert words in str(errors_of(text)[0])


def test_limits_can_be_moved(monkeypatch):
    text = "func f(n) = where(n == 0, 1, f(n - 1) + f(n - 1))\nparam p = f(6)"
    assert elaborate_text(text).parameters["p"].values == 64
    monkeypatch.setenv("HESC_MAX_STEPS", "1000")
    assert "HESC_MAX_STEPS" in str(errors_of(text)[0])


def test_long_sums_and_long_chains_of_names_work():
    chain = "\n".join(f"param p{k} = p{k + 1} + 1" for k in range(500))
    problem = elaborate_text(f"{chain}\nparam p500 = 0\nvar x\nminimize p0 + " + " + ".join(["x"] * 10_000))
    assert problem.levels[0].objective.matrix.toarray().tolist() == [[10_000]]
    assert problem.levels[0].objective.constant == 500


def mutated(text, words, chance):
    tokens = re.findall(r'"[^"]*"|\w+|\.\.|[<>=+-]=|\s+|.', text)
    for _ in range(chance.choice([1, 1, 2, 4])):
        place = chance.choice([k for k, token in enumerate(tokens) if not token.isspace()])
        alike = [word for word in words if word[0].isalnum() == tokens[place][0].isalnum()]
        tokens[place] = chance.choice(
            [chance.choice(alike), chance.choice(tokens), f"{tokens[place]} {chance.choice(words)}"]
        )
    return "".join(tokens)


def test_only_diagnostics_come_of_damaged_models():
    models = re.findall(r"```hes\n(.*?)```", (ROOT / "docs" / "language.md").read_text("utf-8"), re.S)
    words = sorted(
        {*re.findall(r"\w+|[^\w\s]", "".join(models)), "none", "inf", "0", "[]", "{}", '"a"', "1..0", "\0"}
    )
    chance, refused = random.Random(0), 0
    for _ in range(600):
        try:
            elaborate_text(mutated(chance.choice(models), words, chance))
        except ModelError as failure:
            assert failure.diagnostics and str(failure)
            refused += 1
    assert 100 < refused < 600
