"""Shrinking a region's cell, and closing its envelope on the followers' optimal costs.

The smaller the cell, the closer the envelope. The closer the envelope, the more of the cell fails to beat
the best known point.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from hesc.backends.methods.bilevel.polytope import Halfspace, Polytope
from hesc.backends.methods.bilevel.region import Region, Row
from hesc.backends.methods.bilevel.replies import Reply
from hesc.backends.methods.bilevel.search import Search
from hesc.backends.methods.bilevel.size_cell import Cell, Envelope, Plan
from hesc.backends.methods.bilevel.sizes import PartLp, Sizes, Tangent
from hesc.backends.methods.bilevel.subproblems import up_to
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Floats, Matrix, extent
from hesc.compiler.program import Program

_WORTHWHILE = 0.1
"""The share of a gap that a step must close to be taken, or taken again."""
_POLICY_FACETS, _PLAN_FACETS = 16, 6
"""With more facets than these across it, a cell is halved instead."""
_HALVINGS = 12
"""For each size. Many facets may meet in one point, and no halving parts them."""
_PADDING = 1e-4
"""Well clear of the solver's tolerance: limits that differ by about that much have misled its presolve."""


@dataclass
class _Cuts:
    """Halfspaces that hold every design that matters, and those that only one plan needs."""

    general: list[Halfspace]
    own: list[Halfspace] = field(default_factory=list)


