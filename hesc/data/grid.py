"""A file's cells as text, before anything is known of what they mean."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

_WHOLE = re.compile(r"(-?\d{1,18})(\.0)?", re.ASCII)


class Exact(str):
    """A cell that a workbook holds as a number, so that its point is surely a decimal point."""

    __slots__ = ()


@dataclass(frozen=True)
class Grid:
    """The rows that hold anything, without their trailing empty cells."""

    source: str
    rows: list[list[str]]
    lines: list[int]
    """Each row's number in an editor or a spreadsheet."""
    delimiter: str = ""

    @classmethod
    def of(cls, source: str, numbered_rows: list[tuple[int, list[str]]], delimiter: str = "") -> "Grid":
        for _, row in numbered_rows:
            while row and not row[-1]:
                row.pop()
        filled = [(line, row) for line, row in numbered_rows if row]
        return cls(source, [row for _, row in filled], [line for line, _ in filled], delimiter)


def cell_at(row: list[str], index: int) -> str:
    return row[index] if index < len(row) else ""


def place_of(source: str, line: int, index: int, name: str = "") -> str:
    return f"{source}, row {line}, column {index + 1}" + (f" ({shorten(name)})" if name else "")


def shorten(text: str) -> str:
    printable = "".join(character if character.isprintable() else " " for character in text[:41])
    return printable if len(text) <= 40 else f"{printable[:37]}..."


@lru_cache(maxsize=1 << 14)
def fold(name: str) -> str:
    """A name without what people vary: case, spaces, underscores, hyphens and full-width forms."""
    plain = unicodedata.normalize("NFKC", name).casefold()
    return "".join(character for character in plain if not character.isspace() and character not in "_-")


def label_key(label: int | str) -> str:
    """A label without what does not tell labels apart: case, kinds of space, and the .0 of a whole number."""
    if isinstance(label, int):
        return str(label)
    text = " ".join(unicodedata.normalize("NFKC", str(label)).casefold().split())
    whole = _WHOLE.fullmatch(text)
    return str(int(whole[1])) if whole else text


_HEADINGS = {
    "year": "year yr jahr 年 年份",
    "month": "month mo monat 月 月份",
    "day": "day dy doy dayofyear tag 日 天",
    "hour": "hour hr h hourofday hourofyear hourending stunde 时 小时 时刻",
    "minute": "minute 分 分钟",
    "time": "time t date datetime timestamp step timestep snapshot epoch unixtime datum zeit 时间 日期 时段",
    "zone": "tz timezone utcoffset 时区",
    "index": "index idx id no no. nr # unnamed:0 row label name sample scenario period season week "
    "序号 编号 场景",
}
_ROLES = {heading: role for role, headings in _HEADINGS.items() for heading in headings.split()}


def role_of(name: str) -> str | None:
    """What a heading says that its column counts, if anything."""
    return _ROLES.get(bare(name))


@lru_cache(maxsize=1 << 14)
def bare(name: str) -> str:
    """A folded name without a unit in brackets."""
    return re.sub(r"[\[(].{0,80}[\])]$", "", fold(name))
