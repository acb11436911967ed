"""Branch and cut on bounded integer linking columns, over one warm-started LP.

A node is a box of designs. A reply that is feasible in all of the box caps the follower's cost there,
and once the box is one design the restricted problem settles it.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from hesc.backends.methods.bilevel.boxes import Box, Propagation, PseudoCosts
from hesc.backends.methods.bilevel.bracket import Tree
from hesc.backends.methods.bilevel.interdiction import Cut, Interdiction
from hesc.backends.methods.bilevel.pool import Pool
from hesc.backends.methods.bilevel.replies import Reply
from hesc.backends.methods.bilevel.search import Search
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Floats
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.program import Outcome, Program

_ROOT_ROUNDS, _NODE_ROUNDS = 50, 2
"""Rounds of cuts at fractional designs."""
_SPARE_CUTS = 100
"""The LP holds this many cuts before idle ones are dropped."""


def with_bounded_designs(search: Search) -> Program | None:
    """The relaxation with finite bounds on the linking columns, if they are integers that have such."""
    form, program = search.form, search.form.relaxation
    if not program.integer[form.linking].all() or not len(form.linking) or np.isinf(search.bound):
        return None
    finite = form.linking[np.isfinite(program.upper - program.lower)[form.linking]]
    box = Propagation(program, finite).tighten(Box(program.lower, program.upper))
    if box is None:
        return None
    lower, upper = box.lower.copy(), box.upper.copy()
    free = replace(
        program.relaxed(), cost=np.zeros(program.width), offset=0.0, lower=box.lower, upper=box.upper
    )
    session = Session(free, presolve="off", algorithm="primal")
    wide = form.linking[(upper - lower)[form.linking] > 1]
    attained = np.zeros((2, program.width), bool)
    for column in wide:
        for side, (sign, bounds) in enumerate(((1.0, lower), (-1.0, upper))):
            if attained[side, column]:
                continue
            session.set_cost(np.array([column]), sign)
            reach = session.solve(search.settings.clock)
            if reach.status != "optimal" or reach.values is None:
                return None
            bounds[column] = sign * np.ceil(reach.objective - 1e-6)
            attained |= [reach.values <= lower, reach.values >= upper]
        session.set_cost(np.array([column]), 0.0)
    return replace(program, lower=lower, upper=upper)


def tree_of_boxes(search: Search, program: Program) -> Tree[Box]:
    search.method = "value-function"
    boxes = _Boxes(search, program)
    detail = "branching on the linking decisions, with each lower level's objective capped by known replies"
    notes = ["no big-M is used"]
    notes += [f"interdiction cuts for `{each.part.name}`" for each in boxes.interdictions.values()]
    search.steps.append(Step("branch-and-cut", "exact", detail, tuple(dict.fromkeys(notes))))
    return Tree(search, Box(program.lower, program.upper), boxes.expand)


class _Boxes:
    def __init__(self, search: Search, program: Program) -> None:
        self.search, self.program, self.linking = search, program, search.form.linking
        parts = search.form.parts
        self.pools = [Pool(part) for part in parts]
        found = {k: Interdiction.of(part, program) for k, part in enumerate(parts)}
        self.interdictions = {k: each for k, each in found.items() if each is not None}
        self.propagation = Propagation(program, self.linking)
        self.pseudo_costs = PseudoCosts(program.width)
        self.caps, self.cap_rows = [np.inf] * len(parts), program.height + np.arange(len(parts))
        relaxation = search.form.capped(np.array(self.caps)).relaxed()
        self.session, self.loaded = (
            Session(relaxation, presolve="off"),
            Box(relaxation.lower, relaxation.upper),
        )
        whole = program.integer[program.cost != 0].all() and (program.cost == program.cost.round()).all()
        self.step = float(np.gcd.reduce(program.cost.astype(np.int64))) if whole else 0.0
        self.discarded = np.inf
        """A bound on the points that reduced costs have removed."""

    def expand(self, box: Box) -> tuple[float, list[Box]]:
        tightened = self.propagation.tighten(box)
        bound, children = (np.inf, []) if tightened is None else self._expand(tightened)
        return min(bound, self.discarded), children

    def _expand(self, box: Box) -> tuple[float, list[Box]]:
        rounds = _ROOT_ROUNDS if self.search.rounds <= 1 else _NODE_ROUNDS
        number = 0
        while True:
            number += 1
            caps = [pool.cap(box) for pool in self.pools]
            relaxed = self._relax(box, caps)
            bound, point = self._rounded_up(relaxed.bound, 1e-6), relaxed.values
            if relaxed.status != "optimal" or point is None or bound >= self.search.cutoff:
                return bound, []
            box = self._reduce(box, relaxed)
            point = np.clip(point, box.lower, box.upper)
            fractional = self.linking[np.abs(point - point.round())[self.linking] > 1e-6]
            if len(fractional):
                if number <= rounds and self._cut_fractional(point):
                    continue
                return bound, self.pseudo_costs.split(box, fractional, point, relaxed.bound)
            point[self.linking] = point[self.linking].round()
            better = self._better_replies(point)
            if number > _ROOT_ROUNDS or not self._tightens(box, point, better, caps):
                return self._split_at_design(box, point, bound, better)

    def _relax(self, box: Box, caps: list[float]) -> Outcome:
        moved = np.flatnonzero((box.lower != self.loaded.lower) | (box.upper != self.loaded.upper))
        if len(moved):
            self.session.set_bounds(moved, box.lower[moved], box.upper[moved])
        if caps != self.caps:
            self.session.set_row_bounds(self.cap_rows, -np.inf, caps)
        self.loaded, self.caps = box, caps
        relaxed = self.session.solve(self.search.settings.clock)
        if box.move is not None and relaxed.status == "optimal":
            self.pseudo_costs.record(box.move, relaxed.bound)
        cut_duals = np.zeros(0) if relaxed.row_duals is None else relaxed.row_duals[self.cap_rows[-1] + 1 :]
        idle = np.flatnonzero(cut_duals == 0)
        if len(idle) > _SPARE_CUTS:
            self.session.delete_rows(self.cap_rows[-1] + 1 + idle[: len(idle) // 2])
        return relaxed

    def _rounded_up(self, bound: float, noise: float = 0.0) -> float:
        """The least value from `bound` on that the objective can take."""
        if not self.step or np.isinf(bound):
            return bound
        steps = (bound - self.program.offset) / self.step
        return float(np.ceil(steps - noise * (1 + abs(steps) / 1e3)) * self.step + self.program.offset)

    def _reduce(self, box: Box, relaxed: Outcome) -> Box:
        if self.search.values is None or relaxed.column_duals is None:
            return replace(box, move=None)
        self.discarded = self._rounded_up(self.search.cutoff)
        slack = max(self.discarded - 0.99 * self.step - relaxed.bound, 0.0)
        return box.within_slack(self.program.integer, relaxed.column_duals, slack)

    def _better_replies(self, point: Floats) -> dict[int, Reply]:
        """Replies that beat the point at its design. The solver is asked only if the pools have none."""
        known = [
            None if k in self.interdictions else pool.best_at(point) for k, pool in enumerate(self.pools)
        ]
        costs = [pool.part.cost_at(point) for pool in self.pools]
        better = {k: reply for k, reply in enumerate(known) if reply is not None and reply.beats(costs[k])}
        replies = None if better else self.search.replies(point)
        if replies is None:
            return better
        for pool, reply in zip(self.pools, replies, strict=True):
            pool.add(reply)
        self.search.offer(point, replies)
        return {k: reply for k, reply in enumerate(replies) if reply.beats(costs[k])}

    def _tightens(self, box: Box, point: Floats, better: dict[int, Reply], caps: list[float]) -> bool:
        """Whether the replies give the LP something new that cuts the point off."""
        cuts = [each.cut(better[k].values, point) for k, each in self.interdictions.items() if k in better]
        capped = any(self.pools[k].cap(box) < min(caps[k], self.pools[k].part.cost_at(point)) for k in better)
        return self._add_violated(cuts, point) or capped

    def _cut_fractional(self, point: Floats) -> bool:
        cuts = [each.deepest_cut(point) for each in self.interdictions.values()]
        return self._add_violated([cut for cut in cuts if cut is not None], point)

    def _add_violated(self, cuts: list[Cut], point: Floats) -> bool:
        violated = [c for c in cuts if c.weights @ point[c.columns] > c.limit + 1e-6 * (1 + abs(c.limit))]
        for cut in violated:
            row = sparse.csr_array((cut.weights, cut.columns, [0, len(cut.columns)]), (1, len(point)))
            self.session.add_rows(row, -np.inf, cut.limit)
        return bool(violated)

    def _split_at_design(
        self, box: Box, point: Floats, bound: float, better: dict[int, Reply]
    ) -> tuple[float, list[Box]]:
        search = self.search
        for k, reply in better.items():
            if children := self.pools[k].split(box, point, reply):
                return bound, children
        widths = (box.upper - box.lower)[self.linking]
        if widths.any():
            if bound < search.cutoff:
                search.complete(point, bound)
            column = int(self.linking[widths.argmax()])
            return bound, box.split(column, np.floor((box.lower[column] + box.upper[column]) / 2))
        if search.replies(point) is None:
            return search.solve(self.program.fixing(self.linking, point[self.linking])).bound, []
        return max(bound, search.complete(point, bound)), []
