"""The steps and periods of a model, and the hours that each stands for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hesc.compiler.arrays import Axes, Axis, Floats, Ints, shape_of


@dataclass(frozen=True, eq=False)
class Time:
    """The time axis. `weights` has an entry for each period, or one entry where there are no periods.

    `durations` has the hours of each step, which are the same in every period.
    """

    axis: Axis
    durations: Floats
    periods: Axis | None
    weights: Floats

    @property
    def is_even(self) -> bool:
        return bool((self.durations == self.durations[0]).all())

    @property
    def step(self) -> float:
        """The hours of a step; their mean, if they are uneven."""
        return float(self.durations[0] if self.is_even else self.durations.mean())

    @property
    def hours(self) -> Floats:
        """`weight * dt`, with a row for each period and a column for each step."""
        return np.outer(self.weights, self.durations)

    def hours_of(self, axes: Axes) -> Floats | None:
        """`weight * dt` for each element of an array; None if it runs over neither steps nor periods."""
        names = [axis.name for axis in axes]
        sets = [each for each in (self.periods, self.axis) if each and each.name in names]
        if not sets:
            return None
        hours = self.hours if self.axis in sets else self.weights[:, None]
        # A row that is stated once for all periods binds in them all.
        hours = hours if self.periods in sets else hours.sum(axis=0, keepdims=True)
        index: list[Ints | int] = [0, 0]
        for each in sets:
            place, order = names.index(each.name), {member: n for n, member in enumerate(each.members)}
            positions = np.array([order[member] for member in axes[place].members], np.int64)
            index[each is self.axis] = positions.reshape([-1 if n == place else 1 for n in range(len(axes))])
        return np.broadcast_to(hours[index[0], index[1]], shape_of(axes)).ravel()
