"""Numbers and labels from users' tables: the chosen cells, in time order, with what labels them."""

from collections.abc import Container, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hesc.data.cells import GAP_HINT, column_numbers, is_blank, label_of, not_a_number
from hesc.data.clocks import zone_named
from hesc.data.columns import check_order, data_columns, find_columns, listing, locate_columns
from hesc.data.errors import DataError
from hesc.data.grid import fold
from hesc.data.numbers import Mark, is_number
from hesc.data.raw import Ints, Kind, RawTable, TypedColumn
from hesc.data.rows import check_rows, find_total
from hesc.data.sources import Source
from hesc.data.timeline import Timeline, in_time_order

Columns = str | int | Sequence[str | int] | None
Rows = tuple[int, int] | None
Sheet = str | int | None


@dataclass(frozen=True)
class Request:
    """What to take from a table. `rows` is an inclusive range of data rows, from 1."""

    columns: tuple[str | int, ...] = ()
    rows: Rows = None
    sheet: Sheet = None
    delimiter: str | None = None
    decimal: Mark | None = None
    missing: tuple[float | str, ...] = ()
    zone: str | None = None
    by_position: bool = False
    has_default: bool = False
    is_filled: bool = False
    as_labels: bool = False
    as_text: bool = False
    """Whether labels that look like numbers, or like a row of totals, are names as they are written."""
    as_set: bool = False
    numbers_are_headings: bool = False
    """Whether `columns` are members of a set. They are still positions where no heading is a number."""


@dataclass(frozen=True, eq=False)
class Table:
    """`values` holds numbers, with NaN for a gap, or labels, with None for a gap."""

    values: NDArray[Any]
    names: list[str]
    """Each column's heading, or an empty string."""
    raw: RawTable
    rows: Ints
    """The row of `raw` that each row came from."""
    columns: list[int]
    """The same for columns, with -1 for one that is absent."""
    request: Request = field(default_factory=Request)
    timeline: Timeline | None = None
    total: DataError | None = None
    """The error for a row of totals. It does no harm where rows are matched by their labels."""

    def place(self, position: int) -> str:
        """The file, row and column of `values.flat[position]`."""
        row, at = divmod(int(position), self.values.shape[1])
        return self.raw.source if self.columns[at] < 0 else self.raw.place(self.rows[row], self.columns[at])

    @cached_property
    def gaps(self) -> NDArray[np.bool_]:
        return np.asarray(self.values == None if self.values.dtype == object else np.isnan(self.values))  # noqa: E711

    def gap_error(self, position: int) -> DataError:
        row, at = divmod(int(position), self.values.shape[1])
        cell = self.raw.columns[self.columns[at]].cell(self.rows[row])
        if is_blank(cell):
            return not_a_number(self.raw, self.rows[row], self.columns[at])
        return DataError(self.place(position), f"{cell} is the code for a missing value", GAP_HINT)

    def check_as_list(self) -> None:
        """Refuse what makes the rows unfit to be taken one after another."""
        if fault := self.total or (self.timeline and self.timeline.fault):
            raise fault
        if not self.request.columns and not self.request.by_position:
            check_order(self.raw.source, self.names)

    def check_no_gaps(self) -> None:
        if (gaps := self.gaps).any():
            raise self.gap_error(int(gaps.argmax()))


def select(source: Source, request: Request, members: Sequence[Container[str]] = ()) -> Table:
    """The requested cells. The `members` of the declared axes help to tell a header of numbers from data."""
    headings = [each for each in request.columns if isinstance(each, str)]
    if request.numbers_are_headings and len(headings) < len(request.columns):
        named = list(map(str, request.columns))
        raw = source.table(request.sheet, named, members, request.delimiter)
        if headings or any(map(is_number, raw.names)):
            headings, request = named, replace(request, columns=tuple(named))
    raw = source.table(request.sheet, headings, members, request.delimiter)
    chosen = _choose(raw, request)
    span = _span(raw.source, request.rows, len(raw))
    check_rows(raw, span)
    if (key := ("total", span, request.as_text)) not in raw.memo:
        raw.memo[key] = None if request.as_text else find_total(raw, span)
    names = [raw.names[index] if index >= 0 else str(request.columns[at]) for at, index in enumerate(chosen)]
    try:
        values = np.column_stack([_cells(raw, index, span, request) for index in chosen])
        table = Table(
            values, names, raw, np.arange(span.start, span.stop), chosen, request, total=raw.memo[key]
        )
        if request.as_set:
            return _in_order_as_members(table, span)
        return table if request.by_position else _in_time_order(table, span)
    except DataError as error:
        is_same_row = (
            raw.memo[key] and error.place.split(", column")[0] == raw.memo[key].place.split(", column")[0]
        )
        raise (raw.memo[key] if is_same_row else error) from None


