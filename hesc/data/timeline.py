"""Putting a table's rows in time order, and finding times that are missing or repeated."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, combinations
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from hesc.data.clocks import moment, summer_time_readings, without_calendar_jumps
from hesc.data.errors import DataError
from hesc.data.grid import shorten
from hesc.data.layout import LONG_RUN
from hesc.data.raw import Floats, Ints, Kind, RawTable
from hesc.data.row_times import TIME_HINT, RowTimes, TimeColumns
from hesc.data.timestamps import DAY, offset_name


@dataclass(frozen=True)
class Timeline:
    """The times of a table's rows."""

    keys: Floats
    """Time that runs evenly: in seconds if `is_clocked`, else in step numbers or months."""
    step: float
    """The usual difference between one key and the next."""
    is_clocked: bool
    local: Floats | None = None
    """Seconds since 1970 by the file's clock, where it has dates."""
    offset: float | None = None
    """The seconds by which the first time is ahead of UTC, where the file says."""
    columns: tuple[int, ...] = ()
    fault: DataError | None = None
    """The first gap or repeat. The declared axes may yet account for it."""

    @cached_property
    def distinct(self) -> tuple[Floats, Ints, Ints]:
        """The distinct keys in order, the first row of each, and each row's position among them."""
        if self.is_single:
            return self.keys, np.arange(len(self.keys)), np.arange(len(self.keys))
        return np.unique(self.keys, return_index=True, return_inverse=True)

    @cached_property
    def is_single(self) -> bool:
        """False where the rows pass through the same times more than once, as for several sites."""
        return bool((np.diff(self.keys) > 0).all())


def in_time_order(
    raw: RawTable, span: range, blank: NDArray[np.bool_], zone: ZoneInfo | None, has_gaps: bool = False
) -> tuple[Ints, Timeline | None]:
    """The positions within `span` in time order, and their timeline. `blank` rows hold no values."""
    if len(span) < 2:
        return np.arange(len(span)), None
    columns = TimeColumns(raw, span)
    outcomes: list[tuple[float, Ints, Timeline | None]] = []
    unreadable = None
    # 01/02/2024 may be either of two days; only one reading makes a year run evenly.
    for day_first in (True, False):
        try:
            times = columns.times(day_first)
        except DataError as error:
            unreadable = error
            continue
        outcomes.append(
            _Ordering(columns, times, blank, zone).find(has_gaps)
            if times
            else (0, np.arange(len(span)), None)
        )
        if not outcomes[-1][0] and (not times or times.kind != "dates"):
            break
    if not outcomes:
        assert unreadable is not None
        raise unreadable
    _, order, timeline = min(outcomes, key=lambda outcome: outcome[0])
    if timeline is None or timeline.local is None:
        fault = _day_number_fault(columns)
        if fault and timeline is None:
            raise fault
        if fault and timeline and not timeline.fault:
            timeline = replace(timeline, fault=fault)
    return order, timeline


def check_zones(series: Sequence[tuple[str, str | None, Timeline]], hint: str) -> None:
    """Refuse series (file, zone asked for, times) whose offsets put them at different times of day."""
    known = [
        (source, zone, line.offset, line.local.min(), line.step)
        for source, zone, line in series
        if line.local is not None and line.offset is not None and line.step < DAY
    ]
    for (first, asked, offset, start, step), (source, zone, its_offset, its_start, its_step) in combinations(
        known, 2
    ):
        apart = abs((its_start - its_offset - start + offset + DAY / 2) % DAY - DAY / 2)
        if offset != its_offset and not (zone and zone == asked) and apart >= min(step, its_step, 1800):
            problem = (
                f"it starts at {moment(its_start):%H:%M} in the zone {offset_name(its_offset)}, and {first} "
                f"at {moment(start):%H:%M} in {offset_name(offset)}: their rows are {apart / 3600:g} h apart"
            )
            raise DataError(source, problem, hint)


