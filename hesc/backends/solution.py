"""A design and its operation, in the columns of the model as written."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hesc.compiler.arrays import Floats, Ints
from hesc.compiler.ir import Samples

_NOISE = 1e-13


@dataclass(frozen=True, eq=False)
class WorstCase:
    """The worst distribution found for the risk with the column `target`.

    Row i of `moved` takes its probability from the sample `sources[i]`. Over `box()` there are no sources.
    """

    target: int
    moved: Samples
    sources: Ints | None


@dataclass(frozen=True, eq=False)
class Prices:
    """The slope of a level's optimum in the right side of `problem.constraints[constraint]`.

    `values` has a row for each of the samples, or one row where there are none.
    """

    constraint: int
    samples: Samples | None
    values: Floats

    @property
    def mean(self) -> Floats:
        mean: Floats = self.values[0] if self.samples is None else self.samples.probability @ self.values
        return mean


class Duals(NamedTuple):
    """`note` says how to read the prices, and why a level has none."""

    prices: tuple[Prices, ...] = ()
    note: str = ""


class LazyDuals:
    """Duals may take a solve of their own, so they are found when first read."""

    def __init__(self, find: Callable[[], Duals] = Duals) -> None:
        self._find = find

    @cached_property
    def value(self) -> Duals:
        found, self._find = self._find(), Duals
        return found

    def __getstate__(self) -> dict[str, Any]:
        return {"value": self.value}


@dataclass(frozen=True, eq=False)
class Solution:
    """`point` is NaN in the random columns. Each run has a whole point for each of its samples.

    A run is NaN in the columns of a lower level that did not run on it, or that had no feasible point.
    """

    point: Floats
    runs: Mapping[Samples, Floats] = field(default_factory=dict)
    worst_cases: tuple[WorstCase, ...] = ()
    duals: LazyDuals = field(default_factory=LazyDuals)

    @property
    def prices(self) -> tuple[Prices, ...]:
        return self.duals.value.prices

    @property
    def dual_note(self) -> str:
        return self.duals.value.note

    def without_noise(self) -> Solution:
        """With 0 for what a solver's rounding left. Only for a solution in scaled units."""

        def cleaned(values: Floats) -> Floats:
            return np.where(np.abs(values) < _NOISE, 0.0, values)

        runs = {samples: cleaned(points) for samples, points in self.runs.items()}
        return replace(self, point=cleaned(self.point), runs=runs)
