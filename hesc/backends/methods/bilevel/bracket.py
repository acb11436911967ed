"""The best point and the proven bound of a solve, and a tree search that closes the gap between them."""

import heapq
import itertools
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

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
        Tree(self, root, expand).advance()


class Tree(Generic[Node]):
    """A tree search that dives along first children, and then goes on from the lowest bound.

    `expand` gives a node's bound and children. A leaf keeps its bound, so one that a method could not
    settle leaves the gap open. Several trees may take turns on one bracket.
    """

    def __init__(
        self, bracket: Bracket, root: Node, expand: Callable[[Node], tuple[float, Sequence[Node]]]
    ) -> None:
        self._bracket, self._expand = bracket, expand
        self._order = itertools.count(0, -1)
        self._next: tuple[float, Node] | None = bracket.bound, root
        self._waiting: list[tuple[float, int, Node]] = []
        self._leaves = np.inf

    @property
    def bound(self) -> float:
        """What this tree has proven."""
        waiting = self._waiting[0][0] if self._waiting else np.inf
        return min(self._leaves, waiting, np.inf if self._next is None else self._next[0])

    @property
    def finished(self) -> bool:
        return self._next is None or self._bracket.closed or self._bracket.settings.clock.expired

    def advance(self, nodes: float = np.inf) -> None:
        try:
            while self._next is not None and nodes > 0 and not self.finished:
                self._next = self._after(*self._next)
                nodes -= 1
                if self.bound > self._bracket.bound:
                    self._bracket.raise_bound(self.bound)
        finally:
            self._bracket.raise_bound(self.bound)

    def _after(self, bound: float, node: Node) -> tuple[float, Node] | None:
        bracket = self._bracket
        found, children = self._expand(node) if bound < bracket.cutoff else (bound, ())
        bound = max(bound, found)
        bracket.rounds += 1
        if children and bound < bracket.cutoff:
            for child in children[1:]:
                heapq.heappush(self._waiting, (bound, next(self._order), child))
            return bound, children[0]
        self._leaves = min(self._leaves, bound)
        if not self._waiting:
            return None
        bound, _, node = heapq.heappop(self._waiting)
        return bound, node
