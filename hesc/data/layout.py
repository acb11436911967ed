"""Telling a table's title, header and data apart."""

import re
from collections import Counter
from collections.abc import Container, Sequence
from itertools import pairwise

from hesc.data.errors import DataError
from hesc.data.grid import Grid, bare, cell_at, fold, label_key, place_of, role_of, shorten
from hesc.data.numbers import is_number, parse_number, stands_for_number
from hesc.data.raw import SAMPLE, Column, Kind, RawTable, kind_of, spread, usual_kind
from hesc.data.timestamps import is_stamp

LONG_RUN = 12
"""So many numbers that count up by one are no measurements."""
_PREAMBLE = 100
_DECLARED_CODE = re.compile(
    r"(?:missing|no.?data|fill.?value|fehlwert|缺测|缺失).{0,200}?(?<![\w.])(-\d{2,}(?:\.\d+)?|9{3,}(?:\.\d+)?)(?!\d)",
    re.IGNORECASE,
)
_UNIT = re.compile(
    r"[\[(（].*[\])）]|[kMGT]?(Wh?|VAr?)|[%$€£¥元℃h]|EUR|USD|p\.?u\.?|°[CF]|k?[gmV]|[^\s\d/]{1,5}/[^\s/]{1,5}"
)
_LABEL_HEADINGS = {"name", "names", "label", "labels", "id", "名称"}


def find_body(
    grid: Grid, wanted: Sequence[str] = (), members: Sequence[Container[str]] = ()
) -> tuple[int | None, int]:
    """The positions of the header, if there is one, and of the first row of data.

    Two things settle where the header is: the columns that are `wanted`, and the `members` of each axis.
    """
    if not grid.rows:
        raise DataError(grid.source, "the table is empty", "check that it was saved")
    header = _row_naming(grid, wanted)
    if header is None:
        header, start = _find_header(grid)
        if header is None and _names_members(grid.rows[start : start + 2], members):
            header, start = start, start + 1
    else:
        start = header + 1
    if header is not None and start + 1 < len(grid.rows) and _heads_numbers(*grid.rows[start : start + 2]):
        start += 1
    if start >= len(grid.rows):
        raise DataError(grid.source, "there are no rows beneath the header", "check that they were saved")
    return header, start


def table_of(grid: Grid, header: int | None, start: int) -> RawTable:
    kept = range(start, _end_of_data(grid, start))
    kept_rows = [at for at in kept if not is_comment(grid.rows[at][0])] or kept
    body = Grid(grid.source, [grid.rows[at] for at in kept_rows], [], grid.delimiter)
    names = [] if header is None else _names(grid.rows[header])
    width = _usual_width(spread(body.rows))
    is_labelled = usual_kind(row[0] for row in spread(body.rows)) is Kind.TEXT
    if names and width == len(names) + 1 and is_labelled and kind_of(names[0]) is Kind.TEXT:
        names = _with_row_names(names, body)
    width = len(names) or width
    preamble = [" ".join(row) for row in grid.rows[: start if header is None else header]]
    code = next((float(match[1]) for line in preamble if (match := _DECLARED_CODE.search(line))), None)
    return RawTable(
        grid.source,
        names or [""] * width,
        [Column([row[index] if index < len(row) else "" for row in body.rows]) for index in range(width)],
        [grid.lines[at] for at in kept_rows],
        None if header is None else grid.lines[header],
        grid.delimiter,
        decimal=None,
        skipped=frozenset(grid.lines) - {grid.lines[at] for at in kept_rows},
        missing={} if code is None else dict.fromkeys(range(width), code),
        overlong={at: len(row) for at, row in enumerate(body.rows) if len(row) > width},
    )


def _end_of_data(grid: Grid, start: int) -> int:
    """Beneath a series, notes that an empty row sets apart are not part of the table."""
    end = len(grid.rows)
    while (
        end > start and " " in grid.rows[end - 1][0] and set(map(kind_of, grid.rows[end - 1])) == {Kind.TEXT}
    ):
        end -= 1
    is_apart = start < end < len(grid.rows) and grid.lines[end] > grid.lines[end - 1] + 1
    return end if is_apart and is_stamp(grid.rows[end - 1][0]) else len(grid.rows)


def is_comment(cell: str) -> bool:
    """Whether a row that starts so is commented out. `#1` is a label, and `#N/A` an error."""
    return cell.startswith(("#", "//")) and not re.fullmatch(
        r"#\d.*|#[\da-f]{6}|#[A-Z/0]{3,}[!?]|#N/A|#{3,}", cell
    )


