"""Numbers and labels from users' tables: CSV, TSV, xlsx, .npy and .mat."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hesc.data.cells import check_rows, column_labels, column_numbers
from hesc.data.columns import check_order, data_columns, find_columns, listing
from hesc.data.delimited import split_text
from hesc.data.errors import DataError
from hesc.data.grid import Grid, place_of
from hesc.data.layout import Kind, find_layout
from hesc.data.matrices import read_mat, read_npy
from hesc.data.plain import parse_plain, split_plain
from hesc.data.text import decode, read_bytes
from hesc.data.timeline import Timeline, check_timeline
from hesc.data.workbooks import read_workbook

Columns = str | int | Sequence[str | int] | None
Rows = tuple[int, int] | None
Sheet = str | int | None


@dataclass(frozen=True)
class Table:
    values: NDArray[np.float64]
    names: list[str]
    """Each column's heading, or an empty string."""
    locate: Callable[[int, int], str]
    timeline: Timeline | None = None

    def place(self, position: int) -> str:
        """The file, row and column of `values.flat[position]`."""
        return self.locate(*divmod(int(position), self.values.shape[1]))


def read_numbers(path: Path | str, column: Columns = None, rows: Rows = None, sheet: Sheet = None) -> Table:
    """Read the given columns, or all that hold data. `rows` is an inclusive range of data rows, from 1."""
    source, data, wanted = str(path), read_bytes(path), _as_list(column, path)
    if _is_array(data, source):
        return _read_array(data, source, wanted, rows, sheet)
    plain = _read_plain(data, source, wanted, rows) if sheet is None else None
    table = plain or _read_cells(data, source, wanted, rows, sheet)
    if not wanted:
        check_order(source, table.names)
    return table


def read_labels(
    path: Path | str, column: Columns = None, rows: Rows = None, sheet: Sheet = None
) -> list[int | str]:
    """Read members of a set, row by row. Whole numbers become integers."""
    source, data, wanted = str(path), read_bytes(path), _as_list(column, path)
    if _is_array(data, source):
        table = _read_array(data, source, wanted, rows, sheet)
        if len(broken := np.flatnonzero(table.values % 1)):
            raise DataError(table.place(broken[0]), "a label cannot be a fraction", "use whole numbers")
        return [int(value) for value in table.values.flat]
    layout = find_layout(_read_grid(data, source, sheet), [each for each in wanted if isinstance(each, str)])
    source = layout.body.source
    if wanted:
        chosen = find_columns(source, layout.names, wanted)
    else:
        chosen = [index for index, kind in enumerate(layout.kinds) if kind is not Kind.EMPTY]
        chosen = [index for index in chosen if layout.names[index]] or chosen
        if len(chosen) != 1:
            hint = f"name one with `column`: {listing(layout.names) or 'they count from 1'}"
            raise DataError(source, "several columns could hold the labels", hint)
    span = _span(source, rows, len(layout.body.rows))
    check_rows(layout, span)
    columns = [column_labels(layout, index, span) for index in chosen]
    return [label for row in zip(*columns, strict=True) for label in row]


def _as_list(column: Columns, path: Path | str) -> list[str | int]:
    if column is None:
        return []
    wanted = [column] if isinstance(column, str | int) else list(column)
    if not wanted:
        raise DataError(path, "the list of columns is empty", "name a column, or leave `column` out")
    return wanted


def _span(source: str, rows: Rows, count: int) -> slice:
    first, last = rows or (1, count)
    if not 1 <= first <= last:
        raise DataError(source, f"rows {first}..{last} is no range of rows", "rows count upward from 1")
    if last > count:
        problem = f"rows {first}..{last} were asked for, but there are only {count} rows of data"
        raise DataError(source, problem, f"choose rows within 1..{count}")
    return slice(first - 1, last)


def _is_array(data: bytes, source: str) -> bool:
    is_old_matlab = source.lower().endswith(".mat") and b"\0" in data[:4]
    return data.startswith((b"\x93NUMPY", b"MATLAB 5.0", b"MATLAB 7.3")) or is_old_matlab


def _read_cells(data: bytes, source: str, wanted: list[str | int], rows: Rows, sheet: Sheet) -> Table:
    layout = find_layout(_read_grid(data, source, sheet), [each for each in wanted if isinstance(each, str)])
    chosen = find_columns(layout.body.source, layout.names, wanted) if wanted else data_columns(layout)
    span = _span(layout.body.source, rows, len(layout.body.rows))
    check_rows(layout, span)
    return Table(
        column_numbers(layout, chosen, span),
        [layout.names[index] for index in chosen],
        lambda row, at: layout.place(span.start + row, chosen[at]),
        check_timeline(layout, span),
    )


def _read_grid(data: bytes, source: str, sheet: Sheet) -> Grid:
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(data, source, sheet)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        problem = "this is an old xls workbook, or one with a password"
        raise DataError(source, problem, "save it as xlsx or CSV, without a password")
    if sheet is not None:
        raise DataError(source, "a text file has no sheets", "leave `sheet` out")
    return split_text(decode(data, source), source)


def _read_array(data: bytes, source: str, wanted: list[str | int], rows: Rows, sheet: Sheet) -> Table:
    if data.startswith(b"\x93NUMPY"):
        if sheet is not None:
            raise DataError(source, "a NumPy array has no sheets", "leave `sheet` out")
        values = read_npy(data, source)
    elif sheet is None and wanted and all(isinstance(each, str) for each in wanted):
        return _side_by_side([_read_array(data, source, [], rows, each) for each in wanted], source)
    else:
        name, values = read_mat(data, source, None if sheet is None else str(sheet))
        source = f'{source}, variable "{name}"'
    width = values.shape[1]
    chosen = find_columns(source, [""] * width, wanted) if wanted else range(width)
    span = _span(source, rows, len(values))
    table = Table(
        values[span, chosen] if wanted else values[span],
        [str(sheet) if sheet and width == 1 else ""] * len(chosen),
        lambda row, at: place_of(source, span.start + row + 1, chosen[at]),
    )
    if len(broken := np.flatnonzero(~np.isfinite(table.values))):
        problem = f"{table.values.flat[broken[0]]} is not a finite number"
        raise DataError(table.place(broken[0]), problem, "fill it in; gaps are never filled for you")
    return table


def _side_by_side(tables: list[Table], source: str) -> Table:
    if len({len(table.values) for table in tables}) > 1:
        raise DataError(source, "these variables differ in their number of rows", "read them one by one")
    owners = [(table, index) for table in tables for index in range(len(table.names))]
    return Table(
        np.hstack([table.values for table in tables]),
        [name for table in tables for name in table.names],
        lambda row, at: owners[at][0].locate(row, owners[at][1]),
    )


def _read_plain(data: bytes, source: str, wanted: list[str | int], rows: Rows) -> Table | None:
    if (parts := split_plain(data)) is None:
        return None
    names, lines = parts
    try:
        span = _span(source, rows, len(lines))
        chosen = find_columns(source, names, wanted) if wanted else range(len(names))
    except DataError:
        return None  # The first line may yet turn out to be a title.
    if (values := parse_plain(lines[span], len(names))) is None:
        return None
    return Table(
        values[:, chosen] if wanted else values,
        [names[index] for index in chosen],
        lambda row, at: place_of(source, span.start + row + 2, chosen[at], names[chosen[at]]),
    )
