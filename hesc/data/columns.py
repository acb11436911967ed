"""Which columns are meant: those asked for, or else those that hold data."""

import difflib
import re
from collections.abc import Sequence

import numpy as np

from hesc.data.cells import counted
from hesc.data.errors import DataError
from hesc.data.grid import bare, fold, label_key, role_of, shorten
from hesc.data.layout import LONG_RUN, counts_up
from hesc.data.numbers import is_number
from hesc.data.raw import Kind, RawTable
from hesc.data.row_times import stamps_as_numbers

_NUMBERED = re.compile(r"(\D*)(\d{1,4})")


def find_columns(source: str, names: list[str], wanted: Sequence[str | int]) -> list[int]:
    found = locate_columns(source, names, wanted)
    if -1 in found:
        name = str(wanted[found.index(-1)])
        raise DataError(source, f'there is no column "{shorten(name)}"', suggest(name, names, "column"))
    return found


def locate_columns(source: str, names: list[str], wanted: Sequence[str | int]) -> list[int]:
    """Each column's position, or -1 for a heading that the table lacks."""
    places: list[dict[str, list[int]]] = [{}, {}, {}, {}]
    for index, name in enumerate(names):
        for known, form in zip(places, (name, label_key(name), fold(name), bare(name)), strict=True):
            known.setdefault(form, []).append(index)
    chosen = []
    for each in wanted:
        if not isinstance(each, str):
            if not 1 <= each <= len(names):
                raise DataError(source, f"there is no column {each}", f"columns count from 1 to {len(names)}")
            chosen.append(each - 1)
            continue
        forms = zip(places, (each, label_key(each), fold(each), fold(each)), strict=True)
        found = next((known[form] for known, form in forms if form in known), [-1])
        if len(found) > 1:
            problem = f'columns {found[0] + 1} and {found[1] + 1} are both called "{shorten(each)}"'
            raise DataError(source, problem, f"rename one, or give its number: column = {found[0] + 1}")
        chosen.append(found[0])
    return chosen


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


def data_columns(raw: RawTable) -> list[int]:
    """The columns of numbers, without labels, times, time zones and the counters that lead a row."""
    first = raw.index or 0
    numeric = [index for index, kind in enumerate(raw.kinds) if kind is Kind.NUMBER and index >= first]
    chosen: list[int] = []
    for index, (name, column) in list(enumerate(zip(raw.names, raw.columns, strict=True)))[first:]:
        if column.kind is Kind.TIME or (role_of(name) == "zone" and len(numeric) > 1):
            continue
        if column.kind is Kind.NUMBER:
            leads = not chosen and index != numeric[-1]
            is_data = not (_is_counter(raw, index) if leads else chosen and _is_late_clock(raw, index))
        elif column.kind is Kind.EMPTY:
            is_data = bool(name) or raw.index is not None
        else:
            is_data = bool(chosen) and any(map(is_number, column.distinct[0]))
        if is_data:
            chosen.append(index)
    if not chosen:
        problem = "no column holds numbers"
        raise DataError(raw.place(0, len(raw.names) - 1), problem, "check the file and its delimiter")
    return chosen


def _is_late_clock(raw: RawTable, index: int) -> bool:
    """Whether a column to the right of the data counts hours or steps."""
    is_named = role_of(raw.names[index]) in ("hour", "time")
    return is_named and len(raw) >= LONG_RUN and counts_up(raw.columns[index].top(LONG_RUN))


def _is_counter(raw: RawTable, index: int) -> bool:
    name = raw.names[index]
    role = role_of(name)
    if stamps_as_numbers(raw, index) is not None:
        return True
    if raw.header_line is None or (raw.index is not None and role is None):
        return False
    if (numbers := counted(raw, index)) is None:
        return False  # As data, its bad cell is reported.
    steps = np.diff(numbers)
    if role is None and name:
        return index == 0 and len(raw) >= LONG_RUN and numbers[0] in (0, 1) and bool((steps == 1).all())
    whole = not (numbers % 1).any()
    if whole and role in (None, "index", "year"):
        return True
    if whole and len(name) > 1 and numbers.min() in (0, 1) and (np.diff(np.unique(numbers)) == 1).all():
        return True
    rises = steps[steps > 0]
    steady = 2 * (rises <= 1.01 * rises.min(initial=np.inf)).sum() >= len(rises)
    if steady and 3 * (steps < 0).sum() <= len(steps) and (whole or role in ("hour", "time")):
        return True
    if not whole:
        return False
    problem = f'"{shorten(name)}" may count the rows or be data'
    raise DataError(raw.place(0, index), problem, "name the columns to read, or rename this one")
