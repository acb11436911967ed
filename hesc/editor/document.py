"""One version of an open file, and the places in it as the protocol counts them."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path

from lsprotocol import types
from pygls.uris import from_fs_path
from pygls.workspace import PositionCodec

from hesc.data.text import read_text
from hesc.dsl import syntax
from hesc.dsl.diagnostics import Source, Span
from hesc.dsl.loader import load
from hesc.editor.analysis import Analysis, analyse
from hesc.editor.cursor import Cursor, cursor_at
from hesc.editor.findings import Finding, Place
from hesc.editor.names import Names
from hesc.limits import MODEL_BYTES

_SEVERITIES = {"error": types.DiagnosticSeverity.Error, "warning": types.DiagnosticSeverity.Warning}


class Document:
    """`unsaved` has the text of each open file, which counts in place of what is on disk."""

    def __init__(
        self, uri: str, path: Path | None, text: str, unsaved: Mapping[Path, str], codec: PositionCodec
    ) -> None:
        self.uri, self._unsaved, self._codec = uri, unsaved, codec
        self.source = Source(str(path or uri), _with_line_feeds(text), path)

    @cached_property
    def names(self) -> Names:
        return Names(load(self.source, self._read))

    @cached_property
    def analysis(self) -> Analysis:
        return analyse(self.names.modules)

    def uses(self, path: Path | None) -> bool:
        used = (module.source.path for module in self.names.modules[:-1])
        return path is not None and path.resolve() in {each.resolve() for each in used if each}

    def cursor(self, position: types.Position) -> Cursor | None:
        lines = self.source.text.split("\n")[: position.line + 1]
        end = min(position.character, self._codec.client_num_units(lines[-1]))
        column = self._codec.position_from_client_units(lines[-1:], types.Position(0, end)).character
        return cursor_at(self.source, sum(len(line) + 1 for line in lines[:-1]) + column)

    def location(self, place: Place | Span) -> types.Location:
        place = Place.of(place) if isinstance(place, Span) else place
        sources = {module.source.name: module.source for module in self.names.modules}
        lines = sources[place.file].text.split("\n") if place.file in sources else []

        def position(line: int, column: int) -> types.Position:
            before = lines[line - 1][: column - 1] if line <= len(lines) else ""
            return types.Position(line - 1, self._codec.client_num_units(before))

        uri = self.uri if place.file == self.source.name else from_fs_path(str(Path(place.file).absolute()))
        start, end = position(place.line, place.column), position(place.end_line, place.end_column)
        return types.Location(uri or self.uri, types.Range(start, end))

    def diagnostics(self) -> list[types.Diagnostic]:
        """A file with nothing in it yet is no mistake."""
        return [self._diagnostic(each) for each in self.analysis.findings] if self.source.text.strip() else []

    def _diagnostic(self, finding: Finding) -> types.Diagnostic:
        """What is wrong in another file is shown at the line of this one that led there."""
        trail = [(f"in {name}", place) for name, place in finding.instances]
        trail += [(finding.message, finding.place)] if finding.place else []
        here = next((place for _, place in reversed(trail) if place.file == self.source.name), None)
        uses = [node.span for node in self.names.modules[-1].statements if isinstance(node, syntax.Use)]
        related = [
            types.DiagnosticRelatedInformation(self.location(place), message)
            for message, place in trail
            if place is not here
        ]
        return types.Diagnostic(
            self.location(here or (uses[-1] if uses and trail else Place(self.source.name))).range,
            finding.message + f"\nhelp: {finding.help}" * bool(finding.help),
            _SEVERITIES[finding.severity],
            source="hesc",
            related_information=related or None,
        )

    def _read(self, path: Path) -> Source:
        text = self._unsaved.get(path.resolve())
        return Source(
            str(path), read_text(path, MODEL_BYTES) if text is None else _with_line_feeds(text), path
        )


def _with_line_feeds(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")
