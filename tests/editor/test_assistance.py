import json
import re
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st
from lsprotocol import types
from pygls.workspace import PositionCodec
from pygments.token import Keyword, Name, Number
from typer.testing import CliRunner

from hesc.cli.app import app
from hesc.dsl.tokens import STATEMENT_KEYWORDS
from hesc.editor.assistance import completions_at, definition_at, hover_at
from hesc.editor.document import Document
from hesc.editor.lexer import HesLexer

ROOT = Path(__file__).parents[2]
EXAMPLES = [ROOT / "examples" / name / f"{name}.hes" for name in ("microgrid", "multi_microgrid")]


@given(st.sampled_from(EXAMPLES), st.floats(0, 1), st.integers(0, 3000), st.text('({["., =\nx#}', max_size=3))
def test_half_written_text_gets_answers_within_it(path, share, cut, typed):
    whole = path.read_text("utf-8")
    before = whole[: round(share * len(whole))] + typed
    text = before + whole[len(before) + cut :]
    document = Document(path.as_uri(), path, text, {}, PositionCodec())
    assert all(each.range.end.line <= text.count("\n") for each in document.diagnostics())
    if cursor := document.cursor(types.Position(before.count("\n"), len(before.rpartition("\n")[2]))):
        assert all(each.label for each in completions_at(cursor, document.names))
        if span := definition_at(cursor, document.names):
            assert span.text == cursor.word
            assert cursor.word in hover_at(cursor, document.names, document.analysis.axes)


def test_check_gives_its_diagnostics_as_json(tmp_path):
    model = tmp_path / "model.hes"
    model.write_text("param cost = 1\nvar x >= cots\n")
    done = CliRunner().invoke(app, ["check", str(model), "--json"])
    [found] = json.loads(done.stdout)["diagnostics"]
    assert done.exit_code == 2
    assert (found["severity"], found["help"]) == ("error", "did you mean `cost`?")
    assert found["place"] == {"file": str(model), "line": 2, "column": 10, "end_line": 2, "end_column": 14}
    model.write_text("var x >= 1\nupper { minimize x }\n")
    done = CliRunner().invoke(app, ["check", str(model), "--json"])
    assert (done.exit_code, json.loads(done.stdout)) == (0, {"format": 1, "diagnostics": []})
    done = CliRunner().invoke(app, ["check", str(tmp_path / "absent.hes"), "--json"])
    assert "no such file" in json.loads(done.stdout)["diagnostics"][0]["message"]


def test_the_lexer_knows_a_keyword_by_its_context():
    kinds = [(kind, text) for kind, text in HesLexer().get_tokens("size size in 1..24") if text.strip()]
    assert kinds[:2] == [(Keyword, "size"), (Name, "size")]
    assert [text for kind, text in kinds if kind is Number] == ["1", "24"]


def test_both_highlighters_know_every_keyword_of_the_grammar():
    grammar = (ROOT / "hesc" / "dsl" / "grammar.lark").read_text("utf-8")
    keywords = set(re.findall(r'"([a-z]+)"', grammar))
    assert set(STATEMENT_KEYWORDS) < keywords
    rules = json.loads((ROOT / "editors" / "vscode" / "hes.tmLanguage.json").read_text("utf-8"))["patterns"]
    for word in keywords:
        text = f"{word} {'{' if word == 'upper' else 'x'}"
        assert any(re.match(rule["match"], text) for rule in rules), word
        assert next(iter(HesLexer().get_tokens(text)))[0] not in Name, word
