"""Sorting a year's days into named groups."""

from collections.abc import Sequence

import numpy as np

from hesc.data.columns import find_columns
from hesc.data.days.fidelity import Counts
from hesc.data.days.isodata import isodata
from hesc.data.days.profiles import standardised
from hesc.data.days.series import Year
from hesc.data.timestamps import MONTHS
from hesc.errors import HescError

# Named by their months, since summer depends on the hemisphere.
_SEASONS = ("dec_feb", "mar_may", "jun_aug", "sep_nov")
_EXTREMES = {
    "peak": lambda days: days.max(axis=1).argmax(),
    "trough": lambda days: days.min(axis=1).argmin(),
    "most": lambda days: days.sum(axis=1).argmax(),
    "least": lambda days: days.sum(axis=1).argmin(),
}


def group_days(
    year: Year, by: str, count: int | None, extremes: Sequence[str], seed: int
) -> dict[str, Counts]:
    """Each day is in one group; an extreme day is alone in its own."""
    if by not in ("isodata", "season", "month"):
        raise HescError(f'error: days cannot be grouped by "{by}"; choose isodata, season or month')
    if count is not None and by != "isodata":
        raise HescError(f"error: there is one typical day for each {by}; leave the count out")
    labels = {_extreme_day(year, each): each.replace(":", "_") for each in reversed(extremes)}
    rest = np.setdiff1d(np.arange(len(year.values)), list(labels))
    if count is not None and not 1 <= count <= len(rest):
        raise HescError(
            f"error: cannot make {count} typical days from {len(rest)} days; choose another count"
        )
    if not len(rest):
        groups = {}
    elif by == "isodata":
        clusters = isodata(standardised(year.values)[rest], count, seed)
        members = [rest[clusters == cluster] for cluster in np.unique(clusters)]
        groups = {f"day{at}": days for at, days in enumerate(sorted(members, key=len, reverse=True), 1)}
    else:
        months = _months(year)[rest]
        names, keys = (MONTHS, months) if by == "month" else (_SEASONS, (months + 1) % 12 // 3)
        groups = {names[key]: rest[keys == key] for key in np.unique(keys)}
    return groups | {label: np.array([day]) for day, label in sorted(labels.items())}


def _extreme_day(year: Year, extreme: str) -> int:
    name, _, kind = extreme.rpartition(":")
    if not name or kind not in _EXTREMES:
        example = f"{year.names[0]}:peak"
        raise HescError(
            f'error: "{extreme}" names no extreme day; write a series and one of '
            f"{', '.join(_EXTREMES)}, as in {example}"
        )
    [series] = find_columns(extreme, year.names, [name])
    return int(_EXTREMES[kind](year.values[:, series]))


def _months(year: Year) -> Counts:
    """Each day's month, from 0. Whole years without dates are taken to start on 1 January."""
    dates, length = year.dates, len(year.values)
    if dates is None:
        if length != 366 and length % 365:
            raise HescError(
                f"error: the {length} days have no dates; give the first, as in --start 2024-01-01"
            )
        first, period = ("2000-01-01", 366) if length == 366 else ("2001-01-01", 365)
        dates = np.datetime64(first) + np.arange(length) % period
    return dates.astype("datetime64[M]").astype(np.intp) % 12
