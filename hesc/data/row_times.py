"""When each row of a table is: by its stamps, its columns of years, months and days, or its step numbers."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from hesc.data.cells import counted
from hesc.data.errors import DataError
from hesc.data.grid import bare, fold, role_of, shorten
from hesc.data.numbers import parse_number
from hesc.data.raw import Column, Floats, Ints, Kind, RawTable, factorised
from hesc.data.timestamps import DAY, EPOCH, date_length, is_stamp, parse_offset, parse_stamp

TIME_HINT = (
    "mend the rows, choose a stretch with `rows`, or have absent times filled with `fill`; "
    'to take the rows as they stand, write by = "position" or head the column "label"'
)


@dataclass(frozen=True)
class RowTimes:
    local: Floats
    """Seconds since 1970 by the file's clock, seconds since midnight, or step numbers."""
    offsets: Floats | None
    """Seconds ahead of UTC, where the file says."""
    kind: Literal["stamps", "dates", "clock", "count"]
    columns: tuple[int, ...]
    """The columns that tell the time. The last is the finest."""


class TimeColumns:
    """The columns that may tell the time, for some of a table's rows."""

    def __init__(self, raw: RawTable, span: range) -> None:
        self.raw, self.rows = raw, slice(span.start, span.stop)
        self.counters: dict[str, int] = {}
        self.stamped: list[int] = []
        self.labels: list[int] = []
        """Columns of labels that vary, so that a time may have several rows."""
        for index, name in enumerate(raw.names):
            self._classify(index, name, raw.columns[index])

    def _classify(self, index: int, name: str, column: Column) -> None:
        role, first = role_of(name), column.cell(self.rows.start)
        if role is None and index and column.plain is not None and not first[:8].isdigit():
            return
        if column.kind is Kind.TEXT and parse_offset(first) is not None:
            role = "zone"
        is_stamped = column.kind is Kind.TIME or (role == "time" and is_stamp(first))
        if role == "zone":
            self.counters.setdefault("zone", index)
        elif fold(name) != "label" and (is_stamped or stamps_as_numbers(self.raw, index) is not None):
            if 2 * column.sample.count("") <= len(
                column.sample
            ):  # Merged cells leave most of a column empty.
                self.stamped.append(index)
        elif role == "index" or column.kind is Kind.TEXT:
            if np.ptp(column.distinct[1][self.rows]):
                self.labels.append(index)
            if bare(name) == "period" and column.kind is Kind.NUMBER:
                self.counters.setdefault("period", index)
        elif role and column.kind is Kind.NUMBER:
            self.counters.setdefault(role, index)

    def numbers(self, role: str) -> Floats | None:
        if role not in self.counters:
            return None
        index = self.counters[role]
        values = counted(self.raw, index)
        if values is None:  # A bad cell may lie outside the rows that were asked for.
            cells = self.raw.columns[index].cells[self.rows]
            values = np.array([parse_number(cell.replace(",", ".")) for cell in cells], float)
        else:
            values = values[self.rows]
        return values if (np.abs(values) < 1e14).all() else None

    def times(self, day_first: bool) -> RowTimes | None:
        days = clock = offsets = None
        used: list[int] = []
        for index in self.stamped:
            if days is not None and clock is not None:
                break
            its_days, its_clock, its_offsets = self._stamps(index, day_first)
            if days is None and not np.isnan(its_days).any():
                days = its_days
                used.append(index)
            if clock is None and np.nan_to_num(its_clock).any():
                clock = np.nan_to_num(its_clock)
                offsets = None if np.isnan(its_offsets).all() else np.nan_to_num(its_offsets)
                used.append(index)
        if days is None and (days := self._calendar()) is not None:
            used[:0] = [self.counters[role] for role in ("year", "month", "day") if role in self.counters]
        if days is None:
            return self._count() if clock is None else RowTimes(clock, None, "clock", tuple(used))
        if clock is None and (found := self._clock()) is not None:
            clock = found[0]
            used += found[1]
        if "zone" in self.counters and offsets is None:
            cells, codes = self.raw.columns[self.counters["zone"]].distinct
            offsets = np.array([_offset(cell) for cell in cells])[codes[self.rows]]
            offsets = None if np.isnan(offsets).any() else offsets
            used.insert(0, self.counters["zone"])
        if clock is None:
            return RowTimes(days * DAY, None, "dates", tuple(used))
        if offsets is None and any(zone in fold(self.raw.names[used[-1]]) for zone in ("utc", "gmt")):
            offsets = np.zeros(len(days))
        return RowTimes(days * DAY + clock, offsets, "stamps", tuple(used))

    def _stamps(self, index: int, day_first: bool) -> tuple[Floats, Floats, Floats]:
        """Each row's day, clock and offset; NaN for what its cell does not say."""
        column = self.raw.columns[index]
        if (numbers := stamps_as_numbers(self.raw, index)) is not None:
            days, clock = np.divmod(numbers[0][self.rows], DAY)
            return days, clock, np.full(len(days), numbers[1])
        dates, date_codes, rests, rest_codes = _split_stamps(column)
        days = _days(dates, day_first)[date_codes[self.rows]]
        prefix = "2000-01-01" if any(dates) else ""
        parsed = [parse_stamp(prefix + rest, day_first) for rest in rests]
        parts = np.array([(each.clock, each.offset) if each else (np.inf, None) for each in parsed], float)
        clock, offsets = parts[rest_codes[self.rows]].T
        if (broken := np.isinf(clock) | (np.isnan(days) & bool(prefix))).any():
            row = self.rows.start + int(broken.argmax())
            cell = column.cell(row)
            problem = f'"{shorten(cell)}" is not a date or time' if cell else "the time is missing"
            raise DataError(self.raw.place(row, index), problem, TIME_HINT)
        return days, clock, offsets

    def _calendar(self) -> Floats | None:
        """Dates from columns of months and days, and perhaps years."""
        years, months, days = self.numbers("year"), self.numbers("month"), self.numbers("day")
        if months is None or days is None:
            return None
        if years is None:
            first = 2000 if ((months == 2) & (days == 29)).any() else 2001
            years = first + np.cumsum(np.diff(months, prepend=months[0]) == -11, dtype=float)
        return _days_since_1970(years, months, days)

    def _clock(self) -> tuple[Floats, list[int]] | None:
        hours, minutes = self.numbers("hour"), self.numbers("minute")
        if hours is not None and hours.min() >= 0 and hours.max() <= 25:
            used = [self.counters[role] for role in ("minute", "hour") if role in self.counters]
            return np.round(3600 * hours + (0 if minutes is None else 60 * minutes)), used
        for role in ("period", "time"):
            steps = self.numbers(role)
            if (
                steps is not None
                and steps.min() in (0, 1)
                and (count := np.ptp(steps) + 1) in (24, 48, 96, 144, 288)
            ):
                return (steps - steps.min()) * DAY / count, [self.counters[role]]
        return None

    def _count(self) -> RowTimes | None:
        for role in ("hour", "time", "period"):
            if (values := self.numbers(role)) is not None:
                if role == "hour" and (minutes := self.numbers("minute")) is not None and np.ptp(minutes):
                    used = self.counters["minute"], self.counters["hour"]
                    return RowTimes(3600 * values + 60 * minutes, None, "clock", used)
                return RowTimes(values, None, "count", (self.counters[role],))
        return None


