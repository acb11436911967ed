"""Branch and bound on what a formulation leaves open: complementary pairs, and tangents of squares."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeAlias

import numpy as np

from hesc.backends.methods.bilevel.bracket import Bracket
from hesc.backends.methods.bilevel.subproblems import with_integers_of
from hesc.backends.methods.prices.completion import Completion
from hesc.backends.methods.prices.formulation import Formulation
from hesc.backends.methods.prices.tangents import Tangents
from hesc.backends.settings import Settings, silent
from hesc.backends.solvers.choice import capabilities
from hesc.backends.solvers.guarded import descent_ray, solve_program
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Floats, Ints
from hesc.compiler.program import Outcome, Program

_Node: TypeAlias = tuple[tuple[int, float, float], ...]
"""Columns, each with a range to which it is kept."""
_FEW_OPEN_PAIRS = 12
"""Up to these, each node is a MILP. With more, LPs with one tree for pairs and integers are quicker."""
_ROOT_ROUNDS = 5
_ZERO = 1e-9


class UnboundedRay(Exception):
    """The leader's objective falls without end along a ray, on all of which each follower is optimal."""

    def __init__(self, ray: Floats) -> None:
        self.ray = ray


class Tree(Bracket):
    def __init__(self, form: Formulation, settings: Settings) -> None:
        super().__init__(settings, 1 / float(form.system.scales[-1]), "kkt")
        self._form, self._program = form, form.named.program
        self._tangents = Tangents(form.lifted.squares, form.plain)
        self._completion = Completion(form, self._tangents, settings)
        self._session: Session | None = None
        self._cuts = 0
        # The rays of critical regions are seldom branched on, so they do not count.
        self._open_count = int((form.open[:, 1] < form.plain.width).sum())
        if self._open_count > _FEW_OPEN_PAIRS or not self._program.integer.any():
            self._session = Session(self._program.relaxed(), presolve="off")

    def run(self) -> None:
        form = self._form
        if len(form.lifted.products) or (self._open_count and "sos1" in capabilities()):
            self._by_solver()
        elif self._session is None:
            self._start()
        if not self.closed and not len(form.lifted.products):
            root: _Node = ()
            self.explore(root, self._expand)

    def _start(self) -> None:
        """A bound and a point from the LP, so that a time limit leaves both."""
        program = (self._form.projected or self._program).relaxed()
        session, cuts = Session(program), 0
        for _ in range(_ROOT_ROUNDS):
            cuts = self._tangents.update(session, cuts, program.width)
            outcome = session.solve(self.settings.clock)
            if outcome.values is None or not self._tangents.cut(outcome.values):
                break
        if outcome.values is not None:
            self._accept(self._completion.from_design_of(outcome.values))
            self.raise_bound(outcome.bound)

    def _by_solver(self) -> None:
        form, (results, arguments) = self._form, self._form.lifted.squares.T
        products = np.vstack([form.lifted.products, np.column_stack([results, arguments, arguments])])
        session = Session(self._program, seed=self.settings.seed)
        if len(form.open):
            session.add_sos1(form.open)
        if len(products):
            session.add_products(*products.T)
        outcome = session.solve(self.settings.clock, self.settings.gap / 2)
        if outcome.values is not None:
            self._accept(self._completion.on_pattern_of(outcome.values))
            if self.values is None and len(form.lifted.products):
                self._accept(outcome)
        # With no bound on their columns, solvers have misjudged SOS1. The tree can confirm a verdict.
        if outcome.values is not None or len(form.lifted.products):
            self.raise_bound(outcome.bound)

    def _expand(self, node: _Node) -> tuple[float, list[_Node]]:
        program = self._within(node)
        outcome = self._relax(program)
        if outcome.status == "unbounded":
            return self._cut_ray(node, program)
        bound, point = outcome.bound, outcome.values
        if point is None or bound >= self.cutoff:
            return bound, []
        cut = self._tangents.cut(point)
        fractions = np.abs(point - point.round()) * program.integer
        whole, children = (
            fractions.max(initial=0.0) <= 1e-6,
            self._split(node, program, point, self._form.open),
        )
        if whole and not children:
            self._accept(self._completion.on_pattern_of(point))
        if bound < self.cutoff and (self._session is None or not children or self.rounds % 20 == 0):
            self._accept(self._completion.from_design_of(point))
        if not whole and (not children or fractions.max() > 0.1):
            column = int(fractions.argmax())
            below = float(np.floor(point[column]))
            children = [(*node, (column, -np.inf, below)), (*node, (column, below + 1, np.inf))]
            children = children if point[column] - below < 0.5 else children[::-1]
        # A solver's tolerances may leave a pair that the formulation enforces just off zero.
        return bound, children or ([node] if cut else self._split(node, program, point, self._form.pairs))

    def _accept(self, outcome: Outcome) -> None:
        if outcome.values is not None and outcome.objective < self.objective:
            self.values, self.objective = outcome.values[: self._form.plain.width], outcome.objective

    def _within(self, node: _Node) -> Program:
        lower, upper = self._program.lower.copy(), self._program.upper.copy()
        for column, least, most in node:
            lower[column], upper[column] = max(lower[column], least), min(upper[column], most)
        return replace(self._program, lower=lower, upper=upper)

    def _relax(self, program: Program) -> Outcome:
        session, settings = self._session, replace(self.settings, gap=self.settings.gap * 0.9)
        if (program.lower > program.upper).any():
            return Outcome("infeasible", bound=np.inf)
        if session is None:
            return self._by_projection(program, settings) or solve_program(
                self._tangents.added_to(program), settings
            )
        self._cuts = self._tangents.update(session, self._cuts, program.width)
        session.set_bounds(np.arange(program.width), program.lower, program.upper)
        outcome = session.solve(settings.clock)
        if outcome.status in ("optimal", "infeasible"):
            return outcome
        return solve_program(self._tangents.added_to(program).relaxed(), replace(settings, gap=1e-9))

    def _by_projection(self, program: Program, settings: Settings) -> Outcome | None:
        """The smaller MILP's bound, and the whole program's point on the faces that it chose."""
        smaller, whole = self._form.projected, self._program
        if smaller is None:
            return None
        branched = (program.lower != whole.lower) | (program.upper != whole.upper)
        if (branched & ((smaller.lower != whole.lower) | (smaller.upper != whole.upper))).any():
            return None
        lower, upper = np.where(branched, [program.lower, program.upper], [smaller.lower, smaller.upper])
        outcome = solve_program(self._tangents.added_to(replace(smaller, lower=lower, upper=upper)), settings)
        if outcome.values is None:
            return None if outcome.status == "unbounded" else outcome
        point = with_integers_of(self._tangents.added_to(program), outcome.values).values
        return None if point is None else replace(outcome, values=point)

    def _split(self, node: _Node, program: Program, point: Floats, pairs: Ints) -> list[_Node]:
        """On the pair with the greatest share of the duality gap."""
        sizes = np.where((point[pairs] > _ZERO) & (program.upper[pairs] > 0), point[pairs], 0.0)
        if not (gaps := sizes.prod(axis=1)).any():
            return []
        worst = gaps.argmax()
        return [(*node, (int(column), 0.0, 0.0)) for column in pairs[worst, sizes[worst].argsort()]]

    def _cut_ray(self, node: _Node, program: Program) -> tuple[float, list[_Node]]:
        """Branch on a pair that the ray breaks. If it breaks none from some point, it is a true one."""
        ray = descent_ray(self._tangents.added_to(program))
        if ray is None:
            return -np.inf, []
        if self._tangents.cut_ray(ray):
            return -np.inf, [node] * self._tangents.can_steepen
        pairs = np.vstack([self._form.open, self._form.pairs])
        moving = np.where(np.abs(ray) > _ZERO, np.abs(ray), 0.0)
        if children := self._split(node, program, moving + 1e-6, pairs[moving[pairs].any(axis=1)]):
            return -np.inf, children
        # Each pair that moves is settled, so any point of the node will do.
        form = self._form
        whole, plain = (
            replace(
                each,
                cost=np.zeros(each.width),
                offset=0.0,
                lower=program.lower[: each.width],
                upper=program.upper[: each.width],
            )
            for each in (program, form.plain)
        )
        search = Tree(
            replace(form, named=replace(form.named, program=whole), plain=plain, projected=None),
            replace(self.settings, progress=silent),
        )
        search.run()
        if search.values is not None:
            raise UnboundedRay(ray)
        return np.inf if search.closed else -np.inf, []
