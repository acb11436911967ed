"""What a library's comments say of its devices, functions and accounts."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import takewhile

from hesc.dsl import syntax
from hesc.dsl.diagnostics import Source
from hesc.dsl.parser import parse

_LISTED = (syntax.Device, syntax.Func, syntax.Account, syntax.Let)


@dataclass(frozen=True)
class Item:
    """A parameter with its default, or a member with its kind."""

    name: str
    detail: str
    meaning: str


@dataclass(frozen=True)
class Entry:
    kind: str
    name: str
    paragraphs: tuple[str, ...]
    parameters: tuple[Item, ...]
    members: tuple[Item, ...]


@dataclass(frozen=True)
class Library:
    name: str
    paragraphs: tuple[str, ...]
    entries: tuple[Entry, ...]


def describe(name: str, source: Source) -> Library:
    """A name that begins with an underscore is private, and is left out."""
    public = [each for each in parse(source).statements if type(each) in _LISTED and _is_public(each)]
    heading = list(takewhile(_is_comment, source.text.split("\n")))
    entries = tuple(entry_of(each) for each in public if isinstance(each, syntax.Declaration))
    return Library(name, _paragraphs(heading), entries)


def entry_of(node: syntax.Declaration) -> Entry:
    formals = node.formals if isinstance(node, syntax.Device | syntax.Func) else ()
    parameters = tuple(
        Item(each.name.name, each.default.span.text if each.default else "", _remark(each))
        for each in formals
    )
    members = _members(node) if isinstance(node, syntax.Device) else ()
    return Entry(kind_of(node), node.name.name, _above(node), parameters, members)


def kind_of(node: syntax.Node) -> str:
    """The keyword that declares it, or `argument`, `index` or `instance`."""
    if isinstance(node, syntax.Variable):
        return node.kind
    return "argument" if isinstance(node, syntax.Formal) else type(node).__name__.lower()


def comments_on(node: syntax.Node) -> str:
    """The comment that ends a declaration's line, or else those right above it."""
    begins_line = not node.span.source.text[node.span.start - node.span.column + 1 : node.span.start].strip()
    return _remark(node) or "\n\n".join(_above(node) if begins_line else ())


def _above(node: syntax.Node) -> tuple[str, ...]:
    earlier = node.span.source.text.split("\n")[: node.span.line - 1]
    return _paragraphs(list(takewhile(_is_comment, reversed(earlier)))[::-1])


def _members(device: syntax.Device) -> tuple[Item, ...]:
    """A member that several branches declare is listed as the first has it."""
    members: dict[str, Item] = {}
    for node in syntax.walk(device):
        if isinstance(node, syntax.Variable | syntax.Let | syntax.Account | syntax.Instance) and _is_public(
            node
        ):
            members.setdefault(node.name.name, Item(node.name.name, _detail(node), _remark(node)))
    return tuple(members.values())


def _detail(node: syntax.Declaration) -> str:
    return node.call.function.name if isinstance(node, syntax.Instance) else kind_of(node)


def _is_public(node: syntax.Node) -> bool:
    return isinstance(node, syntax.Declaration) and not node.name.name.startswith("_")


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#")


def _remark(node: syntax.Node) -> str:
    """The comment that ends the node's last line, if no other code stands between them."""
    rest = node.span.source.text[node.span.end :].partition("\n")[0].lstrip(", \t")
    return rest[1:].strip() if _is_comment(rest) else ""


def _paragraphs(comments: list[str]) -> tuple[str, ...]:
    text = "\n".join(line.strip().lstrip("#").strip() for line in comments)
    return tuple(" ".join(each.split()) for each in text.split("\n\n") if each.strip())
