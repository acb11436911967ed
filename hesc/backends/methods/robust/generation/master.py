"""The master of column-and-constraint generation: a copy of each loss at each of its worst points so far."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hesc.backends.methods.answer import Answer
from hesc.backends.methods.robust.generation.moving_points import MovingPoint, add_moving_point
from hesc.backends.settings import Clock, Settings, silent
from hesc.backends.solvers.choice import is_native
from hesc.backends.solvers.guarded import solve_program
from hesc.backends.solvers.interface import Hints
from hesc.compiler.arrays import Affine, Floats
from hesc.compiler.builder import counting
from hesc.compiler.passes.chain import Plan
from hesc.compiler.passes.decompose.extensive import extensive_form
from hesc.compiler.program import Outcome, Program
from hesc.compiler.program_builder import ProgramBuilder
from hesc.compiler.staged import Ball, Recourse, Staged

SolvePlan = Callable[[Plan, Settings], Answer]
"""Solves a plan that has no worst case over a polytope."""

# Each LP holds many copies, so what solves many of them costs more than it saves.
_LARGE_LPS = Hints(strong_branching=False)
_PLAIN_SEARCH = Hints(strong_branching=False, heuristics=False, restarts=False)
_FEW_INTEGERS = 200


class Master:
    """`base` has each ball at its first point alone. Every solution begins with the columns of its master."""

    def __init__(self, plan: Plan, method: str, settings: Settings, solve: SolvePlan) -> None:
        self._plan, self._settings, self._solve_plan, balls = plan, settings, solve, plan.staged.balls
        self.base = replace(plan.staged, balls=tuple(ball for ball in balls if ball.polytope is None))
        self.points = {ball: [ball.centres[0]] for ball in balls if ball.polytope is not None}
        self.moving: list[MovingPoint] = []
        self._design = np.concatenate([ball.design for ball in self.points])
        self._flat = method == "extensive" and is_native(settings.solver) and not self.base.balls

    def held(self, ball: Ball) -> list[Floats]:
        """The points at which the master has a copy of the loss."""
        return self.points[ball][self._drops_first(ball) :]

    def _drops_first(self, ball: Ball) -> bool:
        """The first point is any point, so a MILP is rid of its copy once there are worse ones."""
        sharing = [points for each, points in self.points.items() if each.centres is ball.centres]
        return self._flat and bool(self.base.master.program.integer.any()) and min(map(len, sharing)) > 1

    def staged(self) -> Staged:
        builder, copies = ProgramBuilder(self.base.master), list[tuple[Ball, Recourse]]()
        for ball, (_, *points) in self.points.items():
            if points:
                axes = (counting("scenario", len(points)),)
                copies.append((ball, Recourse(ball.loss, np.array(points), axes, ball.design, None)))
        copies += [(each.ball, add_moving_point(builder, each)) for each in self.moving]
        spent = [ball.centres for ball in self.points if self._drops_first(ball)]
        recourses = [each for each in self.base.recourses if not any(each.points is first for first in spent)]
        for ball, recourse in copies:
            name, origin = f"{ball.risk.measure}.scenario", ball.risk.origin
            losses = builder.columns(f"{name}_loss", recourse.axes, origin)
            recourses.append(replace(recourse, values=losses.columns))
            for slope, (column,) in zip(ball.slopes, ball.epigraphs, strict=True):
                epigraph = Affine.of_columns(recourse.axes, np.full(losses.size, column))
                builder.require(name, epigraph - losses * slope, ">=", origin)
        return replace(self.base, master=builder.build(), recourses=tuple(recourses))

    def solve(self, gap: float, start: Floats | None = None) -> Outcome:
        """`start` is a solution of this same master."""
        staged = self.staged()
        return self._outcome(staged, staged.master.program, gap, start)

    def within(self, radius: float, gap: float) -> Outcome:
        """With the design in a box. Its bound is for that box alone."""
        staged = self.staged()
        program, design = staged.master.program, self._design
        lower, upper = program.lower.copy(), program.upper.copy()
        centre = np.clip(0.0, lower[design], upper[design])
        lower[design] = np.maximum(lower[design], centre - radius)
        upper[design] = np.minimum(upper[design], centre + radius)
        return self._outcome(staged, replace(program, lower=lower, upper=upper), gap)

    def completed(self, values: Floats, losses: list[float]) -> Answer:
        """The best solution at the design and the integers of `values`, with these worst losses."""
        if np.isinf(losses).any():
            return Answer(Outcome("no_solution"), "", ())
        program = self.base.master.program
        fixed = np.append(np.flatnonzero(program.integer), self._design)
        program = program.fixing(fixed, values[fixed])
        for ball, loss in zip(self.points, losses, strict=True):
            program.lower[ball.epigraphs[:, 0]] = ball.slopes * loss
        return self._answer(self.base, program, self._settings.gap / 10, self._settings.clock.overtime())

    def _outcome(self, staged: Staged, program: Program, gap: float, start: Floats | None = None) -> Outcome:
        if not self._flat:
            return self._answer(staged, program, gap, self._settings.clock).outcome
        flat = extensive_form(replace(staged, master=replace(staged.master, program=program))).named.program
        hints = _PLAIN_SEARCH if flat.integer.sum() <= _FEW_INTEGERS else _LARGE_LPS
        return solve_program(flat, replace(self._settings, gap=gap), start, **hints)

    def _answer(self, staged: Staged, program: Program, gap: float, clock: Clock) -> Answer:
        plan = replace(self._plan, staged=replace(staged, master=replace(staged.master, program=program)))
        return self._solve_plan(plan, replace(self._settings, gap=gap, clock=clock, progress=silent))
