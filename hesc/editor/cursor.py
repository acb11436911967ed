"""What stands at the cursor. It goes by tokens, since the statement being typed seldom parses."""

from __future__ import annotations

from dataclasses import dataclass

from hesc.dsl.diagnostics import Source, Span
from hesc.dsl.tokens import CLOSERS, NEWLINE, Token, comment_in, tokenize


@dataclass(frozen=True)
class Cursor:
    """`word` is the name at the cursor, and is empty where none has been begun.

    `owners` are the names before it in `a.b[i].word`. `callee` is set where the word begins an argument,
    and `names_argument` where `=` or `in` then follows. `keyword` is the first word of the statement.
    """

    word: str
    span: Span
    owners: tuple[str, ...]
    callee: str | None
    names_argument: bool
    keyword: str | None


def cursor_at(source: Source, offset: int) -> Cursor | None:
    """None inside a comment, a string or a number."""
    tokens = tokenize(source)
    before = [token for token in tokens if token.span.start <= offset and token.span.end > token.span.start]
    if before and before[-1].span.start == offset and before[-1].type != "NAME":
        before.pop()
    word, span, following = "", Span(source, offset, offset), ""
    if before and offset <= before[-1].span.end and before[-1].type in ("NAME", "NUMBER", "STRING"):
        if before[-1].type != "NAME":
            return None
        following = tokens[len(before)].text
        word, span = before[-1].text, before.pop().span
    line_start = source.text.rfind("\n", 0, offset) + 1
    if comment_in(source.text[max(line_start, before[-1].span.end if before else 0) : span.start]):
        return None
    statement = _statement(before)
    callee = _callee(statement)
    keyword = statement[0].text if statement else None
    return Cursor(word, span, _owners(statement), callee, bool(callee) and following in ("=", "in"), keyword)


def _statement(before: list[Token]) -> list[Token]:
    ends = [k for k, token in enumerate(before) if token.type == NEWLINE or token.opens_block]
    return before[ends[-1] + 1 if ends else 0 :]


def _owners(statement: list[Token]) -> tuple[str, ...]:
    owners: list[str] = []
    end = len(statement)
    while end > 1 and statement[end - 1].text == ".":
        end -= 1
        while end > 1 and statement[end - 1].text == "]":
            end = _opener(statement[: end - 1]) or 1
        end -= 1
        owners.insert(0, statement[end].text)
    return tuple(owners)


def _callee(statement: list[Token]) -> str | None:
    if not statement or statement[-1].text not in ("(", ",") or not (opener := _opener(statement)):
        return None
    is_call = statement[opener].text == "(" and statement[opener - 1].type == "NAME"
    return statement[opener - 1].text if is_call else None


def _opener(tokens: list[Token]) -> int | None:
    """The position of the innermost bracket that is still open."""
    depth = 0
    for position in reversed(range(len(tokens))):
        depth += (tokens[position].text in CLOSERS) - (tokens[position].text in CLOSERS.values())
        if depth > 0:
            return position
    return None