class Envelopes:
    def __init__(self, search: Search, sizes: Sizes) -> None:
        self._search, self._sizes = search, sizes
        program, parts, clock = search.form.relaxation, search.form.parts, search.settings.clock
        self._held = [PartLp(part, sizes, clock) for part in parts]
        self._relaxed = {k: PartLp(p, sizes, clock) for k, p in enumerate(parts) if p.program.integer.any()}
        plans = tuple(Plan(k, np.zeros(0)) for k in range(len(parts)) if k not in self._relaxed)
        self._whole = Cell(sizes, *extent(sizes.matrix, program.lower, program.upper), plans)
        self._scales = np.zeros(len(sizes.columns))
        """The greatest width that each size has had in a cell that was halved."""

    def _cell(self, region: Region) -> Cell:
        return region.cell or self._whole

    def shrink(self, region: Region) -> tuple[float, Region]:
        """A bound from the region's LP, and the region less sizes that cannot beat the best point."""
        search, cell, bound = self._search, self._cell(region), -np.inf
        for number in itertools.count():
            program = replace(region, cell=cell).program().relaxed()
            session = Session(up_to(program, np.inf), presolve="off")
            relaxed = session.solve(search.settings.clock)
            before, bound = bound, max(bound, relaxed.bound)
            stalled = number and not bound - before > _WORTHWHILE * (search.cutoff - bound)
            if bound >= search.cutoff or stalled:
                break
            cell = self._enveloped(self._narrowed(cell, program, session))
        return bound, replace(region, cell=cell)

    def _narrowed(self, cell: Cell, program: Program, session: Session) -> Cell:
        """The least box around the sizes at which the LP is no worse than the best point, and a budget."""
        limit = up_to(program, self._search.objective).row_upper[-1]
        session.set_row_bounds(np.array([program.height]), -np.inf, limit)
        session.tune(algorithm="primal")

        def least(normal: Floats) -> float:
            cost = normal @ self._sizes.matrix
            session.set_cost(np.arange(len(cost)), cost)
            outcome = session.solve(self._search.settings.clock)
            found = outcome.objective - program.offset
            return found - _PADDING * (1 + abs(found)) if outcome.status == "optimal" else -np.inf

        ends = np.array([[least(sign * unit) for unit in np.eye(len(cell.lower))] for sign in (1, -1)])
        ends = np.where(self._sizes.whole, np.ceil(ends), ends)
        lower, upper = np.maximum(cell.lower, ends[0]), np.minimum(cell.upper, -ends[1])
        cuts, prices = cell.cuts, program.cost[self._sizes.columns]
        if np.count_nonzero(prices) > 1:
            prices = prices / np.abs(prices).max()
            cuts = (Halfspace(prices, -least(-prices)), *cuts)
        return replace(cell, lower=lower, upper=upper, cuts=cuts) if (lower <= upper).all() else cell

    def _enveloped(self, cell: Cell) -> Cell:
        """The cell with an envelope over its own vertices, or else with the one that it has."""
        polytope, cuts = cell.polytope(), _Cuts(list(cell.cuts))
        for plan in cell.plans:
            polytope = polytope and self._trim(polytope, plan, cuts)
        if polytope is None or not cell.plans:
            return cell
        found = [self._tangents(plan, polytope.vertices) for plan in cell.plans]
        if any(len(tangents) < len(polytope.vertices) for tangents in found):
            return cell
        envelope = Envelope(
            polytope.vertices,
            self._search.form.costs[[plan.part for plan in cell.plans]],
            np.array([[tangent.cost for tangent in tangents] for tangents in found]),
            np.array([[tangent.slope for tangent in tangents] for tangents in found]),
        )
        return replace(cell, cuts=tuple(filter(polytope.touches, cuts.general + cuts.own)), envelope=envelope)

    def _trim(self, polytope: Polytope, plan: Plan, cuts: _Cuts) -> Polytope | None:
        """The part of the polytope where the plan is feasible, or None if that is too intricate."""
        held, relaxed, rest = self._held[plan.part], self._relaxed.get(plan.part), polytope
        held.hold(plan.integers)
        while len(cuts.own) <= _PLAN_FACETS:
            vertex = next((v for v in rest.vertices if not isinstance(held.at(v), Tangent)), None)
            if vertex is None:
                return rest
            cut, kind = (relaxed or held).at(vertex), cuts.general
            if isinstance(cut, Tangent):
                cut, kind = held.at(vertex), cuts.own
            if not isinstance(cut, Halfspace) or (smaller := rest.within(cut)) in (None, rest):
                break
            kind.append(cut)
            rest = smaller
        return None

    def _tangents(self, plan: Plan, points: Floats) -> list[Tangent]:
        held = self._held[plan.part]
        held.hold(plan.integers)
        return [each for each in map(held.at, points) if isinstance(each, Tangent)]

    def adopt(self, region: Region, point: Floats, better: dict[int, Reply]) -> list[Region]:
        """Make plans of the replies that fit all of the region, or else split on one that does not."""
        cell = self._cell(region)
        general, plans, partial = list(cell.cuts), list(cell.plans), []
        for plan in self._new_plans(cell, point, better):
            if (plan.part, plan.name) in region.used:
                continue
            cuts, polytope = _Cuts(general), replace(cell, cuts=tuple(general)).polytope()
            if polytope is None or self._trim(polytope, plan, cuts) is None:
                continue
            if facets := self._needed(region, cuts.own):
                partial.append((plan, cuts.own, facets))
            else:
                general += cuts.own
                plans.append(plan)
        grown = replace(cell, cuts=tuple(general), plans=tuple(plans))
        if len(plans) > len(cell.plans):
            return [replace(region, cell=grown)]
        if not partial:
            return []
        plan, own, facets = partial[0]
        inside, *beyond = replace(region, cell=grown).using(plan.part, plan.name).split(facets)
        return [replace(inside, cell=replace(grown, cuts=(*general, *own), plans=(*plans, plan))), *beyond]

    def _new_plans(self, cell: Cell, point: Floats, better: dict[int, Reply]) -> list[Plan]:
        """The replies whose integers do markedly better at the point than those of any plan so far."""
        parts, sizes, found = self._search.form.parts, self._sizes.matrix @ point, []
        excess = {k: parts[k].cost_at(point) - reply.cost for k, reply in better.items()}
        for k, reply in better.items():
            plan = Plan(k, reply.values[parts[k].program.integer].round())
            known = {each.name: each for each in cell.plans if each.part == k}
            if plan.name in known or excess[k] < _WORTHWHILE * max(excess.values()):
                continue
            costs = [tangent.cost for each in known.values() for tangent in self._tangents(each, sizes[None])]
            if min(costs, default=np.inf) - reply.cost > _WORTHWHILE * excess[k]:
                found.append(plan)
        return found

    def _needed(self, region: Region, cuts: list[Halfspace]) -> list[Row]:
        normals = np.reshape([cut.normal for cut in cuts], (-1, len(self._scales)))
        facets, limits = sparse.csr_array(normals @ self._sizes.matrix), np.array([cut.limit for cut in cuts])
        return region.needed(facets, limits, self._search.settings.clock)

    def is_too_wide(self, region: Region, facets: Matrix, limits: Floats) -> bool:
        """Whether to halve the region's cell rather than branch on these facets."""
        cell = self._cell(region)
        if not 0 < cell.widths.max() < np.inf or cell.halvings >= _HALVINGS * len(cell.widths):
            return False
        reach = extent(facets[:, self._sizes.columns], cell.lower, cell.upper)[1]
        return bool(np.count_nonzero(reach > limits) > _POLICY_FACETS)

    def halves(self, region: Region, point: Floats, shares: Floats) -> list[Region]:
        """Split the size along which the envelope errs most at the point, or else the widest."""
        cell = self._cell(region)
        sizes, self._scales = self._sizes.matrix @ point, np.maximum(self._scales, cell.widths)
        scores = cell.widths / np.maximum(self._scales, 1e-300)
        covered = len({plan.part for plan in cell.plans}) == len(self._held)
        if covered and cell.envelope is not None and len(shares):
            errors = cell.envelope.errors(shares) * (scores > 0.01 * scores.max())
            scores = errors if errors.max() > 1e-9 else scores
        size = int(scores.argmax())
        return [replace(region, cell=half) for half in cell.halves(size, sizes[size])]
