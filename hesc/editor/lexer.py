"""A Pygments lexer, registered as `hes`."""

from __future__ import annotations

from typing import Any, ClassVar

from pygments.lexer import RegexLexer, bygroups, words
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Text, Whitespace

from hesc.dsl.tokens import STATEMENT_KEYWORDS

_NAME = r"[^\W\d]\w*"
_TAKES_EXPRESSION = ("minimize", "maximize", "require", "if")


class HesLexer(RegexLexer):  # type: ignore[misc]
    """No word is reserved, so a keyword is known by what follows it."""

    name = "hes"
    aliases: ClassVar[list[str]] = ["hes"]
    filenames: ClassVar[list[str]] = ["*.hes"]
    tokens: ClassVar[dict[str, list[Any]]] = {
        "root": [
            (r"#.*", Comment.Single),
            (r'"[^"\n]*"?', String),
            (r"\s+", Whitespace),
            (r"(?:\d+(?:_\d{3})*(?:\.(?!\.)\d*)?|\.\d+)(?:[eE][-+]?\d+)?", Number),
            (rf"(device)( +)({_NAME})", bygroups(Keyword, Whitespace, Name.Class)),
            (rf"(func)( +)({_NAME})", bygroups(Keyword, Whitespace, Name.Function)),
            (r"upper(?= *\{)|else\b", Keyword),
            (words(_TAKES_EXPRESSION, suffix=r'(?= +[\w"(+-])'), Keyword),
            (words(STATEMENT_KEYWORDS, suffix=r'(?= +(?!(?:in|if|for|and|or)\b)[\w"])'), Keyword),
            (words(("step", "per", "weight"), suffix=r"(?= +(?!(?:in|if|for|and|or)\b)[\w(\[])"), Keyword),
            (words(("integer", "binary"), suffix=r"\b"), Keyword.Type),
            (words(("in", "and", "or", "not"), suffix=r"\b"), Operator.Word),
            (words(("true", "false", "none", "inf", "time"), suffix=r"\b"), Keyword.Constant),
            (r"[A-Z]\w*(?=\()", Name.Class),
            (rf"{_NAME}(?=\()", Name.Function),
            (_NAME, Name),
            (r"\.\.|[-+*/^<>=!≤≥≠⇒]+", Operator),
            (r"[()\[\]{},.:]", Punctuation),
            (r".", Text),
        ]
    }
