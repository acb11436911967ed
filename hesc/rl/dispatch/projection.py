"""The nearest action that one step allows and that leaves the episode's end reachable."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from hesc.backends.solvers.guarded import solve_program
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Floats, Ints, selection
from hesc.compiler.program import Program
from hesc.rl.dispatch.future import Future
from hesc.rl.dispatch.horizon import Horizon, Part
from hesc.rl.dispatch.switches import SwitchedProgram

_DISTANCE_WEIGHT = 1e3
"""Against a cost whose whole range counts 1. Distance comes first, and cost settles the rest."""
_AVOIDANCE_WEIGHT = 50 * _DISTANCE_WEIGHT
TIE_BREAK = 1e-6
_PLAY = 1e-5
_MOST_CUTS_IN_A_STEP = 20


def present_part(horizon: Horizon, future: Future, step: int) -> tuple[Part, Ints]:
    """A step's rows, and where in their columns the state is that the future reads."""
    state = horizon.places(future.state)
    part = horizon.part(horizon.row_steps == step, (horizon.steps == step) & ~horizon.random, state)
    kept = np.append(part.own, part.given)
    return part, np.array([int((kept == column).argmax()) for column in state], np.int64)


def uneven_weights(count: int) -> Floats:
    """Ties are broken by fixed weights, so that no result depends on what was solved before."""
    return np.asarray(1 + np.sqrt(np.arange(count) + 2.0) % 1 / 100)


