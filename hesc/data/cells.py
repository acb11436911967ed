"""Turning cells into numbers or labels, and naming one that is neither."""

import re

import numpy as np

from hesc.data.errors import DataError
from hesc.data.grid import Exact, shorten
from hesc.data.numbers import Evidence, Mark, decimal_mark, is_number, parse_number
from hesc.data.raw import Floats, Kind, RawTable

GAP_HINT = "fill it in, say what it stands for with `default` or `fill`, or leave the row out with `rows`"
_WORDS = {"true": 1.0, "false": 0.0}
_WORDS |= {sign + word: float(f"{sign}inf") for sign in ("", "+", "-") for word in ("inf", "infinity", "∞")}
_BLANKS = {"", "nan", "na", "n/a", "null", "none"}
"""What programs write for an empty cell."""


def is_blank(cell: str) -> bool:
    return cell.lower() in _BLANKS


def column_numbers(raw: RawTable, index: int, decimal: Mark | None = None) -> Floats:
    """The column's numbers, with NaN for each cell that holds none."""
    column, mark = raw.columns[index], decimal or raw.decimal
    if column.plain is not None and (mark == "." or (mark is None and _surely_points(raw, index))):
        return column.plain
    if (key := ("numbers", index, mark)) not in raw.memo:
        mark = mark or _mark(raw, index)
        cells, codes = column.distinct
        raw.memo[key] = np.array([_number(cell, mark) for cell in cells])[codes]
    return raw.memo[key]  # type: ignore[no-any-return]


def counted(raw: RawTable, index: int) -> Floats | None:
    """The numbers of a column that may count hours or rows; None unless each cell has one."""
    values = raw.columns[index].plain
    if values is None:
        cells, codes = raw.columns[index].distinct
        values = np.array([_number(cell, "," if "," in cell else ".") for cell in cells])[codes]
    return values if np.isfinite(values).all() else None


def _surely_points(raw: RawTable, index: int) -> bool:
    """Whether a cell such as 0.25 shows that points in this column are decimal points, or it has none."""
    column = raw.columns[index]
    if all(isinstance(cell, Exact) for cell in column.sample) or Evidence.of(column.sample).points:
        return True
    return "." not in "".join(column.cells)


def _evidence(raw: RawTable, index: int) -> Evidence:
    if (key := ("evidence", index)) not in raw.memo:
        column = raw.columns[index]
        raw.memo[key] = Evidence.of(column.cells if column.plain is None else column.distinct[0])
    return raw.memo[key]  # type: ignore[no-any-return]


def _mark(raw: RawTable, index: int) -> Mark:
    others = (_evidence(raw, at) for at, column in enumerate(raw.columns) if column.kind is Kind.NUMBER)
    is_dotted = any(re.match(r"\d\d?\.\d\d?\.\d\d", cell) for cell in raw.row(0))
    if (mark := decimal_mark(_evidence(raw, index), others, raw.delimiter, is_dotted)) is not None:
        return mark
    cell = _evidence(raw, index).doubtful
    low, high = sorted((parse_number(cell, ".") or 0, parse_number(cell, ",") or 0), key=abs)
    raise DataError(
        raw.place(raw.columns[index].cells.index(cell), index),
        f'"{cell}" may be {low:g} or {high:g}: nothing shows if that is a decimal or a thousands separator',
        'give `read` the decimal mark, decimal = "." or decimal = ",", or save with no thousands separators',
    )


def _number(cell: str, mark: Mark) -> float:
    value = _WORDS.get(cell.lower())
    value = parse_number(cell, mark) if value is None else value
    return np.nan if value is None else value


def not_a_number(raw: RawTable, row: int, index: int) -> DataError:
    place, cell = raw.place(row, index), raw.columns[index].cell(row)
    if is_blank(cell):
        return DataError(place, f'"{cell}" is not a number' if cell else "the cell is empty", GAP_HINT)
    if is_number(cell):
        problem = f'"{shorten(cell)}" does not have the decimal mark of the other numbers'
        return DataError(place, problem, "use one decimal mark throughout")
    hint = "write a plain number, or choose other cells with `column` and `rows`"
    if row == 0 and not any(map(is_number, raw.row(0))):
        hint += "; if this row holds units, delete it"
    elif not cell.startswith("#"):
        hint += f'; if it marks a gap, write missing = "{shorten(cell)}"'
    return DataError(place, f'"{shorten(cell)}" is not a number', hint)


def label_of(cell: str) -> int | str:
    """Whole numbers become integers, and every kind of space a plain one."""
    whole = cell.removesuffix(".0")
    if whole.isascii() and whole.removeprefix("-").isdigit() and len(whole) < 19:
        return int(whole)
    return str(cell) if cell.isascii() else re.sub(r"[^\S\n\t]", " ", cell)
