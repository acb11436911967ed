"""Numbers as people write them: decimal commas, thousands separators, percentages, pasted signs."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Literal

from hesc.data.grid import Exact

Mark = Literal[".", ","]

_LOOK_ALIKES = str.maketrans(
    "−–‐‑‒—－＋％．，０１２３４５６７８９\u00a0\u202f\u2009’", "-------+%.,0123456789   '", "$€£¥￥"
)
_PLAIN = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d{1,4})?", re.ASCII)
_MISSING = re.compile(
    r"[-+]?(nan|inf|infinity|∞)|n[./]?a\.?|null|none|nil|missing|err(or)?|tbd|#[a-z/0]+[!?]?|#+|[-–—?.*/]+|缺失|无",
    re.IGNORECASE,
)
_DAMAGED = re.compile(r"[-+<>~≈]?\d+([.,]\d|\s+[^\s\d]+$)|[<>~≈]\s*\d")


def _pattern(mark: str, separator: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<by>[{separator} '])(?:\d{{3}}(?P=by))*\d{{3}}"
    indian = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if mark == "." else ""
    return re.compile(
        rf"(?P<sign>[-+]?) ?(?=[{mark}]?\d)(?P<whole>{grouped}{indian}|\d*)(?:[{mark}](?P<part>\d*))?"
        r"(?P<power>[eE][-+]?\d{1,4})? ?(?P<percent>%?)",
        re.ASCII,
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def parse_number(cell: str, mark: Mark = ".") -> float | None:
    """The finite number in `cell`, where `mark` is the decimal mark; None if there is none."""
    if isinstance(cell, Exact) or (mark == "." and _PLAIN.fullmatch(cell)):
        value = float(cell)
    else:
        text = cell.translate(_LOOK_ALIKES).strip().removeprefix("'")
        if text.startswith("(") and text.endswith(")"):
            text = f"-{text[1:-1]}"
        if not (match := _PATTERNS[mark].fullmatch(text)):
            return None
        whole = re.sub(r"\D", "", match["whole"])
        digits = f"{match['sign']}0{whole}.{match['part'] or 0}{match['power'] or ''}"
        # Shifting the digits, not dividing, makes 7.1% the very number that 0.071 is.
        value = float(Decimal(digits).scaleb(-2)) if match["percent"] else float(digits)
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    return parse_number(cell) is not None or parse_number(cell, ",") is not None


def stands_for_number(cell: str) -> bool:
    """Whether `cell` is a number's placeholder or wreck, such as `n/a` or `1.5x`, and so is no name."""
    return bool(_MISSING.fullmatch(cell) or _DAMAGED.match(cell))


@dataclass
class Evidence:
    """What some cells show of their decimal mark."""

    points: int = 0
    commas: int = 0
    whole: int = 0
    largest: float = 0
    """The largest whole number."""
    doubtful: str = ""
    """The first cell that reads both ways, such as `1,234`."""

    @classmethod
    def of(cls, cells: Iterable[str]) -> "Evidence":
        found = cls()
        for cell in cells:
            if isinstance(cell, Exact):
                continue
            point, comma = parse_number(cell, "."), parse_number(cell, ",")
            if point == comma:
                found.whole += point is not None
                found.largest = max(found.largest, abs(point or 0))
            elif comma is None:
                found.points += 1
            elif point is None:
                found.commas += 1
            else:
                found.doubtful = found.doubtful or cell
        return found


def decimal_mark(
    column: Evidence, table: Iterable[Evidence], delimiter: str, has_dotted_dates: bool
) -> Mark | None:
    """A column's decimal mark, from its own cells, the other columns or the delimiter; None if in doubt."""
    if column.points or column.commas:
        return "." if column.points >= column.commas else ","
    if not column.doubtful:
        return "."
    others = list(table)
    points, commas = any(each.points for each in others), any(each.commas for each in others)
    if points != commas:
        return "." if points else ","
    if "." in column.doubtful:
        # Beside 950, 1.200 would be written 1.2 if its point were a decimal one.
        is_padded = column.largest >= 100 and column.doubtful.endswith("0")
        return None if delimiter == ";" or commas or is_padded else "."
    if delimiter == ";" and not points and has_dotted_dates and not column.whole:
        return ","
    # Three decimals every time would leave no whole number in the column.
    return "." if delimiter == "," and column.whole and not commas else None
