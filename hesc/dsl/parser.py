"""From tokens to a syntax tree: an LALR parser that finds keywords by context and goes on after errors."""

import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from lark import Lark
from lark.exceptions import UnexpectedToken

from hesc.dsl import syntax
from hesc.dsl.building import Builder
from hesc.dsl.diagnostics import Diagnostic, ModelError, Origin, Source, Span
from hesc.dsl.syntax_errors import syntax_error
from hesc.dsl.tokens import NEWLINE, Token, tokenize
from hesc.limits import NESTING

MOST_ERRORS = 50
"""Beyond this many, more errors help nobody."""
_GRAMMAR = Path(__file__).with_name("grammar.lark")
_TAKES_EXPRESSION = {"minimize", "maximize", "require", "if", "not"}


def parse(source: Source) -> syntax.Module:
    """The syntax tree, or a `ModelError` with every syntax error."""
    module = parse_past_errors(source)
    if module.errors:
        raise ModelError(*module.errors)
    return module


def parse_past_errors(source: Source) -> syntax.Module:
    """The syntax tree, in which each statement that has an error is `Broken`."""
    run = _Run(tokenize(source))
    statements = tuple(run.unless_too_deep(statement) for statement in run.statements())
    return syntax.Module(source, statements, tuple(run.errors))


@cache
def _lark() -> Lark:
    grammar = _GRAMMAR.read_text(encoding="utf-8")
    return Lark(grammar, parser="lalr", lexer="basic", transformer=Builder(), cache=_cache_file() or False)


def _cache_file() -> str | None:
    """The tables are a pickle, so they live only where nobody else can write.

    That is beside the bytecode or, if the installation is read-only, in the user's own cache.
    """
    own = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "hesc")
    for folder in (_GRAMMAR.parent / "__pycache__", own):
        with suppress(OSError):
            if folder.is_absolute() and _is_private(folder):
                return str(folder / f"grammar.{sys.implementation.cache_tag}.lark")
    return None


def _is_private(folder: Path) -> bool:
    folder.mkdir(0o755, parents=True, exist_ok=True)
    status = folder.stat()
    is_mine = os.name != "posix" or (status.st_uid == os.getuid() and not status.st_mode & 0o022)
    return is_mine and os.access(folder, os.W_OK)


@cache
def _terminals() -> dict[str, str]:
    return {terminal.pattern.value: terminal.name for terminal in _lark().terminals}


class _Run:
    def __init__(self, tokens: list[Token]) -> None:
        self.tokens = tokens
        self.errors: list[Diagnostic] = []
        self.state: Any = _lark().parse_interactive("").parser_state
        self.blocks: list[Token] = []
        self.start = 0

    def statements(self) -> syntax.Block:
        position = 0
        while position < len(self.tokens):
            try:
                self._feed(position)
                position += 1
            except (UnexpectedToken, ModelError) as failure:
                position = self._recover(position, failure)
            if len(self.errors) >= MOST_ERRORS:
                return (syntax.Broken(self._span(0, len(self.tokens))),)
        end = self.tokens[-1].span
        for block in reversed(self.blocks):
            self.errors.append(Diagnostic("this `{` is never closed", Origin(block.span), "add a `}`"))
            self.state.feed_token(Token("RBRACE", "}", end))
        block_of_file: syntax.Block = self.state.feed_token(Token("$END", "", end), True)
        return block_of_file

    def unless_too_deep(self, statement: syntax.Statement) -> syntax.Statement:
        """Whatever walks the tree may then recurse."""
        layer: list[syntax.Node] = [statement]
        for _ in range(NESTING.value):
            layer = [child for node in layer for child in syntax.children(node)]
            if not layer:
                return statement
        self.errors.append(Diagnostic("this is nested too deeply", Origin(layer[0].span), NESTING.hint))
        return syntax.Broken(statement.span)

    @property
    def _accepted(self) -> Any:
        return self.state.parse_conf.states[self.state.position]

    def _feed(self, position: int) -> None:
        token = self.tokens[position]
        kind = token.type
        if kind == "SIGN" or (kind == "NAME" and self._is_keyword(position)):
            kind = _terminals()[token.text]
        if token.opens_block and "BROKEN" in self._accepted:
            raise UnexpectedToken(token, set())  # type: ignore[no-untyped-call]
        self.state.feed_token(Token(kind, token.text, token.span))
        if token.opens_block and "BROKEN" in self._accepted:
            self.blocks.append(token)
        elif self._closes_block(token):
            self.blocks.pop()
        if "BROKEN" in self._accepted:
            self.start = position + 1

    def _closes_block(self, token: Token) -> bool:
        if token.text != "}" or not self.blocks:
            return False
        opener = next(v for v in reversed(self.state.value_stack) if isinstance(v, Token) and v.text == "{")
        return opener.span is self.blocks[-1].span

    def _is_keyword(self, position: int) -> bool:
        word = self.tokens[position].text
        if _terminals().get(word) not in self._accepted:
            return False
        if "NAME" not in self._accepted:
            return True
        following = self.tokens[position + 1]
        if word == "upper":
            return following.text == "{"
        if word in _TAKES_EXPRESSION:
            return following.type in ("NAME", "NUMBER", "STRING") or following.text in ("(", "-", "+")
        return following.type in ("NAME", "STRING")

    def _recover(self, position: int, failure: UnexpectedToken | ModelError) -> int:
        """Report the error, put `BROKEN` in place of the statement, and say where to go on."""
        if isinstance(failure, ModelError):
            self.errors += failure.diagnostics
        else:
            self.errors.append(syntax_error(self.tokens[self.start : position + 1], set(self._accepted)))
        end = self._end_of_statement(position)
        span = self._span(min(self.start, end - 1), end)
        start = min([span.start, *self._unwind()])
        self.state.feed_token(Token("BROKEN", "", Span(span.source, start, span.end)))
        return end

    def _unwind(self) -> list[int]:
        """Drop the statement so far, with any block that it has closed. Gives where its tokens start."""
        starts, closed = [], 0
        while closed or "BROKEN" not in self._accepted:
            self.state.state_stack.pop()
            if isinstance(dropped := self.state.value_stack.pop(), Token):
                closed = max(0, closed + (dropped.text == "}") - (dropped.text == "{"))
                starts.append(dropped.span.start)
        return starts

    def _end_of_statement(self, position: int) -> int:
        depth = sum(t.text == "{" and not t.unclosed for t in self.tokens[self.start : position])
        depth = max(0, depth - sum(token.text == "}" for token in self.tokens[self.start : position]))
        for end in range(position, len(self.tokens) - 1):
            token = self.tokens[end]
            if depth == 0 and (token.type == NEWLINE or (token.text == "}" and self.blocks)):
                return end
            if token.text == "{" and token.opens_block and token.unclosed:
                break
            depth = max(0, depth + (token.text == "{" and not token.unclosed) - (token.text == "}"))
        return len(self.tokens) - 1

    def _span(self, start: int, end: int) -> Span:
        first, last = self.tokens[max(start, 0)].span, self.tokens[end - 1].span
        return Span(first.source, first.start, last.end)
