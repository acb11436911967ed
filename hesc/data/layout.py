"""Telling a table's title, header and data apart."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from itertools import pairwise

from hesc.data.errors import DataError
from hesc.data.grid import Grid, bare, cell_at, fold, place_of, shorten
from hesc.data.numbers import is_number, parse_number, stands_for_number
from hesc.data.timestamps import is_stamp

LONG_RUN = 12
"""So many numbers that count up by one are no measurements."""
_PREAMBLE = 100
_SAMPLE = 40
_UNIT = re.compile(
    r"[\[(（].*[\])）]|[kMGT]?(Wh?|VAr?)|[%$€£¥元℃h]|EUR|USD|p\.?u\.?|°[CF]|k?[gmV]|[^\s\d/]{1,5}/[^\s/]{1,5}"
)
_LABEL_HEADINGS = {"name", "names", "label", "labels", "id", "名称"}


class Kind(Enum):
    EMPTY = auto()
    NUMBER = auto()
    TIME = auto()
    TEXT = auto()


@dataclass(frozen=True)
class Layout:
    """A grid's data rows, with a name (perhaps empty) and a kind for each column."""

    body: Grid
    names: list[str]
    kinds: list[Kind]
    header_line: int | None

    def cells(self, index: int, span: slice = slice(None)) -> list[str]:
        return [row[index] if index < len(row) else "" for row in self.body.rows[span]]

    def place(self, row: int, index: int) -> str:
        return place_of(self.body.source, self.body.lines[row], index, cell_at(self.names, index))


def kind_of(cell: str) -> Kind:
    if not cell:
        return Kind.EMPTY
    if is_number(cell):
        return Kind.NUMBER
    if is_stamp(cell):
        return Kind.TIME
    return Kind.NUMBER if stands_for_number(cell) else Kind.TEXT


def find_layout(grid: Grid, wanted: Sequence[str] = ()) -> Layout:
    """`wanted` names columns that the caller expects, which settles where the header is."""
    if not grid.rows:
        raise DataError(grid.source, "the table is empty", "check that it was saved")
    header = _row_naming(grid, wanted)
    if header is None:
        header, start = _find_header(grid)
    else:
        start = header + 1
    names = [] if header is None else _names(grid.rows[header])
    if header is not None and start + 1 < len(grid.rows) and _heads_numbers(*grid.rows[start : start + 2]):
        start += 1
    body = Grid(grid.source, grid.rows[start:], grid.lines[start:], grid.delimiter)
    if not body.rows:
        raise DataError(grid.source, "there are no rows beneath the header", "check that they were saved")
    kinds = _column_kinds(_spread(body.rows))
    if names and len(kinds) == len(names) + 1 and kinds[0] is Kind.TEXT and kind_of(names[0]) is Kind.TEXT:
        names = _with_row_names(names, body)
    width = len(names) or len(kinds)
    kinds = _column_kinds(_spread(body.rows), width)
    return Layout(body, names or [""] * width, kinds, None if header is None else grid.lines[header])


def _with_row_names(names: list[str], body: Grid) -> list[str]:
    """R leaves its row names without a heading. A decimal comma also adds a cell, but a whole number."""
    has_points = any("." in cell for row in _spread(body.rows) for cell in row[1:])
    return ["", *names] if has_points or body.delimiter != "," else names


def _names(row: list[str]) -> list[str]:
    """NumPy writes its header as a comment."""
    return [row[0].removeprefix("#").strip(), *row[1:]]


def _row_naming(grid: Grid, wanted: Sequence[str]) -> int | None:
    """The first row that has the wanted names and is as wide as a header must be."""
    keys = {fold(name) for name in wanted if not is_number(name)}
    for at, row in enumerate(grid.rows[:_PREAMBLE] if keys else []):
        is_title = len(row) == 1 and at + 1 < len(grid.rows) and len(grid.rows[at + 1]) > 1
        if keys <= {form(name) for name in _names(row) for form in (fold, bare)} and not is_title:
            return at
    return None


