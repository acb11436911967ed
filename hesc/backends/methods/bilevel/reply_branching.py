"""Column-and-constraint generation for any linking columns, by branching on where a reply is feasible.

A reply that beats the relaxation's point stays feasible on a polyhedron of designs, and inside it limits
the follower's cost. Every other design lies strictly beyond a facet, and each facet gets a branch, so no
big-M is needed. Bounds come from the branches' closures.

A reply that keeps its basis gives an exact limit, but a large follower changes basis at every step. So
where the sizes are few, a reply keeps only its integers and the limit is an envelope over a cell.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from hesc.backends.methods.bilevel.bracket import Tree
from hesc.backends.methods.bilevel.cell_tightening import Envelopes
from hesc.backends.methods.bilevel.policy import Policy, policy_around
from hesc.backends.methods.bilevel.region import MARGIN, Region, Row
from hesc.backends.methods.bilevel.search import Search, Unbounded
from hesc.backends.methods.bilevel.sizes import Sizes
from hesc.backends.solvers.guarded import STRICT
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Floats, Ints, Matrix
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.program import relative_gap

_ON_FACET = 1e-8
"""A distance that the solver cannot tell from none."""
_FARTHEST_FACET = 1e7
_ENDLESS = 200
"""Unbounded integers can give endless replies: this limits the depth, and the count of unbounded regions."""


def tree_of_regions(search: Search, sizes: Sizes | None) -> Tree[Region]:
    search.method = "value-function"
    detail = "column-and-constraint generation, branching on the designs for which each reply is feasible"
    program = search.form.relaxation
    if any(p.program.integer.any() and not program.integer[p.linking].all() for p in search.form.parts):
        detail += (
            "; an integer lower level depends on continuous decisions, so the infimum may not be attained"
        )
    search.steps.append(Step("column-and-constraint", "exact", detail, ("no big-M is used",)))
    envelopes = None if sizes is None else Envelopes(search, sizes)
    return Tree(search, Region(search.form), _Regions(search, envelopes).expand)


class _Regions:
    def __init__(self, search: Search, envelopes: Envelopes | None) -> None:
        self.search, self.envelopes, self.clock = search, envelopes, search.settings.clock
        self.relaxation = program = search.form.relaxation
        self.endless = bool(np.isinf(program.upper - program.lower)[program.integer].any())
        self.unbounded = self.expanded = 0

    def expand(self, region: Region) -> tuple[float, list[Region]]:
        self.expanded += 1
        bound = -np.inf
        if self.envelopes is not None:
            bound, region = self.envelopes.shrink(region)
        for gap in self._gaps(bound):
            if bound < self.search.cutoff:
                found, children = self._expand(region, gap)
                bound = max(bound, found)
                if children:
                    return bound, children
        return bound, []

    def _gaps(self, bound: float) -> list[float]:
        """The gaps to solve a region to. While much is open, a rough point serves to branch on."""
        close = self.search.settings.gap / 4
        rough = min(relative_gap(self.search.objective, bound) / 4, 0.05)
        return [rough, close] if rough > 2 * close and self.relaxation.integer.any() else [close]

    def _expand(self, region: Region, gap: float) -> tuple[float, list[Region]]:
        search, width = self.search, self.relaxation.width
        closure = search.solve(region.program(), gap)
        if closure.status == "unbounded":
            return self._expand_unbounded(region)
        bound = closure.bound
        if closure.values is None or bound >= search.cutoff:
            return bound, []
        point: Floats | None = closure.values
        on_rim = region.depth_of(closure.values[:width]) < MARGIN / 2
        self._complete(closure.values, bound)
        if bound < search.cutoff and on_rim:
            point = search.solve(region.program(MARGIN), gap).values
            if point is not None:
                self._complete(point, bound)
        if bound >= search.cutoff:
            return bound, []
        children = [] if point is None else self._branch(region, point)
        if children or not on_rim:
            return bound, children
        return self._expand_rim(region, bound)

    def _expand_rim(self, region: Region, bound: float) -> tuple[float, list[Region]]:
        """Only points close to a facet are left to matter. Those on it belong to another branch."""
        cutoff = self.search.cutoff
        depth, point = region.deepest(cutoff, self.clock)
        if depth <= _ON_FACET:
            return cutoff, []
        if point is not None and (children := self._branch(region, point)):
            return bound, children
        inner = Session(region.program(_ON_FACET), **STRICT)
        return max(bound, inner.solve(self.clock).bound), []

    def _expand_unbounded(self, region: Region) -> tuple[float, list[Region]]:
        depth, point = region.deepest(np.inf, self.clock)
        if depth <= _ON_FACET:
            # The closure has points, so finding none is the solver's failure, as is common far from zero.
            proven = np.isfinite(depth) and all(row.scale <= _FARTHEST_FACET for row in region.rows)
            return np.inf if proven else -np.inf, []
        self.unbounded += 1
        if point is None or (self.endless and self.unbounded > _ENDLESS):
            return -np.inf, []
        if len(region.exact) == len(self.search.form.parts):
            # The closure's ray also starts from this point, and stays strictly inside.
            raise Unbounded
        self.search.complete(point)
        return -np.inf, self._branch(region, point, even_if_optimal=True)

    def _complete(self, point: Floats, bound: float) -> None:
        """Look for a better point at this design. The restricted MILP is dear, so it runs ever less."""
        thorough = self.expanded.bit_count() == 1
        self.search.complete(point[: self.relaxation.width], bound if thorough else np.inf)

    def _branch(self, region: Region, point: Floats, even_if_optimal: bool = False) -> list[Region]:
        """Split on the replies that beat the point, if any do, the one that does so by most first."""
        point, shares = np.split(point, [self.relaxation.width])
        point = np.where(self.relaxation.integer, np.round(point), point)
        replies = self.search.replies(point)
        if replies is None or (self.endless and len(region.used) >= _ENDLESS):
            return []
        costs = self.search.form.costs @ point
        order = np.argsort([reply.cost for reply in replies] - costs).tolist()
        better = {
            k: replies[k]
            for k in order
            if k not in region.exact and (even_if_optimal or replies[k].beats(costs[k]))
        }
        envelopes = None if even_if_optimal else self.envelopes
        if envelopes is not None and (children := envelopes.adopt(region, point, better)):
            return children
        for k, reply in better.items():
            part = self.search.form.parts[k]
            policy = policy_around(part, point[part.linking], self.relaxation.integer[part.linking], reply)
            if (k, policy.name) in region.used:
                continue
            facets = self._spread(policy.facets, part.linking)
            if envelopes is not None and envelopes.is_too_wide(region, facets, policy.limits):
                return envelopes.halves(region, point, shares)
            return self._follow(region, k, policy, region.needed(facets, policy.limits, self.clock))
        return []

    def _follow(self, region: Region, k: int, policy: Policy, facets: list[Row]) -> list[Region]:
        part = self.search.form.parts[k]
        inside, *beyond = region.using(k, policy.name).split(facets)
        columns = np.concatenate([part.columns, part.linking])
        cut = self._spread(np.concatenate([part.program.cost, -policy.slope])[None], columns)
        exact = region.exact | ({k} if policy.optimal else set())
        return [replace(inside.with_row(Row(cut, policy.intercept)), exact=exact), *beyond]

    def _spread(self, dense: Floats, columns: Ints) -> Matrix:
        rows, places = np.nonzero(dense)
        shape = len(dense), self.relaxation.width
        return sparse.csr_array((dense[rows, places], (rows, columns[places])), shape)
