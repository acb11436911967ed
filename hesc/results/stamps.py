"""The members of a set as dates and times, where they are such."""

from datetime import UTC, datetime, timedelta
from functools import lru_cache
from itertools import pairwise

from hesc.compiler.arrays import Axis
from hesc.data.timestamps import parse_stamp


@lru_cache(maxsize=8)
def stamps_of(axis: Axis) -> tuple[datetime, ...] | None:
    """None unless every member is a date, and only one order of day and month makes them rise.

    Stamps with an offset are given in UTC.
    """
    readings = {_read(axis, day_first) for day_first in (True, False)} - {None}
    return readings.pop() if len(readings) == 1 else None


def _read(axis: Axis, day_first: bool) -> tuple[datetime, ...] | None:
    moments, zoned = [], False
    for member in axis.members:
        stamp = parse_stamp(member.strip(), day_first) if isinstance(member, str) else None
        if stamp is None or stamp.day is None:
            return None
        zoned, seconds = zoned or stamp.offset is not None, (stamp.clock or 0) - (stamp.offset or 0)
        moments.append(datetime.fromordinal(stamp.day) + timedelta(seconds=seconds))
    if not moments or any(earlier >= later for earlier, later in pairwise(moments)):
        return None
    return tuple(each.replace(tzinfo=UTC) if zoned else each for each in moments)