def _in_order_as_members(table: Table, span: range) -> Table:
    """Members that are times are put in time order, as the values beside them will be."""
    if not table.request.by_position and min(table.columns) >= 0:
        with suppress(DataError):
            timed = _in_time_order(table, span)
            line = timed.timeline
            if line and line.local is not None and set(table.columns) <= set(line.columns):
                return replace(timed, timeline=None)
    return table


def _in_time_order(table: Table, span: range) -> Table:
    raw, name, blank = table.raw, table.request.zone, np.asarray(table.gaps.all(axis=1))
    if (
        key := ("times", span, name, table.request.is_filled, blank.tobytes() if blank.any() else None)
    ) not in raw.memo:
        raw.memo[key] = in_time_order(
            raw, span, blank, None if name is None else zone_named(name, raw.source), table.request.is_filled
        )
    order, timeline = raw.memo[key]
    if len(order) < len(span) or (np.diff(order) < 0).any():
        table = replace(table, values=table.values[order], rows=table.rows[order])
    return replace(table, timeline=timeline)


def _choose(raw: RawTable, request: Request) -> list[int]:
    # Positions do not count the index of a pandas object.
    wanted = [
        (raw.aliases.get(fold(each), -1) + 1 or each)
        if isinstance(each, str)
        else each + (raw.index or 0) * (each > 0)
        for each in request.columns
    ]
    is_bare = raw.index is not None and len(raw.names) == raw.index + 1 and not raw.names[-1]
    if raw.is_chosen or (is_bare and len(wanted) == 1 and isinstance(wanted[0], str)):
        return list(range(raw.index or 0, len(raw.names)))
    if wanted:
        may_lack = request.has_default and any(raw.names)
        return (locate_columns if may_lack else find_columns)(raw.source, raw.names, wanted)
    if not request.as_labels:
        if "data" not in raw.memo:
            raw.memo["data"] = data_columns(raw)
        return list(raw.memo["data"])
    if raw.index is not None:
        return list(range(raw.index, len(raw.names)))
    chosen = [index for index, kind in enumerate(raw.kinds) if kind is not Kind.EMPTY]
    chosen = [index for index in chosen if raw.names[index]] or chosen
    if len(chosen) != 1:
        hint = f"name one with `column`: {listing(raw.names) or 'they count from 1'}"
        raise DataError(raw.source, "several columns could hold the labels", hint)
    return chosen


def _cells(raw: RawTable, index: int, span: range, request: Request) -> NDArray[Any]:
    if index < 0:
        return np.full(len(span), None if request.as_labels else np.nan)
    column, rows = raw.columns[index], slice(span.start, span.stop)
    if request.as_labels:
        cells, codes = column.distinct
        labels = [(cell if request.as_text else label_of(cell)) if cell else None for cell in cells]
        values = np.array([None if each in request.missing else each for each in labels], object)[codes[rows]]
        if isinstance(column, TypedColumn) and len(
            broken := np.flatnonzero(np.floor(column.plain[rows]) < column.plain[rows])
        ):
            raise DataError(
                raw.place(span[broken[0]], index), "a label cannot be a fraction", "use whole numbers"
            )
        return values
    values = column_numbers(raw, index, request.decimal)[rows]
    if column.plain is None or request.decimal == ",":
        for row in (span.start + np.flatnonzero(np.isnan(values))).tolist():
            if not is_blank(cell := column.cell(row)) and cell not in request.missing:
                raise not_a_number(raw, row, index)
    numbers = [each for each in (*request.missing, raw.missing.get(index)) if isinstance(each, int | float)]
    return np.where(np.isin(values, numbers), np.nan, values) if numbers else values


def _span(source: str, rows: Rows, count: int) -> range:
    first, last = rows or (1, count)
    if not 1 <= first <= last:
        raise DataError(source, f"rows {first}..{last} is no range of rows", "rows count upward from 1")
    if last > count:
        problem = f"rows {first}..{last} were asked for, but there are only {count} rows of data"
        raise DataError(source, problem, f"choose rows within 1..{count}")
    return range(first - 1, last)


def read_numbers(path: Path | str, column: Columns = None, rows: Rows = None, sheet: Sheet = None) -> Table:
    """Read the given columns, or all that hold data, with no gap."""
    table = select(Source.open(path), Request(_as_tuple(column, path), rows, sheet))
    table.check_as_list()
    table.check_no_gaps()
    return table


def read_labels(
    path: Path | str, column: Columns = None, rows: Rows = None, sheet: Sheet = None
) -> list[int | str]:
    """Read members of a set, row by row. Whole numbers become integers."""
    table = select(
        Source.open(path), Request(_as_tuple(column, path), rows, sheet, by_position=True, as_labels=True)
    )
    table.check_as_list()
    table.check_no_gaps()
    return list(table.values.flat)


def _as_tuple(column: Columns, path: Path | str) -> tuple[str | int, ...]:
    if column is None:
        return ()
    wanted = (column,) if isinstance(column, str | int) else tuple(column)
    if not wanted:
        raise DataError(path, "the list of columns is empty", "name a column, or leave `column` out")
    return wanted
