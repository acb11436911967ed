"""What a library's comments say of its devices, functions and accounts."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import takewhile

from hesc.dsl import syntax
from hesc.dsl.diagnostics import Source
from hesc.dsl.parser import parse

_KINDS = {syntax.Device: "device", syntax.Func: "func", syntax.Account: "account", syntax.Let: "let"}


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
    public = [each for each in parse(source).statements if type(each) in _KINDS and _is_public(each)]
    heading = list(takewhile(_is_comment, source.text.split("\n")))
    entries = tuple(_entry(each) for each in public if isinstance(each, syntax.Declaration))
    return Library(name, _paragraphs(heading), entries)


def _entry(node: syntax.Declaration) -> Entry:
    earlier = node.span.source.text.split("\n")[: node.span.line - 1]
    above = list(takewhile(_is_comment, reversed(earlier)))[::-1]
    formals = node.formals if isinstance(node, syntax.Device | syntax.Func) else ()
    parameters = tuple(
        Item(each.name.name, each.default.span.text if each.default else "", _remark(each))
        for each in formals
    )
    members = _members(node) if isinstance(node, syntax.Device) else ()
    return Entry(_KINDS[type(node)], node.name.name, _paragraphs(above), parameters, members)


def _members(device: syntax.Device) -> tuple[Item, ...]:
    """A member that several branches declare is listed as the first has it."""
    members: dict[str, Item] = {}
    for node in syntax.walk(device):
        if isinstance(node, syntax.Variable | syntax.Let | syntax.Account | syntax.Instance) and _is_public(
            node
        ):
            members.setdefault(node.name.name, Item(node.name.name, _kind(node), _remark(node)))
    return tuple(members.values())


def _kind(node: syntax.Declaration) -> str:
    if isinstance(node, syntax.Instance):
        return node.call.function.name
    return node.kind if isinstance(node, syntax.Variable) else _KINDS[type(node)]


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
