"""Sets: making them, and finding members in them."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hesc.compiler.arrays import Axis, Ints
from hesc.compiler.elaboration.mistakes import Mistake, within
from hesc.compiler.elaboration.values import Array, as_member, members_array, shown
from hesc.dsl.diagnostics import did_you_mean
from hesc.limits import SET_SIZE

_DIGITS = 9
"""An end such as `0.7 / 0.1` counts as whole."""


class Members:
    """A set's members as an array, with a quick way back to their positions."""

    def __init__(self, axis: Axis) -> None:
        self.axis = axis
        self.values = members_array(axis.members)
        self.array = Array((axis,), self.values[None])
        self.is_run = self.values.dtype == float and len(axis) > 0 and bool((np.diff(self.values) == 1).all())
        self._positions = {} if self.is_run else {member: k for k, member in enumerate(axis.members)}

    def find(self, wanted: NDArray[Any]) -> Ints:
        """Each one's position, or -1."""
        if self.is_run and wanted.dtype != object:
            offsets = wanted - self.values[0]
            found = (offsets >= 0) & (offsets < len(self.values)) & (offsets == np.floor(offsets))
            return np.where(found, offsets, -1).astype(np.int64)
        known = self._positions or {member: k for k, member in enumerate(self.axis.members)}
        return np.array([known.get(each, -1) for each in wanted.ravel().tolist()], np.int64).reshape(
            wanted.shape
        )

    def locate(self, wanted: Array) -> Array:
        positions = self.find(wanted.values)
        if positions.size and positions.min() < 0:
            stranger = wanted.flat[positions.argmin()]
            raise Mistake(f"{shown(stranger)} is not a member of `{self.axis.name}`", self._hint(stranger))
        return wanted.holding(positions)

    def _hint(self, stranger: Any) -> str:
        members = self.axis.members
        if self.is_run:
            hint = f"`{self.axis.name}` is {members[0]}..{members[-1]}"
            if stranger in (self.values[0] - 1, self.values[-1] + 1):
                hint += "; leave the end out with `if`, or shift the whole array with `prev` or `next`"
            return hint
        close = did_you_mean(stranger, map(str, members[:1000])) if isinstance(stranger, str) else ""
        listed = ", ".join(map(shown, members[:8])) + (", …" if len(members) > 8 else "")
        return close or f"`{self.axis.name}` is {{{listed}}}; subscripts are members, not positions"


def set_of_range(low: float, high: float) -> Axis:
    within(SET_SIZE, high - low + 1, "members")
    first, last = (int(as_member(round(end, _DIGITS))) for end in (low, high))
    return Axis(f"{first}..{last}", tuple(range(first, last + 1)))


def distinct_set(name: str, values: NDArray[Any]) -> Axis:
    """Each value once, in order of first appearance."""
    return set_of(name, members_array(list(dict.fromkeys(values.ravel().tolist()))))


def set_of(name: str, values: NDArray[Any]) -> Axis:
    within(SET_SIZE, values.size, "members")
    members = tuple(map(as_member, values.ravel().tolist()))
    if len(set(members)) < len(members):
        raise Mistake(f"{shown(Counter(members).most_common(1)[0][0])} is in this set more than once")
    return Axis(name, members)
