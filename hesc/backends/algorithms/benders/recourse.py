"""Optimality and feasibility cuts from a recourse, one for each sample."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from hesc.backends.algorithms.benders.cuts import Finding, is_violated, tangents
from hesc.backends.algorithms.subproblem import Replies, Subproblem
from hesc.compiler.arrays import Affine, Floats
from hesc.compiler.staged import Recourse

_NUMBERS_AT_ONCE = 100_000


class RecourseOracle:
    """Keeps a basis for each sample, since a sample changes less between rounds than from its neighbour."""

    def __init__(self, recourse: Recourse) -> None:
        self.recourse = recourse
        self._subproblem = Subproblem(recourse.template)
        count, size = len(recourse.points), max(1, _NUMBERS_AT_ONCE // recourse.template.links.height)
        self._batches = [slice(start, start + size) for start in range(0, count, size)]
        self._bases: list[list[Any]] = [[None] * len(recourse.points[batch]) for batch in self._batches]

    def replies(self, design: Floats, keep: bool = False) -> Iterator[tuple[Floats, Replies]]:
        """The samples' points and replies, a batch at a time."""
        links = self.recourse.template.links.given(design)
        for batch, bases in zip(self._batches, self._bases, strict=True):
            points = self.recourse.points[batch]
            yield points, self._subproblem.solve(np.ascontiguousarray((links @ points.T).T), bases, keep)

    def examine(self, trial: Floats) -> Finding:
        recourse = self.recourse
        design, links = trial[recourse.design], recourse.template.links
        parts = [
            (r.feasible, r.values, links.slopes(r.weights, p, len(design))) for p, r in self.replies(design)
        ]
        feasible, values, slopes = map(np.concatenate, zip(*parts, strict=True))
        cuts, wanted = -tangents(values, slopes, recourse.design, design), ~feasible
        columns, fixed = recourse.design, design
        if recourse.values is not None:
            estimates = Affine.of_columns((), recourse.values) * (recourse.sign * feasible)
            cuts += estimates
            wanted |= is_violated(values - estimates.at(trial), values)
            columns, fixed = np.append(columns, recourse.values), np.append(design, recourse.sign * values)
        return Finding(cuts.take(np.flatnonzero(wanted), ()), columns, fixed if feasible.all() else None)
