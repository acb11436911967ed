"""Tables through Apache Arrow: the body of a long text file, and Parquet."""

from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv

from hesc.data.errors import DataError, refusing_damage
from hesc.data.raw import Column, Floats, Ints, TypedColumn
from hesc.limits import DATA_BYTES


class ArrowColumn(Column):
    def cell(self, row: int) -> str:
        return (self._held[int(row)].as_py() or "").strip()

    @cached_property
    def cells(self) -> list[str]:
        return [(cell or "").strip() for cell in self._held.to_pylist()]

    @cached_property
    def distinct(self) -> tuple[list[str], Ints]:
        encoded = self._held.combine_chunks().dictionary_encode(null_encoding="encode")
        cells, codes = Column(ArrowColumn(encoded.dictionary).cells).distinct
        return cells, codes[_view(encoded.indices, np.int32)]

    @cached_property
    def plain(self) -> Floats | None:
        try:
            float(self.cell(0) or 0)  # A cast that fails is slow.
            numbers = self._held.cast(pa.float64()).combine_chunks()
        except ValueError:
            return None
        values = _floats(numbers)
        return values if np.count_nonzero(~np.isfinite(values)) == numbers.null_count else None

    def characters(self) -> NDArray[np.uint8] | None:
        cells = self._held.combine_chunks()
        ends = np.frombuffer(cells.buffers()[1], np.int32, len(cells) + 1, 4 * cells.offset)
        if not (width := ends[1] - ends[0]) or (np.diff(ends) != width).any():
            return None
        return np.frombuffer(cells.buffers()[2], np.uint8)[ends[0] : ends[-1]].reshape(-1, width)


def parse_body(body: memoryview, delimiter: str, width: int) -> list[Column] | None:
    """The columns of UTF-8 text; None unless each row has `width` cells."""
    names = [str(index) for index in range(width)]
    try:
        table = csv.read_csv(
            pa.BufferReader(pa.py_buffer(body)),
            csv.ReadOptions(column_names=names, use_threads=False),
            csv.ParseOptions(delimiter=delimiter or "\x1f", ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), strings_can_be_null=True, null_values=[""]
            ),
        )
    except ValueError:
        return None
    if all(column.null_count for column in table.columns):
        return None  # Some rows may be empty.
    return [ArrowColumn(column) for column in table.columns]


def read_parquet(data: bytes, source: str) -> tuple[list[str], list[Column]]:
    """The names and columns, with a pandas index first."""
    from pyarrow.parquet import ParquetFile

    with refusing_damage(source, "a Parquet file"):
        file = ParquetFile(pa.BufferReader(data))
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        size = max(
            8 * file.metadata.num_rows * file.metadata.num_columns, sum(g.total_byte_size for g in groups)
        )
        if size > DATA_BYTES.value:
            raise DataError(source, "the file unpacks to too many bytes", DATA_BYTES.hint)
        table = file.read(use_threads=False)
        table.validate(full=True)
        index = (table.schema.pandas_metadata or {}).get("index_columns", [])
        order = sorted(range(table.num_columns), key=lambda at: table.column_names[at] not in index)
        names = ["" if name.startswith("__index_level_") else name for name in table.column_names]
        return [names[at] for at in order], [_typed(table.column(at)) for at in order]


def _typed(column: Any) -> Column:
    kind, types = column.type, pa.types
    if types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind) or types.is_boolean(kind):
        return TypedColumn(_floats(column.cast(pa.float64(), safe=False).combine_chunks()))
    if types.is_nested(kind) or types.is_binary(kind):
        return Column([""] * len(column))
    return ArrowColumn(column.cast(pa.string()))


def _view(array: Any, kind: type[np.generic]) -> NDArray[Any]:
    """Arrow's own `to_numpy` imports pandas."""
    return np.frombuffer(array.buffers()[1], kind, len(array), np.dtype(kind).itemsize * array.offset)


def _floats(array: Any) -> Floats:
    values = _view(array, np.float64)
    if not array.null_count:
        return values
    known = np.unpackbits(np.frombuffer(array.buffers()[0], np.uint8), bitorder="little")
    return np.where(known[array.offset : array.offset + len(array)], values, np.nan)
