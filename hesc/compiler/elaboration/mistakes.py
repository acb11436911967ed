"""The errors that elaboration raises among its own parts."""

from hesc.dsl.diagnostics import ModelError
from hesc.dsl.syntax import Node
from hesc.limits import Limit


class Mistake(Exception):
    """An error raised where the text is out of sight. The construct being elaborated gives it its place."""

    def __init__(self, message: str, hint: str = "") -> None:
        super().__init__(message)
        self.message = message
        self.hint = hint


class Unready(ModelError):
    """A value was needed for its own sake, or before the model's structure was known. Later it may do."""


class WrongLevel(ModelError):
    """The upper level named something that each lower level has a copy of, or a lower level named a level."""


class Exhausted(ModelError):
    """The run has used up its steps or its stack, and cannot go on to other errors."""


def within(limit: Limit, count: float, things: str) -> None:
    if count > limit.value:
        amount = f"{count:,.0f}" if count < 1e15 else f"{count:.3g}"
        raise Mistake(f"this needs {amount} {things}, which is too many", limit.hint)


def text_of(node: Node) -> str:
    """A node's text on one short line."""
    text = " ".join(
        node.span.source.text[node.span.start : min(node.span.end, node.span.start + 400)].split()
    )
    return text if len(text) <= 80 else text[:79] + "…"


def quoted(node: Node) -> str:
    return f"`{text_of(node)}`"
