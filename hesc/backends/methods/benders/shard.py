"""Some samples of one template, with their solver and bases. This is what a worker keeps."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hesc.backends.methods.subproblem import Replies, Subproblem
from hesc.backends.settings import Clock, OutOfTime
from hesc.compiler.arrays import Bools, Floats
from hesc.compiler.templates import Template

_NUMBERS_AT_ONCE = 100_000


@dataclass(frozen=True, eq=False)
class Planes:
    """For each sample, its relaxation's value, or else its violation, and its slopes in the design."""

    feasible: Bools
    values: Floats
    slopes: Floats


class Shard:
    def __init__(self, template: Template, points: Floats) -> None:
        self.template, self.points = template, points
        size = 1 if template.terms is not None else max(1, _NUMBERS_AT_ONCE // template.links.height)
        self._batches = [slice(start, start + size) for start in range(0, len(points), size)]
        self._bases: list[list[Any]] = [[None] * len(points[batch]) for batch in self._batches]

    @cached_property
    def _subproblems(self) -> list[Subproblem]:
        """One for each batch. Samples share a solver unless their coefficients differ."""
        if self.template.terms is None:
            return [Subproblem(self.template)] * len(self._batches)
        return [Subproblem(self.template.at(point)) for point in self.points]

    def planes(self, clock: Clock, design: Floats) -> Planes:
        parts = [
            (replies.feasible, replies.values, self.template.links.slopes(replies.weights, at, len(design)))
            for at, replies in self._replies(clock, design, keep=False)
        ]
        return Planes(*map(np.concatenate, zip(*parts, strict=True)))

    def operate(self, clock: Clock, design: Floats) -> list[Replies]:
        return [replies for _, replies in self._replies(clock, design, keep=True)]

    def _replies(self, clock: Clock, design: Floats, keep: bool) -> Iterator[tuple[Floats, Replies]]:
        links = self.template.links.given(design)
        for batch, bases, subproblem in zip(self._batches, self._bases, self._subproblems, strict=True):
            if clock.expired:
                raise OutOfTime
            points = self.points[batch]
            yield points, subproblem.solve(np.ascontiguousarray((links @ points.T).T), bases, keep)
