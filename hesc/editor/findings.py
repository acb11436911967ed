"""Errors and warnings as data, for `hesc check --json` and the language server."""

from __future__ import annotations

import re
from dataclasses import asdict, dataclass
from typing import Any, Literal

from hesc.dsl.diagnostics import Diagnostic, ModelError, Span
from hesc.errors import HescError

Severity = Literal["error", "warning"]
_TOLD = re.compile(
    r"(?:(?P<file>[^\n]+?)(?::(?P<line>\d+))?(?::(?P<column>\d+))?: (?:error|warning): |(?:error|warning): )?"
    r"(?P<message>[^\n]*)"
)
_HELP = "\n  help: "


@dataclass(frozen=True)
class Place:
    """Lines and columns count characters from 1, and the end is the first character after."""

    file: str
    line: int = 1
    column: int = 1
    end_line: int = 1
    end_column: int = 1

    @staticmethod
    def of(span: Span) -> Place:
        end = Span(span.source, span.end, span.end)
        return Place(span.source.name, span.line, span.column, end.line, end.column)


@dataclass(frozen=True)
class Finding:
    """`instances` are the device instances that led to `place`, outermost first."""

    severity: Severity
    message: str
    help: str = ""
    place: Place | None = None
    instances: tuple[tuple[str, Place], ...] = ()

    def to_dict(self) -> dict[str, Any]:
        instances = [{"name": name, "place": asdict(place)} for name, place in self.instances]
        return asdict(self) | {"instances": instances}


def errors_of(failure: HescError) -> list[Finding]:
    if isinstance(failure, ModelError):
        return [_of_diagnostic(each) for each in failure.diagnostics]
    return [of_text(str(failure), "error")]


def of_text(text: str, severity: Severity) -> Finding:
    """From the form in which hesc prints a message: `file:line:column: error: message`, then `help:`."""
    told = _TOLD.match(text)
    assert told is not None
    line, column = int(told["line"] or 1), int(told["column"] or 1)
    place = Place(told["file"], line, column, line, column) if told["file"] else None
    return Finding(severity, told["message"], text.partition(_HELP)[2], place)


def _of_diagnostic(diagnostic: Diagnostic) -> Finding:
    if (origin := diagnostic.origin) is None:
        return Finding("error", diagnostic.message, diagnostic.hint)
    instances = tuple((name, Place.of(span)) for name, span in origin.instances if not span.source.is_shipped)
    return Finding("error", diagnostic.message, diagnostic.hint, Place.of(origin.written), instances)
