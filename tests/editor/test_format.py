import codecs
import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from hesc.cli.app import app
from hesc.dsl.diagnostics import Source
from hesc.dsl.formatter import format_source, outline
from hesc.dsl.parser import parse
from hesc.dsl.tokens import NEWLINE, tokenize

ROOT = Path(__file__).parents[2]
MODELS = sorted([*ROOT.glob("examples/*/*.hes"), *ROOT.glob("hesc/library/*.hes")])
UNTIDY = "var  x in 0 .. 1 # 储能\nupper{minimize -x}"
TIDY = "var x in 0..1  # 储能\nupper {\n  minimize -x\n}\n"


def formatted(text):
    return format_source(Source("model.hes", text))


def run(*arguments):
    return CliRunner().invoke(app, ["format", *map(str, arguments)])


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (UNTIDY, TIDY),
        ("let y=f( a,b=2 )[ t-1 ] . z^ 2*- 3", "let y = f(a, b = 2)[t - 1].z^2 * -3\n"),
        ("var x in a*b..c", "var x in a * b .. c\n"),
        ("\n\nset S={ 1,2 }\n\n\n\nc : x≤1\n\n", "set S = {1, 2}\n\nc: x <= 1\n"),
        ("param a=1 # one\nparam long=2 # two", "param a = 1     # one\nparam long = 2  # two\n"),
        ("if a {\n\nx<=1\n}\nelse {x<=2}", "if a {\n  x <= 1\n} else {\n  x <= 2\n}\n"),
        ("b=B(\nx, # why\n      y,\n  )", "b = B(\n  x,  # why\n  y,\n)\n"),
        ("let y = a +\nb", "let y = a +\n  b\n"),
        ("# only a comment", "# only a comment\n"),
        ("", ""),
    ],
)
def test_the_layout(before, after):
    assert formatted(before) == after


ATOMS = st.sampled_from(["x", "time", "size", "1", "2.", ".5", "1e-3", '"a # b"', "储能", "a.b", "({1, 2})"])
FORMS = [
    *("{} + {}", "{} - -{}", "{} * {}", "({}) ^ ({})", "f({}, k = {})", "[{}, {}]", "({}).m[{}]"),
    *("({} .. {})", "(not {} <= {})", "sum({} for i in {} if i > 1)"),
]
EXPRESSIONS = st.recursive(
    ATOMS, lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner), max_leaves=6
)
SIMPLE = ["let y[i in {}] = {}", "c: {} <= {}", "var v[I] integer in {} .. {}", "cost[{}] += {}"]
BLOCKS = ["upper {{ {}\n{} }}", "if a {{ {} }} else if b {{ {} }}", "device D(a, b = 1) {{\n{}\n{} }}"]
STATEMENTS = st.recursive(
    st.builds(str.format, st.sampled_from(SIMPLE), EXPRESSIONS, EXPRESSIONS),
    lambda inner: st.builds(str.format, st.sampled_from(BLOCKS), inner, inner),
    max_leaves=5,
)


@given(
    STATEMENTS | st.sampled_from(MODELS).map(lambda path: path.read_text("utf-8")),
    st.randoms(use_true_random=True),
)
def test_formatting_is_idempotent_and_keeps_the_tree_and_every_comment(text, random):
    pieces, comments = [], []

    def line_end():
        comments.extend(new := [f"# note {len(comments) + k} {{" for k in range(random.randrange(3))])
        return "".join(" " * random.randrange(4) + each + "\n" for each in new) + "\n" * random.randint(1, 3)

    for token in tokenize(Source("model.hes", text)):
        may_break = token.text in ("+", ",", "(", "[", "=", "<=") and random.random() < 0.2
        gap = line_end() if token.type == NEWLINE or may_break else random.choice([" ", "  ", "\t"])
        pieces += [token.text.strip(), gap]
    scattered = "".join(pieces)
    once = formatted(scattered)
    assert formatted(once) == once
    assert outline(parse(Source("a", once))) == outline(parse(Source("b", text)))
    assert re.findall(r"# note \d+ \{", once) == comments


@pytest.mark.parametrize(
    ("mark", "encoding", "end"),
    [(codecs.BOM_UTF8, "utf-8", "\r\n"), (codecs.BOM_UTF16_BE, "utf-16-be", "\n"), (b"", "gbk", "\r\n")],
)
def test_a_file_keeps_its_encoding_line_ends_mode_and_links(tmp_path, mark, encoding, end):
    file, link = tmp_path / "model.hes", tmp_path / "link.hes"
    file.write_bytes(mark + UNTIDY.replace("\n", end).encode(encoding))
    file.chmod(0o640)
    link.symlink_to(file)
    assert run(link).exit_code == 0
    assert file.read_bytes() == mark + TIDY.replace("\n", end).encode(encoding)
    assert link.is_symlink()
    assert file.stat().st_mode & 0o777 == 0o640


def test_check_changes_nothing_and_a_broken_file_stops_no_other(tmp_path):
    good, broken = tmp_path / "good.hes", tmp_path / "broken.hes"
    good.write_text(UNTIDY, "utf-8")
    assert run(tmp_path, "--check").exit_code == 1
    assert good.read_text("utf-8") == UNTIDY
    broken.write_text("var  x in", "utf-8")
    done = run(tmp_path)
    assert done.exit_code == 2
    assert "broken.hes:1:" in done.stderr
    assert (good.read_text("utf-8"), broken.read_text("utf-8")) == (TIDY, "var  x in")
    assert run(good, "--check").exit_code == 0
