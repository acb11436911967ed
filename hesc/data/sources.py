"""Opening a file of any format, once, and giving the table in it that is asked for."""

import re
from collections.abc import Callable, Container, Hashable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from hesc.data import matpower, records
from hesc.data.delimited import INVISIBLE, split_text
from hesc.data.errors import DataError, refusing_damage
from hesc.data.grid import Grid
from hesc.data.layout import find_body, table_of
from hesc.data.matrices import read_mat, read_npy
from hesc.data.objects import open_netcdf, table_of_object
from hesc.data.raw import RawTable
from hesc.data.rows import with_gaps_as_rows
from hesc.data.text import decode, read_bytes
from hesc.data.weather import read_weather
from hesc.data.workbooks import read_workbook

_T = TypeVar("_T")
_LONG_FILE = 400_000
"""From this many bytes on, Arrow's parser repays its import."""
_HEAD_LINES = 200


class Source:
    """A file, or an object from Python that stands for one."""

    def __init__(self, name: str, content: Any) -> None:
        self.name, self._content = name, content
        self._memo: dict[Hashable, Any] = {}

    @classmethod
    def open(cls, path: Path | str) -> "Source":
        return cls(str(path), read_bytes(path))

    @property
    def is_object(self) -> bool:
        return not isinstance(self._content, bytes)

    def _once(self, key: Hashable, make: Callable[[], _T]) -> _T:
        if key not in self._memo:
            self._memo[key] = make()
        return self._memo[key]  # type: ignore[no-any-return]

    def table(
        self,
        sheet: str | int | None = None,
        wanted: Sequence[str] = (),
        members: Sequence[Container[str]] = (),
        delimiter: str | None = None,
    ) -> RawTable:
        """The columns that are `wanted` and the axes' `members` help to find the table and its header."""
        data, name = self._content, self.name
        if not isinstance(data, bytes):
            key = (sheet, *wanted) if hasattr(data, "coords") else None
            return self._once(key, lambda: table_of_object(data, name, sheet, wanted))
        is_old_matlab = name.lower().endswith(".mat") and b"\0" in data[:4]
        if data.startswith((b"MATLAB 5.0", b"MATLAB 7.3")) or is_old_matlab:
            return self._matlab(sheet, wanted)
        if data.startswith((b"CDF\x01", b"CDF\x02", b"\x89HDF")):
            dataset = self._once("dataset", lambda: Source(name, open_netcdf(data, name)))
            with refusing_damage(name, "a NetCDF file"):
                return dataset.table(sheet, wanted)
        if data.startswith(b"PK\x03\x04"):
            grid = self._once(("sheet", sheet), lambda: read_workbook(data, name, sheet))
            return self._within(grid, wanted, members)
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            problem = "this is an old xls workbook, or one with a password"
            raise DataError(name, problem, "save it as xlsx or CSV, without a password")
        if data.startswith(b"\x93NUMPY"):
            self._refuse(sheet, "a NumPy array")
            return self._once("array", lambda: table_of_object(read_npy(data, name), name))
        if data.startswith(b"PAR1") and (data.endswith(b"PAR1") or b"\0" in data):
            self._refuse(sheet, "a Parquet file")
            return self._once("parquet", self._parquet)
        return self._from_text(sheet, wanted, members, delimiter)

    def _refuse(self, sheet: str | int | None, what: str) -> None:
        if sheet is not None:
            raise DataError(self.name, f"{what} has no sheets", "leave `sheet` out")

    def _matlab(self, sheet: str | int | None, wanted: Sequence[str]) -> RawTable:
        def variable(name: str | None) -> RawTable:
            name, values = read_mat(self._content, self.name, name)
            return table_of_object(values, f'{self.name}, variable "{name}"')

        if sheet is not None or not wanted:
            return self._once(sheet, lambda: variable(None if sheet is None else str(sheet)))
        parts = [self._matlab(name, ()) for name in wanted]
        if len(set(map(len, parts))) > 1:
            raise DataError(
                self.name, "these variables differ in their number of rows", "read them one by one"
            )
        names = [
            name * (len(part.names) == 1)
            for name, part in zip(wanted, parts, strict=True)
            for _ in part.names
        ]
        columns = [column for part in parts for column in part.columns]
        source = parts[0].source if len(parts) == 1 else self.name
        return RawTable(source, names, columns, parts[0].lines, index=0, label_columns=0, is_chosen=True)

    def _parquet(self) -> RawTable:
        from hesc.data.arrow import read_parquet

        names, columns = read_parquet(self._content, self.name)
        if not columns or not len(columns[0]):
            raise DataError(self.name, "the table is empty", "check that it was saved")
        return RawTable(self.name, names, columns, range(1, len(columns[0]) + 1), header_line=0)

    def _from_text(
        self,
        sheet: str | int | None,
        wanted: Sequence[str],
        members: Sequence[Container[str]],
        delimiter: str | None,
    ) -> RawTable:
        name = self.name
        head = self._once("head", self._head)
        if re.match(r'\s*(\{\s*["}]|\[\s*[{\]]|\[\s*[-\d][^\]]*\]\s*$)', head):
            found = self._once("json", lambda: records.find_records(self._text(), name))
            path = records.choose_records(found, name, sheet, wanted)
            return self._once(("json", path), lambda: records.table_of_records(found[path], name))
        if matpower.is_case(head) or re.match(r"\s*function\s+mpc\b", head):
            tables = self._once("case", lambda: matpower.read_case(self._text(), name))
            return matpower.choose_table(tables, name, sheet, wanted)
        self._refuse(sheet, "a text file")
        if len(self._content) > _LONG_FILE and (raw := self._long(head, wanted, members, delimiter)):
            return raw
        grid = self._once(("grid", delimiter), lambda: split_text(self._text(), name, delimiter))
        raw = self._within(grid, wanted, members)
        if grid.delimiter == "," and self._once("unquoted", lambda: b'"' not in self._content):
            raw.decimal = "."
        return raw

    def _text(self) -> str:
        return decode(self._content, self.name)

    def _head(self) -> str:
        """The first lines. A long file is kept as UTF-8 with plain line ends, which Arrow takes."""
        data = self._content
        if len(data) <= _LONG_FILE:
            return self._text()
        if not data.isascii() or b"\r" in data or b"\0" in data or data.endswith(b"\x1a"):
            data = self._content = INVISIBLE.sub("", self._text()).encode()
        end = 0
        for _ in range(_HEAD_LINES):
            end = data.find(b"\n", end) + 1 or len(data)
        return str(data[:end].decode())

    def _within(self, grid: Grid, wanted: Sequence[str], members: Sequence[Container[str]]) -> RawTable:
        if weather := self._once(("weather", id(grid)), lambda: read_weather(grid)):
            return weather
        header, start = find_body(grid, wanted, members)
        return self._once((id(grid), header, start), lambda: with_gaps_as_rows(table_of(grid, header, start)))

    def _long(
        self, head: str, wanted: Sequence[str], members: Sequence[Container[str]], delimiter: str | None
    ) -> RawTable | None:
        """Find the layout in the first lines, and leave the body to Arrow. None if its rows are irregular."""
        try:
            grid = self._once(("head", delimiter), lambda: split_text(head, self.name, delimiter))
            top = self._within(grid, wanted, members)
        except DataError:
            return None
        return self._once(("long", id(top)), lambda: self._extended(top, head))

    def _extended(self, top: RawTable, head: str) -> RawTable | None:
        from hesc.data.arrow import parse_body

        data, first = self._content, top.lines[0]
        start, end = sum(len(line.encode()) + 1 for line in head.split("\n")[: first - 1]), len(data)
        while data[end - 1 : end] == b"\n":
            end -= 1
        # A single byte is found far more quickly than two.
        marks = ((b"#", b"\n#"), (b"/", b"\n//"), (b'"', b' "'))
        if top.delimiter in (" ", "，") or any(
            one in data and data.find(two, max(start - 1, 0)) >= 0 for one, two in marks
        ):
            return None
        columns = parse_body(memoryview(data)[start:end], top.delimiter, len(top.names))
        is_quoted = data.find(b'"', start) >= 0  # Only then can a row span lines.
        if (
            not columns
            or top.overlong
            or (is_quoted and len(columns[0]) != data.count(b"\n", start, end) + 1)
        ):
            return None
        is_plain = top.delimiter == "," and not is_quoted
        lines = range(first, first + len(columns[0]))
        return replace(top, columns=columns, lines=lines, decimal="." if is_plain else top.decimal, memo={})
