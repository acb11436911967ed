"""From any point to one that is bilevel feasible: settle each pair, and solve the LP that is left."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from hesc.backends.methods.prices.formulation import Formulation
from hesc.backends.methods.prices.replies import Replies
from hesc.backends.methods.prices.tangents import Tangents
from hesc.backends.settings import Settings
from hesc.backends.solvers.guarded import solve_program
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Bools, Floats, selection
from hesc.compiler.program import Outcome, Program

_NONE = Outcome("no_solution")
_MOST_ROUNDS, _MOST_MOVES = 60, 5
_TIGHT = 1e-9


class Completion:
    """Its LPs run even if time is up, since they turn what was found into an answer."""

    def __init__(self, form: Formulation, tangents: Tangents, settings: Settings) -> None:
        self._rough = replace(settings, gap=max(settings.gap, 1e-2))
        self._form, self._tangents, self._cuts = form, tangents, 0
        self._tried: set[bytes] = set()

    @cached_property
    def _session(self) -> Session:
        return Session(self._form.plain.relaxed())

    @cached_property
    def _replies(self) -> Replies:
        return Replies(self._form.system.conditions)

    def on_pattern_of(self, point: Floats) -> Outcome:
        """The best point at which the lesser of each of this one's pairs is zero."""
        slacks, multipliers = point[self._form.pairs].T
        return self._settled(point, slacks <= np.maximum(multipliers, _TIGHT))

    def from_design_of(self, point: Floats) -> Outcome:
        """The best point on the limits that bind in the followers' replies, and so on while that improves."""
        conditions, best = self._form.system.conditions, _NONE
        for _ in range(_MOST_MOVES):
            if (reply := self._replies.to(point)) is None:
                break
            found = self._settled(point, conditions.slacks.at(reply)[conditions.pairs.paired] <= 100 * _TIGHT)
            if found.values is None or found.objective >= best.objective - 1e-6 * abs(found.objective):
                break
            best, point = found, found.values
        return best

    def _settled(self, point: Floats, tight: Bools) -> Outcome:
        form, plain = self._form, self._form.plain
        integers = np.flatnonzero(plain.integer)
        zero, whole = np.where(tight, form.pairs[:, 0], form.pairs[:, 1]), point[integers].round() + 0.0
        if np.abs(whole - point[integers]).max(initial=0.0) > 1e-6 and not len(form.lifted.products):
            settled = self._tangents.added_to(plain.fixing(zero, np.zeros(len(zero))))
            if (better := solve_program(settled, self._rough).values) is None:
                return _NONE
            whole = better[integers].round() + 0.0
        if (key := zero.tobytes() + whole.tobytes()) in self._tried:
            return _NONE
        self._tried.add(key)
        program = plain.fixing(integers, whole).fixing(zero, np.zeros(len(zero))).relaxed()
        if (program.lower < plain.lower).any() or (program.upper > plain.upper).any():
            return _NONE
        if len(form.lifted.products):
            found = [self._with_factor_fixed(program, point, side) for side in (1, 2)]
            return min(found, key=lambda each: each.objective)
        session = self._session
        session.set_bounds(np.arange(plain.width), program.lower, program.upper)
        for _ in range(_MOST_ROUNDS):
            self._cuts = self._tangents.update(session, self._cuts, plain.width)
            outcome = session.solve()
            if outcome.values is None or not len(form.lifted.squares):
                return outcome
            values = outcome.values
            if not self._tangents.cut(values):
                exact = solve_program(self._with_squares_fixed(program, values))
                return outcome if exact.values is None else exact
        return solve_program(self._with_squares_fixed(program, values))

    def _with_squares_fixed(self, program: Program, point: Floats) -> Program:
        results, arguments = self._form.lifted.squares.T
        return program.fixing(arguments, point[arguments]).fixing(results, point[arguments] ** 2)

    def _with_factor_fixed(self, program: Program, point: Floats, side: int) -> Outcome:
        products = self._form.lifted.products
        fixed, other = products[:, side], products[:, 3 - side]
        values = np.clip(point[fixed], program.lower[fixed], program.upper[fixed])
        rows = sparse.csr_array(
            selection(products[:, 0], program.width) - selection(other, program.width, values)
        )
        program = self._with_squares_fixed(program, point).fixing(fixed, values)
        return solve_program(program.with_rows(rows, np.zeros(len(values)), np.zeros(len(values))))
