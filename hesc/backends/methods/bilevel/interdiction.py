"""Cuts for a part whose leader can only ban columns, and whose replies stay feasible without them.

Any reply, less its banned columns, is then open to the follower. That limits the follower's cost by a
linear function of the bans (Fischetti, Ljubić, Monaci and Sinnl, "Interdiction games and monotonicity").
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hesc.backends.methods.bilevel.knapsack import Knapsack
from hesc.compiler.arrays import Bools, Floats, Ints
from hesc.compiler.passes.bilevel.value_function import Part
from hesc.compiler.program import Program


@dataclass(frozen=True, eq=False)
class Cut:
    """`weights @ v[columns] <= limit`."""

    columns: Ints
    weights: Floats
    limit: float


@dataclass(frozen=True, eq=False)
class Interdiction:
    """Ban b limits column `targets[b]` to `shut_limits[b]`.

    It is imposed where linking column `switches[b]` equals `shut_at[b]`, which is 0 or 1. `usable` marks
    the columns that can be 1 when no ban is imposed.
    """

    part: Part
    targets: Ints
    switches: Ints
    shut_at: Floats
    shut_limits: Floats
    knapsack: Knapsack | None
    usable: Bools

    @staticmethod
    def of(part: Part, relaxation: Program) -> Interdiction | None:
        own, link, limits = part.inequalities()
        linked = np.diff(link.indptr) > 0
        bans, others = own[linked], own[~linked]
        switches, weights = link.indices.astype(np.int64), link.data
        if not linked.any() or len(switches) != linked.sum() or bans.nnz != linked.sum():
            return None
        targets = bans.indices.astype(np.int64)
        loose = (limits[linked] - np.minimum(weights, 0)) / bans.data
        tight = (limits[linked] - np.maximum(weights, 0)) / bans.data
        whole, floor = part.program.integer[targets], part.program.lower[targets]
        loose, tight = (np.where(whole, np.floor(each + 1e-9), each) for each in (loose, tight))
        binary = (relaxation.lower[part.linking] >= 0) & (relaxation.upper[part.linking] <= 1)
        lowerable = (bans.data > 0).all() and (others[:, targets].data >= 0).all() and (tight >= floor).all()
        if not (lowerable and (binary & relaxation.integer[part.linking]).all()):
            return None
        usable = np.ones(part.program.width, bool)
        usable[targets[loose < 1]] = False
        entries = others.tocoo()
        usable[entries.col[entries.data > limits[~linked][entries.row] + 1e-9]] = False
        return Interdiction(part, targets, switches, (weights > 0) * 1.0, tight, Knapsack.of(part), usable)

    def cut(self, reply: Floats, point: Floats) -> Cut:
        """The cut of a reply that is feasible for some design, made as deep as it can be at the point."""
        part, cost = self.part, self.part.program.cost
        gains = np.maximum(-cost[self.targets], 0)
        prices = gains * np.maximum(reply[self.targets] - self.shut_limits, 0)
        if self.knapsack is not None:
            prices += self._swaps(self.knapsack, reply, point)
        slope = np.bincount(self.switches, prices * (2 * self.shut_at - 1), len(part.linking))
        limit = float(cost @ reply + prices @ (1 - self.shut_at))
        return Cut(np.concatenate([part.columns, part.linking]), np.concatenate([cost, -slope]), limit)

    def deepest_cut(self, point: Floats) -> Cut | None:
        """For a knapsack, the cut of the best reply to fractional bans."""
        if self.knapsack is None:
            return None
        kept = np.maximum(1 - np.bincount(self.targets, self._imposed(point), len(self.usable)), 0)
        room = self.knapsack.limits[self.knapsack.shared] + 1e-9
        return self.cut(self.knapsack.pack(self.knapsack.profits * kept * self.usable, room), point)

    def _swaps(self, knapsack: Knapsack, reply: Floats, point: Floats) -> Floats:
        """Changes to the bans' prices, since a banned item leaves room for a lighter one that is not."""
        changes, imposed = np.zeros(len(self.targets)), self._imposed(point)
        single = (np.bincount(self.targets)[self.targets] == 1) & (self.shut_limits < 1)
        profits, weights = knapsack.profits[self.targets], knapsack.weights[self.targets]
        packed = np.flatnonzero(single & (reply[self.targets] > 0) & (imposed > 0) & (profits > 0))
        spare = np.flatnonzero(
            single & (reply[self.targets] == 0) & self.usable[self.targets] & (profits > 0)
        )
        depths = profits[spare] * (imposed[packed, None] - imposed[spare])
        depths *= weights[spare] <= weights[packed, None]
        while depths.max(initial=0.0) > 1e-9:
            out, into = np.unravel_index(depths.argmax(), depths.shape)
            changes[packed[out]], changes[spare[into]] = -profits[spare[into]], profits[spare[into]]
            depths[out], depths[:, into] = 0.0, 0.0
        return changes

    def _imposed(self, point: Floats) -> Floats:
        switches = point[self.part.linking[self.switches]]
        return np.where(self.shut_limits < 1, 1 - np.abs(switches - self.shut_at), 0.0)