def _names_members(rows: list[list[str]], members: Sequence[Container[str]]) -> bool:
    """Whether the first row has members that are numbers as headings, and a corner that is no member."""
    if len(rows) < 2 or len(rows[0]) < 2 or kind_of(rows[0][0]) not in (Kind.TEXT, Kind.EMPTY):
        return False
    corner, *headings = map(label_key, rows[0])
    if len(set(headings)) < len(headings) or any(corner in each for each in members):
        return False
    is_corner = not corner or any(label_key(rows[1][0]) in each for each in members)
    return is_corner and any(2 * sum(name in each for name in headings) >= len(headings) for each in members)


def _with_row_names(names: list[str], body: Grid) -> list[str]:
    """R leaves its row names without a heading. A decimal comma also adds a cell, but a whole number."""
    has_points = any("." in cell for row in spread(body.rows) for cell in row[1:])
    return ["", *names] if has_points or body.delimiter != "," else names


def _names(row: list[str]) -> list[str]:
    """NumPy writes its header as a comment."""
    return [row[0].removeprefix("#").strip(), *row[1:]]


def _row_naming(grid: Grid, wanted: Sequence[str]) -> int | None:
    """The first row that has the wanted names and is as wide as a header must be."""
    keys = {fold(name) for name in wanted}
    if all(map(is_number, keys)) and len(keys) < 2:
        return None
    for at, row in enumerate(grid.rows[:_PREAMBLE] if keys else []):
        is_title = len(row) == 1 and at + 1 < len(grid.rows) and len(grid.rows[at + 1]) > 1
        if at and all(map(is_number, keys)) and all(map(is_number, grid.rows[at - 1])):
            break
        if keys <= {form(name) for name in _names(row) for form in (fold, bare)} and not is_title:
            return at
    return None


def _usual_width(rows: Sequence[list[str]]) -> int:
    widths = Counter(map(len, rows))
    return max(widths, key=lambda each: (widths[each], each))


def _column_kinds(rows: Sequence[list[str]]) -> list[Kind]:
    return [usual_kind(cell_at(row, index) for row in rows) for index in range(_usual_width(rows))]


def _find_header(grid: Grid) -> tuple[int | None, int]:
    """The header's position, if there is one, and that of the first row after the titles and header."""
    rows = grid.rows
    figures = [row for row in spread(rows[1:]) or rows if any(is_number(c) or is_stamp(c) for c in row)]
    if not figures and not any(map(is_number, rows[0])):
        return _header_of_labels(grid), 1
    kinds = _column_kinds(figures[len(figures) // 4 :] or rows[:1])
    at = 0
    while at + 1 < min(len(rows), _PREAMBLE) and _is_title(grid, at, kinds):
        at += 1
    at = _past_site_block(grid, at)
    if _is_named(rows[at], kinds) or _is_numbered(grid, at, kinds):
        return at, at + 1
    if at and len(rows[at - 1]) > 1 and not rows[at - 1][0].startswith("#"):
        return at - 1, at  # A header that is too short, which the caller reports.
    return None, at


def _past_site_block(grid: Grid, at: int) -> int:
    """Weather files describe the site in a row or two of their own, above the header of the series."""
    for later in range(at + 1, min(at + 4, len(grid.rows) - 1)):
        row, below = grid.rows[later], grid.rows[later + 1]
        is_timed = role_of(row[0]) in ("time", "year") and kind_of(below[0]) in (Kind.TIME, Kind.NUMBER)
        if is_timed and len(row) == len(below) > 1 and not any(map(is_number, row)):
            return later
    return at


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
    is_distinct = len(set(headings)) == len(headings) > 0
    if is_distinct and any(
        role_of(cell) and kind is Kind.NUMBER for cell, kind in zip(row[:corner], kinds, strict=False)
    ):
        return True
    if corner and _are_years(headings) and not _are_years(following):
        return True
    if corner and kinds[0] is Kind.NUMBER:
        is_word = is_distinct and row[0].isalpha() and len(row[0]) > 2
        is_counted = counts_up([each[0] for each in below[:SAMPLE]])
        return (is_word or is_counted) and kind_of(row[0]) is not Kind.NUMBER
    if not headings or not counts_up(row[corner:]):
        return False
    if corner and not row[0]:
        return True
    has_fractions = not all(_whole_numbers(each[corner:]) for each in spread(below))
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
    is_ordered = numbers in (sorted(set(numbers)), sorted(set(numbers), reverse=True))
    return len(numbers) > 1 and is_ordered and min(numbers) >= 1950 and max(numbers) <= 2100