def stamps_as_numbers(raw: RawTable, index: int) -> tuple[Floats, float] | None:
    """Seconds since 1970 and the offset, if the column's numbers are YYYYMMDDHH or Unix times."""
    column, is_named = raw.columns[index], role_of(raw.names[index]) == "time"
    if len(raw.columns) < 2 or len(raw) < 2 or not column.cell(0)[:8].isdigit():
        return None
    if (values := column.plain) is None or not 1e7 < values.min() <= values.max() < 1e19:
        return None
    readings = [(values / unit, 0.0) for unit in (1, 1e3, 1e6, 1e9) if 1e8 < values[0] / unit < 5e9]
    if (digits := len(str(int(values[0])))) in (8, 10, 12, 14) and values.max() < 10**digits:
        stamp = values.astype(np.int64) * 10 ** (14 - digits)
        month, day, hour, minute, second = (stamp // 10**power % 100 for power in (8, 6, 4, 2, 0))
        days = _days_since_1970(stamp // 10**10, month, day)
        if (
            days is not None
            and 1900 <= stamp[0] // 10**10 <= 2200
            and hour.max() <= 24
            and minute.max() <= 60
        ):
            readings.insert(0, (days * DAY + 3600 * hour + 60 * minute + second, np.nan))
    for seconds, offset in readings:
        steps = np.diff(np.unique(seconds := np.round(seconds)))
        if not len(steps):
            continue
        is_even = (
            not (steps % 60).any() and steps.min() <= DAY and 2 * (steps == steps.min()).sum() > len(steps)
        )
        if is_named or (is_even and (not index or len(steps) > 1)):
            return seconds, offset
    return None


def _days_since_1970(
    years: NDArray[np.number], months: NDArray[np.number], days: NDArray[np.number]
) -> Floats | None:
    if not (years.min() >= 1 and years.max() <= 9999 and months.min() >= 1 and months.max() <= 12):
        return None
    firsts = (12 * (years - 1970) + months - 1).astype(np.int64).astype("datetime64[M]")
    dates = firsts.astype("datetime64[D]") + (days.astype(np.int64) - 1)
    return dates.astype(float) if (dates.astype("datetime64[M]") == firsts).all() else None


def _offset(cell: str) -> float:
    if (offset := parse_offset(cell)) is not None:
        return offset
    return np.nan if (hours := parse_number(cell)) is None or abs(hours) > 24 else 3600 * hours


def _split_stamps(column: Column) -> tuple[list[str], Ints, list[str], Ints]:
    """The distinct dates and the distinct rests of the cells, which are far fewer than the cells."""
    characters, cut = column.characters(), date_length(column.cell(0))
    if characters is not None and 0 < cut < characters.shape[1]:
        is_digit = np.ascontiguousarray(characters[:, : cut + 1].T) - np.uint8(48) < 10
        if (is_digit.all(axis=1) == is_digit.any(axis=1)).all():
            return *_distinct_rows(characters[:, :cut]), *_distinct_rows(characters[:, cut:])
    cells = [cell.replace("\u00a0", " ") for cell in column.cells]
    cuts = list(zip(cells, map(date_length, cells), strict=True))
    return *factorised(cell[:at] for cell, at in cuts), *factorised(cell[at:] for cell, at in cuts)


def _distinct_rows(characters: NDArray[np.uint8]) -> tuple[list[str], Ints]:
    places = np.ascontiguousarray(characters.T)  # NumPy is quick along the long side only.
    varying = places[places.min(axis=1) != places.max(axis=1)].T
    packed = np.zeros((len(varying), max(8, varying.shape[1])), np.uint8)
    packed[:, : varying.shape[1]] = varying
    keys = packed.view(">u8" if packed.shape[1] == 8 else f"S{packed.shape[1]}").ravel()
    _, firsts, codes = np.unique(
        keys.astype(np.uint64) if packed.shape[1] == 8 else keys, return_index=True, return_inverse=True
    )
    texts = np.ascontiguousarray(characters[firsts]).view(f"S{characters.shape[1]}").ravel().tolist()
    return [text.decode(errors="replace") for text in texts], codes


def _days(dates: list[str], day_first: bool) -> Floats:
    if all(len(date) == 10 and date[4] == date[7] == "-" and date[0] > "0" for date in dates):
        try:
            return np.array(dates, "datetime64[D]").astype(float)
        except ValueError:
            pass
    stamps = (parse_stamp(date, day_first) for date in dates)
    return np.array([each.day - EPOCH if each and each.day else np.nan for each in stamps])
