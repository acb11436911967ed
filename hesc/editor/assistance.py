"""Hover text, completions and definitions, free of any protocol."""

from __future__ import annotations

import inspect
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from hesc.compiler.arrays import Axes, Axis
from hesc.compiler.elaboration.built_ins import BUILT_INS
from hesc.dsl import syntax
from hesc.dsl.diagnostics import Span
from hesc.dsl.loader import LIBRARY
from hesc.dsl.reference import comments_on, entry_of, kind_of
from hesc.dsl.tokens import STATEMENT_KEYWORDS
from hesc.editor.cursor import Cursor
from hesc.editor.names import Declared, Names, Table, arguments_of

_MEMBERS_SHOWN = 4


@dataclass(frozen=True)
class Completion:
    """`kind` is a keyword of the language, or `argument`, `index`, `instance`, `library` or `keyword`."""

    label: str
    kind: str
    text: str
    documentation: str = ""


def declaration_at(cursor: Cursor, names: Names) -> Declared | None:
    if cursor.names_argument and cursor.callee:
        named = arguments_of(names.resolve([cursor.callee], cursor.span)).get(cursor.word)
        if named is not None or cursor.callee in BUILT_INS:
            return named
    return names.resolve([*cursor.owners, cursor.word], cursor.span)


def definition_at(cursor: Cursor, names: Names) -> Span | None:
    found = declaration_at(cursor, names)
    return found.name.span if found and found.name else None


def hover_at(cursor: Cursor, names: Names, axes: Mapping[syntax.Node, Mapping[str, Axes]]) -> str | None:
    """Markdown for the name at the cursor."""
    if (node := declaration_at(cursor, names)) is None:
        if cursor.owners or cursor.word not in BUILT_INS:
            return None
        return (
            f"`{cursor.word}`, a built-in function\n\n{inspect.getdoc(BUILT_INS[cursor.word]) or ''}".strip()
        )
    known = axes.get(node, {})
    path = ".".join((*cursor.owners, cursor.word))
    exact = [value for name, value in known.items() if f".{path}".endswith(f".{name}")]
    parts = [f"```hes\n{_heading(node)}\n```", _documentation(node)]
    if candidates := exact or list(known.values()):
        parts.append(_axes_text(candidates[0], isinstance(node, syntax.Set | syntax.Time)))
    return "\n\n".join(part for part in parts if part)


def completions_at(cursor: Cursor, names: Names) -> Iterator[Completion]:
    if cursor.keyword == "use":
        prefix = "" if cursor.owners else "std."
        for path in sorted(LIBRARY.glob("*.hes")):
            yield Completion(prefix + path.stem, "library", prefix + path.stem)
    elif cursor.owners:
        owner = names.resolve(cursor.owners, cursor.span)
        yield from _offers(names.members(owner) if owner else {}, cursor)
    else:
        if cursor.callee:
            for name, node in arguments_of(names.resolve([cursor.callee], cursor.span)).items():
                yield Completion(f"{name} =", "argument", f"{name} = ", _documentation(node))
        visible = names.visible_at(cursor.span)
        yield from _offers(visible, cursor)
        yield from (Completion(name, "func", name) for name in sorted(BUILT_INS.keys() - visible.keys()))
        if cursor.keyword is None:
            yield from (Completion(word, "keyword", word) for word in STATEMENT_KEYWORDS)


def _offers(table: Table, cursor: Cursor) -> Iterator[Completion]:
    """The private names of other files are left out."""
    for name, node in table.items():
        if not name.startswith("_") or node.span.source is cursor.span.source:
            yield Completion(name, kind_of(node), name, _documentation(node))


def _heading(node: Declared) -> str:
    if isinstance(node, syntax.Device | syntax.Func):
        return f"{kind_of(node)} {node.name.name}({', '.join(each.span.text for each in node.formals)})"
    first, *rest = node.span.text.split("\n")
    return first.partition(" {")[0] if isinstance(node, syntax.Lower) else first + " …" * bool(rest)


def _documentation(node: Declared) -> str:
    if not isinstance(node, syntax.Device | syntax.Func):
        return comments_on(node)
    entry = entry_of(node)
    lists = [
        "\n".join([f"**{title}**\n", *(f"- `{item.name}` {item.meaning}".rstrip() for item in items)])
        for title, items in (("Arguments", entry.parameters), ("Members", entry.members))
        if any(item.meaning for item in items)
    ]
    return "\n\n".join([*entry.paragraphs, *lists])


def _axes_text(axes: Axes, is_set: bool) -> str:
    if is_set:
        return "; ".join(f"{_count(axis)}: {_members(axis)}" for axis in axes)
    return (
        "Axes: " + " × ".join(f"`{axis.name}` ({len(axis.members):,})" for axis in axes)
        if axes
        else "No axes"
    )


def _count(axis: Axis) -> str:
    return f"{len(axis.members):,} member{'s' * (len(axis.members) != 1)}"


def _members(axis: Axis) -> str:
    shown = [f"`{member}`" for member in axis.members[:_MEMBERS_SHOWN]]
    return ", ".join(shown + ["…"] * (len(axis.members) > _MEMBERS_SHOWN))
