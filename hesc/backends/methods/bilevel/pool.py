"""The replies of a part that are known so far, and the designs for which each is feasible."""

import numpy as np

from hesc.backends.methods.bilevel.boxes import Box
from hesc.backends.methods.bilevel.replies import Reply
from hesc.compiler.arrays import Floats, for_products
from hesc.compiler.passes.bilevel.value_function import Part


class Pool:
    """Reply r, the r-th cheapest, is feasible wherever `link @ design <= rooms[:, r]`."""

    def __init__(self, part: Part) -> None:
        self.part = part
        own, link, limits = part.inequalities()
        linked = np.diff(link.indptr) > 0
        own, link, self._limits = own[linked], link[linked], limits[linked] + 1e-9
        self._own, self._link = for_products(own), for_products(link)
        self._rising, self._falling = for_products(link.maximum(0)), for_products(link.minimum(0))
        self._rooms = np.zeros((len(self._limits), 0))
        self._replies: list[Reply] = []
        self._seen: set[bytes] = set()

    def add(self, reply: Reply) -> None:
        key = (reply.values + 0.0).tobytes()
        if key not in self._seen:
            self._seen.add(key)
            place = sum(known.cost <= reply.cost for known in self._replies)
            self._rooms = np.insert(self._rooms, place, self._limits - self._own @ reply.values, axis=1)
            self._replies.insert(place, reply)

    def best_at(self, point: Floats) -> Reply | None:
        return self._best(self._link @ point[self.part.linking])

    def cap(self, box: Box) -> float:
        """A limit on the part's optimal value in all of the box."""
        best = self._best(self._most_use(box))
        return np.inf if best is None else best.cost

    def split(self, box: Box, point: Floats, reply: Reply) -> list[Box]:
        """Split off the side that does most to make the reply infeasible. The point's side comes first."""
        linking = self.part.linking
        design, lower, upper = point[linking], box.lower[linking], box.upper[linking]
        excess = np.maximum(self._most_use(box) + self._own @ reply.values - self._limits, 0.0)
        above = (excess @ self._rising) * (upper - design)
        below = (excess @ self._falling) * (lower - design)
        if above.max(initial=0.0) > below.max(initial=0.0):
            j = int(above.argmax())
            return box.split(linking[j], np.floor((design[j] + upper[j]) / 2))
        if below.max(initial=0.0) > 0:
            j = int(below.argmax())
            return box.split(linking[j], np.ceil((design[j] + lower[j]) / 2) - 1)[::-1]
        return []

    def _most_use(self, box: Box) -> Floats:
        use: Floats = (
            self._rising @ box.upper[self.part.linking] + self._falling @ box.lower[self.part.linking]
        )
        return use

    def _best(self, use: Floats) -> Reply | None:
        fits = (self._rooms >= use[:, None]).all(axis=0)
        return self._replies[int(fits.argmax())] if fits.any() else None
