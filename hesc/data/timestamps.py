"""Dates and times of day, as people write them."""

import re
from dataclasses import dataclass
from datetime import date

DAY = 86_400
EPOCH = date(1970, 1, 1).toordinal()
MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2}
_ZONES |= {"EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6}
_ZONES |= {"PST": -8, "PDT": -7, "AEST": 10, "AEDT": 11}
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+])(\d\d?):?(\d\d)?", re.ASCII)
_DATE = re.compile(
    r"(?:[a-z]{3,9},? )??(?:"
    r"(?P<year>\d{4})[-/.年] ?(?P<month>\d\d?)[-/.月] ?(?P<day>\d\d?)日?"
    r"|(?P<a>\d\d?)(?P<by>[-/.])(?P<b>\d\d?)(?P=by)(?P<year2>\d{4}|\d\d)"
    r"|(?P<day3>\d\d?)\.?[- ](?P<month3>[a-z]{3,9})\.?[- ](?P<year3>\d{4}|\d\d)"
    r"|(?P<month4>[a-z]{3,9})\.? (?P<day4>\d\d?),? (?P<year4>\d{4})"
    r"|(?P<year5>(?:19|20)\d\d)(?P<month5>\d\d)(?P<day5>\d\d)"
    r")",
    re.ASCII | re.IGNORECASE,
)
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?:[:时](?P<minute>\d\d)分?(?::(?P<second>\d\d(?:[.,]\d+)?))?|时|(?= ?[ap]m))"
    r" ?(?P<half>[ap]m)?(?P<rest>.*)",
    re.ASCII | re.IGNORECASE,
)


@dataclass(frozen=True)
class Stamp:
    day: int | None
    """The date's ordinal."""
    clock: int | None
    """Seconds since midnight."""
    offset: int | None = None
    """Seconds ahead of UTC, if the stamp says."""


def parse_stamp(cell: str, day_first: bool) -> Stamp | None:
    """A date, a time of day, or both. `day_first` says how to read 01/02/2024."""
    cell = cell.replace("\u202f", " ").replace("\u00a0", " ")
    day = None
    if match := _DATE.match(cell):
        if (day := _ordinal(match, day_first)) is None:
            return None
        cell = cell[match.end() :].lstrip(" ,T:_")
        if not cell:
            return Stamp(day, None)
        if compact := re.fullmatch(r"(\d\d)(\d\d)?(\d\d)?(Z|[-+]\d\d(?::?\d\d)?|)", cell, re.ASCII):
            cell = f"{compact[1]}:{compact[2] or '00'}:{compact[3] or '00'}{compact[4]}"
    if not (match := _CLOCK.fullmatch(cell)) or int(match["hour"]) > 24:
        return None
    hour = int(match["hour"])
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].lower() == "pm")
    second = round(float((match["second"] or "0").replace(",", ".")))
    # In 00:00-01:00 the second time ends a span and is no offset.
    is_span = day is None and match["rest"].startswith("-")
    offset = None if is_span else parse_offset(match["rest"])
    return Stamp(day, 3600 * hour + 60 * int(match["minute"] or 0) + second, offset)


def date_length(cell: str) -> int:
    """How many leading characters make a date."""
    return match.end() if (match := _DATE.match(cell)) else 0


def offset_name(seconds: float) -> str:
    hours, minutes = divmod(round(abs(seconds) / 60), 60)
    return f"UTC{'-' if seconds < 0 else '+'}{hours:02}:{minutes:02}" if seconds else "UTC"


def is_stamp(cell: str) -> bool:
    return bool(parse_stamp(cell, True) or parse_stamp(cell, False))


def parse_offset(text: str) -> int | None:
    """Seconds ahead of UTC, from `+01:00`, `UTC+1` or `CET`."""
    text = text.strip(" ()")
    if match := _OFFSET.fullmatch(text):
        return int(f"{match[1]}1") * (3600 * int(match[2]) + 60 * int(match[3] or 0))
    return 3600 * _ZONES[text] if text in _ZONES else None


def _ordinal(match: re.Match[str], day_first: bool) -> int | None:
    if match["a"]:
        year = match["year2"]
        day, month = (match["a"], match["b"]) if day_first else (match["b"], match["a"])
    else:
        form = next(form for form in ("", "3", "4", "5") if match[f"year{form}"])
        year, month, day = (match[f"{part}{form}"] for part in ("year", "month", "day"))
    try:
        number = int(month) if month.isdigit() else MONTHS.index(month[:3].lower()) + 1
        return date(int(year) + 2000 * (len(year) == 2), number, int(day)).toordinal()
    except ValueError:
        return None
