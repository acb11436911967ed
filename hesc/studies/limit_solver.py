"""One model solved at limit after limit, keeping the cuts or the basis from each solve to the next."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace

import numpy as np

from hesc.backends.algorithms.benders import Benders
from hesc.backends.answer import Answer, conclude
from hesc.backends.highs import Session, solve_program
from hesc.backends.methods import Found
from hesc.backends.settings import Settings
from hesc.backends.solving import Solver, resolve_method
from hesc.compiler.arrays import Affine
from hesc.compiler.ir import Problem
from hesc.compiler.passes.extensive import extensive_form
from hesc.compiler.planner import Plan, Planner
from hesc.compiler.program import Outcome
from hesc.compiler.program_builder import ProgramBuilder
from hesc.compiler.staged import Staged
from hesc.dsl.diagnostics import ModelError
from hesc.options import Options
from hesc.studies.limits import MovableLimit


@dataclass(frozen=True)
class Tangent:
    """A line through `value` at `limit`, which the least objective never falls below."""

    limit: float
    value: float
    slope: float

    def at(self, limit: float) -> float:
        return self.value + self.slope * (limit - self.limit)


class LimitSolver:
    """`convex` says that the model is an LP, so that its optimum is convex and piecewise affine in the limit."""

    def __init__(self, limit: MovableLimit, low: float, high: float, options: Options, precise: bool) -> None:
        self._limit, self._options = limit, options
        self.settings = options.settings()
        self._problem = limit.within(low, high)
        self.convex = False
        self._warm: _Warm | None = None
        try:
            planner = Planner(self._problem, solve_program)
            kept = planner.first_exclusives()
            plan = planner.plan(kept)
        except ModelError:
            return  # Some forms need the limit as a number. A true mistake comes up again with one.
        self.convex = kept is None and not plan.followers and not _has_integers(plan.staged)
        if precise and self.convex:
            # The points take a small part of the gap, and leave the rest to the lines between them.
            self.settings = replace(self.settings, gap=options.gap / 100)
        self._warm = _warm_start(plan, self._problem, options, self.settings)

    @property
    def interrupted(self) -> bool:
        return self.settings.clock.limit == 0

    def solve(self, limit: float) -> tuple[Answer, Tangent | None]:
        self.settings.clock.started = time.monotonic()
        if self._warm is not None:
            answer, tangent = self._warm.solve(limit)
            if answer.status in ("optimal", "infeasible") or self.settings.clock.expired:
                return answer, tangent if self.convex else None
        return self._solve_afresh(self._limit.at(limit)), None

    def edge(self, side: float) -> float | None:
        """The least limit at which there is a design, or for a negative side the greatest."""
        problem, column = self._problem, self._limit.problem.width
        upper = replace(
            problem.levels[0], objective=Affine.of_columns((), np.array([column])), maximize=side < 0
        )
        self.settings.clock.started = time.monotonic()
        answer = self._solve_afresh(replace(problem, levels=(upper, *problem.levels[1:])))
        return None if answer.solution is None else float(answer.solution.point[column])

    def _solve_afresh(self, problem: Problem) -> Answer:
        return Solver(problem, self._options.method, self._options.worst_case, self.settings).solve()


class _Warm:
    """The last column of `problem` is the limit, which a last row of the master fixes."""

    def __init__(self, problem: Problem, plan: Plan, decompose: bool, settings: Settings) -> None:
        self._problem, self._plan, self._settings = problem, plan, settings
        self._column = int(plan.staged.places[problem.width - 1])
        builder = ProgramBuilder(plan.staged.master)
        self._row = builder.require("limit", Affine.of_columns((), np.array([self._column])), "==", None)
        staged = replace(plan.staged, master=builder.build())
        self._method = Benders(staged, settings) if decompose else _Whole(staged, settings)

    def solve(self, limit: float) -> tuple[Answer, Tangent | None]:
        method = self._method
        if isinstance(method, Benders):
            method.master.set_limits(self._row, limit, limit)
            found = Found(method.run(), "benders", (method.step,), oracles=method.recourses)
            relaxation = method.master.solve(self._settings.gap)
        else:
            method.session.set_row_bounds(self._row, limit, limit)
            found = method.run()
            relaxation = found.outcome
        return conclude(self._problem, self._plan, found, self._settings), self._tangent(relaxation, limit)

    def _tangent(self, outcome: Outcome, limit: float) -> Tangent | None:
        if outcome.row_duals is None or outcome.column_duals is None:
            return None
        # At an end of the range, the column's own bound may hold the slope.
        slope = outcome.row_duals[self._row[0]] + outcome.column_duals[self._column]
        return Tangent(limit, outcome.objective, float(slope))


class _Whole:
    def __init__(self, staged: Staged, settings: Settings) -> None:
        self._extensive, self._clock = extensive_form(staged), settings.clock
        self.session = Session(self._extensive.named.program)

    def run(self) -> Found:
        outcome = self.session.solve(self._clock)
        if outcome.values is None:
            # Only a guarded solve may call a model infeasible or unbounded.
            return Found(Outcome("no_solution"), "extensive", ())
        return Found(
            outcome, "extensive", (self._extensive.step,), starts=self._extensive.decisions(outcome.values)
        )


def _warm_start(plan: Plan, problem: Problem, options: Options, settings: Settings) -> _Warm | None:
    staged, method = plan.staged, resolve_method(plan, options.method, settings.solver)
    if (
        staged.balls
        or settings.solver != "highs"
        or any(r.template.program.integer.any() for r in staged.recourses)
    ):
        return None
    if method == "benders" or (method == "extensive" and not _has_integers(staged)):
        return _Warm(problem, plan, method == "benders", settings)
    return None


def _has_integers(staged: Staged) -> bool:
    programs = [staged.master.program, *(recourse.template.program for recourse in staged.recourses)]
    return any(program.integer.any() for program in programs)
