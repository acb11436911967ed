"""Arrays over time, laid out for charts."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from hesc.compiler.arrays import Axes, Floats, label, shape_of, size_of
from hesc.compiler.ir import Problem
from hesc.results.groups import keys_of
from hesc.results.report.charts import (
    MOST_LINES,
    MOST_SERIES,
    Curve,
    Timeline,
    curve_chart,
    heat_map,
    timeline_chart,
)
from hesc.results.report.markup import Markup, folded
from hesc.results.report.structure import time_places

_MOST_STEPS = 800
_MOST_HEAT_MAPS = 6


class TimeRows:
    """Sees an array as a row over time for each member of its other axes."""

    def __init__(self, problem: Problem, axes: Axes) -> None:
        self._axes, self._places = axes, time_places(problem, axes) or [len(axes) - 1]
        self._time = tuple(axes[place] for place in self._places)
        self.others = tuple(axis for place, axis in enumerate(axes) if place not in self._places)
        # Whole days keep the daily cycle from beating against the blocks.
        day = max(1, round(24 / problem.time.step)) if problem.time else 1
        self._day = day if problem.time and problem.time.is_even and day * problem.time.step == 24 else 1
        self._palette = _palette(problem)
        length = size_of(self._time)
        self._block = 1 if length <= _MOST_STEPS else day * -(-length // (day * _MOST_STEPS))

    def names(self, name: str) -> list[str]:
        return [label(name, self.others, member) for member in range(size_of(self.others))]

    def rows(self, values: Floats) -> Floats:
        ends = range(-len(self._places), 0)
        moved = np.moveaxis(values.reshape(shape_of(self._axes)), self._places, ends)
        return moved.reshape(size_of(self.others), size_of(self._time))

    def chart(self, title: str, areas: Mapping[str, Floats], lines: Mapping[str, Floats]) -> Markup:
        steps, block = self._time[-1], self._block
        breaks = range(0, size_of(self._time), len(steps))
        if len(breaks) > 1:
            ticks = {
                (at + len(steps) // 2) // block: str(self._time[0].members[n]) for n, at in enumerate(breaks)
            }
        else:
            ticks = {at // block: str(steps.members[at]) for at in range(0, len(steps), block)}
        x_label = ", ".join(axis.name for axis in self._time)
        x_label += f" (means of {block} steps)" if block > 1 else ""
        areas, lines = (
            {name: self._means(row) for name, row in each.items()} for each in (_largest(areas), lines)
        )
        return timeline_chart(
            Timeline(title, x_label, ticks, breaks[1:] if block == 1 else (), areas, lines, self._palette)
        )

    def member_charts(self, name: str, values: Floats) -> Iterator[Markup]:
        """A line for each member, or for the least, the median and the greatest of many."""
        rows = self.rows(values)
        lines = dict(zip(self.names(name), rows, strict=True))
        if len(rows) > MOST_LINES:
            lines = dict(
                zip(("greatest", "median", "least"), np.quantile(rows, [1, 0.5, 0], axis=0), strict=True)
            )
            name = f"{name}, over its {len(rows):,} members"
        yield self.chart(name, {}, lines)
        yield from self.long_views(name, lines)

    def long_views(self, title: str, series: Mapping[str, Floats]) -> Iterator[Markup]:
        """Where the timeline shows only means: duration curves, and each series by day and hour."""
        series = {name: row for name, row in _largest(series).items() if np.ptp(row) > 0}
        if self._block == 1 or not series:
            return
        shares = np.linspace(0, 1, _MOST_STEPS // 2)
        curves = {name: (100 * shares, np.quantile(row, 1 - shares)) for name, row in series.items()}
        yield curve_chart(
            Curve(f"{title}: duration curves", "% of the steps", "", curves, palette=self._palette)
        )
        if self._day > 1 and size_of(self._time) % self._day == 0:
            varied = sorted(series, key=lambda name: -float(series[name].std()))[:_MOST_HEAT_MAPS]
            first, *rest = (
                heat_map(f"{name}, by day and hour", series[name].reshape(-1, self._day)) for name in varied
            )
            yield first
            yield from [folded(f"{len(rest)} more by day and hour", rest)] if rest else ()

    def _means(self, row: Floats) -> Floats:
        starts = np.arange(0, len(row), self._block)
        return np.add.reduceat(row, starts) / np.diff(starts, append=len(row))


def _palette(problem: Problem) -> list[str]:
    """The groups and the instances of a model, in an order that no result changes."""
    groups = [group for key in keys_of(problem) if not key.is_place for group in key.groups]
    timed = (each for each in problem.expressions if time_places(problem, each.body.axes))
    return list(dict.fromkeys([*groups, *(author for each in timed for author, _ in each.contributions)]))


def _largest(areas: Mapping[str, Floats]) -> dict[str, Floats]:
    """The series that are not zero, with the smallest in one where they outnumber the colours."""
    sizes = {name: float(np.abs(row).sum()) for name, row in areas.items()}
    used = [name for name in areas if sizes[name] > 1e-9 * max(sizes.values())]
    rest = sorted(used, key=lambda name: -sizes[name])[MOST_SERIES - 1 :] if len(used) > MOST_SERIES else []
    kept = {name: areas[name] for name in used if name not in rest}
    return kept | ({f"{len(rest)} others": np.sum([areas[name] for name in rest], axis=0)} if rest else {})
