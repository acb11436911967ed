"""Splitting text into cells, whichever delimiter it uses."""

import csv
import io
import re
from collections import Counter

from hesc.data.errors import DataError
from hesc.data.grid import Grid
from hesc.data.numbers import is_number

_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)
_ONE_NUMBER = re.compile(r"[-+−]?[\d. \u00a0\u202f]+(,\d+)*(\.\d+)?([eE][-+]?\d+)? ?%?")
_GROUPED = re.compile(r"[-+−]?\d{1,3}( \d{3})*([.,]\d+)? ?%?")
INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060\ufeff]")
_SAMPLE = 200


def split_text(text: str, source: str, delimiter: str | None = None) -> Grid:
    if not text.isascii():
        text = INVISIBLE.sub("", text)
    if declared := _DECLARED.match(text):
        delimiter, text = delimiter or declared[1], text[declared.end() - 1 :]
    elif delimiter is None:
        delimiter = _find_delimiter([line for line in text.split("\n") if line.strip()])
    if delimiter == " ":
        rows = [line.replace("# ", "#", 1).split() for line in text.split("\n")]
        return Grid.of(source, list(enumerate(rows, 1)), delimiter)
    return Grid.of(source, _records(text, delimiter or "\0", source), delimiter)


def _records(text: str, delimiter: str, source: str) -> list[tuple[int, list[str]]]:
    records: list[tuple[int, list[str]]] = []
    line = 1
    try:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        for row in reader:
            if reader.line_num - line > 20 or (reader.line_num > line and _unclosed(row, text)):
                raise csv.Error
            records.append((line, [cell.strip() for cell in row]))
            line = reader.line_num + 1
    except (csv.Error, ValueError):
        problem = "a quotation mark is never closed, or a cell is too long"
        raise DataError(f"{source}, row {line}", problem, 'close or remove the "') from None
    return records


def _unclosed(row: list[str], text: str) -> bool:
    """Whether the row's last cell has swallowed the rest of the file."""
    return "\n" in row[-1] and text.endswith(row[-1])


def _find_delimiter(lines: list[str]) -> str:
    """The delimiter that most rows have; none for a single column."""
    sample = lines[:: len(lines) // _SAMPLE + 1]
    unquoted = [re.sub(r'"[^"]*"', "q", line).strip(" ") for line in sample]
    body = [line for line in unquoted if re.search(r"\d", line) and not line.startswith("#")] or unquoted
    for delimiter in "\t;|,，":
        if 2 * sum(delimiter in line for line in body) >= max(len(body), 1):
            if delimiter in ";|" and _is_within_cells(delimiter, unquoted):
                return ","
            if delimiter != "," or not (_commas_are_in_numbers(lines) or _is_spaced(body)):
                return delimiter
            break
    if _is_spaced(body) and not all(_GROUPED.fullmatch(line) for line in body[1:]):
        return " "
    if _is_spaced(body) and len({len(line.split()) for line in body}) == 1:
        # `1 234` is one number only beneath a single name.
        heading = lines[0].split()
        return " " if is_number(heading[0]) or len(heading) == len(body[-1].split()) else ""
    return "," if lines and "," in lines[0] and not _commas_are_in_numbers(lines) else ""


def _is_within_cells(mark: str, lines: list[str]) -> bool:
    """Whether commas make the columns: a header has as many as the rows, and lacks `mark`."""
    (commas, count), *_ = Counter(line.count(",") for line in lines).most_common()
    header = next(line for line in lines if line.count(",") == commas)
    marked = Counter(line.count(mark) for line in lines if mark in line)
    return commas > 0 and mark not in header and count > max(marked.values())


def _is_spaced(lines: list[str]) -> bool:
    """Whether most lines end in two numbers with only spaces between them."""
    ends = [line.split()[-2:] for line in lines]
    pairs = [end for end in ends if len(end) == 2 and not end[0].endswith(",")]
    return 2 * sum(all(map(is_number, pair)) for pair in pairs) > len(lines)


def _commas_are_in_numbers(lines: list[str]) -> bool:
    """Whether this is one column of numbers such as `0,5`, which spreadsheets save without quotes."""
    start = next((at for at, line in enumerate(lines) if _ONE_NUMBER.fullmatch(line.strip())), len(lines))
    body = [line.strip() for line in lines[start : start + 10_000]]
    if not body or 2 * sum(is_number(line) for line in body) <= len(body):
        return False
    if start:
        return "," not in re.sub(r'"[^"]*"', "", lines[start - 1])
    return any(re.search(r",0\d", line) for line in body)
