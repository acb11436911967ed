"""Turning chosen cells into numbers or labels, and naming the first that is neither."""

from functools import cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from hesc.data.errors import DataError
from hesc.data.grid import Exact, fold, place_of, shorten
from hesc.data.layout import Kind, Layout, kind_of
from hesc.data.numbers import Evidence, Mark, decimal_mark, is_number, parse_number

_NEVER_FILLED = "fill it in, or leave the row out with `rows`; gaps are never filled for you"
_TRUTHS = {"true": 1.0, "false": 0.0}
_TOTALS = {"total", "sum", "average", "mean", "summe", "合计", "总计", "平均"}
_PLAIN_CHARACTERS = dict.fromkeys(map(ord, "0123456789.+-eE"))


def check_rows(layout: Layout, span: slice) -> None:
    """Refuse rows that are too long, gaps in a single column, and totals or notes beneath the data."""
    body, width = layout.body, len(layout.names)
    for at, row in enumerate(body.rows[span], span.start):
        if len(row) > width:
            others = "the other rows have" if layout.header_line is None else "the header has"
            hint = "give each column a heading, and put quotes around numbers or names that hold a comma"
            raise DataError(layout.place(at, width), f"this row has {len(row)} cells; {others} {width}", hint)
    if sum(kind is not Kind.EMPTY for kind in layout.kinds) == 1:
        _check_no_gap(layout, span)
    _check_no_notes(layout, span)
    last = body.rows[span.stop - 1]
    if span.stop == len(body.rows) > span.start + 2 and fold(last[0]).rstrip(":") in _TOTALS:
        hint = f"delete it, or leave it out: rows = {span.start + 1}..{span.stop - 1}"
        raise DataError(layout.place(span.stop - 1, 0), f'the last row is headed "{last[0]}"', hint)


def _check_no_notes(layout: Layout, span: slice) -> None:
    rows, end = layout.body.rows, span.stop
    if Kind.NUMBER not in layout.kinds[1:] or end < len(rows):
        return
    while end > span.start and " " in rows[end - 1][0] and set(map(kind_of, rows[end - 1])) == {Kind.TEXT}:
        end -= 1
    if span.start < end < span.stop and layout.kinds[0] is not Kind.TEXT:
        hint = f"delete the notes, or leave them out: rows = {span.start + 1}..{end}"
        raise DataError(layout.place(end, 0), f'"{shorten(rows[end][0])}" is a note, not data', hint)


def _check_no_gap(layout: Layout, span: slice) -> None:
    """In a single column an empty row is an empty cell, unless every other row is empty."""
    lines = layout.body.lines
    if len(lines) > 2 and all(b - a == 2 for a, b in pairwise(lines)):
        return
    index = next(index for index, kind in enumerate(layout.kinds) if kind is not Kind.EMPTY)
    above = [layout.header_line] if layout.header_line else []
    for a, b in pairwise(above + lines[: span.stop]):
        if b - a > 1:
            place = place_of(layout.body.source, a + 1, index, layout.names[index])
            raise DataError(place, "the cell is empty", "fill it in, or delete the row if it is no gap")


def column_numbers(layout: Layout, chosen: list[int], span: slice) -> NDArray[np.float64]:
    @cache
    def evidence(index: int) -> Evidence:
        return Evidence.of(layout.cells(index))

    numeric = [index for index, kind in enumerate(layout.kinds) if kind is Kind.NUMBER]
    values = np.empty((span.stop - span.start, len(chosen)))
    marks: dict[int, Mark] = {}
    for at, index in enumerate(chosen):
        cells = layout.cells(index, span)
        if _surely_points(layout, index) and (plain := _plain_numbers(cells)) is not None:
            values[:, at] = plain
            continue
        mark = decimal_mark(evidence(index), map(evidence, numeric), layout.body.delimiter)
        if mark is None:
            raise _doubt(layout, index, evidence(index).doubtful)
        marks[index] = mark
        values[:, at] = [_number(cell, mark) for cell in cells]
    if len(broken := np.argwhere(np.isnan(values))):
        row, index = span.start + int(broken[0, 0]), chosen[broken[0, 1]]
        raise _not_a_number(layout, row, index, marks[index])
    return values


def _surely_points(layout: Layout, index: int) -> bool:
    """Whether a cell near the top, such as 0.25, shows that points in this column are decimal points."""
    top = layout.cells(index, slice(24))
    return all(isinstance(cell, Exact) for cell in top) or Evidence.of(top).points > 0


def _plain_numbers(cells: list[str]) -> NDArray[np.float64] | None:
    if "".join(cells).translate(_PLAIN_CHARACTERS):
        return None
    try:
        values = np.array([float(cell) for cell in cells])
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None


def _number(cell: str, mark: Mark) -> float:
    value = parse_number(cell, mark)
    return _TRUTHS.get(cell.lower(), np.nan) if value is None else value


def _doubt(layout: Layout, index: int, cell: str) -> DataError:
    low, high = sorted((parse_number(cell, ".") or 0, parse_number(cell, ",") or 0), key=abs)
    return DataError(
        layout.place(layout.cells(index).index(cell), index),
        f'"{cell}" may be {low:g} or {high:g}: nothing shows if that is a decimal or a thousands separator',
        "save without thousands separators; if it is a decimal mark, add a 0 to the end of this number",
    )


def _not_a_number(layout: Layout, row: int, index: int, mark: Mark) -> DataError:
    place, cell = layout.place(row, index), layout.cells(index)[row]
    if not cell:
        return DataError(place, "the cell is empty", _NEVER_FILLED)
    if is_number(cell):
        problem = f'"{shorten(cell)}" does not have the decimal mark "{mark}" of the other numbers'
        return DataError(place, problem, "use one decimal mark throughout")
    hint = "write a plain number, or choose other cells with `column` and `rows`"
    if row == 0 and not any(map(is_number, layout.body.rows[0])):
        hint += "; if this row holds units, delete it"
    return DataError(place, f'"{shorten(cell)}" is not a number', hint)


def column_labels(layout: Layout, index: int, span: slice) -> list[int | str]:
    labels: list[int | str] = []
    for row, cell in enumerate(layout.cells(index, span), span.start):
        if not cell:
            raise DataError(layout.place(row, index), "the cell is empty", _NEVER_FILLED)
        whole = cell.removesuffix(".0")
        is_whole = whole.isascii() and whole.removeprefix("-").isdigit() and len(whole) < 19
        labels.append(int(whole) if is_whole else str(cell))
    return labels
