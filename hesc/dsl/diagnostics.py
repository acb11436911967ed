"""Places in source text, and errors that point at them."""

import difflib
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from hesc.errors import HescError

_EXCERPT_WIDTH = 160
LIBRARY = Path(__file__).parent.parent / "library"
"""The folder of the `std` library."""


@dataclass(frozen=True, eq=False)
class Source:
    """A model's text. `path` is None for text that came from no file."""

    name: str
    text: str = field(repr=False)
    path: Path | None = None

    @property
    def is_shipped(self) -> bool:
        return self.path is not None and self.path.parent == LIBRARY


@dataclass(frozen=True)
class Span:
    """The characters `start:end` of a source."""

    source: Source
    start: int
    end: int

    @property
    def line(self) -> int:
        return self.source.text.count("\n", 0, self.start) + 1

    @property
    def column(self) -> int:
        return self.start - self.source.text.rfind("\n", 0, self.start)

    @property
    def text(self) -> str:
        return self.source.text[self.start : self.end]

    def excerpt(self) -> str:
        """The first line of the span, with carets beneath it."""
        text = self.source.text
        first = max(self.start - self.column + 1, self.start - _EXCERPT_WIDTH)
        newline = text.find("\n", self.start)
        last = min(len(text) if newline < 0 else newline, self.start + _EXCERPT_WIDTH)
        shown = "".join(c if c.isprintable() else " " for c in text[first:last])
        indent = display_width(shown[: self.start - first])
        carets = max(1, display_width(shown[self.start - first : self.end - first]))
        return f"  {shown.rstrip()}\n  {' ' * indent}{'^' * carets}"

    def __str__(self) -> str:
        return f"{self.source.name}:{self.line}:{self.column}"


@dataclass(frozen=True)
class Origin:
    """Where something was written, and the device instances that led there, outermost first."""

    span: Span
    instances: tuple[tuple[str, Span], ...] = ()

    @property
    def written(self) -> Span:
        """The nearest place that is the user's own: for text of the standard library, where it was used."""
        spans = [self.span, *(span for _, span in reversed(self.instances))]
        return next((span for span in spans if not span.source.is_shipped), self.span)


@dataclass(frozen=True)
class Diagnostic:
    message: str
    origin: Origin | None = None
    hint: str = ""

    def __str__(self) -> str:
        if self.origin is None:
            lines = [f"error: {self.message}"]
        else:
            place, inner = self.origin.written, self.origin.span
            lines = [f"{place}: error: {self.message}", place.excerpt()]
            steps = [each for each in reversed(self.origin.instances) if not each[1].source.is_shipped]
            lines += [
                f"  in {name}, at {span}" for name, span in steps if span is not place or place is inner
            ]
            if place is not inner:
                lines.append(f"  from std.{Path(inner.source.name).stem}, line {inner.line}:")
                lines += [f"  {line}" for line in inner.excerpt().splitlines()]
        if self.hint:
            lines.append(f"  help: {self.hint}")
        return "\n".join(lines)


class ModelError(HescError):
    """All the errors found in one run over a model."""

    def __init__(self, *diagnostics: Diagnostic) -> None:
        super().__init__(*diagnostics)
        self.diagnostics = diagnostics

    def __str__(self) -> str:
        return "\n".join(map(str, self.diagnostics))


def error(message: str, origin: Origin | None = None, hint: str = "") -> ModelError:
    return ModelError(Diagnostic(message, origin, hint))


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A hint that offers the closest known name, or nothing."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    close = difflib.get_close_matches(name.casefold(), by_folded, n=1)
    return f"did you mean `{by_folded[close[0]]}`?" if close else ""


def display_width(text: str) -> int:
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)
