"""Matching a table to declared axes: by labels where it has them, and row by row where it has none."""

import difflib
import math
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from hesc.data.columns import check_order, listing
from hesc.data.errors import DataError
from hesc.data.grid import label_key, role_of
from hesc.data.labels import HEADINGS, Dimension, Key, keys_of
from hesc.data.raw import Column, Ints, Kind, RawTable
from hesc.data.tables import Table
from hesc.data.timeline import Timeline, in_time_order
from hesc.data.timestamps import DAY, is_stamp

_BY_POSITION = 'to take the values in the order in which they stand, write by = "position"'


@dataclass(frozen=True)
class Match:
    positions: Ints
    """Shaped by the axes: where each element is in the table's flat values, or -1 if it is absent."""
    is_labelled: bool
    """Whether labels or times decided anything."""
    is_timed: bool = False
    """Whether the rows run along the time axis."""
    warnings: tuple[str, ...] = ()


def match(
    table: Table, dimensions: Sequence[Dimension], other_sets: Collection[str] = (), as_samples: bool = False
) -> Match:
    """`other_sets` are the model's sets by folded name. With `as_samples`, a first axis takes the rest."""
    return _Matching(table, dimensions, other_sets, as_samples).run()


class _Matching:
    def __init__(
        self, table: Table, dimensions: Sequence[Dimension], other_sets: Collection[str], as_samples: bool
    ) -> None:
        self.table, self.dimensions, self.other_sets, self.as_samples = (
            table,
            dimensions,
            other_sets,
            as_samples,
        )
        self.source = table.raw.source
        self.keys: dict[int, Key] = {}
        self.by_row: dict[int, Ints] = {}
        """For each axis along which rows run, each row's position on it or -1."""
        self.by_column: dict[int, Ints] = {}
        self.is_timed = self.is_even = False
        self.warnings: list[str] = []

    def run(self) -> Match:
        if not self.table.request.by_position:
            self._match_labels()
            self._match_times()
            self._check_keys()
        sizes = [len(each) for each in self.dimensions]
        positions = (
            np.arange(math.prod(sizes)).reshape(sizes) if self._is_plain_series() else self._positions()
        )
        return Match(positions, bool(self.by_row or self.by_column), self.is_timed, tuple(self.warnings))

    def _is_plain_series(self) -> bool:
        """Whether one column has one row for each step, in order, which spares the grouping."""
        table, line = self.table, self.table.timeline
        is_plain = (
            self.is_even and not (self.keys or self.as_samples or table.total) and len(self.dimensions) == 1
        )
        return (
            is_plain and line is not None and line.is_single and table.values.size == len(self.dimensions[0])
        )

    def _match_labels(self) -> None:
        def merit(key: Key) -> tuple[float, ...]:
            is_unique = len(np.unique(key.codes[key.codes >= 0])) == (key.codes >= 0).sum()
            share = key.covered / max(len(self.dimensions[key.axis]), 1)
            is_row = key.column != HEADINGS
            fit = key.is_headed and share > 0, share, not key.strays, is_unique or len(self.dimensions) > 1
            return *fit, is_row, -key.column, -key.axis if is_row else key.axis

        found = [
            key
            for at, each in enumerate(self.dimensions)
            for key in keys_of(self.table, at, each, self.other_sets)
        ]
        found = [key for key in found if not self._only_counts(key)]
        for key in sorted(found, key=merit, reverse=True):
            if key.axis not in self.keys and all(key.column != other.column for other in self.keys.values()):
                self.keys[key.axis] = key
                (self.by_column if key.column == HEADINGS else self.by_row)[key.axis] = key.codes

    def _only_counts(self, key: Key) -> bool:
        """Whether numbers that pass for members 1, 2, 3, ... count samples, cells or steps instead."""
        dimension, line = self.dimensions[key.axis], self.table.timeline
        if key.is_headed or not dimension.counts:
            return False
        is_exact = key.covered == len(dimension) and not key.strays
        if key.column == HEADINGS and dimension.hours is not None:
            return not is_exact or (
                line is not None and len(line.distinct[0]) == len(dimension) and line.step < DAY
            )
        if self.as_samples:
            return key.column != HEADINGS or not is_exact
        fills = self.table.values.size == math.prod(map(len, self.dimensions))
        return fills and not is_exact and len(self.dimensions) > 1

    def _match_stamped_headings(self, axis: int) -> None:
        """Put columns that are headed by times in time order."""
        table, dimension, columns = self.table, self.dimensions[axis], self._value_columns
        if self.by_column or len(columns) < 2 or not all(is_stamp(table.names[at]) for at in columns):
            return
        names = [table.names[at] for at in columns]
        turned = RawTable(f"{self.source}, headings", ["time"], [Column(names)], range(1, len(names) + 1))
        order, line = in_time_order(turned, range(len(names)), np.zeros(len(names), bool), None)
        if line and line.is_single and not _check_step(line, dimension, lambda _: turned.source, True):
            raise line.fault or self._count_error()
        if line is not None and len(names) == len(dimension) == len(order):
            self.by_column[axis] = np.full(len(table.names), -1)
            self.by_column[axis][columns[order]] = np.arange(len(order))

    @property
    def _value_columns(self) -> Ints:
        """Without `column`, numbers that turn out to be labels were taken for values."""
        labels = [key.column for key in self.keys.values() if key.column != HEADINGS]
        is_value = ~np.isin(self.table.columns, labels) | bool(self.table.request.columns)
        return np.flatnonzero(is_value) if is_value.any() else np.arange(len(is_value))

    def _match_times(self) -> None:
        line = self.table.timeline
        axis = next((at for at, each in enumerate(self.dimensions) if each.hours is not None), None)
        if axis is None or axis in self.keys:
            return
        self._match_stamped_headings(axis)
        if line is None or axis in self.by_column or self._has_steps_across(axis):
            return
        if any(key.column in line.columns for key in self.keys.values()) and not line.is_clocked:
            return
        steps = len(self.dimensions[axis])
        times, firsts, ranks = line.distinct
        if line.local is None and not line.fault and (np.diff(firsts) < 0).sum() == 1 and len(times) >= 12:
            ranks = (ranks - ranks[0]) % len(times)  # A day may start at 06:00.
        periods = next((at for at, each in enumerate(self.dimensions) if each.is_periods), None)
        rows, index = self.table.rows[firsts], line.columns[-1]
        self.is_even = _check_step(
            line, self.dimensions[axis], lambda at: self.table.raw.place(rows[at], index), periods is not None
        )
        self.is_timed = True
        if len(times) == steps and periods is None:
            self.by_row[axis] = ranks
        elif len(times) % steps == 0:
            self.by_row[axis] = ranks % steps
            if (
                periods is not None
                and periods not in self.keys
                and len(times) == steps * len(self.dimensions[periods])
            ):
                self.by_row[periods] = ranks // steps
        elif line.local is not None or (self.by_column and not self.as_samples and steps % len(times)):
            raise line.fault or self._count_error()

    def _has_steps_across(self, axis: int) -> bool:
        """Whether each row is a day or the like, and the steps are its columns."""
        line, dimension, width = self.table.timeline, self.dimensions[axis], len(self._value_columns)
        assert line is not None and dimension.hours is not None
        if width == 1 or self.by_column or (width % len(dimension) and len(dimension) % width):
            return False
        if line.is_clocked and not np.isclose(line.step, dimension.hours * 3600, rtol=0.02).any():
            return bool(line.step >= DAY or np.isclose(line.step, width * dimension.hours.mean() * 3600))
        stems = {"" if is_stamp(name) else re.sub(r"[\d.]+", "", name) for name in self.table.names}
        is_numbered = all(not stem or role_of(stem) in ("hour", "time") for stem in stems)
        return len(line.distinct[0]) % len(dimension) > 0 or (
            is_numbered and not line.is_clocked and role_of(self.table.raw.names[line.columns[-1]]) != "hour"
        )

    def _check_keys(self) -> None:
        for axis, key in self.keys.items():
            dimension = self.dimensions[axis]
            if dimension.hours is not None and key.strays and key.covered == len(dimension):
                raise self._count_error()
            if key.covered == len(dimension):
                continue
            lacking = [
                str(dimension.members[at]) for at in np.setdiff1d(np.arange(len(dimension)), key.codes)
            ]
            where = "the headings" if key.column == HEADINGS else f"column {key.column + 1}"
            strays = f", and {listing(key.strays)} " + (
                "is no member" if len(key.strays) == 1 else "are no members"
            )
            problem = f"{listing(lacking)} of `{dimension.name}` cannot be found in {where}"
            problem += strays if any(key.strays) else ""
            if not self.table.request.has_default:
                raise DataError(self.source, problem, f"mend the labels or give a `default`; {_BY_POSITION}")
            if (not key.covered and key.strays) or _look_alike(lacking, key.strays):
                self.warnings.append(f"{self.source}: {problem}; the default is used")

    def _positions(self) -> Ints:
        """Group the cells by their labelled axes. Within a group they fill the other axes row by row."""
        table, sizes = self.table, [len(each) for each in self.dimensions]
        keyed = sorted((*self.by_row, *self.by_column))
        free = [at for at in range(len(sizes)) if at not in keyed]
        rows, row_groups = _groups(self.by_row, keyed, sizes, np.arange(len(table.values)))
        columns, column_groups = _groups(self.by_column, keyed, sizes, self._value_columns)
        count, room = math.prod(sizes[at] for at in keyed), math.prod(sizes[at] for at in free)
        heights, widths = (each[each > 0] for each in map(np.bincount, (row_groups, column_groups)))
        height, width = int(heights.max(initial=0)), int(widths.max(initial=0))
        order = self._order_within(rows, row_groups, height)
        self._check_rows(rows, is_settled=height <= 1 or order is not None)
        if width > 1 and not table.request.columns and not table.request.by_position:
            check_order(self.source, table.names)
        is_ragged = (heights != height).any() or (widths != width).any()
        samples = height * width // max(room, 1) if self.as_samples else 1
        if len(rows) and len(columns) and (is_ragged or height * width != samples * room or not samples):
            raise self._repeat_error(rows, row_groups, column_groups) or self._count_error()
        self._check_shape(height, width, [samples] * self.as_samples + [sizes[at] for at in free])
        by_row = np.argsort(row_groups, kind="stable") if order is None else np.lexsort((order, row_groups))
        by_column = np.argsort(column_groups, kind="stable")
        positions = np.full((count, samples * room), -1)
        if height and width:
            cells = rows[by_row].reshape(-1, 1, height, 1) * len(table.names) + columns[by_column].reshape(
                1, -1, 1, width
            )
            groups = row_groups[by_row][::height, None] + column_groups[by_column][::width]
            positions[groups.ravel()] = cells.reshape(-1, samples * room)
        shaped = positions.reshape(*(sizes[at] for at in keyed), samples, *(sizes[at] for at in free))
        shaped = shaped.transpose(np.argsort([*keyed, -1, *free]))
        if not table.request.has_default and (shaped < 0).any():
            absent = np.argwhere(shaped < 0)
            labels = (str(each.members[at]) for each, at in zip(self.dimensions, absent[0, 1:], strict=True))
            raise DataError(
                self.source, f"no row is labelled {listing(list(labels))}", "add one, or give a `default`"
            )
        return np.asarray(shaped if self.as_samples else shaped[0])

    def _order_within(self, rows: Ints, groups: Ints, height: int) -> Ints | None:
        """The order of a group's rows: by time, or by labels that are no set's, such as those of samples."""
        table, raw, line = self.table, self.table.raw, self.table.timeline
        if height <= 1 or not self.by_row:
            return None
        used = {*table.columns, *(key.column for key in self.keys.values()), *(line.columns if line else ())}
        candidates = [line.distinct[2]] if line and not self.is_timed and line.local is not None else []
        for index, column in enumerate(raw.columns):
            if index not in used and (
                column.kind is Kind.TEXT or role_of(raw.names[index]) or index < (raw.index or 0)
            ):
                candidates.append(column.distinct[1][table.rows])
        for codes in (each[rows] for each in candidates):
            if len(np.unique(codes)) == height and len(np.unique(groups * (codes.max() + 1) + codes)) == len(
                rows
            ):
                return codes
        return None

    def _check_rows(self, rows: Ints, is_settled: bool) -> None:
        table, line = self.table, self.table.timeline
        if table.total and not any(key.column != HEADINGS and key.strays for key in self.keys.values()):
            is_member = any(
                key.column != HEADINGS and f"column {key.column + 1}" in table.total.place
                for key in self.keys.values()
            )
            if not is_member:
                raise table.total
        is_named = any(key.column != HEADINGS for key in self.keys.values()) and not self.is_timed
        is_blocks = (
            self.is_timed
            and self.is_even
            and line is not None
            and line.is_single
            and any(each.is_periods for each in self.dimensions)
        )
        if (
            line
            and line.fault
            and not is_blocks
            and not (is_settled and (self.is_even or is_named) and self.by_row)
        ):
            raise line.fault

    def _check_shape(self, height: int, width: int, sizes: list[int]) -> None:
        splits = {(math.prod(sizes[:at]), math.prod(sizes[at:])) for at in range(1, len(sizes))}
        if self.table.request.by_position or min(height, width) <= 1 or (height, width) in splits:
            return
        if (width, height) in splits:
            problem = f"the table has {height} rows of {width}, not {width} of {height}, and no labels"
            raise DataError(
                self.source, problem, f"label its rows or columns, or swap the axes; {_BY_POSITION}"
            )

    def _repeat_error(self, rows: Ints, row_groups: Ints, column_groups: Ints) -> DataError | None:
        if len(self.by_row) + len(self.by_column) < len(self.dimensions) or self.as_samples:
            return None
        for key in self.keys.values():
            groups = column_groups if key.column == HEADINGS else row_groups
            again = np.setdiff1d(np.arange(len(groups)), np.unique(groups, return_index=True)[1])
            if len(again) and key.column == HEADINGS:
                label = key.labels[np.flatnonzero(key.codes >= 0)[again[0]]]
                return DataError(self.source, f'a second column is headed "{label}"', "delete or rename one")
            if len(again) and (not self.is_timed or 2 * len(again) < len(rows)):
                place = self.table.raw.place(self.table.rows[rows[again[0]]], key.column)
                problem = f'a second row is labelled "{key.labels[rows[again[0]]]}"'
                return DataError(
                    place, problem, f"delete one, or declare the axis that tells them apart; {_BY_POSITION}"
                )
        return None

    def _count_error(self) -> DataError:
        rows, width = self.table.values.shape
        names = ", ".join(each.name for each in self.dimensions)
        needed = " × ".join(str(len(each)) for each in self.dimensions) + f" ({names})" if names else "1"
        what = "each sample" if self.as_samples else "the declared shape"
        problem = f"there are {rows * width} values ({rows} rows of {width}), but {what} takes {needed}"
        return DataError(
            self.table.place(0), problem, "choose cells with `column` and `rows`; none are cut off"
        )


