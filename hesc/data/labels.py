"""Finding the column, or the row of headings, that names the members of an axis."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hesc.data.cells import label_of
from hesc.data.grid import bare, fold, label_key, role_of
from hesc.data.numbers import is_number
from hesc.data.raw import Floats, Ints, Kind
from hesc.data.tables import Table

HEADINGS = -1
"""Stands for the row of headings, where a column's position would."""
_REFERS = re.compile(
    r"(from|to|start|end|source|target|origin|destination|rank|order|priority).*|.*[a-z][01]"
)


@dataclass(frozen=True, eq=False)
class Dimension:
    """A declared axis. The time axis has the `hours` of each step."""

    name: str
    members: Sequence[int | str]
    hours: Floats | None = None
    is_periods: bool = False

    def __len__(self) -> int:
        return len(self.members)

    def __contains__(self, label: object) -> bool:
        return bool(self.find([str(label)])[0] >= 0)

    @cached_property
    def _exact(self) -> dict[int | str, int]:
        return {member: at for at, member in enumerate(self.members)}

    @cached_property
    def _loose(self) -> dict[str, int]:
        return {label_key(member): at for at, member in enumerate(self.members)}

    @cached_property
    def counts(self) -> bool:
        """Whether the members are 1, 2, 3, ... or the like, which numbers may be by chance."""
        first = self.members[0] if self.members else ""
        return isinstance(first, int) and tuple(self.members) == tuple(range(first, first + len(self)))

    def find(self, labels: Sequence[str]) -> Ints:
        """Each label's position among the members, or -1. Members that differ only in case stay apart."""
        if self.counts:
            first, numbers = int(self.members[0]), map(label_of, labels)
            places = (each - first if isinstance(each, int) else -1 for each in numbers)
            return np.array([at if 0 <= at < len(self) else -1 for at in places], np.intp)
        found = [self._exact.get(label if label in self._exact else label_of(label)) for label in labels]
        pairs = zip(found, labels, strict=True)
        return np.array(
            [self._loose.get(label_key(each), -1) if at is None else at for at, each in pairs], np.intp
        )


@dataclass(frozen=True, eq=False)
class Key:
    """Labels that may name an axis's members."""

    axis: int
    column: int
    labels: list[str]
    codes: Ints
    """For each row, or for each column of values, the member's position or -1."""
    covered: int
    """How many members are named."""
    is_headed: bool
    """Whether the column's heading is the axis's name."""

    @cached_property
    def strays(self) -> list[str]:
        return list(dict.fromkeys(self.labels[at] for at in np.flatnonzero(self.codes < 0)))


