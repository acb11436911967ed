"""Rows that are no data: overlong ones, totals, notes, and gaps in a single column."""

import re
from itertools import pairwise

import numpy as np

from hesc.data.errors import DataError
from hesc.data.grid import shorten
from hesc.data.numbers import parse_number
from hesc.data.raw import Column, Kind, RawTable, kind_of

_TOTAL = (
    r"(grand|sub|annual|yearly|overall|column)?[ -]?(totals?|sum|average|avg|mean)"
    r"|totale|totaal|totaux|suma|somme"
    r"|(gesamt|zwischen)?summe|gesamt|insgesamt|mittelwert|итого|всего|合计|总计|小计|总和|平均|合計|Σ"
)
_IS_TOTAL = re.compile(rf"({_TOTAL})\W*", re.IGNORECASE)
_MAY_BE_TOTAL = re.compile(rf"(.*\b)?({_TOTAL}|all|overall|year|annual)(\b.*)?", re.IGNORECASE)
_IS_MEAN = re.compile("average|avg|mean|mittel|平均", re.IGNORECASE)
_LAST_ROWS = 3


def check_rows(raw: RawTable, span: range) -> None:
    width = len(raw.names)
    for row, count in raw.overlong.items():
        if row in span:
            others = "the other rows have" if raw.header_line is None else "the header has"
            hint = "give each column a heading, and put quotes around numbers or names that hold a comma"
            raise DataError(raw.place(row, width), f"this row has {count} cells; {others} {width}", hint)
    _check_no_notes(raw, span)


def _check_no_notes(raw: RawTable, span: range) -> None:
    def is_note(cells: list[str]) -> bool:
        return " " in cells[0] and {kind_of(cell) for cell in cells if cell} == {Kind.TEXT}

    end = span.stop
    while end > span.start and span.stop == len(raw) and is_note(raw.row(end - 1)):
        end -= 1
    if span.start < end < span.stop and raw.kinds[0] is not Kind.TEXT and Kind.NUMBER in raw.kinds[1:]:
        hint = f"delete the notes, or leave them out: rows = {span.start + 1}..{end}"
        raise DataError(raw.place(end, 0), f'"{shorten(raw.columns[0].cell(end))}" is a note, not data', hint)


def may_be_total(cell: str) -> bool:
    return bool(_MAY_BE_TOTAL.fullmatch(cell) or _IS_TOTAL.fullmatch(cell))


def find_total(raw: RawTable, span: range) -> DataError | None:
    """The error for a row that sums up others: it is named so, or has no label and holds their sum."""
    if len(span) < 2:
        return None
    last = span[-1]
    suspects = {
        (row, index)
        for row in (span[0], *span[-_LAST_ROWS:])
        for index, cell in enumerate(raw.row(row))
        if _MAY_BE_TOTAL.fullmatch(cell)
    }
    for index, column in enumerate(raw.columns):
        if column.kind is Kind.TEXT:
            cells, codes = column.distinct
            named = [code for code, cell in enumerate(cells) if _IS_TOTAL.fullmatch(cell)]
            suspects |= {
                (int(row), index) for row in np.flatnonzero(np.isin(codes, named))[:50] if row in span
            }
    if len(span) > 2 and not raw.columns[0].cell(last) and all(map(raw.columns[0].cell, span[-3:-1])):
        suspects.add((last, 0))
    for row, index in sorted(suspects):
        column = raw.columns[index]
        cell = column.cell(row)
        is_named = bool(_IS_TOTAL.fullmatch(cell)) and row == len(raw) - 1 > span.start + 1
        codes = column.distinct[1]
        count = np.count_nonzero(codes == codes[row])
        may_sum = 2 * count <= len(raw) and not _IS_MEAN.search(cell)
        if (is_named and count == 1) or (may_sum and _sums_others(raw, row, span)):
            left = (span[0] + 2, last + 1) if row == span[0] else (span[0] + 1, row)
            hint = f"delete it, or leave it out: rows = {left[0]}..{left[1]}"
            problem = f'this row is headed "{shorten(cell)}"' if cell else "this row sums up those above"
            return DataError(raw.place(row, index), f"{problem}, and a row of totals is not data", hint)
    return None


def _number(cell: str) -> float:
    return parse_number(cell) or parse_number(cell, ",") or 0.0


def _sums_others(raw: RawTable, row: int, span: range) -> bool:
    """Whether some number in the row is the sum of two or more rows next to it in its column."""
    for index, column in enumerate(raw.columns):
        if column.kind is Kind.NUMBER and (total := _number(column.cell(row))):
            if (key := ("summands", index)) not in raw.memo:
                raw.memo[key] = np.array([_number(cell) for cell in column.cells])
            values = raw.memo[key]
            sums = values[span.start : row][::-1].cumsum()[1:], values[row + 1 : span.stop].cumsum()[1:][-1:]
            if np.isclose(np.concatenate(sums), total, rtol=1e-3, atol=0).any():
                return True
    return False


def with_gaps_as_rows(raw: RawTable) -> RawTable:
    """In a single column an empty row is an empty cell, unless every other row is empty."""
    lines = raw.lines
    first = lines[0] if raw.header_line is None else raw.header_line + 1
    if lines[-1] - first < len(lines) or sum(kind is not Kind.EMPTY for kind in raw.kinds) != 1:
        return raw
    if len(lines) > 2 and all(b - a == 2 for a, b in pairwise(lines)):
        return raw
    rows = {line: row for row, line in enumerate(lines)}
    every = [line for line in range(first, lines[-1] + 1) if line not in raw.skipped]
    raw.columns = [
        Column([each.cell(rows[line]) if line in rows else "" for line in every]) for each in raw.columns
    ]
    raw.overlong = {every.index(lines[row]): count for row, count in list(raw.overlong.items())[:50]}
    raw.lines = every
    return raw