class _Ordering:
    def __init__(
        self, columns: TimeColumns, times: RowTimes, blank: NDArray[np.bool_], zone: ZoneInfo | None
    ) -> None:
        self.raw, self.start, self.times, self.blank, self.zone = (
            columns.raw,
            columns.rows.start,
            times,
            blank,
            zone,
        )
        self.labels = [index for index in columns.labels if index not in times.columns]
        self.is_dated = times.kind in ("stamps", "dates")
        self.has_labels = bool(self.labels) or len({"hour", "time"} & set(columns.counters)) > 1

    def find(self, has_gaps: bool) -> tuple[float, Ints, Timeline | None]:
        """How badly the rows fit a series, their order, and their timeline."""
        times, rows = self.times, np.arange(len(self.times.local))
        keys = times.local - (0 if times.offsets is None else times.offsets)
        months = _months(keys) if times.kind == "dates" else None
        keys = keys if months is None else months
        step = _usual_step(keys, insist=has_gaps or (times.kind == "stamps" and not self.has_labels))
        if step is None and times.kind == "stamps" and len(np.unique(keys)) > 1 and not self._names_rows():
            step = _usual_step(keys, insist=True)
        if step is None or (times.kind == "count" and not has_gaps and not self._counts(keys, step)):
            return 0.5, rows, None
        if self.is_dated and months is None:
            rows, keys = self._evenly(keys, step)
        wrong = self._wrong(keys, step)
        if len(wrong) or self._is_turned(keys):
            order = np.argsort(keys, kind="stable")
            # Without dates, the same hours may come again on another day, which sorting would mix in.
            # Months and years apart, dates may be those of purchase; a time axis still takes them in order.
            if months is None and (self.is_dated or len(np.unique(keys)) == len(keys)):
                rows, keys = rows[order], keys[order]
                wrong = self._wrong(keys, step)
        fault = self._fault(rows, keys, int(wrong[0])) if len(wrong) else None
        local = times.local[rows] if self.is_dated and months is None else None
        if times.kind == "dates" and local is not None and not self.has_labels and not fault:
            repeats = _repeats(keys)  # The rows of a date share it out.
            step /= repeats
            keys = local = keys + np.arange(len(keys)) % repeats * step
        offset = None if times.offsets is None else float(times.offsets[rows[keys.argmin()]])
        is_clocked = times.kind != "count" and months is None
        badness = len(wrong) + 0.25 * (months is not None and np.ptp(times.local) > 0) * (len(keys) < 12)
        return badness, rows, Timeline(keys, step, is_clocked, local, offset, times.columns, fault)

    def _names_rows(self) -> bool:
        """Whether each row has a label of its own, as plants with a date of commissioning do."""
        return any(len(self.raw.columns[index].distinct[0]) == len(self.raw) for index in self.labels)

    def _counts(self, values: Floats, step: float) -> bool:
        """A column that seldom counts holds something else: T may be a temperature."""
        if values.min() in (0, 1) and (np.diff(np.unique(values)) == 1).all():
            is_text = any(self.raw.columns[index].kind is Kind.TEXT for index in self.labels)
            return not (is_text and self._names_rows() and len(self.raw.names[self.times.columns[-1]]) == 1)
        if 2 * len(np.unique(np.round(np.diff(values) / step))) > len(values) + 4:
            return False
        is_named = len(self.raw.names[self.times.columns[-1]]) > 1 and not self._names_rows()
        is_even = is_named and len(np.unique(np.diff(np.sort(values)))) == 1
        return is_even or 2 * len(self._wrong(values, step)) <= len(values)

    def _is_turned(self, keys: Floats) -> bool:
        """Whether times that come once each start in the middle, other than a day that starts at 06:00."""
        if self.is_dated or (np.diff(keys) >= 0).all():
            return False
        return not (len(keys) >= LONG_RUN and (self.times.kind == "clock" or keys.min() == 0))

    def _evenly(self, keys: Floats, step: float) -> tuple[Ints, Floats]:
        """The rows that are kept, and their times without the jumps that calendars and clocks make."""
        local, rows = self.times.local, np.arange(len(keys))
        if (np.diff(keys) == step).all() and not self.blank.any():
            return rows, keys
        best = without_calendar_jumps(keys, local, step)
        if self.times.offsets is not None or self.times.kind == "dates" or step > 3600:
            return rows, best
        order = np.argsort(best, kind="stable")
        wrong = self._wrong(best[order], step)
        suspects = np.concatenate([local[order[wrong]][:10], np.unique(local[self.blank] // DAY * DAY)[:400]])
        least = len(wrong) + bool(self.blank.any())
        # A stamp may mark the start of its step or the end.
        readings = (summer_time_readings(local - lag, suspects, self.zone) for lag in (0, step))
        for offsets, skipped in chain.from_iterable(readings):
            if (skipped & ~self.blank).any() or skipped.all():
                continue
            trial = without_calendar_jumps((keys - offsets)[~skipped], local[~skipped], step)
            if (
                count := len(self._wrong(np.sort(trial), step)) + bool(self.blank.any() and not skipped.any())
            ) < least:
                least, rows, best = count, np.flatnonzero(~skipped), trial
        return rows, best

    def _wrong(self, keys: Floats, step: float) -> Ints:
        """The rows that do not follow from the row before."""
        repeats = _repeats(keys) if self.has_labels or self.times.kind == "dates" else 1
        expected = step * (np.arange(1, len(keys)) % repeats == 0)
        wrong = np.abs(np.diff(keys) - expected) > 0.02 * step
        if (self.has_labels or not self.is_dated) and keys.max() > keys.min():
            restarts = (keys[:-1] == keys.max()) & (keys[1:] == keys.min())
            wrong &= ~(restarts & (not self.is_dated or len(np.unique(keys)) * repeats < len(keys)))
        return np.flatnonzero(wrong) + 1

    def _fault(self, rows: Ints, keys: Floats, at: int) -> DataError:
        index, pair = self.times.columns[-1], rows[[at - 1, at]]
        cells = [shorten(self.raw.columns[index].cell(self.start + row)) for row in pair]
        if self.is_dated and len(self.times.columns) > 1:
            cells = [f"{moment(time):%Y-%m-%d %H:%M}" for time in self.times.local[pair]]
        place = self.raw.place(self.start + pair[1], index)
        return DataError(place, _problem(keys[at] - keys[at - 1], *cells), TIME_HINT)


def _day_number_fault(columns: TimeColumns) -> DataError | None:
    """Days may repeat, once for each hour, and may start again each month or year."""
    if (days := columns.numbers("day")) is None or (days % 1).any():
        return None
    steps = np.diff(days)
    if 2 * (steps == 1).sum() <= (steps > 0).sum():
        return None
    one_row_each = 2 * (steps == 0).sum() < len(steps) and not columns.labels
    if not (wrong := (steps > 1) | ((steps == 0) & one_row_each)).any():
        return None
    at = int(wrong.argmax())
    place = columns.raw.place(columns.rows.start + at + 1, columns.counters["day"])
    return DataError(place, _problem(steps[at], f"{days[at]:g}", f"{days[at + 1]:g}"), TIME_HINT)


def _months(seconds: Floats) -> Floats | None:
    """Months since 1970, if the dates are one to a month."""
    months = (seconds // DAY).astype(np.int64).astype("datetime64[D]").astype("datetime64[M]").astype(float)
    return months if len(np.unique(months)) == len(np.unique(seconds)) > 2 else None


def _usual_step(keys: Floats, insist: bool = False) -> float | None:
    """The step between most times; None for times that are no series, such as dates of purchase."""
    steps = np.diff(np.sort(keys))
    if not len(steps := steps[steps > 0]):
        return 1.0 if insist else None
    step = float(np.sort(steps)[(len(steps) - 1) // 2])
    is_series = 2 * np.isclose(steps, step, rtol=0.02, atol=0).sum() > len(steps)
    return step if insist or is_series else None


def _repeats(keys: Floats) -> int:
    """How many rows most times have: one for each site, say, or for each hour of a date."""
    runs = np.diff(np.flatnonzero(np.diff(keys, prepend=np.inf, append=np.inf)))
    return int(np.bincount(runs).argmax())


def _problem(difference: float, last: str, this: str) -> str:
    if not difference:
        return f"the time {this} is repeated"
    if difference < 0:
        return f"the time goes back from {last} to {this}: rows are repeated or out of order"
    return f"the time jumps from {last} to {this}: rows are missing"