class Projection:
    """The program's columns are the step's own, those given, the commands, and the gaps above and below.

    `spans` are the widths of the actions' ranges, and `widths` those of the horizon's columns.
    """

    def __init__(self, horizon: Horizon, future: Future, step: int, spans: Floats, widths: Floats) -> None:
        self._horizon, self._future, self._spans, self._cuts = horizon, future, spans, 0
        part, self._state = present_part(horizon, future, step)
        self._part, kept = part, np.append(part.own, part.given)
        self._given, self._inputs = (
            horizon.columns[part.given],
            np.arange(len(part.own), len(kept) + len(spans)),
        )
        self._written = np.flatnonzero(horizon.written[part.own])
        self._targets, self._widths = horizon.columns[part.own[self._written]], widths[kept]
        self._uncut = self._with_distance(step, kept, spans)
        self._solver = SwitchedProgram(self._uncut, self._inputs)

    def _with_distance(self, step: int, kept: Ints, spans: Floats) -> Program:
        horizon, program, count = self._horizon, self._part.program, len(spans)
        actions = horizon.layout.actions.at_step(step, horizon.layout.steps)
        matrix = horizon.over_columns(actions)
        side, one = -actions.constant - matrix @ np.nan_to_num(horizon.start), sparse.eye_array(count)
        cost = program.cost / (np.abs(program.cost) @ self._widths or 1.0)
        avoided = horizon.over_columns(horizon.layout.avoided.at_step(step, horizon.layout.steps))[:, kept]
        cost += _AVOIDANCE_WEIGHT / np.maximum(abs(avoided) @ self._widths, 1e-12) @ avoided
        uneven = uneven_weights(len(self._state) + count)
        cost[self._state] += TIE_BREAK * uneven[count:] / self._widths[self._state]
        distance = _DISTANCE_WEIGHT * uneven[:count] / spans
        return Program(
            np.concatenate([cost, np.zeros(count), distance, distance]),
            sparse.block_array(
                [[program.matrix, None, None, None], [matrix[:, kept], -one, -one, one]], format="csr"
            ),
            np.append(program.row_lower, side),
            np.append(program.row_upper, side),
            np.append(program.lower, np.repeat([-np.inf, 0.0, 0.0], count)),
            np.append(program.upper, np.full(3 * count, np.inf)),
            np.append(program.integer, np.zeros(3 * count, bool)),
        )

    def solve(self, point: Floats, command: Floats) -> Floats | None:
        """The step's values, or None at a dead end. `point` has all that is known so far."""
        inputs = np.concatenate([point[self._given], command])
        for _ in range(_MOST_CUTS_IN_A_STEP):
            self._add_cuts()
            values = self._solver.solve(inputs)
            if values is not None and self._future.allows(values[self._state]):
                return values
            if values is None or self._cuts == len(self._future.cuts):
                break
        return solve_program(self.whole(point, command)).values

    def write(self, values: Floats, point: Floats) -> None:
        point[self._targets] = values[self._written]

    def whole(self, point: Floats, command: Floats) -> Program:
        """The projection as one MILP over the rest of the episode. Its rows begin with the step's own."""
        now = self._uncut.fixing(self._inputs, np.concatenate([point[self._given], command]))
        return self._future.following(now, self._state, self._future.program)

    def limits(self, values: Floats) -> list[str]:
        """The constraints and bounds that stand between the command and the action, as their duals show."""
        program, part, own = self._solver.program, self._part, len(self._part.own)
        fixed, commands = (
            np.append(self._inputs, np.flatnonzero(program.integer)),
            self._inputs[len(part.given) :],
        )
        session = Session(program.fixing(fixed, values[fixed]).relaxed())
        # With some play, a command that is met presses on nothing.
        session.set_bounds(
            commands, values[commands] - _PLAY * self._spans, values[commands] + _PLAY * self._spans
        )
        outcome = session.solve()
        if outcome.row_duals is None or outcome.column_duals is None:
            return []
        matrix, widths, noticeable = part.program.matrix[:, :own], self._widths[:own], _DISTANCE_WEIGHT / 100
        pressed = np.abs(outcome.row_duals[: len(part.rows)]) * (abs(matrix) @ widths) > noticeable
        limiting = (part.program.row_lower < part.program.row_upper) | (np.diff(matrix.indptr) == 1)
        bounded = (np.abs(outcome.column_duals[:own]) * widths > noticeable) & ~program.integer[:own]
        names = self._horizon.row_names(part.rows[pressed & limiting], subscripts=False)
        names += self._horizon.column_names(part.own[bounded])
        cut = (np.abs(outcome.row_duals[program.height - self._cuts :]) > 1e-3).any()
        nearer = program.cost @ values[: program.width] - outcome.objective
        if cut or nearer > 2 * len(commands) * _PLAY * _DISTANCE_WEIGHT:
            names.append("later steps")
        return list(dict.fromkeys(names))

    def violations(self, point: Floats, command: Floats) -> dict[str, float]:
        """At a dead end, the least that constraints would have to give."""
        program, count = self.whole(point, command), len(command)
        rows = np.concatenate([self._part.rows, np.full(count, -1), self._future.part.rows])
        soft = np.flatnonzero(rows >= 0)
        slack = selection(soft, program.height).T
        # Later rows give way a little more cheaply, so that the blame falls where the trouble shows.
        price = np.tile(1 - soft / program.height / 100, 2)
        elastic = replace(
            program,
            cost=np.append(np.zeros(program.width), price),
            matrix=sparse.hstack([program.matrix, slack, -slack], format="csr"),
            lower=np.append(program.lower, np.zeros_like(price)),
            upper=np.append(program.upper, np.full_like(price, np.inf)),
            integer=np.append(program.integer, np.zeros(len(price), bool)),
        )
        values = solve_program(elastic).values
        amounts = (
            np.zeros(len(soft)) if values is None else values[program.width :].reshape(2, -1).sum(axis=0)
        )
        broken = amounts > 1e-9
        return dict(zip(self._horizon.row_names(rows[soft][broken]), amounts[broken].tolist(), strict=True))

    def _add_cuts(self) -> None:
        if self._cuts < len(self._future.cuts):
            cuts = np.array(self._future.cuts[self._cuts :])
            matrix = sparse.csr_array(cuts[:, :-1]) @ selection(self._state, self._solver.program.width)
            self._solver.add_rows(matrix, -cuts[:, -1])
            self._cuts += len(cuts)
