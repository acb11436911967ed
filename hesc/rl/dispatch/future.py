"""Whether the rest of an episode can still be completed from a state."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.optimize import nnls

from hesc.backends.solvers.guarded import solve_program
from hesc.compiler.arrays import Floats, Ints, selection
from hesc.compiler.program import Program
from hesc.rl.dispatch.horizon import Horizon
from hesc.rl.dispatch.live import TOLERANCE, LiveProgram

_MOST_PLANS = 24
_MOST_STATES = 200


@dataclass(eq=False)
class _Plan:
    """Values for the later integers, and the states known to work with them, as columns `(state, 1)`.

    With the integers fixed the rows are linear, so every mixture of those states works too.
    """

    integers: Floats
    states: Floats

    def __post_init__(self) -> None:
        self._low, self._high = self.states.min(axis=1) - TOLERANCE, self.states.max(axis=1) + TOLERANCE

    def distance(self, state: Floats) -> float:
        """How far outside the box around the known states."""
        return float(np.maximum(np.maximum(self._low - state, state - self._high), 0.0).sum())

    def covers(self, state: Floats) -> bool:
        try:
            return self.distance(state) == 0 and bool(nnls(self.states, state)[1] <= TOLERANCE)
        except RuntimeError:
            return False

    def including(self, state: Floats) -> _Plan:
        return _Plan(self.integers, np.column_stack([state, self.states[:, :_MOST_STATES]]))


class Future:
    """The rows after one step. Later random values are free on their support, so none is looked at.

    A state passes only with a plan that completes the episode, whole numbers and all. The cheapest proof
    is tried first. A state that the relaxation refutes leaves one of `cuts`, which all that pass satisfy.
    """

    def __init__(self, horizon: Horizon, step: int) -> None:
        self.part = horizon.part(horizon.row_steps > step, horizon.steps > step)
        self.program = replace(self.part.program, cost=np.zeros(self.part.program.width))
        self.state = horizon.columns[self.part.given]
        self.random_places = np.flatnonzero(horizon.random[self.part.own])
        self.random_columns = horizon.columns[self.part.own[self.random_places]]
        self.cuts: list[Floats] = []
        self._given = np.arange(len(self.part.own), self.program.width)
        self._integers = np.flatnonzero(self.program.integer)
        self._relaxed = LiveProgram(self.program, self._given)
        self._planned = LiveProgram(self.program, np.append(self._given, self._integers))
        self._plans: list[_Plan] = []

    @staticmethod
    def following(now: Program, state: Ints, later: Program) -> Program:
        """One program of a step and of a future, whose last columns are those at `state` in the step's."""
        count = later.width - len(state)
        link = later.matrix[:, count:] @ selection(state, now.width)
        return Program(
            np.append(now.cost, later.cost[:count]),
            sparse.block_array([[now.matrix, None], [link, later.matrix[:, :count]]], format="csr"),
            np.append(now.row_lower, later.row_lower),
            np.append(now.row_upper, later.row_upper),
            np.append(now.lower, later.lower[:count]),
            np.append(now.upper, later.upper[:count]),
            np.append(now.integer, later.integer[:count]),
        )

    def allows(self, state: Floats) -> bool:
        lifted = np.append(state, 1.0)
        if not self.program.height or any(plan.covers(lifted) for plan in self._plans):
            return True
        plans = sorted(self._plans, key=lambda plan: plan.distance(lifted))
        if any(self._follows(plan, lifted) for plan in plans[:1]):
            return True
        if not self._relaxed.solve(state):
            if (cut := self._relaxed.refutation(state)) is not None:
                self.cuts.append(cut)
            return False
        if any(self._follows(plan, lifted) for plan in plans[1:]):
            return True
        values = solve_program(self.program.fixing(self._given, state)).values
        if values is not None:
            self._plans = [_Plan(values[self._integers], lifted[:, None]), *self._plans[:_MOST_PLANS]]
        return values is not None

    def _follows(self, plan: _Plan, lifted: Floats) -> bool:
        works = self._planned.solve(np.concatenate([lifted[:-1], plan.integers]))
        if works:
            self._plans.remove(plan)
            self._plans.insert(0, plan.including(lifted))
        return works
