"""The cells of an xlsx workbook."""

import io
import re
import zipfile
from datetime import timedelta

from hesc.data.columns import listing, suggest
from hesc.data.errors import DataError, refusing_damage
from hesc.data.grid import Exact, Grid, fold
from hesc.limits import DATA_BYTES

_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]{0,200}?\br=["']([A-Za-z]+)(\d+)["'][^>/]{0,200}>""")
_ERROR_CELL = re.compile(rb"""(<(?:\w+:)?c\s[^>]{0,200}?)\bt=["']e["']""")
_BYTES_PER_CELL = 32


def read_workbook(data: bytes, source: str, sheet: str | int | None) -> Grid:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    with refusing_damage(source, "an xlsx workbook"):
        _check_size(data, source)
        book = CalamineWorkbook.from_filelike(io.BytesIO(_with_errors_as_text(data)))
        if sheet is None:
            visible = [each.name for each in book.sheets_metadata if each.visible == SheetVisibleEnum.Visible]
            sheet = next((name for name in visible if book.get_sheet_by_name(name).height), 1)
        name = _find_sheet(source, book.sheet_names, sheet)
        cells = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    rows = [(line, [_as_text(cell) for cell in row]) for line, row in enumerate(cells, 1)]
    return Grid.of(f'{source}, sheet "{name}"' if len(book.sheet_names) > 1 else source, rows)


def _with_errors_as_text(data: bytes) -> bytes:
    """Calamine gives `#DIV/0!` as an empty cell, which would be filled or, in the last row, dropped."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    if not any(map(_ERROR_CELL.search, parts.values())):
        return data
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, _ERROR_CELL.sub(rb'\1t="str"', part))
    return stream.getvalue()


def _check_size(data: bytes, source: str) -> None:
    """A small workbook can unpack to a huge one, or have one far cell that makes its sheet huge."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise DataError(source, "this archive is not an xlsx workbook", "save the table as xlsx or CSV")
        if sum(member.file_size for member in archive.infolist()) > DATA_BYTES.value:
            raise DataError(source, "the workbook unpacks to too many bytes", DATA_BYTES.hint)
        for member in archive.infolist():
            with archive.open(member) as stream:
                cells = _FILLED_CELL.findall(stream.read(member.file_size))
            height = max((int(digits) for _, digits in cells), default=0)
            width = max(map(_column_number, {letters for letters, _ in cells}), default=0)
            if height * width * _BYTES_PER_CELL > DATA_BYTES.value:
                problem = f"a sheet spans {height:,} rows and {width:,} columns, which is too many bytes"
                raise DataError(source, problem, f"delete stray cells far from the table; {DATA_BYTES.hint}")


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters[:8].upper())))


def _find_sheet(source: str, names: list[str], sheet: str | int) -> str:
    if not isinstance(sheet, str):
        if not 1 <= sheet <= len(names):
            raise DataError(source, f"there is no sheet {sheet}", f"the sheets are {listing(names)}")
        return names[sheet - 1]
    found = [sheet] if sheet in names else [name for name in names if fold(name) == fold(sheet)]
    if len(found) != 1:
        raise DataError(source, f'there is no sheet "{sheet}"', suggest(sheet, names, "sheet"))
    return found[0]


def _as_text(cell: object) -> str:
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return Exact(repr(cell).removesuffix(".0"))
    if isinstance(cell, timedelta):
        minutes = round(cell.total_seconds() / 60)
        return f"{minutes // 60:02}:{minutes % 60:02}"
    return str(cell).strip()