def _check_step(line: Timeline, dimension: Dimension, place: Callable[[int], str], has_periods: bool) -> bool:
    """Refuse a step that is not the model's. Return whether the times are those of the model's steps."""
    times, hours = line.distinct[0], dimension.hours
    assert hours is not None
    cycle = hours * 3600 if line.is_clocked else np.full(len(hours), line.step)
    due = (cycle if len(times) <= len(cycle) else np.tile(cycle, len(times) // len(cycle) + 1))[
        : len(times) - 1
    ]
    wrong = np.abs(np.diff(times) - due) > 0.02 * due
    if has_periods and len(hours) > 1:
        wrong[len(hours) - 1 :: len(hours)] = False
    if not wrong.any() or not line.is_clocked:
        return not wrong.any()
    if line.fault and np.isclose(line.step, due, rtol=0.02).all():
        raise line.fault
    at = int(wrong.argmax())
    found, needed = (times[at + 1] - times[at]) / 3600, due[at] / 3600
    method = '"mean" (for power) or "sum" (for energy)' if found < needed else '"repeat"'
    problem = f"the table's step is {found:.4g} h, but that of `{dimension.name}` is {needed:.4g} h"
    raise DataError(
        place(at + 1), problem, f"give the time axis `step {found:.4g}`, or write resample = {method}"
    )


def _groups(codes: dict[int, Ints], keyed: list[int], sizes: list[int], among: Ints) -> tuple[Ints, Ints]:
    """The rows or columns that name members only, and their share of a flat position on the keyed axes."""
    for each in codes.values():
        among = among[each[among] >= 0]
    groups = np.zeros(len(among), np.intp)
    for axis in keyed:
        groups = groups * sizes[axis] + (codes[axis][among] if axis in codes else 0)
    return among, groups


def _look_alike(lacking: list[str], strays: list[str]) -> bool:
    """Whether a stray label may be a lacking member, misspelt. Other digits make another thing."""
    return any(
        re.findall(r"\d+", close) == re.findall(r"\d+", stray)
        for stray in strays[:20]
        for close in difflib.get_close_matches(
            label_key(stray), [each.casefold() for each in lacking[:200]], cutoff=0.75
        )
    )
