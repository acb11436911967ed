"""Proven ranges: of expressions over the relaxation, and of a part's multipliers."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from hesc.backends.solvers.guarded import solve_program
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Affine, Floats, Ints, selection, stack, widen
from hesc.compiler.passes.bilevel.kkt import propagated
from hesc.compiler.passes.bilevel.kkt_duals import dual_ranges
from hesc.compiler.passes.bilevel.kkt_system import KktSystem
from hesc.compiler.program import Program

_MOST_READERS = 50


class Ranges:
    """`program` is the system's, with columns and rows added that lose no point."""

    def __init__(self, system: KktSystem, program: Program) -> None:
        self._system, self._program = system, program
        box = propagated(program)
        self._lower, self._upper = box.lower, np.maximum(box.lower, box.upper)

    @cached_property
    def _session(self) -> Session:
        return Session(replace(self._program.relaxed(), cost=np.zeros(self._program.width), offset=0.0))

    def of(self, expression: Affine) -> tuple[Floats, Floats]:
        """By propagation, or by an LP where that leaves no end."""
        ends = np.array(expression.extent(self._lower, self._upper))
        for side, element in np.argwhere(np.isinf(ends)):
            row, sign = expression.matrix[[element]], 1.0 - 2.0 * side
            size = np.abs(row.data).max()
            self._session.set_cost(row.indices, sign * row.data / size)
            outcome = self._session.solve()
            self._session.set_cost(row.indices, 0.0)
            if outcome.status == "optimal":
                ends[side, element] = sign * size * outcome.bound + expression.constant[element]
        return ends[0], ends[1]

    def of_multipliers(self, number: int, slacks: Floats) -> tuple[Floats, str] | None:
        """The most that a part's multipliers need to be, and the proof. `slacks` limits their slacks."""
        conditions = self._system.conditions
        part, pairs = conditions.parts[number], conditions.pairs
        own = np.flatnonzero(pairs.owners == number)
        costs = np.array(self.of(Affine((), conditions.gradients[part.columns], part.program.cost)))
        if not np.isfinite(costs).all():
            return None
        found = dual_ranges(part.program, solve_program, costs)
        places = np.append(part.columns, conditions.relaxation.width + part.rows)
        at = np.searchsorted(places, pairs.places[own])
        most = np.where(pairs.signs[own] > 0, found.most[at], -found.least[at])
        if np.isinf(most[pairs.paired[own]]).any():
            return None
        if conditions.read[own].any() and self._ray_may_help(number, own, slacks):
            return None
        return most, found.proof

    def _ray_may_help(self, number: int, own: Ints, slacks: Floats) -> bool:
        """Whether the leader may gain from optimal duals beyond the basic ones, which the ranges hold."""
        system, conditions = self._system, self._system.conditions
        columns, rest = conditions.relaxation.width + own, system.remainder
        used = np.unique(rest.weights.indices)
        if np.isin([rest.first[used], rest.second[used]], columns).any():
            return True
        program, height = system.program, rest.linear.size - 1
        rows = program.matrix[:height][:, columns]
        capped, floored = (
            np.flatnonzero(np.isfinite(side[:height])) for side in (program.row_upper, program.row_lower)
        )
        losses = stack([program.cost[None, columns], rows[capped], -rows[floored]], len(own))
        losses = losses[np.diff(losses.indptr) > 0]
        if losses.shape[0] > _MOST_READERS:
            return True
        rays = self._rays(number, own, slacks)
        for loss in widen(losses, rays.width).toarray():
            if solve_program(replace(rays, cost=loss / np.abs(loss).max())).bound < -1e-8:
                return True
        return False

    def _rays(self, number: int, own: Ints, slacks: Floats) -> Program:
        """A direction in which a part's optimal duals can move for ever. It has no length, so its M is 1."""
        conditions = self._system.conditions
        part, pairs = conditions.parts[number], conditions.pairs
        columns = np.append(part.columns, part.linking)
        paired = np.flatnonzero(pairs.paired[own] & np.isfinite(slacks))
        slack, most, count = (
            conditions.slacks.take(own[paired], ()),
            slacks[paired] * 1.01 + 1e-3,
            len(paired),
        )
        cone = pairs.program.matrix[:, own]
        cone = cone[np.diff(cone.indptr) > 0]
        fixed = np.where(self._program.lower == self._program.upper, self._program.lower, 0.0)
        fixed[columns] = 0.0
        blocks = [
            [cone, None, None],
            [None, sparse.hstack([part.program.matrix, part.link]), None],
            [selection(paired, len(own)), None, -sparse.eye_array(count)],
            [None, slack.matrix[:, columns], sparse.diags_array(most)],
        ]
        zeros, width = np.zeros(cone.shape[0]), len(own) + len(columns) + count
        return Program(
            np.zeros(width),
            sparse.block_array(blocks, format="csr"),
            np.concatenate([zeros, part.program.row_lower, np.full(2 * count, -np.inf)]),
            np.concatenate([zeros, part.program.row_upper, np.zeros(count), most - slack.at(fixed)]),
            np.concatenate([np.where(pairs.paired[own], 0.0, -1.0), self._lower[columns], np.zeros(count)]),
            np.concatenate([np.ones(len(own)), self._upper[columns], np.ones(count)]),
            np.arange(width) >= width - count,
        )
