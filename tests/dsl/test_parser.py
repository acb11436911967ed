import os
from pathlib import Path

import pytest

from hesc.dsl import parser, syntax
from hesc.dsl.diagnostics import ModelError, Source
from hesc.dsl.parser import parse, parse_past_errors


def statements(text):
    return parse(Source("m.hes", text)).statements


def bracketed(node):
    match node:
        case syntax.Chain():
            pairs = zip(node.operators, node.operands[1:], strict=True)
            rest = "".join(f" {sign} {bracketed(each)}" for sign, each in pairs)
            return f"({bracketed(node.operands[0])}{rest})"
        case syntax.Unary():
            return f"({node.operator} {bracketed(node.operand)})"
        case syntax.Power() | syntax.Range() | syntax.Implies() | syntax.Membership():
            return f"{type(node).__name__}({', '.join(map(bracketed, syntax.children(node)))})"
    return node.span.text


@pytest.mark.parametrize(
    ("text", "tree"),
    [
        ("a + b * -c^d^-e", "(a + (b * (- Power(c, Power(d, (- e))))))"),
        ("0..10", "Range(0, 10)"),
        ("0.5..n - 1", "Range(0.5, (n - 1))"),
        ("not a < b or c in 1..2 and d", "((not (a < b)) or (Membership(c, Range(1, 2)) and d))"),
        ("u => a <= b <= c", "Implies(u, (a <= b <= c))"),
        ("a ≤ b − c × d", "(a <= (b - (c * d)))"),
        ("a +  # why\n\n b", "(a + b)"),
    ],
)
def test_precedence(text, tree):
    (statement,) = statements(text)
    assert bracketed(statement.body) == tree


@pytest.mark.parametrize(
    "word",
    [
        "set",
        "time",
        "param",
        "var",
        "size",
        "let",
        "upper",
        "lower",
        "step",
        "per",
        "weight",
        "integer",
        "use",
    ],
)
def test_a_keyword_may_be_a_name(word):
    declared, constraint, contribution = statements(
        f"var {word} >= 0\n{word}: {word} <= {word}[1]\n{word} += 1"
    )
    assert declared.name.name == constraint.label.name == contribution.account.name == word


@pytest.mark.parametrize("name", ["储能", "мощность", "ऊर्जा", "η_1"])
def test_names_in_any_script(name):
    assert statements(f"var {name}")[0].name.name == name


def test_else_may_begin_a_line_and_chain():
    (branch,) = statements("if a { x <= 1 }\nelse if b {\n}\nelse { x <= 2\n x <= 3 }")
    assert len(branch.otherwise[0].otherwise) == 2


@pytest.mark.parametrize(
    ("text", "place", "words"),
    [
        ("x <= 2 ** 3", "1:9", "a^b"),
        ("x <= 2x", "1:7", "needs its `*`"),
        ("x <= 5%", "1:7", "0.05"),
        ("x = 3", "1:1", "`==`"),
        ("param s = 'a'", "1:11", "double quotes"),
        ('param s = "a', "1:11", "never closed"),
        ("x <= (1 + 2\ny <= 1", "1:6", "never closed"),
        ("upper {\n x <= 1", "1:7", "never closed"),
        ("minimise x", "1:10", "did you mean `minimize`"),
        ("device D() { var x } - 1", "1:22", "unexpected `-`"),
        ("var x in 3", "1:10", "low..high"),
        ("x <= 3²", "1:7", "^2"),
    ],
)
def test_a_syntax_error_has_a_place_and_a_hint(text, place, words):
    with pytest.raises(ModelError) as caught:
        statements(text)
    (found,) = caught.value.diagnostics
    assert str(found).startswith(f"m.hes:{place}: error:")
    assert words in str(found)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_tables_are_cached_only_where_others_cannot_write(tmp_path, monkeypatch):
    monkeypatch.setattr(parser, "_GRAMMAR", tmp_path / "grammar.lark")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    for folder in ("__pycache__", "hesc"):
        assert Path(parser._cache_file()).parent == tmp_path / folder
        (tmp_path / folder).chmod(0o777)
    assert parser._cache_file() is None


def test_parsing_goes_on_after_an_error():
    module = parse_past_errors(
        Source("m.hes", "param a = * 2\nupper {\n  x <= <= 1\n  var y\n}\nset I = 1..2")
    )
    broken, upper, last = module.statements
    assert [each.origin.span.line for each in module.errors] == [1, 3]
    assert [type(each) for each in (broken, *upper.body, last)] == [
        syntax.Broken,
        syntax.Broken,
        syntax.Variable,
        syntax.Set,
    ]
