"""A table's columns as a file holds them, whatever its format."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from hesc.data.grid import Exact, place_of
from hesc.data.numbers import Mark, is_number, stands_for_number
from hesc.data.timestamps import is_stamp

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
_T = TypeVar("_T")
SAMPLE = 40
_PLAIN_CHARACTERS = dict.fromkeys(map(ord, "0123456789.+-eE"))


class Kind(Enum):
    EMPTY = auto()
    NUMBER = auto()
    TIME = auto()
    TEXT = auto()


def kind_of(cell: str) -> Kind:
    if not cell:
        return Kind.EMPTY
    if (cell.isascii() and cell.replace(".", "", 1).isdigit()) or is_number(cell):
        return Kind.NUMBER
    if is_stamp(cell):
        return Kind.TIME
    return Kind.NUMBER if stands_for_number(cell) else Kind.TEXT


def usual_kind(cells: Iterable[str]) -> Kind:
    counts = Counter(map(kind_of, cells))
    commonest = max((Kind.NUMBER, Kind.TIME, Kind.TEXT), key=counts.__getitem__)
    return commonest if counts[commonest] else Kind.EMPTY


def spread(items: Sequence[_T]) -> Sequence[_T]:
    """A sample from top to bottom."""
    return items[:: len(items) // SAMPLE + 1]


def factorised(items: Iterable[_T]) -> tuple[list[_T], Ints]:
    """The distinct items in order of first appearance, and each item's position among them."""
    places: dict[_T, int] = {}
    codes = np.array([places.setdefault(item, len(places)) for item in items], np.intp)
    return list(places), codes


class Column:
    """Cells of text. Subclasses hold them more compactly, and make text of them only on demand."""

    def __init__(self, cells: Any) -> None:
        self._held = cells

    def __len__(self) -> int:
        return len(self._held)

    def cell(self, row: int) -> str:
        return self._held[row]  # type: ignore[no-any-return]

    @cached_property
    def cells(self) -> list[str]:
        return self._held  # type: ignore[no-any-return]

    def top(self, count: int) -> list[str]:
        return [self.cell(row) for row in range(min(count, len(self)))]

    @cached_property
    def sample(self) -> list[str]:
        return [self.cell(row) for row in spread(range(len(self)))]

    @cached_property
    def kind(self) -> Kind:
        if self.cell(0) and self.plain is not None:
            return Kind.NUMBER
        kind = usual_kind(self.sample)
        return usual_kind(spread(list(filter(None, self.cells)))) if kind is Kind.EMPTY else kind

    @cached_property
    def distinct(self) -> tuple[list[str], Ints]:
        return factorised(self.cells)

    @cached_property
    def plain(self) -> Floats | None:
        """The numbers, with NaN for an empty cell, if all are written as programs write them."""
        if "".join(self.cells).translate(_PLAIN_CHARACTERS):
            return None
        try:
            values = np.array([float(cell or "nan") for cell in self.cells])
        except ValueError:
            return None
        return None if np.isinf(values).any() else values

    def characters(self) -> NDArray[np.uint8] | None:
        """A row of bytes for each cell, where that is quick and all are equally long."""
        return None


class TypedColumn(Column):
    """A NumPy array of numbers, in which NaN is an empty cell."""

    def cell(self, row: int) -> str:
        value = float(self._held[row])
        return "" if np.isnan(value) else Exact(repr(value).removesuffix(".0"))

    @cached_property
    def cells(self) -> list[str]:
        return self.top(len(self))

    @cached_property
    def kind(self) -> Kind:
        return Kind.EMPTY if np.isnan(self._held).all() else Kind.NUMBER

    @cached_property
    def plain(self) -> Floats:
        return np.asarray(self._held, float)


@dataclass(eq=False)
class RawTable:
    """The rows of data, with a name (perhaps empty) for each column."""

    source: str
    names: list[str]
    columns: list[Column]
    lines: Sequence[int]
    """Each row's number in an editor or a spreadsheet."""
    header_line: int | None = None
    delimiter: str = ""
    decimal: Mark | None = "."
    """The decimal mark, where the format settles it."""
    missing: dict[int, float] = field(default_factory=dict)
    """By column, the code for a missing value that the file declares or its format defines."""
    overlong: dict[int, int] = field(default_factory=dict)
    """The number of cells in each row that has too many."""
    index: int | None = None
    """How many leading columns label the rows, where the format says so."""
    label_columns: int | None = None
    """How many leading columns may be matched to an axis, where not all may."""
    is_chosen: bool = False
    """Whether the columns are already those that were asked for."""
    skipped: frozenset[int] = frozenset()
    """The lines of comments and units."""
    aliases: dict[str, int] = field(default_factory=dict)
    """Other names by which a format's columns go."""
    memo: dict[Any, Any] = field(default_factory=dict)
    """What was worked out for one `read`, and serves the next."""

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def kinds(self) -> list[Kind]:
        return [column.kind for column in self.columns]

    def row(self, row: int) -> list[str]:
        return [column.cell(row) for column in self.columns]

    def place(self, row: int, index: int) -> str:
        name = self.names[index] if index < len(self.names) else ""
        return place_of(self.source, self.lines[row], index, name)
