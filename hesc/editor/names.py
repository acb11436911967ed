"""Which declaration a name means, from the syntax alone, so that it works in a model with errors."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from hesc.dsl import syntax
from hesc.dsl.diagnostics import Span
from hesc.dsl.loader import is_shipped, is_standard
from hesc.limits import RECURSION

Declared: TypeAlias = syntax.Declaration | syntax.Formal | syntax.Index
Table: TypeAlias = dict[str, Declared]


@dataclass(frozen=True)
class Names:
    """The names of a file and of those that it uses. The file itself is the last module."""

    modules: Sequence[syntax.Module]

    def visible_at(self, place: Span) -> Table:
        table = self._top(place)
        for node in self.enclosing(place):
            if not isinstance(node, syntax.If):
                table |= _table(syntax.children(node))
        return table

    def resolve(self, path: Sequence[str], place: Span, depth: int = 0) -> Declared | None:
        """The declaration of `a.b.c`, as written at a place."""
        found = self.visible_at(place).get(path[0])
        for name in path[1:]:
            found = found and self.members(found, depth).get(name)
        return found

    def members(self, owner: Declared, depth: int = 0) -> Table:
        """What may follow the owner and a dot."""
        match owner:
            case syntax.Instance():
                device = self.visible_at(owner.span).get(owner.call.function.name)
                return _table(syntax.children(device)) if isinstance(device, syntax.Device) else {}
            case syntax.Lower():
                copied = (syntax.Variable, syntax.Let, syntax.Account, syntax.Instance)
                shared = {name: n for name, n in self._top(owner.span).items() if isinstance(n, copied)}
                return shared | _table(owner.body)
            case syntax.Formal() if depth < RECURSION.value:
                for argument in self._arguments_given_for(owner):
                    if (path := _path_of(argument)) and (
                        given := self.resolve(path, argument.span, depth + 1)
                    ):
                        return self.members(given, depth + 1)
        return {}

    def enclosing(self, place: Span) -> Iterator[syntax.Node]:
        """The nodes around a place, outermost first."""
        nodes: Iterable[syntax.Node] = next(m.statements for m in self.modules if m.source is place.source)
        while node := next((each for each in nodes if _holds(each, place)), None):
            yield node
            nodes = syntax.children(node)

    def _top(self, place: Span) -> Table:
        """A model's own names hide the standard devices and functions, but not from the library itself."""
        statements = [node for module in self.modules for node in module.statements]
        standard = _table(node for node in statements if is_standard(node))
        own = _table(node for node in statements if not is_standard(node))
        return own | standard if is_shipped(syntax.Node(place)) else standard | own

    def _arguments_given_for(self, formal: syntax.Formal) -> Iterator[syntax.Expression]:
        owner = next(n for n in self.enclosing(formal.span) if isinstance(n, syntax.Device | syntax.Func))
        position = owner.formals.index(formal)
        nodes = (node for m in reversed(self.modules) for each in m.statements for node in syntax.walk(each))
        for call in (n for n in nodes if isinstance(n, syntax.Call) and n.function.name == owner.name.name):
            for number, argument in enumerate(call.arguments):
                if argument.name.name == formal.name.name if argument.name else number == position:
                    yield argument.value


def arguments_of(callee: Declared | None) -> Table:
    """What a call may name: the parameters, and a device's sizes."""
    if not isinstance(callee, syntax.Device | syntax.Func):
        return {}
    return {
        name: node
        for name, node in _table(syntax.children(callee)).items()
        if isinstance(node, syntax.Formal) or (isinstance(node, syntax.Variable) and node.kind == "size")
    }


def _holds(node: syntax.Node, place: Span) -> bool:
    """A block that is never closed runs to the end of the text."""
    is_open = hasattr(node, "body") and not node.span.source.text[node.span.end : place.start].strip()
    is_open = is_open and node.span.text.count("{") > node.span.text.count("}")
    return node.span.start <= place.start and (place.start < node.span.end or is_open)


def _table(nodes: Iterable[syntax.Node]) -> Table:
    """A name that several branches declare means the first."""
    table: Table = {}
    for node in nodes:
        if isinstance(node, syntax.If | syntax.Loop):
            table = _table(syntax.children(node)) | table
        elif isinstance(node, Declared) and node.name is not None:
            table.setdefault(node.name.name, node)
    return table


def _path_of(node: syntax.Expression) -> list[str]:
    match node:
        case syntax.Name():
            return [node.name]
        case syntax.Subscript():
            return _path_of(node.base)
        case syntax.Member() if base := _path_of(node.base):
            return [*base, node.member.name]
    return []
