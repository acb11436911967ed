"""Column-and-constraint generation for any linking columns, by branching on where a reply is feasible.

A reply that beats the relaxation's point is extended to a policy, feasible on a polyhedron of designs.
Inside it the follower's cost is at most the policy's. Every other design lies strictly beyond a facet,
and each facet gets a branch, so no big-M is needed. Bounds come from the branches' closures.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hesc.backends.algorithms.bilevel.policy import Policy, policy_around
from hesc.backends.algorithms.bilevel.search import Search, Unbounded
from hesc.backends.algorithms.bilevel.subproblems import STRICT
from hesc.backends.highs import Session
from hesc.compiler.arrays import Floats, Ints, Matrix, extent, stack, widen
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.passes.value_function import Part
from hesc.compiler.program import Program

_MARGIN = 1e-5
"""How far beyond a facet points are looked for. No bound depends on it."""
_ON_FACET = 1e-8
"""A distance that the solver cannot tell from none."""
_ENDLESS_DEPTH = 200
"""Unbounded integers can give endless replies: a branch this deep in them is left open."""


@dataclass(frozen=True, eq=False)
class _Row:
    """`matrix @ v <= limit`. A strict row has a `scale`, the unit in which its slack is measured."""

    matrix: Matrix
    limit: float
    scale: float = 0.0


@dataclass(frozen=True, eq=False)
class _Region:
    """`used` names the policies branched on. In all of the region the parts in `exact` are optimal."""

    rows: tuple[_Row, ...] = ()
    used: frozenset[bytes] = frozenset()
    exact: frozenset[int] = frozenset()

    def depth_of(self, point: Floats) -> float:
        """How far the point is inside the strict rows."""
        slacks = [(row.limit - (row.matrix @ point)[0]) / row.scale for row in self.rows if row.scale]
        return float(min(slacks, default=np.inf))


def run_regions(search: Search) -> None:
    search.method = "value-function"
    detail = "column-and-constraint generation, branching on the designs for which each reply is feasible"
    program = search.form.relaxation
    if any(p.program.integer.any() and not program.integer[p.linking].all() for p in search.form.parts):
        detail += (
            "; an integer lower level depends on continuous decisions, so the infimum may not be attained"
        )
    search.steps.append(Step("column-and-constraint", "exact", detail, ("no big-M is used",)))
    search.explore(_Region(), _Regions(search).expand)


class _Regions:
    def __init__(self, search: Search) -> None:
        self.search = search
        self.relaxation = program = search.form.relaxation
        self.endless = bool(np.isinf(program.upper - program.lower)[program.integer].any())

    def expand(self, region: _Region) -> tuple[float, list[_Region]]:
        search, program = self.search, self._program(region)
        closure = search.solve(program)
        if closure.status == "unbounded":
            return self._expand_unbounded(region)
        bound = closure.bound
        if closure.values is None or bound >= search.cutoff:
            return bound, []
        point: Floats | None = closure.values
        search.complete(closure.values, bound)
        if bound < search.cutoff and region.depth_of(closure.values) < _MARGIN / 2:
            point = search.solve(self._program(region, _MARGIN)).values
            if point is not None:
                search.complete(point, bound)
        if bound >= search.cutoff:
            return bound, []
        children = [] if point is None else self._branch(region, point)
        if children or region.depth_of(closure.values) >= _MARGIN / 2:
            return bound, children
        return self._expand_rim(region, bound)

    def _expand_rim(self, region: _Region, bound: float) -> tuple[float, list[_Region]]:
        """Only points close to a facet are left to matter. Those on it belong to another branch."""
        cutoff = self.search.cutoff
        depth, point = self._deepest(region, cutoff)
        if depth <= _ON_FACET:
            return cutoff, []
        return bound, [] if point is None else self._branch(region, point)

    def _expand_unbounded(self, region: _Region) -> tuple[float, list[_Region]]:
        depth, point = self._deepest(region, np.inf)
        if depth <= _ON_FACET:
            return np.inf, []
        if point is None:
            return -np.inf, []
        if len(region.exact) == len(self.search.form.parts):
            # The closure's ray also starts from this point, and stays strictly inside.
            raise Unbounded
        self.search.complete(point)
        return -np.inf, self._branch(region, point, even_if_optimal=True)

    def _deepest(self, region: _Region, cutoff: float) -> tuple[float, Floats | None]:
        """A limit on the depth of the points that reach the cutoff, and a deep one."""
        closure = self._program(region)
        scales = np.concatenate([np.zeros(self.relaxation.height), [row.scale for row in region.rows]])
        program = Program(
            np.append(np.zeros(closure.width), -1 / _MARGIN),
            sparse.hstack([closure.matrix, sparse.csr_array(scales[:, None])], format="csr"),
            closure.row_lower,
            closure.row_upper,
            np.append(closure.lower, 0.0),
            np.append(closure.upper, 1.0),
            np.append(closure.integer, False),
        ).with_rows(
            widen(sparse.csr_array(closure.cost[None]), closure.width + 1),
            np.array([-np.inf]),
            np.array([cutoff - closure.offset]),
        )
        session = Session(program, presolve="off", **STRICT)
        outcome = session.solve(self.search.settings.clock, gap=0.5)
        return -outcome.bound * _MARGIN, None if outcome.values is None else outcome.values[:-1]

    def _program(self, region: _Region, margin: float = 0.0) -> Program:
        matrix = stack([row.matrix for row in region.rows], self.relaxation.width)
        limits = np.array([row.limit - margin * row.scale for row in region.rows])
        return self.relaxation.with_rows(matrix, np.full(len(limits), -np.inf), limits)

    def _branch(self, region: _Region, point: Floats, even_if_optimal: bool = False) -> list[_Region]:
        """Split on the reply of the part that is furthest from its optimum, if any is."""
        parts, integer = self.search.form.parts, self.relaxation.integer
        point = np.where(integer, np.round(point), point)
        replies = self.search.replies(point)
        if replies is None or (self.endless and len(region.used) >= _ENDLESS_DEPTH):
            return []
        costs = self.search.form.costs @ point
        for k in np.argsort([reply.cost for reply in replies] - costs).tolist():
            if k in region.exact or not (even_if_optimal or replies[k].beats(costs[k])):
                continue
            part = parts[k]
            policy = policy_around(part, point[part.linking], integer[part.linking], replies[k])
            numbers = [[k, policy.intercept], policy.slope, policy.facets.ravel(), policy.limits]
            name = (np.concatenate(numbers).round(9) + 0.0).tobytes()
            if name not in region.used:
                exact = region.exact | ({k} if policy.optimal else set())
                return self._children(replace(region, used=region.used | {name}), part, policy, exact)
        return []

    def _children(self, region: _Region, part: Part, policy: Policy, exact: frozenset[int]) -> list[_Region]:
        facets = self._spread(policy.facets, part.linking)
        rows, beyond = region.rows, []
        for i in self._needed(region, facets, policy.limits):
            facet, limit = facets[[i]], float(policy.limits[i])
            beyond.append(replace(region, rows=(*rows, self._beyond(facet, limit))))
            rows = (*rows, _Row(facet, limit))
        columns = np.concatenate([part.columns, part.linking])
        cut = self._spread(np.concatenate([part.program.cost, -policy.slope])[None], columns)
        return [_Region((*rows, _Row(cut, policy.intercept)), region.used, exact), *beyond]

    def _beyond(self, facet: Matrix, limit: float) -> _Row:
        """`facet @ v > limit`, which for whole multiples of integers needs no strict row."""
        unit = np.abs(facet.data).min()
        multiples = facet.data / unit
        if self.relaxation.integer[facet.indices].all() and np.allclose(
            multiples, multiples.round(), 0, 1e-9
        ):
            return _Row(-facet / unit, -np.floor(limit / unit + 1e-7) - 1)
        return _Row(-facet, -limit, max(1.0, abs(limit)))

    def _needed(self, region: _Region, facets: Matrix, limits: Floats) -> list[int]:
        """The facets that the region and the other facets do not imply."""
        program = self._program(region).relaxed()
        crossed = np.flatnonzero(extent(facets, program.lower, program.upper)[1] > limits)
        if not len(crossed):
            return []
        whole = program.with_rows(facets[crossed], np.full(len(crossed), -np.inf), limits[crossed])
        session = Session(replace(whole, cost=np.zeros(whole.width), offset=0.0), presolve="off")
        columns = np.unique(facets.indices).astype(np.int64)
        normals, needed = facets[:, columns].toarray(), []
        for row, i in enumerate(crossed.tolist(), program.height):
            session.set_row_bounds(np.array([row]), -np.inf, limits[i] + 1.0)
            session.set_cost(columns, -normals[i])
            furthest = session.solve(self.search.settings.clock)
            if furthest.status != "optimal" or -furthest.objective > limits[i] + 1e-9:
                needed.append(i)
                session.set_row_bounds(np.array([row]), -np.inf, limits[i])
        return needed

    def _spread(self, dense: Floats, columns: Ints) -> Matrix:
        rows, places = np.nonzero(dense)
        shape = len(dense), self.relaxation.width
        return sparse.csr_array((dense[rows, places], (rows, columns[places])), shape)
