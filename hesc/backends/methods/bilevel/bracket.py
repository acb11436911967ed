"""The best point and the proven bound of a solve, and a tree search that closes the gap between them."""

import heapq
import itertools
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from hesc.backends.settings import Settings
from hesc.compiler.arrays import Floats
from hesc.compiler.program import Outcome

Node = TypeVar("Node")

_NOISE = 1e-7


class Bracket:
    """The objective and the bound count in `unit`s."""

    def __init__(self, settings: Settings, unit: float, method: str) -> None:
        self.settings, self.unit, self.method = settings, unit, method
        self.values: Floats | None = None
        self.objective = np.inf
        self.bound = -np.inf
        self.rounds = 0

    @property
    def cutoff(self) -> float:
        """A bound at which nothing is left to gain, to the gap."""
        if self.values is None:
            return np.inf
        return self.objective - max(max(0.999 * self.settings.gap, 1e-9) * abs(self.objective), _NOISE)

    @property
    def closed(self) -> bool:
        return self.bound >= self.cutoff

    def outcome(self) -> Outcome:
        unit = self.unit
        if self.values is None:
            return Outcome("infeasible" if self.closed else "no_solution", bound=self.bound * unit)
        met = self.objective - self.bound <= 1.01 * max(_NOISE, 1e-9 * abs(self.objective))
        bound = self.objective if met else self.bound
        return Outcome(
            "optimal" if self.closed else "feasible", self.values, self.objective * unit, bound * unit
        )

    def raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)
        lower, upper = min(self.bound, self.objective) * self.unit, self.objective * self.unit
        self.settings.progress(self.method, self.rounds, lower, upper)

    def explore(self, root: Node, expand: Callable[[Node], tuple[float, Sequence[Node]]]) -> None:
        """Search a tree: dive along first children, then go on from the lowest bound.

        `expand` gives a node's bound and children. A leaf keeps its bound, so one that a method could
        not settle leaves the gap open.
        """
        order = itertools.count(0, -1)
        waiting: list[tuple[float, int, Node]] = []
        leaves = np.inf
        bound, node = self.bound, root
        try:
            while not self.settings.clock.expired:
                found, children = expand(node) if bound < self.cutoff else (bound, ())
                bound = max(bound, found)
                self.rounds += 1
                if children and bound < self.cutoff:
                    node = children[0]
                    for child in children[1:]:
                        heapq.heappush(waiting, (bound, next(order), child))
                else:
                    leaves = min(leaves, bound)
                    if not waiting:
                        bound = np.inf
                        break
                    bound, _, node = heapq.heappop(waiting)
                    if min(bound, leaves) > self.bound:
                        self.raise_bound(min(bound, leaves))
        finally:
            self.raise_bound(min(bound, leaves, waiting[0][0] if waiting else np.inf))
