"""Which columns are meant: those asked for, or else those that hold data."""

import difflib
import re
from collections.abc import Sequence
from itertools import pairwise

from hesc.data.errors import DataError
from hesc.data.grid import bare, fold, shorten
from hesc.data.layout import LONG_RUN, Kind, Layout, counts_up
from hesc.data.numbers import is_number, parse_number

_HEADINGS = {
    "year": "year yr jahr 年 年份",
    "month": "month mo monat 月 月份",
    "day": "day dy doy dayofyear tag 日 天",
    "hour": "hour hr h hourofday hourofyear hourending stunde 时 小时 时刻",
    "minute": "minute 分 分钟",
    "time": "time t date datetime timestamp step timestep datum zeit 时间 日期 时段",
    "zone": "tz timezone utcoffset 时区",
    "index": "index idx id no no. nr # unnamed:0 row label name sample scenario period season week "
    "序号 编号 场景",
}
_ROLES = {heading: role for role, headings in _HEADINGS.items() for heading in headings.split()}
_NUMBERED = re.compile(r"(\D*)(\d{1,4})")


def role_of(name: str) -> str | None:
    """What a heading says that its column counts, if anything."""
    return _ROLES.get(bare(name))


def find_columns(source: str, names: list[str], wanted: Sequence[str | int]) -> list[int]:
    return [_find_column(source, names, each) for each in wanted]


def _find_column(source: str, names: list[str], wanted: str | int) -> int:
    if not isinstance(wanted, str):
        if not 1 <= wanted <= len(names):
            raise DataError(source, f"there is no column {wanted}", f"columns count from 1 to {len(names)}")
        return wanted - 1
    found = (
        [index for index, name in enumerate(names) if name == wanted]
        or [index for index, name in enumerate(names) if fold(name) == fold(wanted)]
        or [index for index, name in enumerate(names) if bare(name) == fold(wanted)]
    )
    if len(found) > 1:
        problem = f'columns {found[0] + 1} and {found[1] + 1} are both called "{shorten(wanted)}"'
        raise DataError(source, problem, f"rename one, or give its number: column = {found[0] + 1}")
    if not found:
        raise DataError(source, f'there is no column "{shorten(wanted)}"', suggest(wanted, names, "column"))
    return found[0]


def suggest(wanted: str, names: Sequence[str], what: str) -> str:
    known = {fold(name): name for name in names if name}
    if not known:
        return f"the table has no header; give the {what}'s number, counted from 1"
    close = difflib.get_close_matches(fold(wanted), known, n=1)
    hint = f'did you mean "{shorten(known[close[0]])}"?' if close else f"the {what}s are {listing(names)}"
    if not wanted.isascii() and not "".join(names).isascii():
        hint += " (if the names look garbled, save the file as UTF-8)"
    return hint


def listing(names: Sequence[str]) -> str:
    shown = [f'"{shorten(name)}"' for name in names if name]
    return ", ".join(shown[:12]) + (", ..." if len(shown) > 12 else "")


def check_order(source: str, names: list[str]) -> None:
    """Sorting by name leaves hours as h1, h10, h11, ..., which would be read in that order."""
    matches = [match for name in names if (match := _NUMBERED.fullmatch(name))]
    numbers = [int(match[2]) for match in matches]
    if len(matches) < max(len(names), LONG_RUN) or len({match[1] for match in matches}) > 1:
        return
    run = list(range(min(numbers), min(numbers) + len(numbers)))
    if sorted(numbers) == run != numbers:
        problem = f"the numbered columns are out of order: {listing(names)}"
        raise DataError(source, problem, "sort them, or list them with `column` in the order meant")


def data_columns(layout: Layout) -> list[int]:
    """The columns of numbers, without labels, times, time zones and the counters that lead a row."""
    numeric = [index for index, kind in enumerate(layout.kinds) if kind is Kind.NUMBER]
    chosen: list[int] = []
    for index, (name, kind) in enumerate(zip(layout.names, layout.kinds, strict=True)):
        if kind is Kind.TIME or (role_of(name) == "zone" and len(numeric) > 1):
            continue
        if kind is Kind.NUMBER:
            leads = not chosen and index != numeric[-1]
            is_data = not (_is_counter(layout, index) if leads else chosen and _is_late_clock(layout, index))
        elif kind is Kind.EMPTY:
            is_data = bool(name) or (layout.header_line is None and any(layout.cells(index)))
        else:
            is_data = bool(chosen) and any(map(is_number, layout.cells(index)))
        if is_data:
            chosen.append(index)
    if not chosen:
        problem = "no column holds numbers"
        raise DataError(layout.place(0, len(layout.names) - 1), problem, "check the file and its delimiter")
    return chosen


def _is_late_clock(layout: Layout, index: int) -> bool:
    """Whether a column to the right of the data counts hours or steps."""
    is_named = role_of(layout.names[index]) in ("hour", "time")
    return is_named and len(layout.body.rows) >= LONG_RUN and counts_up(layout.cells(index, slice(LONG_RUN)))


def _is_counter(layout: Layout, index: int) -> bool:
    if layout.header_line is None:
        return False
    name, cells = layout.names[index], layout.cells(index)
    role = role_of(name)
    if role is None and name:
        return index == 0 and len(cells) >= LONG_RUN and counts_up(cells)
    numbers = [parse_number(cell) for cell in cells]
    numbers = [parse_number(cell, ",") for cell in cells] if None in numbers else numbers
    known = [number for number in numbers if number is not None]
    if len(known) < len(cells):
        return False  # As data, its bad cell is reported.
    whole = all(number.is_integer() for number in known)
    if whole and role in (None, "index", "year"):
        return True
    steps = [b - a for a, b in pairwise(known)]
    rises = [step for step in steps if step > 0]
    steady = 2 * sum(step <= 1.01 * min(rises) for step in rises) >= len(rises)
    if steady and 3 * sum(step < 0 for step in steps) <= len(steps) and (whole or role in ("hour", "time")):
        return True
    if not whole:
        return False
    problem = f'"{shorten(name)}" may count the rows or be data'
    raise DataError(layout.place(0, index), problem, "name the columns to read, or rename this one")