def _spread(rows: list[list[str]]) -> list[list[str]]:
    return rows[:: len(rows) // _SAMPLE + 1]


def _column_kinds(rows: list[list[str]], width: int | None = None) -> list[Kind]:
    if width is None:
        widths = Counter(map(len, rows))
        width = max(widths, key=lambda each: (widths[each], each))
    kinds = []
    for index in range(width):
        counts = Counter(kind_of(cell_at(row, index)) for row in rows)
        commonest = max((Kind.NUMBER, Kind.TIME, Kind.TEXT), key=counts.__getitem__)
        kinds.append(commonest if counts[commonest] else Kind.EMPTY)
    return kinds


def _find_header(grid: Grid) -> tuple[int | None, int]:
    """The header's position, if there is one, and that of the first row after the titles and header."""
    rows = grid.rows
    figures = [row for row in _spread(rows[1:]) or rows if any(is_number(c) or is_stamp(c) for c in row)]
    if not figures and not any(map(is_number, rows[0])):
        return _header_of_labels(grid), 1
    kinds = _column_kinds(figures[len(figures) // 4 :] or rows[:1])
    at = 0
    while at + 1 < min(len(rows), _PREAMBLE) and _is_title(grid, at, kinds):
        at += 1
    if _is_named(rows[at], kinds) or _is_numbered(grid, at, kinds):
        return at, at + 1
    if at and len(rows[at - 1]) > 1 and not rows[at - 1][0].startswith("#"):
        return at - 1, at  # A header that is too short, which the caller reports.
    return None, at


def _header_of_labels(grid: Grid) -> int:
    first = grid.rows[0]
    if _LABEL_HEADINGS.isdisjoint(map(fold, first)) and len(grid.rows) > 1:
        problem = f'the table has no numbers, and "{shorten(first[0])}" may be a heading or a label'
        hint = 'for labels, head the column and name it: column = "name"; for numbers, check file and sheet'
        raise DataError(place_of(grid.source, grid.lines[0], 0), problem, hint)
    return 0


def _is_title(grid: Grid, at: int, kinds: list[Kind]) -> bool:
    row, below = grid.rows[at], grid.rows[at + 1]
    first = next(cell for cell in row if cell)
    if first.startswith("#") and not stands_for_number(first):
        return len(row) != len(kinds) or below[0].startswith("#") or _is_named(below, kinds)
    if kind_of(first) is not Kind.TEXT and not _is_prose(first):
        return len(row) < min(len(below), len(kinds)) and _is_named(below, kinds)
    if len(row) < len(kinds):
        # A row of data that lost its last cells still starts with a label and a number.
        lost_cells = kinds[0] is Kind.TEXT and any(map(is_number, row)) and not first.endswith(":")
        return not lost_cells or _is_named(below, kinds)
    if not _is_named(below, kinds) or _holds_units(below):
        return False
    # Two rows of names: a title and a header, or a header and a row of bad cells.
    set_apart = grid.lines[at + 1] > grid.lines[at] + 1
    return set_apart or first.endswith(":") or (_is_prose(first) and kinds[0] is not Kind.TEXT)


def _is_prose(cell: str) -> bool:
    words = re.findall(r"[^\W\d_]{2,}", re.sub(r"[\[(（].{0,80}[\])）]", "", cell))
    return not is_stamp(cell) and (len(words) >= 3 or len(re.findall(r"[\u4e00-\u9fff]", "".join(words))) > 5)


def _is_named(row: list[str], kinds: list[Kind]) -> bool:
    """Whether `row` has names where the rows beneath have numbers or times."""
    # A cell such as `10 m` may be a name or a broken number, so the others decide.
    cells = zip(row, kinds, strict=False)
    above = [(kind_of(cell), kind) for cell, kind in cells if cell and not _is_wreck(cell)]
    differs = [found is not kind for found, kind in above if kind in (Kind.NUMBER, Kind.TIME)]
    return bool(differs) and all(differs)


def _is_wreck(cell: str) -> bool:
    return kind_of(cell) is Kind.NUMBER and not is_number(cell)


def _holds_units(row: list[str]) -> bool:
    cells = [cell for cell in row if cell not in ("", "-")]
    units = [cell for cell in cells if _UNIT.fullmatch(cell) and kind_of(cell) is Kind.TEXT]
    return bool(units) and len(units) >= len(cells) - (row[0] not in units) and not is_stamp(row[0])


def _heads_numbers(row: list[str], below: list[str]) -> bool:
    """Whether `row` gives the units of the numbers below it. Above labels, W is a label too."""
    units = [index for index, cell in enumerate(row) if _UNIT.fullmatch(cell)]
    return _holds_units(row) and all(kind_of(cell_at(below, index)) is not Kind.TEXT for index in units)


def _is_numbered(grid: Grid, at: int, kinds: list[Kind]) -> bool:
    """Whether the row heads its columns with numbers, such as the hours 1 to 24, or years."""
    row, below = grid.rows[at], grid.rows[at + 1 :]
    corner = next((index for index, cell in enumerate(row) if is_number(cell)), len(row))
    if not below or corner == len(row):
        return False
    if corner and kinds[0] is Kind.TIME and kind_of(row[0]) is Kind.TEXT:
        return True
    headings, following = _whole_numbers(row[corner:]), _whole_numbers(below[0][corner:])
    if corner and _are_years(headings) and not _are_years(following):
        return True
    if corner and kinds[0] is Kind.NUMBER:
        return counts_up([each[0] for each in below[:_SAMPLE]]) and kind_of(row[0]) is not Kind.NUMBER
    if not headings or not counts_up(row[corner:]):
        return False
    if corner and not row[0]:
        return True
    has_fractions = not all(_whole_numbers(each[corner:]) for each in _spread(below))
    if len(headings) >= LONG_RUN and not (following and following[-1] - following[0] == len(headings) - 1):
        return True
    if len(headings) > 2 and has_fractions:
        problem = f"this row counts from {headings[0]} to {headings[-1]}, so it may be a header or data"
        hint = "give the columns names, such as h1, h2, h3, in place of this row or above it"
        raise DataError(place_of(grid.source, grid.lines[at], corner), problem, hint)
    return False


def counts_up(cells: list[str]) -> bool:
    """Whether the cells are 0, 1, 2, ... or 1, 2, 3, ..."""
    numbers = _whole_numbers(cells)
    return bool(numbers) and numbers[0] in (0, 1) and all(b == a + 1 for a, b in pairwise(numbers))


def _whole_numbers(cells: list[str]) -> list[int]:
    """The cells as integers; nothing unless each is one."""
    numbers = [parse_number(cell) for cell in cells]
    whole = [int(number) for number in numbers if number is not None and number.is_integer()]
    return whole if len(whole) == len(cells) else []


def _are_years(numbers: list[int]) -> bool:
    ascending = all(a < b for a, b in pairwise(numbers))
    return len(numbers) > 1 and ascending and numbers[0] >= 1950 and numbers[-1] <= 2100