def keys_of(table: Table, axis: int, dimension: Dimension, other_sets: Collection[str]) -> Iterator[Key]:
    """The labels that must be taken to name members of the axis, whether or not they name all."""
    raw, request = table.raw, table.request
    is_long = table.timeline is not None and not table.timeline.is_single
    timed = table.timeline.columns if table.timeline and dimension.hours is not None else ()
    for index, (name, column) in list(enumerate(zip(raw.names, raw.columns, strict=True)))[
        : raw.label_columns
    ]:
        is_headed = _is_headed(name, dimension) or (dimension.is_periods and bare(name) == "period")
        is_value = index in table.columns
        is_index = index < (raw.index or raw.label_columns or 0) or (
            raw.header_line is not None
            and (role_of(name) == "index" or (not name and not index and raw.index is None))
        )
        # Without `column`, labels that are numbers were taken for the first column of values.
        leads = not request.columns and len(table.columns) > 1 and index == table.columns[0] and bool(name)
        if is_value and not (is_headed or is_index or (leads and not dimension.counts)):
            continue
        if index in timed:
            continue
        is_numeric = column.plain is not None
        if is_numeric and dimension.counts and not (is_headed or is_index):
            is_foreign = fold(name) in other_sets or role_of(name) or _REFERS.fullmatch(fold(name))
            # In a long table, each member has as many rows as the others.
            counts = np.bincount(column.distinct[1]) if is_long and not is_value else np.zeros(0)
            is_balanced = len(counts) == len(dimension) > 1 and counts.min() == counts.max() > 1
            if (
                (index and not is_balanced)
                or is_value
                or is_foreign
                or not name
                or dimension.hours is not None
            ):
                continue
        if column.plain is not None and (np.nan_to_num(column.plain) % 1).any():
            continue
        cells, codes = column.distinct
        if (memo := ("members", index, dimension)) not in raw.memo:
            raw.memo[memo] = dimension.find(cells)
        found = raw.memo[memo][codes[table.rows]]
        covered = len(np.unique(found[found >= 0]))
        labels = [cells[code] for code in codes[table.rows].tolist()]
        key = Key(axis, index, labels, found, covered, is_headed)
        if is_numeric:
            # Rows that pandas filtered keep their old numbers, under no heading.
            is_announced = is_headed or (
                is_index and bool(name or not dimension.counts or request.has_default)
            )
            is_key = _numbers_name(key, dimension, is_announced, request.has_default)
        else:
            is_label = column.kind is Kind.TEXT and not dimension.counts
            is_unique = request.has_default and len(set(labels)) == len(labels) and not index
            is_key = (
                covered == len(dimension)
                or (covered and column.kind is not Kind.TIME and not is_value)
                or (is_label and (is_headed or is_unique))
            )
        if is_key:
            yield key
    if headings := _headings(table, axis, dimension):
        yield headings


def _is_headed(name: str, dimension: Dimension) -> bool:
    stem = re.sub(r"(id|no|nr|name|number|index|i)$", "", bare(name))
    own = fold(dimension.name)
    return bool(name) and any(
        each in (own, own + "s", own.removesuffix("s")) for each in (bare(name), stem) if each
    )


def _numbers_name(key: Key, dimension: Dimension, is_announced: bool, has_default: bool) -> bool:
    """Whole numbers may be labels, or count the rows from 0 or from where `rows` starts."""
    numbers = [label_of(label) for label in dict.fromkeys(key.labels)]
    is_from_zero = dimension.counts and 0 in numbers and dimension.members[0] != 0
    if key.covered == len(dimension):
        return key.is_headed or not is_from_zero
    if len(numbers) == len(dimension) and all(isinstance(each, int) for each in numbers):
        first = int(min(numbers))
        is_run = numbers == list(range(first, first + len(numbers)))
        if (is_run and (dimension.counts or not key.is_headed)) or (is_from_zero and not key.is_headed):
            return False
    if not key.covered:
        return key.is_headed and has_default
    return (
        key.is_headed
        or (is_announced and not is_from_zero)
        or (not key.column and not dimension.counts and 2 * key.covered > len(numbers))
    )


def _headings(table: Table, axis: int, dimension: Dimension) -> Key | None:
    names, has_default = table.names, table.request.has_default
    if not any(names) or (len(names) == 1 and not has_default and table.request.columns):
        return None
    codes = dimension.find(names)
    if (codes < 0).any() and not dimension.counts:
        without_units = [re.sub(r"\s*[\[(].{0,80}[\])]$", "", name) for name in names]
        folded = {fold(str(member)): at for at, member in enumerate(dimension.members)}
        loose = np.array([folded.get(fold(name), -1) for name in without_units])
        codes = np.where((codes < 0) & ~np.isin(loose, codes), loose, codes)
    is_headed = table.request.numbers_are_headings and bool((codes >= 0).all()) and dimension.hours is None
    key = Key(axis, HEADINGS, names, codes, len(np.unique(codes[codes >= 0])), is_headed)
    if all(map(is_number, names)):
        return key if key.covered and _numbers_name(key, dimension, True, has_default) else None
    is_all_absent = has_default and not table.request.columns and dimension.hours is None and table.timeline
    return key if key.covered or (is_all_absent and not dimension.is_periods) else None
