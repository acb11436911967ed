"""Series cut into whole days, from files or arrays."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hesc.data.columns import find_columns
from hesc.data.errors import DataError
from hesc.data.grid import role_of
from hesc.data.resampling import moved
from hesc.data.sources import Source
from hesc.data.tables import Request, Rows, Sheet, Table, read_numbers, select
from hesc.data.timeline import check_zones
from hesc.data.timestamps import DAY, is_stamp
from hesc.errors import HescError

Dates = NDArray[np.datetime64]
_LEAP_YEAR_HOURS = 8784
_USUAL_STEPS = (24, 48, 96, 144, 288)


@dataclass(frozen=True)
class Year:
    """Any number of whole days, most often a year."""

    names: list[str]
    values: NDArray[np.float64]
    """Indexed by day, series and step."""
    dates: Dates | None = None

    @property
    def step(self) -> float:
        return 24 / int(self.values.shape[2])

    @classmethod
    def of(
        cls, series: Mapping[str, ArrayLike], step: float | None = None, start: date | None = None
    ) -> "Year":
        """From a dict or a pandas DataFrame of series, in steps of `step` hours unless they have times."""
        parts = []
        for name, values in series.items():
            source = f'series "{name}"'
            parts.append((source, _as_table(source, str(name), values)))
        return _join(parts, step, start)


def read_year(
    paths: Path | str | Sequence[Path | str],
    columns: Sequence[str] = (),
    *,
    step: float | None = None,
    start: date | None = None,
    rows: Rows = None,
    sheet: Sheet = None,
    zone: str | None = None,
) -> Year:
    """Read files that have a column for each series, or one series with a row for each day."""
    files = [paths] if isinstance(paths, Path | str) else list(paths)
    own = list(columns) if columns and len(files) == 1 else None
    tables = [read_numbers(file, own, rows, sheet) for file in files]
    if zone is not None:
        tables = [
            moved(replace(table, request=replace(table.request, zone=zone)), zone)[0] for table in tables
        ]
    if own and len(own) == len(tables[0].names):
        tables = [replace(tables[0], names=own)]
    year = _join(list(zip(map(str, files), tables, strict=True)), step, start)
    if own or not columns:
        return year
    chosen = find_columns(", ".join(map(str, files)), year.names, columns)
    return Year([year.names[index] for index in chosen], year.values[:, chosen], year.dates)


def _as_table(source: str, name: str, values: ArrayLike) -> Table:
    try:
        column = np.asarray(values, dtype=float).reshape(-1, 1)
    except (TypeError, ValueError):
        raise DataError(source, "it does not hold numbers", "leave it out") from None
    if len(
        gaps := np.flatnonzero(
            ~np.isfinite(column) | np.ma.getmaskarray(np.asanyarray(values)).reshape(-1, 1)
        )
    ):
        raise DataError(f"{source}, row {gaps[0] + 1}", "this is not a finite number", "fill it in")
    has_times = hasattr(getattr(values, "index", None), "tz_localize")
    table = select(Source(source, values if has_times else column), Request())
    table.check_as_list()
    return replace(table, names=[name])


def _days_of(table: Table, source: str, step: float | None) -> Year:
    path, width = Path(source), len(table.names)
    if table.timeline and table.timeline.local is None:
        table = replace(table, timeline=None)
    if len(broken := np.flatnonzero(np.isinf(table.values))):
        raise DataError(table.place(broken[0]), "this is not a finite number", "fill it in")
    if table.timeline and not table.timeline.is_single:
        problem = "each time has several rows, as for several sites"
        raise DataError(source, problem, "give each series a column of its own")
    if _has_row_per_day(table):
        year = Year([path.stem], table.values[:, None, :], _dates(table, 1))
    else:
        names = [name or path.stem + f"_{at}" * (width > 1) for at, name in enumerate(table.names, 1)]
        rows_per_day = _rows_per_day(table, source, step)
        dates = _dates(table, rows_per_day)
        year = Year(names, _cut(table.values, rows_per_day, source), dates)
    if step is not None and _steps_in_day(step, source) != year.values.shape[2]:
        raise DataError(source, f"its steps are {year.step:g} hours, not {step:g}", "leave the step out")
    return year


def _has_row_per_day(table: Table) -> bool:
    if table.timeline:
        return table.timeline.step == DAY and len(table.names) in _USUAL_STEPS
    stems = {"" if is_stamp(name) else re.sub(r"[\d.]+", "", name) for name in table.names}
    names_hours = all(role_of(stem) in ("hour", "time") or not stem for stem in stems)
    return names_hours and len(table.names) in _USUAL_STEPS


def _rows_per_day(table: Table, source: str, step: float | None) -> int:
    if table.timeline:
        return _steps_in_day(table.timeline.step / 3600, source)
    if step is None and len(table.values) > _LEAP_YEAR_HOURS:
        problem = f"{len(table.values):,} rows without times may be several years, or steps under an hour"
        raise DataError(source, problem, "give the step in hours, such as --step 1 or --step 0.25")
    return _steps_in_day(1 if step is None else step, source)


def _steps_in_day(step: float, source: str) -> int:
    if not 1 / 3600 <= step <= 24 or abs(round(24 / step) * step - 24) > 0.1:
        raise DataError(
            source, f"steps of {step:g} hours do not make up a day", "use a step such as 1 or 0.25"
        )
    return round(24 / step)


def _cut(rows: NDArray[np.float64], steps: int, source: str) -> NDArray[np.float64]:
    days, left = divmod(len(rows), steps)
    if left or not days:
        problem = f"{len(rows):,} rows are {days} days of {steps} steps, and {left} more"
        raise DataError(source, problem, "complete the last day, or choose whole days with --rows")
    return rows.reshape(days, steps, -1).transpose(0, 2, 1)


def _dates(table: Table, rows_per_day: int) -> Dates | None:
    if table.timeline is None or table.timeline.local is None:
        return None
    times, step = table.timeline.local.astype(np.int64).astype("datetime64[s]"), table.timeline.step
    clock = (times[0] - times[0].astype("datetime64[D]")) / np.timedelta64(1, "s")
    if clock > step:  # A row may bear the start of its step, its middle or its end.
        first = int(np.ceil((DAY - clock) / step)) + 1
        last = first - 1 + (len(times) - first + 1) // rows_per_day * rows_per_day
        hint = f"choose whole days: --rows {first}..{last}"
        raise DataError(table.place(0), "the first row is not at the start of a day", hint)
    return times[(rows_per_day - 1) // 2 :: rows_per_day].astype("datetime64[D]")


def _join(tables: list[tuple[str, Table]], step: float | None, start: date | None) -> Year:
    hint = "move both to one clock, as with --zone Asia/Shanghai"
    check_zones(
        [(source, table.request.zone, table.timeline) for source, table in tables if table.timeline], hint
    )
    parts = [(source, _days_of(table, source, step)) for source, table in tables]
    if not parts:
        raise HescError("error: there are no series; give at least one")
    (first_source, first), names = parts[0], list[str]()
    dates = None if start is None else np.datetime64(start, "D") + np.arange(len(first.values))
    for source, part in parts:
        if part.values.shape[::2] != first.values.shape[::2]:
            problem = f"it has {_extent(part)}, but {first_source} has {_extent(first)}"
            raise DataError(source, problem, "give all series the same days and steps")
        if part.dates is not None:
            cut = -5 if start is None else 0  # Files may be of different years.
            if dates is not None and str(dates[0])[cut:] != str(part.dates[0])[cut:]:
                problem = f"it starts on {part.dates[0]}, not {dates[0]}"
                raise DataError(source, problem, "give all series the same days")
            dates = part.dates if dates is None else dates
        for name in part.names:
            if name in names:
                raise DataError(source, f'a second series is called "{name}"', "rename one")
            names.append(name)
    return Year(names, np.concatenate([part.values for _, part in parts], axis=1), dates)


def _extent(year: Year) -> str:
    return f"{len(year.values)} days of {year.values.shape[2]} steps"
