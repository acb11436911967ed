"""The iterations over which a piece of text is elaborated, all at once."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hesc.compiler.arrays import Axes, Axis, Ints
from hesc.compiler.elaboration.values import as_member


@dataclass(frozen=True, eq=False)
class Frame:
    """Iteration k goes on from iteration `up[k]` of the parent. `up` never falls.

    A frame adds an `index`, which is a set's name and each iteration's member, or it only selects.
    `whole` is the set, if every iteration of the parent runs through all of it.
    """

    parent: Frame | None
    up: Ints
    index: tuple[str, NDArray[Any]] | None = None
    whole: Axis | None = None

    def __len__(self) -> int:
        return len(self.up)

    def selecting(self, iterations: Ints) -> Frame:
        return self if len(iterations) == len(self) else Frame(self, iterations)

    def iterations_in(self, ancestor: Frame) -> Ints:
        if self is ancestor:
            return np.arange(len(self))
        frame, iterations = self, self.up
        while frame.parent is not ancestor and frame.parent is not None:
            frame = frame.parent
            iterations = frame.up[iterations]
        return iterations

    @cached_property
    def axes(self) -> Axes:
        if self.parent is None:
            return ()
        if self.whole is not None:
            return (*self.parent.axes, self.whole)
        return self.axes_of(np.arange(len(self)))

    @property
    def depth(self) -> int:
        """The number of indices."""
        return len(self._indices)

    @property
    def set_names(self) -> set[str]:
        """The sets that the indices run through."""
        own = set() if self.index is None else {self.index[0]}
        return own if self.parent is None else own | self.parent.set_names

    def axes_of(self, iterations: Ints, skip: int = 0) -> Axes:
        """Axes that name these iterations, less `skip` indices: one an index, or else one for all."""
        indices = [(name, members[iterations].tolist()) for name, members in self._indices[skip:]]
        axes = tuple(Axis(name, tuple(map(as_member, dict.fromkeys(members)))) for name, members in indices)
        if math.prod(map(len, axes)) == len(iterations):
            return axes
        rows = zip(*(map(as_member, members) for _, members in indices), strict=True)
        return (
            Axis(", ".join(name for name, _ in indices), tuple(", ".join(map(str, row)) for row in rows)),
        )

    @cached_property
    def _indices(self) -> list[tuple[str, NDArray[Any]]]:
        inherited = (
            [] if self.parent is None else [(name, each[self.up]) for name, each in self.parent._indices]
        )
        return inherited if self.index is None else [*inherited, self.index]


ROOT = Frame(None, np.zeros(1, np.int64))
