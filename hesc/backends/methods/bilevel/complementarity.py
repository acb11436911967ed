"""The KKT method, for lower levels that are LPs: branching on complementary pairs needs no big-M.

The leader moves only the followers' right-hand sides, so the multipliers have an LP of their own. Each
node solves the relaxation, then the multipliers that leave the least duality gap at its point.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hesc.backends.methods.bilevel.replies import tolerance
from hesc.backends.methods.bilevel.search import Search, Unbounded
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Bools, Floats, extent
from hesc.compiler.passes.bilevel.kkt import propagated
from hesc.compiler.passes.bilevel.kkt_conditions import multipliers_of
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.program import Outcome, Program


@dataclass(frozen=True, eq=False)
class _Node:
    """Limits on the columns followed by the rows, and the pairs whose multiplier is zero."""

    lower: Floats
    upper: Floats
    zero: Bools

    def within(self, place: int, least: float, most: float) -> _Node:
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[place], upper[place] = max(lower[place], least), min(upper[place], most)
        return _Node(lower, upper, self.zero)


def run_complementarity(search: Search) -> None:
    search.method = "kkt"
    tree = _Tree(search)
    detail = f"optimality conditions, branching on complementary pairs: {np.count_nonzero(tree.pairs.paired)}"
    search.steps.append(Step("kkt", "exact", detail, ("no big-M is used",)))
    program = search.form.relaxation
    lower = np.concatenate([program.lower, program.row_lower])
    upper = np.concatenate([program.upper, program.row_upper])
    search.explore(_Node(lower, upper, np.zeros(len(tree.pairs.places), bool)), tree.expand)


def _dearest(search: Search) -> Floats:
    """The strong-duality row: no part costs more than with each row as tight as any design makes it."""
    box, caps = propagated(search.form.relaxation), []
    for part in search.form.parts:
        least, most = extent(part.link, box.lower[part.linking], box.upper[part.linking])
        with np.errstate(invalid="ignore"):
            lower = np.where(np.isinf(part.program.row_lower), -np.inf, part.program.row_lower - least)
            upper = np.where(np.isinf(part.program.row_upper), np.inf, part.program.row_upper - most)
        fits = (lower <= upper).all() and (lower < np.inf).all() and (upper > -np.inf).all()
        cost = (
            search.solve(replace(part.program, row_lower=lower, row_upper=upper)).objective
            if fits
            else np.inf
        )
        caps.append(cost + 10 * tolerance(cost) if np.isfinite(cost) else np.inf)
    return np.array(caps)


class _Tree:
    def __init__(self, search: Search) -> None:
        self.search = search
        self.program = search.form.relaxation
        self.pairs = multipliers_of(self.program, search.form.parts)
        self.primal = Session(search.form.capped(_dearest(search)).relaxed(), presolve="off")
        self.dual = Session(self.pairs.program, presolve="off")

    def expand(self, node: _Node) -> tuple[float, list[_Node]]:
        search, pairs = self.search, self.pairs
        relaxed = self._relax(node)
        if relaxed.bound >= search.cutoff or relaxed.status not in ("optimal", "unbounded"):
            return relaxed.bound, []
        loose = pairs.paired & (node.lower[pairs.places] != node.upper[pairs.places])
        loose |= pairs.paired & (node.lower[pairs.places] != pairs.limits)
        point, slack = relaxed.values, loose.astype(float)
        if point is not None:
            levels = np.concatenate([point, self.program.matrix @ point])
            slack *= np.maximum(pairs.signs * (levels[pairs.places] - pairs.limits), 0.0)
        every = np.arange(len(slack))
        self.dual.set_cost(every, slack)
        self.dual.set_bounds(every, pairs.program.lower, np.where(node.zero, 0.0, np.inf))
        dual = self.dual.solve(search.settings.clock)
        if dual.status not in ("optimal", "infeasible"):
            # A follower's penalty can be too large for a simplex method without presolve.
            dual = search.solve(replace(pairs.program, cost=slack, upper=np.where(node.zero, 0.0, np.inf)))
        if dual.status != "optimal" or dual.values is None:
            return np.inf if dual.status == "infeasible" else relaxed.bound, []
        gaps = np.where(node.zero, 0.0, dual.values * slack)
        if point is None:
            return self._expand_unbounded(node, gaps)
        distances = np.abs(point - np.round(point)) * self.program.integer
        linking = search.form.linking
        if distances.max(initial=0.0) <= 1e-6 and self.program.integer[linking].all() and gaps.sum() > 1e-6:
            # Binary designs are far fewer than patterns of pairs, and one restricted problem settles each.
            widths = (node.upper - node.lower)[linking]
            if not widths.any() and (settled := search.complete(point, relaxed.bound)) > -np.inf:
                return max(relaxed.bound, settled), []
            if widths.max(initial=0.0) == 1:
                search.complete(point, relaxed.bound)
                return relaxed.bound, self._split_integer(node, int(linking[widths.argmax()]), point)
        if distances.max(initial=0.0) <= 1e-6 and (gaps.sum() <= 1e-6 or search.rounds % 50 == 0):
            search.complete(point, relaxed.bound)
        if distances.max(initial=0.0) > (1e-6 if gaps.max(initial=0.0) > 0 else 0.0):
            return relaxed.bound, self._split_integer(node, int(distances.argmax()), point)
        return relaxed.bound, self._split_pair(node, gaps)

    def _expand_unbounded(self, node: _Node, gaps: Floats) -> tuple[float, list[_Node]]:
        if gaps.max(initial=0.0) > 0:
            return -np.inf, self._split_pair(node, gaps)
        # The multipliers rest on tight rows alone, so each point of the node is bilevel feasible.
        whole = self.search.solve(self._program(node))
        if whole.status == "unbounded":
            raise Unbounded
        return whole.bound, []

    def _split_pair(self, node: _Node, gaps: Floats) -> list[_Node]:
        if gaps.max(initial=0.0) <= 0:
            return []
        pair = int(gaps.argmax())
        zero = node.zero.copy()
        zero[pair] = True
        limit = self.pairs.limits[pair]
        return [node.within(self.pairs.places[pair], limit, limit), replace(node, zero=zero)]

    def _split_integer(self, node: _Node, column: int, point: Floats) -> list[_Node]:
        if node.lower[column] == node.upper[column]:
            return []
        below = np.clip(np.floor(point[column]), node.lower[column], node.upper[column] - 1)
        children = [node.within(column, -np.inf, below), node.within(column, below + 1, np.inf)]
        return children if point[column] - below < 0.5 else children[::-1]

    def _relax(self, node: _Node) -> Outcome:
        if (node.lower > node.upper).any():
            return Outcome("infeasible", bound=np.inf)
        program = self._program(node)
        self.primal.set_bounds(np.arange(program.width), program.lower, program.upper)
        self.primal.set_row_bounds(np.arange(program.height), program.row_lower, program.row_upper)
        outcome = self.primal.solve(self.search.settings.clock)
        return (
            outcome if outcome.status in ("optimal", "infeasible") else self.search.solve(program.relaxed())
        )

    def _program(self, node: _Node) -> Program:
        width = self.program.width
        return replace(
            self.program,
            lower=node.lower[:width],
            upper=node.upper[:width],
            row_lower=node.lower[width:],
            row_upper=node.upper[width:],
        )
