"""From text to tokens, with only those line ends that end a statement."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

from hesc.dsl.diagnostics import Source, Span

NEWLINE = "_NEWLINE"
CLOSERS = {"(": ")", "[": "]", "{": "}"}
STATEMENT_KEYWORDS = (
    "use", "set", "time", "param", "func", "var", "size", "random", "let", "account", "uncertainty",
    "device", "upper", "lower", "agent", "minimize", "maximize", "require", "for", "if",
)  # fmt: skip

_PASTED = {
    "≤": "<=", "⩽": "<=", "≦": "<=", "≥": ">=", "⩾": ">=", "≧": ">=", "≠": "!=", "⇒": "=>", "⟹": "=>",
    "−": "-", "–": "-", "—": "-", "‐": "-", "‑": "-", "×": "*", "·": "*", "⋅": "*", "∗": "*", "÷": "/",
    "∕": "/", "【": "[", "】": "]", "、": ",", "。": ".", "∈": "in",
}  # fmt: skip
_ONE_FOR_ONE = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {
    ord(sign): ord(plain) for sign, plain in _PASTED.items() if len(plain) == 1
}
_TOKEN = re.compile(
    r"""(?:[^\S\n]|[\ufeff\u200b-\u200f\u2060]|\#[^\n]*)*+
    (?: (?P<_NEWLINE>\n)
      | (?P<NUMBER>(?:[0-9]+(?:_[0-9]{3})*(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<NAME>[^\W\d²³¹]\w*)
      | (?P<STRING>"[^"\n]*"|[“”][^"“”\n]*["“”])
      | (?P<SIGN>\.\.|[-+<>=!]=|=>|[-+*/^<>=()\[\]{},.:≤⩽≦≥⩾≧≠⇒⟹∈])
      | (?P<STRAY>.)
      | \Z )""",
    re.VERBOSE,
)
_NAME_TAIL = re.compile(r"\w*")
_CONTINUING = {
    "+",
    "-",
    "*",
    "/",
    "^",
    "<",
    ">",
    "<=",
    ">=",
    "==",
    "!=",
    "=>",
    "=",
    "+=",
    "-=",
    "..",
    ",",
    ":",
}
_CONTINUING |= {"(", "[", "and", "or"}
_BEFORE_SET = {"=", "in", ",", "(", "["}


@dataclass(slots=True)
class Token:
    """`type` is NAME, NUMBER, STRING, SIGN, STRAY or NEWLINE, until the parser knows better."""

    type: str
    text: str
    span: Span
    unclosed: bool = False
    opens_block: bool = False


def tokenize(source: Source) -> list[Token]:
    """The tokens of a source. The last is a line end."""
    tokens = list(_scan(source))
    inside = _match_brackets(tokens)
    kept: list[Token] = []
    for position, token in enumerate(tokens):
        if token.type == NEWLINE and (not kept or inside[position] or _goes_on(kept[-1])):
            continue
        if token.text == "else" and len(kept) > 1 and kept[-1].type == NEWLINE and kept[-2].text == "}":
            kept.pop()
        kept.append(token)
    end = kept[-1].span.end if kept else 0
    return [*kept, Token(NEWLINE, "\n", Span(source, end, end))]


def comment_in(gap: str) -> str:
    """The comments in the text between two tokens, from the first mark on."""
    start = gap.translate(_ONE_FOR_ONE).find("#")
    return gap[start:].rstrip() if start >= 0 else ""


def _goes_on(previous: Token) -> bool:
    return previous.type == NEWLINE or previous.text in _CONTINUING


def _scan(source: Source) -> Iterator[Token]:
    text = source.text if source.text.isascii() else source.text.translate(_ONE_FOR_ONE)
    position = 0
    while (match := _TOKEN.match(text, position)) and (kind := match.lastgroup):
        start, position = match.span(kind)
        if kind == "NAME":
            position = _end_of_name(text, position)
            word = unicodedata.normalize("NFC", text[start:position])
        elif kind == "STRING":
            word = f'"{source.text[start + 1 : position - 1]}"'
        else:
            word = _PASTED.get(match[kind], match[kind])
        yield Token(kind, word, Span(source, start, position))


def _end_of_name(text: str, position: int) -> int:
    """Many scripts write vowels as combining marks, which `\\w` does not match."""
    while position < len(text) and unicodedata.category(text[position]).startswith("M"):
        tail = _NAME_TAIL.match(text, position + 1)
        position = tail.end() if tail else position + 1
    return position


def _match_brackets(tokens: list[Token]) -> list[bool]:
    """Mark the blocks and the unclosed brackets, and say which tokens lie in a closed pair of brackets."""
    change = [0] * (len(tokens) + 1)
    opened: list[int] = []
    waiting = dict.fromkeys(CLOSERS.values(), 0)
    for position, token in enumerate(tokens):
        if token.text in CLOSERS:
            token.unclosed = True
            token.opens_block = token.text == "{" and tokens[position - 1].text not in _BEFORE_SET
            opened.append(position)
            waiting[CLOSERS[token.text]] += 1
        elif waiting.get(token.text):
            while True:
                start = opened.pop()
                closer = CLOSERS[tokens[start].text]
                waiting[closer] -= 1
                if closer == token.text:
                    break
            tokens[start].unclosed = False
            if not tokens[start].opens_block:
                change[start] += 1
                change[position] -= 1
    depth = 0
    return [(depth := depth + step) > 0 for step in change]
