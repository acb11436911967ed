"""`hesc library`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING, Annotated

import typer

from hesc.errors import HescError

if TYPE_CHECKING:
    from hesc.dsl.reference import Entry, Item, Library

_WIDTH = 100
_PREFACE = """\
# The standard library

`hesc library --markdown` writes this page from the comments in the library's source, and `hesc library NAME`
prints one entry. [write-a-library.md](write-a-library.md) shows how the devices fit together."""


def library(
    name: Annotated[
        str | None, typer.Argument(help="A device, a function, a library such as std.power, or a .hes file.")
    ] = None,
    markdown: Annotated[
        bool, typer.Option("--markdown", help="Print the full reference as Markdown.")
    ] = False,
) -> None:
    """List the standard devices, or show the reference of one."""
    libraries = _chosen(name)
    if markdown:
        blocks = [_PREFACE] * (name is None) + [block for each in libraries for block in _markdown(each)]
    elif name is None:
        blocks = [*map(_listing, libraries), "`hesc library NAME` shows the parameters of each."]
    else:
        blocks = [block for each in libraries for entry in each.entries for block in _plain(each, entry)]
    print("\n\n".join(blocks))


def _chosen(name: str | None) -> list[Library]:
    from hesc.dsl.diagnostics import did_you_mean
    from hesc.dsl.loader import LIBRARY

    if name is not None and name.lower().endswith(".hes"):
        own = _read(f'"{name}"', Path(name))
        if not own.entries:
            raise HescError(
                f"{name}: error: it declares no device or function\n  help: give a library's file"
            )
        return [own]
    shipped = [_read(f"std.{path.stem}", path) for path in sorted(LIBRARY.glob("*.hes"))]
    if name is None:
        return shipped
    known = {each.name: each for each in shipped}
    known |= {entry.name: replace(each, entries=(entry,)) for each in shipped for entry in each.entries}
    for candidate, found in known.items():
        if name.casefold() in (candidate.casefold(), candidate.removeprefix("std.")):
            return [found]
    hint = did_you_mean(name, known) or "`hesc library` lists what it has"
    raise HescError(f"error: the library has no `{name}`\n  help: {hint}")


def _read(name: str, path: Path) -> Library:
    from hesc.data.text import read_text
    from hesc.dsl.diagnostics import Source
    from hesc.dsl.reference import describe
    from hesc.limits import MODEL_BYTES

    return describe(name, Source(str(path), read_text(path, MODEL_BYTES), path))


def _listing(library: Library) -> str:
    rows = [
        (entry.name, "".join(entry.paragraphs[:1]).split(". ")[0].rstrip(".")) for entry in library.entries
    ]
    return _columns(f"use {library.name}", rows)


def _plain(library: Library, entry: Entry) -> Iterator[str]:
    yield f"{entry.kind} {entry.name}  (use {library.name})"
    yield from (fill(each, _WIDTH) for each in entry.paragraphs)
    if entry.parameters:
        yield _columns("Parameters", [(_with_default(each), each.meaning) for each in entry.parameters])
    if entry.members:
        yield _columns("Members", [(f"{each.name} ({each.detail})", each.meaning) for each in entry.members])


def _with_default(parameter: Item) -> str:
    return f"{parameter.name} = {parameter.detail}" if parameter.detail else parameter.name


def _columns(title: str, rows: Sequence[tuple[str, str]]) -> str:
    width = max((len(left) for left, _ in rows), default=0)
    lines = [title]
    for left, right in rows:
        start = f"  {left:{width}}  "
        room = max(_WIDTH, len(start) + _WIDTH // 2)
        lines.append(
            fill(right, room, initial_indent=start, subsequent_indent=" " * len(start)) or start.rstrip()
        )
    return "\n".join(lines)


def _markdown(library: Library) -> Iterator[str]:
    yield f"## `use {library.name}`"
    yield from library.paragraphs
    for entry in library.entries:
        yield f"### {entry.kind} `{entry.name}`"
        yield from entry.paragraphs
        if any(each.meaning for each in entry.parameters):
            yield _table("Parameter | Default", entry.parameters)
        elif entry.parameters:
            yield f"`{entry.name}({', '.join(map(_with_default, entry.parameters))})`"
        if entry.members:
            yield _table("Member | Kind", entry.members)


def _table(header: str, items: Sequence[Item]) -> str:
    rows = [f"| `{each.name}` | {each.detail and f'`{each.detail}`'} | {each.meaning} |" for each in items]
    return "\n".join([f"| {header} | Meaning |", "| --- | --- | --- |", *rows])
