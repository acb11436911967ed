"""What an expression evaluates to.

Loops and indexed instances are not unrolled. An expression is evaluated once for all the iterations of its
frame, so an array is a batch of entries, and `pick` says which entry each iteration sees.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Protocol, cast

import numpy as np
from numpy.typing import NDArray

from hesc.compiler.arrays import Affine, Axes, Axis, Floats, Ints, Member, shape_of, size_of
from hesc.compiler.elaboration.mistakes import Mistake
from hesc.compiler.elaboration.terms import NO_TERMS, Terms

if TYPE_CHECKING:
    from hesc.data.sources import Source

_LIST = "item "


class Labels(Protocol):
    """The table that a list was read from."""

    def fit(self, array: Array, axes: Axes, as_samples: bool = False) -> tuple[Array, Ints]: ...

    def place(self, position: int) -> str: ...


@dataclass(frozen=True, eq=False)
class Array:
    """`values` is shaped (entries, *axes) and holds floats, truth values or, as objects, members and text.

    With no `pick` there is one entry, which all iterations share. `terms` index `values.flat`.
    A list that was worked out element by element from `tables` is still laid over axes by their labels.
    """

    axes: Axes
    values: NDArray[Any]
    terms: Terms = NO_TERMS
    pick: Ints | None = None
    tables: tuple[Labels, ...] = ()
    within: Axis | None = None
    """The set whose members the values were declared to be."""

    def __post_init__(self) -> None:
        if self.is_text and self.terms:
            raise Mistake("text and decisions cannot stand in one array")

    @staticmethod
    def of(value: float | bool | str) -> Array:
        return Array((), np.array([value], object if isinstance(value, str) else None))

    @staticmethod
    def each(values: NDArray[Any], axes: Axes = (), terms: Terms = NO_TERMS) -> Array:
        """An array with one entry for each iteration."""
        return Array(axes, values, terms, None if len(values) == 1 else np.arange(len(values)))

    @staticmethod
    def listing(values: NDArray[Any]) -> Array:
        return Array(list_axes(values.shape), values[None])

    @staticmethod
    def of_columns(axes: Axes, columns: Ints, entries: int) -> Array:
        return Array.each(np.zeros((entries, *shape_of(axes))), axes, Terms.of_columns(columns))

    @property
    def size(self) -> int:
        """The number of elements in one entry."""
        return size_of(self.axes)

    @property
    def flat(self) -> Floats:
        return self.values.reshape(-1)

    @property
    def is_text(self) -> bool:
        return bool(self.values.dtype == object)

    @property
    def is_list(self) -> bool:
        return any(map(is_list, self.axes))

    @property
    def public_axes(self) -> Axes:
        return tuple(Axis(axis.name, tuple(axis.members)) if is_list(axis) else axis for axis in self.axes)

    def holding(self, values: NDArray[Any], terms: Terms = NO_TERMS) -> Array:
        """Other contents in the same shape."""
        return Array(self.axes, values.reshape(self.values.shape), terms, self.pick, self.tables)

    def pluck(self, positions: Array) -> Array:
        """The elements at these flat positions, laid out as the positions are."""
        chosen = positions.values.reshape(-1)
        return positions.holding(self.flat[chosen], self.terms.take(chosen))

    def positions(self) -> Array:
        return self.holding(np.arange(self.values.size))

    def entries(self, chosen: Ints) -> Array:
        """One of these entries for each iteration."""
        rows = (chosen[:, None] * self.size + np.arange(self.size)).reshape(-1) if self.terms else chosen
        return Array.each(self.values[chosen], self.axes, self.terms.take(rows))

    def seen_from(self, iterations: Ints) -> Array:
        """The array in a frame whose iterations stand for these of its own. Unseen entries are dropped."""
        if self.pick is None:
            return self
        pick = self.pick[iterations]
        seen = np.bincount(pick, minlength=len(self.values)) > 0
        if seen.all():
            return replace(self, pick=pick)
        kept = self.entries(np.flatnonzero(seen))
        return kept if kept.pick is None else replace(kept, pick=(seen.cumsum() - 1)[pick])

    def affine(self, leading: Axes = ()) -> Affine:
        """The IR's form. `leading` are the axes that the entries run over."""
        return Affine(
            leading + self.public_axes, self.terms.matrix(self.values.size), self.flat.astype(float)
        )


@dataclass(frozen=True, eq=False)
class Sets:
    """A set, or the several or none that `time` and `period` stand for."""

    axes: Axes


@dataclass(frozen=True, eq=False)
class Moment:
    """An index over `time` or `period` where that is not one set. It stands for a subscript on each."""

    members: tuple[Array, ...]


@dataclass(frozen=True, eq=False)
class Sheet:
    """A table handed over from Python. `listed` gives its numbers."""

    source: Source
    listed: Callable[[], Array]


def list_axes(shape: tuple[int, ...], first: int = 1) -> Axes:
    """The axes of a list, which belong to no set. A range serves for their members, which may be millions."""
    return tuple(
        Axis(f"{_LIST}{depth}", cast(tuple[Member, ...], range(1, length + 1)))
        for depth, length in enumerate(shape, first)
    )


def is_list(axis: Axis) -> bool:
    return axis.name.startswith(_LIST)


def is_unnamed(axis: Axis) -> bool:
    """Whether the set was written in place, as `1..3` or `{1, 2}`."""
    return axis.name.startswith("{") or ".." in axis.name


def names_of(axes: Axes) -> str:
    return ", ".join(f"a list of {len(axis)}" if is_list(axis) else axis.name for axis in axes)


def members_array(members: list[Any] | tuple[Member, ...]) -> NDArray[Any]:
    return np.array(members, object if any(isinstance(each, str) for each in members) else float)


def as_member(value: Any) -> Member:
    if isinstance(value, str):
        return value
    if not float(value).is_integer():
        raise Mistake(f"{float(value)!r} cannot be a member of a set", "members are whole numbers or strings")
    return int(value)


def shown(value: Any) -> str:
    return f'"{value}"' if isinstance(value, str) else f"{value:.12g}"
