"""The one layout of a `.hes` file. Within a statement, lines break where the author broke them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

from hesc.dsl import syntax
from hesc.dsl.diagnostics import Source, display_width
from hesc.dsl.parser import parse
from hesc.dsl.tokens import CLOSERS, NEWLINE, Token, comment_in, tokenize

_INDENT = "  "
_BEFORE_COMMENT = 2
_WIDEST_ALIGNED = 64
"""A longer line would push its neighbours' comments off the screen."""


def format_source(source: Source) -> str:
    """The text in the one layout, or a `ModelError` if it has syntax errors."""
    module = parse(source)
    text = _render(_Writer(module).lines())
    if outline(parse(Source(source.name, text))) != outline(module):
        raise AssertionError(f"formatting would change the meaning of {source.name}")
    return text


def outline(module: syntax.Module) -> list[object]:
    """The syntax tree without its places, so that two trees compare."""

    def plain(value: object) -> object:
        if isinstance(value, tuple):
            return [plain(item) for item in value]
        return type(value) if isinstance(value, syntax.Node) else value

    nodes = (node for statement in module.statements for node in syntax.walk(statement))
    return [(type(node), [plain(v) for key, v in vars(node).items() if key != "span"]) for node in nodes]


@dataclass
class _Line:
    """`carried` marks a comment that goes on from the trailing comment above it."""

    depth: int
    code: str = ""
    comment: str = ""
    carried: bool = False

    @property
    def is_blank(self) -> bool:
        return not self.code and not self.comment


class _Spacing:
    """Which neighbours touch. The tree tells a sign from a subtraction, and a call from a keyword."""

    def __init__(self, module: syntax.Module) -> None:
        nodes = [node for statement in module.statements for node in syntax.walk(statement)]
        self.node_starts = {node.span.start for node in nodes}
        self._signs = {n.span.start for n in nodes if isinstance(n, syntax.Unary) and n.operator != "not"}
        self._arithmetic_ends = {n.span.end for n in nodes if isinstance(n, syntax.Sum | syntax.Product)}
        self._applied_ends = {head.span.end for node in nodes if (head := _head(node))}
        self._range_is_wide = False

    def between(self, left: Token, right: Token) -> str:
        if right.text == "..":
            self._range_is_wide = left.span.end in self._arithmetic_ends or left.text.endswith(".")
            return " " * self._range_is_wide
        if left.text == "..":
            return " " * (self._range_is_wide or right.text.startswith("."))
        if right.text == "." and left.type == "NUMBER":
            return " "
        touch = (
            left.text in (*CLOSERS, ".", "^")
            or right.text in (*CLOSERS.values(), ",", ":", ".", "^")
            or left.span.start in self._signs
            or (right.text in ("(", "[") and left.span.end in self._applied_ends)
        )
        return "" if touch else " "


def _head(node: syntax.Node) -> syntax.Node | None:
    """What stands before the brackets of a call, a subscript or a declaration."""
    match node:
        case syntax.Call():
            return node.function
        case syntax.Subscript():
            return node.base
        case syntax.Declaration():
            return node.name
    return None


@dataclass(frozen=True)
class _Bracket:
    depth: int
    is_block: bool


class _Writer:
    def __init__(self, module: syntax.Module) -> None:
        self._source, self._spacing = module.source, _Spacing(module)
        self._lines: list[_Line] = []
        self._open = [_Bracket(-1, is_block=True)]
        self._block_start = -1

    def lines(self) -> list[_Line]:
        previous, starts_statement = None, True
        for token in tokenize(self._source):
            if token.type == NEWLINE:
                starts_statement = True
                continue
            self._write(previous, token, starts_statement)
            previous, starts_statement = token, token.text == "{" and self._open[-1].is_block
        self._write_comments(previous, len(self._source.text), 0)
        return self._lines

    def _write(self, previous: Token | None, token: Token, starts_statement: bool) -> None:
        around, closes = self._open[-1], token.text in CLOSERS.values()
        inner = around.depth + (2 if around.is_block and not (starts_statement or closes) else 1)
        gap = self._source.text[previous.span.end if previous else 0 : token.span.start]
        has_comment = bool(comment_in(gap))
        self._write_comments(previous, token.span.start, inner)
        if closes and around.is_block:
            breaks = has_comment or previous is None or previous.span.start != self._block_start
        elif token.text == "else" and previous and previous.text == "}" and not starts_statement:
            breaks, inner = has_comment, around.depth + 1
        else:
            breaks = starts_statement or "\n" in gap
        if self._lines and self._lines[-1].is_blank and (closes or not breaks):
            self._lines.pop()
        if breaks or previous is None:
            self._lines.append(_Line(around.depth if closes else inner, token.text))
        else:
            self._lines[-1].code += self._spacing.between(previous, token) + token.text
        if closes:
            self._open.pop()
        elif token.text == "{" and token.span.start not in self._spacing.node_starts:
            self._open.append(_Bracket(around.depth + 1, is_block=True))
            self._block_start = token.span.start
        elif token.text in CLOSERS:
            self._open.append(_Bracket(self._lines[-1].depth, is_block=False))

    def _write_comments(self, previous: Token | None, end: int, depth: int) -> None:
        """The comments and the blank lines between a token and the next."""
        text, start = self._source.text, previous.span.end if previous else 0
        rows, column = text[start:end].split("\n"), None
        if previous is not None:
            rest = rows.pop(0)
            if comment := comment_in(rest):
                self._lines[-1].comment = comment
                column = display_width(
                    text[text.rfind("\n", 0, start) + 1 : start] + rest[: rest.index(comment)]
                )
        may_be_blank = previous is not None and previous.text not in CLOSERS
        for number, row in enumerate(rows, 1):
            if comment := comment_in(row):
                carried = display_width(row[: row.index(comment)]) == column
                self._lines.append(_Line(self._lines[-1].depth if carried else depth, "", comment, carried))
                may_be_blank, column = True, column if carried else None
            elif number < len(rows):
                self._lines += [_Line(0)] * may_be_blank
                may_be_blank, column = False, None


def _render(lines: list[_Line]) -> str:
    text = "\n".join(row for run in _runs(lines) for row in _aligned(run)).rstrip("\n")
    return text + "\n" * bool(text)


def _runs(lines: list[_Line]) -> Iterator[list[_Line]]:
    """Trailing comments line up until a blank line or a change of indentation."""
    return (list(run) for _, run in groupby(lines, key=lambda line: None if line.is_blank else line.depth))


def _aligned(run: list[_Line]) -> Iterator[str]:
    widths = [display_width(line.code) for line in run if line.comment]
    shared = column = max((width for width in widths if width <= _WIDEST_ALIGNED), default=0)
    for line in run:
        width = display_width(line.code)
        column = column if line.carried else max(shared, width)
        trails = line.comment and (line.code or line.carried)
        padding = " " * (column - width + _BEFORE_COMMENT) if trails else ""
        yield _INDENT * line.depth + line.code + padding + line.comment
