"""Drop each element of an `exclusive` that no optimum needs to violate.

The proof is an exchange argument (Xie Rui, *Sizing Energy Storage for Power Systems with a High Share of
Renewable Energy*, A.1): a direction that lowers both sides and harms nothing can be followed until one side
is zero. Following it is also how a solution is repaired.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hesc.compiler.arrays import Affine, Bools, Floats, Ints, Matrix, widen
from hesc.compiler.builder import joined
from hesc.compiler.ir import Problem
from hesc.compiler.passes.exclusive.exchange import find_exchanges
from hesc.compiler.passes.exclusive.harmless_moves import harmless_moves
from hesc.compiler.passes.exclusive.select import exclusives, with_exclusive_elements
from hesc.compiler.passes.rewrite import Rewrite, Step
from hesc.compiler.program import Solve
from hesc.compiler.propagation import rows_of_entries
from hesc.compiler.usage import redefining


def relax_exclusive(problem: Problem, solve: Solve) -> Rewrite:
    pairs = exclusives(problem)
    if not pairs:
        return Rewrite(problem)
    sizes = [pair.first.size for pair in pairs]
    first, second = (joined([pair.arguments[side] for pair in pairs], ()) for side in (0, 1))
    levels = np.repeat([pair.level for pair in pairs], sizes)
    directions = find_exchanges(harmless_moves(problem, first, second, levels), solve)
    proven = np.diff(directions.indptr) > 0
    if not proven.any():
        return Rewrite(problem)
    masks = np.split(proven, np.cumsum(sizes)[:-1])
    notes = tuple(
        f"{pair.name} ({pair.origin.span}): {mask.sum():,} of {len(mask):,} pairs dropped"
        for pair, mask in zip(pairs, masks, strict=True)
    )
    detail = (
        f"{proven.sum():,} of {len(proven):,} exclusive pairs need no binary: "
        "lowering both sides is proven to harm nothing"
    )
    elements = np.flatnonzero(proven)
    repair = _Repair(first.take(elements, ()), second.take(elements, ()), directions[elements])
    redefine = redefining(problem)
    return Rewrite(
        with_exclusive_elements(problem, [~mask for mask in masks]),
        (Step("relax-exclusive", "exact", detail, notes),),
        lambda points: redefine(repair.apply(points)),
    )


@dataclass(frozen=True, eq=False)
class _Repair:
    first: Affine
    second: Affine
    directions: Matrix

    def apply(self, points: Floats) -> Floats:
        points = points.copy()
        pending = np.arange(self.first.size)
        while True:
            distances = self._distances(points, pending)
            violated = (distances > 0).any(axis=0)
            pending, distances = pending[violated], distances[:, violated]
            if not len(pending):
                return points
            now = self._independent(pending)
            directions = self.directions[pending[now]]
            moved = np.unique(directions.indices)
            before = points[:, moved]
            after = before + (directions[:, moved].T @ distances[:, now].T).T
            points[:, moved] = np.where(np.abs(after) <= 1e-14 * np.abs(before), 0.0, after)
            pending = pending[~now]

    def _distances(self, points: Floats, elements: Ints) -> Floats:
        """How far each point must go along each direction for a side to reach zero."""
        directions = self.directions[elements]
        distances = []
        for side in (self.first.take(elements, ()), self.second.take(elements, ())):
            rates = widen(side.matrix, directions.shape[1]).multiply(directions).sum(axis=1)
            distances.append(side.at(points) / -rates)
        nearest: Floats = np.fmax(np.minimum(*distances), 0.0)
        return nearest

    def _independent(self, elements: Ints) -> Bools:
        """Elements that share no side's column. Two that did could together push it below its bound."""
        width = self.directions.shape[1]
        sides = sum(abs(widen(side.matrix[elements], width)) for side in (self.first, self.second))
        claims = self.directions[elements].multiply(sides).tocsr()
        rows, holder = rows_of_entries(claims), np.full(width, len(elements))
        np.minimum.at(holder, claims.indices, rows)
        free: Bools = np.bincount(rows, holder[claims.indices] != rows, len(elements)) == 0
        return free
