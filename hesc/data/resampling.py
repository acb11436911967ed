"""Changing a series: filling its gaps, moving it to another zone, and bringing it to the model's step."""

from dataclasses import replace

import numpy as np

from hesc.data.clocks import offset_at, zone_named
from hesc.data.errors import DataError
from hesc.data.raw import Floats, Ints, Kind
from hesc.data.tables import Table
from hesc.data.timeline import Timeline
from hesc.data.timestamps import DAY, is_stamp, offset_name
from hesc.limits import ARRAY_SIZE


def filled(table: Table, method: str) -> tuple[Table, int]:
    """The table with empty cells and absent times filled, and their count. Ends are not extrapolated."""
    if (
        table.timeline is None
        and len(table.names) > 1
        and (Kind.TEXT in table.raw.kinds or any(map(is_stamp, table.names)))
    ):
        raise DataError(
            table.raw.source, "`fill` works down a column, and these rows are not times", "use `default`"
        )
    grid = _Grid(table, may_lack=True)
    values, times = grid.values, np.arange(grid.values.shape[1])
    before = np.isnan(values).sum()
    for series in (column for group in values for column in group.T):
        if len(known := np.flatnonzero(~np.isnan(series))):
            if method == "linear":
                series[:] = np.interp(times, known, series[known], left=np.nan, right=np.nan)
            else:
                series[known[0] :] = series[known[known.searchsorted(times[known[0] :], "right") - 1]]
    if not table.request.has_default and (left := np.isnan(values) & (grid.rows < 0)[..., None]).any():
        row = grid.origins[np.nonzero(left)[:2]][0]
        raise DataError(
            table.place(row * values.shape[2]), "a time is absent with no value beyond it", "add the row"
        )
    return grid.table(values, times.astype(float) * grid.step), int(before - np.isnan(values).sum())


def moved(table: Table, name: str) -> tuple[Table, str]:
    """The table by the clock of a zone, and a warning if whole days were turned to start at its midnight."""
    line = table.timeline
    if line is None or line.local is None or line.offset is None:
        return table, ""
    offset = offset_at(line.local.min() - line.offset, zone_named(name, table.raw.source))
    shift, start = offset - line.offset, line.local.min() % DAY
    table = replace(table, timeline=replace(line, local=line.local + shift, offset=offset))
    if not shift or start > line.step or (np.ptp(line.keys) + line.step) % DAY or line.step >= DAY:
        return table, ""
    if shift % line.step:
        problem = (
            f"{name} is {shift / 3600:g} h from {offset_name(line.offset)}, which is no whole number of steps"
        )
        raise DataError(table.raw.source, problem, "name a zone that is, or give the file shorter steps")
    grid, count = _Grid(table), int(shift // line.step)
    grid.origins = np.roll(grid.origins, count, axis=1)
    table = grid.table(
        np.roll(grid.values, count, axis=1), np.arange(grid.values.shape[1]) * grid.step - shift
    )
    taken, put = ("last", "first") if count > 0 else ("first", "last")
    return table, f"its {taken} {abs(count)} steps are put {put}, so that it starts at midnight in {name}"


def resampled(table: Table, method: str, hours: Floats) -> Table:
    """The table in steps of `hours`, which repeat as often as the table lasts."""
    source = table.raw.source
    if table.timeline is None or not table.timeline.is_clocked:
        raise DataError(
            source, "`resample` needs time stamps, and the table has none", "add a column of times"
        )
    grid = _Grid(table)
    count, lengths = grid.values.shape[1], hours * 3600 / grid.step
    cycles = int(np.ceil(count / lengths.sum()))
    if cycles * len(lengths) * grid.values[:, 0].size > ARRAY_SIZE.value:
        raise DataError(source, "resampling gives too many numbers", ARRAY_SIZE.hint)
    edges = np.round(np.concatenate([[0], np.tile(lengths, cycles).cumsum()]), 4)
    edges = edges[edges <= count]
    starts, spans = np.floor(edges[:-1]).astype(np.intp), np.tile(lengths, cycles)[: len(edges) - 1]
    is_part = np.ceil(edges[1:]) - starts == 1
    if edges[-1] != count or not (is_part | ((edges[:-1] % 1 == 0) & (edges[1:] % 1 == 0))).all():
        problem = f"{count} steps of {grid.step / 3600:g} h do not make whole steps of the model"
        raise DataError(
            source, problem, "choose `rows` that do, or a step that is a multiple or a part of the file's"
        )
    if method == "repeat" and not is_part.all():
        raise DataError(
            source, "the file's steps are shorter than the model's", 'use resample = "mean" or "sum"'
        )
    values = np.add.reduceat(grid.values, starts, axis=1)
    factors = np.minimum(spans, 1) if method == "sum" else 1 / np.maximum(np.round(spans), 1)
    grid.origins = grid.origins[:, starts]
    if not table.request.has_default:
        table.check_no_gaps()
    return grid.table(values * factors[:, None], edges[:-1] * grid.step, float(np.median(hours)) * 3600)


class _Grid:
    """A table's values by series, time and column. A long table has a series for each label."""

    def __init__(self, table: Table, may_lack: bool = False) -> None:
        self._table = table
        self.line = line = table.timeline or Timeline(np.arange(len(table.values), dtype=float), 1, False)
        self.step = line.step
        exact = (line.keys - line.keys.min()) / line.step
        times, series = np.round(exact).astype(np.intp), self._series(table)
        shape = (int(series.max()) + 1, int(times.max()) + 1)
        is_uneven = np.abs(exact - times).max() > 0.02 or shape[0] * shape[1] > 100 * len(times) + 10_000
        is_repeated = is_uneven or len(np.unique(series * shape[1] + times)) < len(times)
        if is_repeated or (not may_lack and len(times) < shape[0] * shape[1]):
            problem = "the rows are no series with one row for each time"
            raise line.fault or DataError(table.raw.source, problem, "give each row a time stamp of its own")
        self.rows = np.full(shape, -1)
        self.rows[series, times] = np.arange(len(times))
        self.values = np.where((self.rows < 0)[..., None], np.nan, table.values[self.rows])
        self.origins = np.where(self.rows < 0, self.rows.max(axis=1, keepdims=True), self.rows)
        """For each series and time, a row that bears the series' labels."""

    def _series(self, table: Table) -> Ints:
        """Tell rows of one time apart by the fewest columns of labels that do so."""
        series = np.zeros(len(table.rows), np.intp)
        times = np.unique(self.line.keys, return_inverse=True)[1]
        others = [at for at in range(len(table.raw.names)) if at not in (*table.columns, *self.line.columns)]
        for index in sorted(others, key=lambda at: table.raw.columns[at].kind is not Kind.TEXT):
            if (count := len(np.unique(series * len(times) + times))) == len(times):
                break
            finer = np.unique(
                series * len(table.raw) + table.raw.columns[index].distinct[1][table.rows],
                return_inverse=True,
            )[1]
            if len(np.unique(finer * len(times) + times)) > count and 2 * finer.max() < len(times):
                series = finer
        return series

    def table(self, values: Floats, elapsed: Floats, step: float | None = None) -> Table:
        line, elapsed = self.line, np.tile(elapsed, len(values))
        local = None if line.local is None else line.local[line.keys.argmin()] + elapsed
        line = replace(line, keys=line.keys.min() + elapsed, local=local, step=step or line.step, fault=None)
        return replace(
            self._table,
            values=values.reshape(-1, values.shape[2]),
            rows=self._table.rows[self.origins.ravel()],
            timeline=self._table.timeline and line,
        )
