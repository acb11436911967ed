"""Parts that are 0-1 knapsacks, solved by dynamic programming."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hesc.compiler.arrays import Floats, Ints
from hesc.compiler.passes.bilevel.value_function import Part

_TABLE_CELLS = 5_000_000
"""Beyond this the table is slower than a MILP solver."""


@dataclass(frozen=True, eq=False)
class Knapsack:
    """Row `shared` weighs the items. Each other row holds one item, so it may rule that item out.

    The rows read `sizes @ y + link @ x <= limits`.
    """

    profits: Floats
    weights: Ints
    shared: int
    sizes: Floats
    link: Floats
    limits: Floats

    @staticmethod
    def of(part: Part) -> Knapsack | None:
        program = part.program
        if not (program.integer & (program.lower == 0) & (program.upper == 1)).all():
            return None
        if program.height * (program.width + len(part.linking)) > _TABLE_CELLS:
            return None
        own, link, limits = part.inequalities()
        shared = np.flatnonzero(np.diff(own.indptr) > 1)
        if len(shared) != 1 or (own.data < 0).any():
            return None
        sizes = own.toarray()
        weights = sizes[shared[0]]
        if (weights != weights.round()).any() or weights.sum() * len(weights) > _TABLE_CELLS:
            return None
        return Knapsack(
            -program.cost, weights.astype(np.int64), int(shared[0]), sizes, link.toarray(), limits
        )

    def best(self, design: Floats) -> Floats | None:
        room = self.limits - self.link @ design + 1e-9
        if (room < 0).any():
            return None
        allowed = (self.sizes <= room[:, None]).all(axis=0)
        return self.pack(self.profits * allowed, room[self.shared])

    def pack(self, profits: Floats, room: float) -> Floats:
        """The most profitable choice of items that weighs at most `room`."""
        items = np.flatnonzero((profits > 0) & (self.weights <= room))
        capacity = int(min(room, self.weights[items].sum()))
        tables = np.zeros((len(items) + 1, capacity + 1))
        steps = list(enumerate(zip(items.tolist(), self.weights[items].tolist(), strict=True)))
        for k, (item, weight) in steps:
            before, after = tables[k], tables[k + 1]
            after[:weight] = before[:weight]
            np.maximum(before[weight:], before[: capacity + 1 - weight] + profits[item], out=after[weight:])
        chosen = np.zeros(len(profits))
        for k, (item, weight) in reversed(steps):
            if tables[k + 1, capacity] > tables[k, capacity]:
                chosen[item], capacity = 1.0, capacity - weight
        return chosen
