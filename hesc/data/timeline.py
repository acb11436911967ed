"""Checking that a table's rows follow each other in time, with none missing or repeated."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from hesc.data.columns import role_of
from hesc.data.errors import DataError
from hesc.data.grid import fold, shorten
from hesc.data.layout import Kind, Layout
from hesc.data.numbers import parse_number
from hesc.data.timestamps import DAY, Stamp, is_stamp, parse_offset, parse_stamp

Floats = NDArray[np.float64]
_HINT = (
    'mend the rows, or choose a stretch with `rows`; if this is meant, head the column "label". '
    "Where clocks change for summer, write times in UTC or with their offset"
)


@dataclass(frozen=True)
class Timeline:
    times: NDArray[np.datetime64]
    """When each row is, by its own clock."""
    step: float
    """The seconds from each row to the next."""
    is_single: bool
    """False where the rows pass through the same times more than once, as for several sites."""


@dataclass(frozen=True)
class _Fault:
    row: int
    problem: str


def check_timeline(layout: Layout, span: slice) -> Timeline | None:
    """Refuse gaps and repeats among the rows in `span`. Rows with dates give their timeline."""
    checker = _Checker(layout, span)
    if len(layout.body.rows[span]) < 2:
        return None
    # 01/02/2024 may be either of two days; only one reading makes a year run evenly.
    failures = []
    for day_first in (True, False):
        outcome = checker.check(day_first)
        if not isinstance(outcome, tuple):
            return outcome
        failures.append(outcome)
    index, fault = max(failures, key=lambda failure: failure[1].row)
    raise DataError(layout.place(span.start + fault.row, index), fault.problem, _HINT)


class _Checker:
    def __init__(self, layout: Layout, span: slice) -> None:
        self.layout, self.span = layout, span
        self.counters: dict[str, int] = {}
        self.stamped: list[int] = []
        self.has_labels = False
        for index, (name, kind) in enumerate(zip(layout.names, layout.kinds, strict=True)):
            self._classify(index, name, kind)

    def _classify(self, index: int, name: str, kind: Kind) -> None:
        role = role_of(name)
        if kind is Kind.TEXT and parse_offset(self.cells(index)[0]) is not None:
            role = "zone"
        if fold(name) == "label" or role == "index" or (kind is Kind.TEXT and role != "zone"):
            self.has_labels |= len(set(self.cells(index))) > 1
        elif role == "zone":
            self.counters.setdefault("zone", index)
        elif kind is Kind.TIME or (role == "time" and is_stamp(self.cells(index)[0])):
            cells = self.cells(index)
            if 2 * cells.count("") <= len(cells):  # Merged cells leave most of a column empty.
                self.stamped.append(index)
        elif role and kind is Kind.NUMBER:
            self.counters.setdefault(role, index)

    def cells(self, index: int) -> list[str]:
        return self.layout.cells(index, self.span)

    def numbers(self, role: str) -> Floats | None:
        if role not in self.counters:
            return None
        cells = self.cells(self.counters[role])
        for mark in (".", ","):
            numbers = [parse_number(cell, mark) for cell in cells]
            if None not in numbers:
                values = np.array(numbers, dtype=float)
                return values if np.abs(values).max() < 1e14 else None
        return None

    def check(self, day_first: bool) -> Timeline | tuple[int, _Fault] | None:
        days = clock = None
        offsets = np.zeros(len(self.layout.body.rows[self.span]))
        shown: list[int] = []
        for index in self.stamped:
            if days is not None and clock is not None:
                break
            stamps = _stamps(self.cells(index), day_first)
            if isinstance(stamps, _Fault):
                return index, stamps
            if days is None and stamps[0].day is not None:
                days = np.array([stamp.day or 0 for stamp in stamps], dtype=float)
                shown.append(index)
            if clock is None and any(stamp.clock for stamp in stamps):
                clock = np.array([stamp.clock or 0 for stamp in stamps], dtype=float)
                offsets = np.array([stamp.offset for stamp in stamps], dtype=float)
                shown.append(index)
        if days is None and (days := self._calendar()) is not None:
            shown.append(self.counters["day"])
        if days is None:
            return self._check_counters(clock, shown)
        if clock is None and (clock := self._clock()) is not None:
            shown.append(self.counters["hour"])
        if "zone" in self.counters and not offsets.any():
            offsets = np.array([_offset(cell) for cell in self.cells(self.counters["zone"])], dtype=float)
        return self._check_dates(days, clock, offsets, shown[-1])

    def _calendar(self) -> Floats | None:
        """Dates from columns of months and days, and perhaps years."""
        years, months, days = self.numbers("year"), self.numbers("month"), self.numbers("day")
        if months is None or days is None:
            return None
        if years is None:
            first = 2000 if ((months == 2) & (days == 29)).any() else 2001
            years = first + np.cumsum(np.diff(months, prepend=months[0]) == -11, dtype=float)
        try:
            dates = [date(int(y), int(m), int(d)) for y, m, d in zip(years, months, days, strict=True)]
        except (ValueError, OverflowError):
            return None
        return np.array([each.toordinal() for each in dates], dtype=float)

    def _clock(self) -> Floats | None:
        hours, minutes = self.numbers("hour"), self.numbers("minute")
        if hours is None or hours.min() < 0 or hours.max() > 25:
            return None
        return np.round(3600 * hours + (0 if minutes is None else 60 * minutes))

    def _check_counters(self, clock: Floats | None, shown: list[int]) -> tuple[int, _Fault] | None:
        counted = [(shown[-1], clock)] if clock is not None else []
        for role in () if counted else ("hour", "time"):
            if (values := self.numbers(role)) is not None:
                minutes = self.numbers("minute") if role == "hour" else None
                counted.append((self.counters[role], values if minutes is None else values + minutes / 60))
        for index, values in counted:
            if fault := _counter_fault(values, self.cells(index), self.has_labels or len(counted) > 1):
                return index, fault
        if (days := self.numbers("day")) is not None and (days % 1 == 0).all():
            return self._check_day_numbers(days)
        return None

    def _check_day_numbers(self, days: Floats) -> tuple[int, _Fault] | None:
        """Days may repeat, once for each hour, and may start again each month or year."""
        index, steps = self.counters["day"], np.diff(days)
        if 2 * (steps == 1).sum() <= (steps > 0).sum():
            return None
        one_row_each = 2 * (steps == 0).sum() < len(steps) and not self.has_labels
        wrong = (steps > 1) | ((steps == 0) & one_row_each)
        return (index, _fault(int(wrong.argmax()) + 1, days, self.cells(index))) if wrong.any() else None

    def _check_dates(
        self, days: Floats, clock: Floats | None, offsets: Floats, index: int
    ) -> Timeline | tuple[int, _Fault] | None:
        local = days * DAY + (0 if clock is None else clock)
        times = local - offsets
        months = _months(days) if clock is None else None
        keys = times if months is None else months
        step = _usual_step(keys, insist=clock is not None and not self.has_labels)
        if step is None:
            return None
        repeats = _repeats(keys) if clock is None or self.has_labels else 1
        wrong = _off_step(keys, step, repeats, may_restart=self.has_labels)
        if months is None:
            wrong = _without_year_joins(wrong, local, step)
        if len(wrong):
            return index, _fault(int(wrong[0]), keys, self.cells(index))
        if months is not None or not DAY <= local[0] < date.max.toordinal() * DAY:
            return None
        is_single = len(np.unique(times)) * (repeats if clock is None else 1) >= len(times)
        seconds = (local - date(1970, 1, 1).toordinal() * DAY).astype(np.int64)
        return Timeline(seconds.astype("datetime64[s]"), step / repeats, is_single)


def _offset(cell: str) -> float:
    return parse_offset(cell) or 3600 * min(max(parse_number(cell) or 0, -24), 24)


def _stamps(cells: list[str], day_first: bool) -> list[Stamp] | _Fault:
    stamps = []
    for row, cell in enumerate(cells):
        if (stamp := parse_stamp(cell, day_first)) is None:
            return _Fault(row, f'"{shorten(cell)}" is not a date or time' if cell else "the time is missing")
        stamps.append(stamp)
    return stamps


def _months(days: Floats) -> Floats | None:
    """Months since the year 0, if the dates are one to a month."""
    dates = [date.fromordinal(max(int(day), 1)) for day in days]
    months = np.array([12 * each.year + each.month for each in dates], dtype=float)
    return months if len(np.unique(months)) == len(np.unique(days)) > 2 else None


def _usual_step(keys: Floats, insist: bool = False) -> float | None:
    """The step between most times; None for times that are no series, such as dates of purchase."""
    steps = np.diff(np.unique(keys))
    if not len(steps):
        return 1.0 if insist else None
    step = float(np.sort(steps)[(len(steps) - 1) // 2])
    return step if insist or 2 * np.isclose(steps, step, rtol=0.02, atol=0).sum() > len(steps) else None


def _repeats(keys: Floats) -> int:
    """How many rows most times have: one for each site, say, or for each hour of a date."""
    runs = np.diff(np.flatnonzero(np.diff(keys, prepend=np.inf, append=np.inf)))
    return int(np.bincount(runs).argmax())


def _off_step(keys: Floats, step: float, repeats: int, may_restart: bool) -> NDArray[np.intp]:
    """The rows that do not follow from the row before."""
    expected = step * (np.arange(1, len(keys)) % repeats == 0)
    wrong = np.abs(np.diff(keys) - expected) > 0.02 * step
    if may_restart and keys.max() > keys.min():
        wrong &= ~((keys[:-1] == keys.max()) & (keys[1:] == keys.min()))
    return np.flatnonzero(wrong) + 1


def _without_year_joins(wrong: NDArray[np.intp], local: Floats, step: float) -> NDArray[np.intp]:
    """A typical meteorological year takes each month from another year."""
    if not 3 <= len(wrong) <= 12 or local.min() < 2 * DAY or local.max() > 3e11:
        return wrong

    def joins(row: int) -> bool:
        due, found = (datetime.min + timedelta(seconds=t - DAY) for t in (local[row - 1] + step, local[row]))
        if (due.month, due.day) == (2, 29):
            due += timedelta(days=1)
        return due.year != found.year and due.timetuple()[1:6] == found.timetuple()[1:6]

    return wrong[[not joins(row) for row in wrong]] if step <= DAY else wrong


def _counter_fault(values: Floats, cells: list[str], has_labels: bool) -> _Fault | None:
    """Hours or steps without dates, which may start again after their last."""
    step = _usual_step(values)
    if step is None or 2 * len(np.unique(np.round(np.diff(values) / step))) > len(values) + 4:
        return None
    wrong = _off_step(values, step, _repeats(values) if has_labels else 1, may_restart=True)
    # A column that seldom counts holds something else: T may be a temperature.
    return _fault(int(wrong[0]), values, cells) if 0 < 2 * len(wrong) <= len(values) else None


def _fault(row: int, keys: Floats, cells: list[str]) -> _Fault:
    this, last = shorten(cells[row]), shorten(cells[row - 1])
    if keys[row] == keys[row - 1]:
        return _Fault(row, f"the time {this} is repeated")
    if keys[row] < keys[row - 1]:
        return _Fault(row, f"the time goes back from {last} to {this}: rows are repeated or out of order")
    return _Fault(row, f"the time jumps from {last} to {this}: rows are missing or out of order")
