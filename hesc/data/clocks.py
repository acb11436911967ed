"""From the clocks that files keep to time that runs evenly: summer time, leap days, typical years."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from numpy.typing import NDArray

from hesc.data.errors import DataError
from hesc.data.raw import Floats, Ints
from hesc.data.timestamps import DAY

_START = datetime(1970, 1, 1)
_ZONES = [
    *("Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "Australia/Sydney"),
    *("Pacific/Auckland", "America/Santiago", "America/Sao_Paulo", "America/Mexico_City", "Asia/Jerusalem"),
]
"""One zone for each widespread rule of when clocks change."""


def moment(seconds: float) -> datetime:
    return _START + timedelta(seconds=float(np.clip(seconds, -6e10, 2.5e11)))


def zone_named(name: str, source: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        hint = 'give an IANA name, such as "Europe/Berlin", "Asia/Shanghai" or "UTC"'
        raise DataError(source, f'there is no time zone "{name}"', hint) from None


def offset_at(utc: float, zone: ZoneInfo) -> float:
    return (moment(utc).replace(tzinfo=UTC).astimezone(zone).utcoffset() or timedelta()).total_seconds()


def summer_time_readings(
    local: Floats, suspects: Floats, zone: ZoneInfo | None
) -> Iterator[tuple[Floats, NDArray[np.bool_]]]:
    """For each zone that changes its clocks near a suspect time: the rows' offsets, and which never were."""
    for each in [zone] if zone else map(ZoneInfo, _ZONES):
        if any(_offset(time - DAY, each) != _offset(time + DAY, each) for time in suspects):
            yield _offsets(local, each)


def _offset(local: float, zone: ZoneInfo, fold: int = 0) -> float:
    return (zone.utcoffset(moment(local).replace(fold=fold)) or timedelta()).total_seconds()


def _offsets(local: Floats, zone: ZoneInfo) -> tuple[Floats, NDArray[np.bool_]]:
    days, codes = np.unique(local // DAY, return_inverse=True)
    ends = np.array([(_offset((day - 0.5) * DAY, zone), _offset((day + 1.5) * DAY, zone)) for day in days])
    offsets, skipped = ends[codes, 0], np.zeros(len(local), bool)
    changing = np.flatnonzero((ends[:, 0] != ends[:, 1])[codes])
    for time in np.unique(local[changing]):
        rows, before, after = changing[local[changing] == time], _offset(time, zone), _offset(time, zone, 1)
        offsets[rows], skipped[rows] = before, before < after
        if before > after:  # The hour comes twice.
            later: Ints = rows[(len(rows) + 1) // 2 :] if local[0] <= local[-1] else rows[: len(rows) // 2]
            offsets[later] = after
    return offsets, skipped


def without_calendar_jumps(keys: Floats, local: Floats, step: float) -> Floats:
    """Close the jump over a 29 February left out, and those between the months of a typical year."""
    jumps = np.flatnonzero(np.abs(np.diff(keys) - step) > 0.02 * step) + 1
    if step > DAY:
        return keys
    if (
        3 <= len(jumps) <= 24
        and len(joins := [row for row in jumps if _joins_years(local, int(row), step)]) >= 3
    ):
        shifts = np.zeros(len(keys))
        shifts[joins] = step - np.diff(keys)[np.array(joins) - 1]
        keys = keys + shifts.cumsum()
    times, rows = np.unique(keys, return_index=True)
    for at in np.flatnonzero(np.diff(times) == step + DAY)[::-1]:
        due = moment(local[rows[at]] + step)
        if (due.month, due.day) == (2, 29) and (local[rows[at]] + step) % DAY <= max(step, 3600):
            keys = keys - DAY * (keys > times[at])
    return keys


def _joins_years(local: Floats, row: int, step: float) -> bool:
    due, found = (moment(time) for time in (local[row - 1] + step, local[row]))
    due, found = (each + timedelta(days=(each.month, each.day) == (2, 29)) for each in (due, found))
    return due.year != found.year and due.timetuple()[1:6] == found.timetuple()[1:6]
