"""Grouping a set's members by the model's own keys, such as a carrier or a bus."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hesc.compiler.arrays import Axes, Axis, Ints, shape_of
from hesc.compiler.ir import Problem


@dataclass(frozen=True, eq=False)
class Key:
    """A parameter that puts each member of `axis` in one of `groups`. `codes` says which."""

    name: str
    axis: Axis
    groups: tuple[str, ...]
    codes: Ints
    is_place: bool = False

    def of_elements(self, axes: Axes) -> Ints:
        """The group of each element of an array that runs over the key's set, or part of it."""
        place = [axis.name for axis in axes].index(self.axis.name)
        shape = [-1 if n == place else 1 for n in range(len(axes))]
        codes = dict(zip(self.axis.members, self.codes.tolist(), strict=True))
        own = np.array([codes[member] for member in axes[place].members], np.int64)
        return np.broadcast_to(own.reshape(shape), shape_of(axes)).ravel()


@lru_cache(maxsize=1)
def keys_of(problem: Problem) -> tuple[Key, ...]:
    """Kinds come before places, which are sets that the model's arrays run over; then the coarsest first."""
    places = {axis.name for each in problem.expressions for axis in each.body.axes}
    places |= {axis.name for each in problem.variables for axis in each.axes}
    keys = []
    for name, parameter in problem.parameters.items():
        if len(parameter.axes) == 1 and (parameter.among or parameter.values.dtype.kind in "OU"):
            labels = [each if isinstance(each, str) else f"{each:g}" for each in parameter.values.tolist()]
            groups = {label: n for n, label in enumerate(sorted(set(labels)))}
            codes = np.array([groups[each] for each in labels])
            is_place = parameter.among is not None and parameter.among.name in places
            keys.append(Key(name, parameter.axes[0], tuple(groups), codes, is_place))
    return tuple(sorted(keys, key=lambda key: (key.is_place, len(key.groups) == 1, len(key.groups))))


def key_for(problem: Problem, axes: Axes, most: int, places: bool = True) -> Key | None:
    """The best key with at most so many groups, for an array over these axes."""
    fitting = (key for key in keys_of(problem) if len(key.groups) <= most and (places or not key.is_place))
    return next((key for key in fitting if any(_covers(key.axis, axis) for axis in axes)), None)


def _covers(whole: Axis, some: Axis) -> bool:
    return whole.name == some.name and set(some.members) <= set(whole.members)
