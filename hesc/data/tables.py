"""Numbers and labels from users' tables."""

import csv
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hesc.data.errors import DataError
from hesc.data.text import read_text

Columns = str | int | Sequence[str | int] | None


@dataclass(frozen=True)
class Table:
    values: NDArray[np.float64]
    locate: Callable[[int, int], str]

    def place(self, position: int) -> str:
        return self.locate(*divmod(position, self.values.shape[1]))


def _cells(path: Path | str, column: Columns, rows: tuple[int, int] | None) -> list[list[str]]:
    header, *body = csv.reader(read_text(path).splitlines())
    wanted = header if column is None else [column] if isinstance(column, str | int) else column
    try:
        chosen = [name - 1 if isinstance(name, int) else header.index(name) for name in wanted]
    except ValueError as error:
        raise DataError(path, f"no such column: {error}") from None
    first, last = rows or (1, len(body))
    if last > len(body):
        raise DataError(path, f"there are only {len(body)} rows")
    return [[row[index] for index in chosen] for row in body[first - 1 : last]]


def read_numbers(
    path: Path | str, column: Columns = None, rows: tuple[int, int] | None = None, sheet: str | int | None = None
) -> Table:
    try:
        values = np.array(_cells(path, column, rows), dtype=float)
    except ValueError as error:
        raise DataError(path, str(error)) from None
    return Table(values, lambda row, index: f"{path}, row {row + 2}, column {index + 1}")


def read_labels(
    path: Path | str, column: Columns = None, rows: tuple[int, int] | None = None, sheet: str | int | None = None
) -> list[int | str]:
    return [int(cell) if cell.isdigit() else cell for row in _cells(path, column, rows) for cell in row]
