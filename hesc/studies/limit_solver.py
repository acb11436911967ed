"""One model solved at limit after limit, keeping the cuts or the basis from each solve to the next."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from hesc.backends.methods.answer import Answer
from hesc.backends.methods.benders import Benders
from hesc.backends.settings import OutOfTime, Settings
from hesc.backends.solvers.choice import is_native, using
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Affine, Ints
from hesc.compiler.ir import UPPER, Problem
from hesc.compiler.passes.chain import Plan
from hesc.compiler.passes.decompose.extensive import extensive_form
from hesc.compiler.program import Outcome
from hesc.compiler.program_builder import ProgramBuilder
from hesc.dsl.diagnostics import ModelError
from hesc.options import Options
from hesc.pipeline import Pipeline
from hesc.studies.limits import MovableLimit
from hesc.studies.sandwich import Tangent

_Resolve: TypeAlias = Callable[[Ints, float], tuple[Answer, Outcome | None]]
"""Solves with a row of the master held at a value. It also gives the optimum of the last relaxation."""


class LimitSolver:
    """`convex` says that the model is an LP, whose optimum is convex and piecewise affine in the limit."""

    def __init__(self, limit: MovableLimit, low: float, high: float, options: Options, precise: bool) -> None:
        self._limit, self._problem = limit, limit.within(low, high)
        self.settings = options.settings()
        self.convex = self.precise = False
        self._warm: _Warm | None = None
        try:
            pipeline = Pipeline(self._problem, self.settings)
            plan = pipeline.compile()
        except (ModelError, OutOfTime):
            return  # Some forms need the limit as a number. A true mistake comes up again with one.
        method = pipeline.choose()[0].name
        relaxed = any(step.effect == "relaxed" for step in plan.steps)
        whole_operation = any(each.template.program.integer.any() for each in plan.staged.recourses)
        linear = not (whole_operation or plan.staged.master.program.integer.any())
        self.convex = linear and not relaxed and method in ("barrier", "benders", "extensive", "network")
        self.precise = precise and self.convex and not plan.staged.balls
        if self.precise:
            # The points take a small part of the gap, and leave the rest to the lines between them.
            self.settings = replace(self.settings, gap=options.gap / 100)
        decomposed = method == "benders" and plan.staged.separable and not whole_operation
        resumes = is_native(self.settings.solver) and not plan.staged.generates
        if resumes and (decomposed or (method == "extensive" and linear)):
            with suppress(OutOfTime), using(self.settings):
                self._warm = _Warm(pipeline, method, self.settings)

    @property
    def interrupted(self) -> bool:
        return self.settings.clock.limit == 0

    def solve(self, limit: float) -> tuple[Answer, Tangent | None]:
        self.settings.clock.started = time.monotonic()
        if self._warm is not None:
            try:
                with using(self.settings):
                    answer, tangent = self._warm.solve(limit)
            except OutOfTime:
                return Answer(Outcome("no_solution"), self.settings.method, ()), None
            guarded = self._warm.is_robust and answer.solution is not None
            if answer.status in ("optimal", "infeasible") or guarded or self.settings.clock.expired:
                return answer, tangent if self.convex else None
        return self._solve_afresh(self._limit.at(limit)), None

    def edge(self, side: float) -> float | None:
        """The least limit at which there is a design, or for a negative side the greatest."""
        problem, column = self._problem, self._limit.problem.width
        objective = Affine.of_columns((), np.array([column]))
        upper = replace(problem.levels[UPPER], objective=objective, maximize=side < 0)
        self.settings.clock.started = time.monotonic()
        answer = self._solve_afresh(replace(problem, levels=(upper, *problem.levels[UPPER + 1 :])))
        return None if answer.solution is None else float(answer.solution.point[column])

    def _solve_afresh(self, problem: Problem) -> Answer:
        return Pipeline(problem, self.settings).solve()


class _Warm:
    """The last column of the pipeline's problem is the limit, which a new row of the master fixes."""

    def __init__(self, pipeline: Pipeline, method: str, settings: Settings) -> None:
        self._pipeline, staged = pipeline, pipeline.compile().staged
        pipeline.settings = settings
        self._column = int(staged.places[pipeline.problem.width - 1])
        builder = ProgramBuilder(staged.master)
        self._row = builder.require("limit", Affine.of_columns((), np.array([self._column])), "==", None)
        plan = replace(pipeline.compile(), staged=replace(staged, master=builder.build()))
        self.is_robust = bool(staged.balls)
        if self.is_robust:
            self._resolve = _by_bracket(plan, method, settings)
        else:
            self._resolve = (_by_benders if method == "benders" else _by_simplex)(plan, settings)

    def solve(self, limit: float) -> tuple[Answer, Tangent | None]:
        scaling = self._pipeline.scaling
        across, up = float(scaling.columns[-1]), float(scaling.objectives[UPPER])
        found, relaxation = self._resolve(self._row, limit / across)
        answer = self._pipeline.verify(found)
        if relaxation is None or relaxation.row_duals is None or relaxation.column_duals is None:
            return answer, None
        # At an end of the range, the column's own bound may hold the slope.
        slope = float(relaxation.row_duals[self._row[0]] + relaxation.column_duals[self._column])
        return answer, Tangent(limit, relaxation.objective * up, slope * up / across)


def _by_benders(plan: Plan, settings: Settings) -> _Resolve:
    benders = Benders(plan.staged, settings)

    def resolve(row: Ints, value: float) -> tuple[Answer, Outcome | None]:
        benders.master.set_limits(row, value, value)
        outcome = benders.run(near=benders.trial is not None)
        found = Answer(outcome, "benders", (benders.step,), oracles=benders.recourses)
        return found, _relaxation(benders)

    return resolve


def _by_bracket(plan: Plan, method: str, settings: Settings) -> _Resolve:
    from hesc.backends.methods.robust import solve_bracket
    from hesc.backends.methods.robust.bracket import Bracket

    bracket = Bracket(plan, method, settings)

    def resolve(row: Ints, value: float) -> tuple[Answer, Outcome | None]:
        bracket.set_limits(row, value, value)
        found = solve_bracket(bracket, settings.worst_case)
        return found, _relaxation(bracket.benders) if bracket.has_cut else None

    return resolve


def _relaxation(benders: Benders) -> Outcome | None:
    master = benders.master
    return None if master.program.integer.any() else master.solve(benders.settings.clock)


def _by_simplex(plan: Plan, settings: Settings) -> _Resolve:
    extensive = extensive_form(plan.staged)
    session = Session(extensive.named.program)

    def resolve(row: Ints, value: float) -> tuple[Answer, Outcome | None]:
        session.set_row_bounds(row, value, value)
        outcome = session.solve(settings.clock)
        if outcome.values is None:
            # Only a guarded solve may call a model infeasible or unbounded.
            return Answer(Outcome("no_solution"), "extensive", ()), None
        return Answer(
            outcome, "extensive", (extensive.step,), starts=extensive.decisions(outcome.values)
        ), outcome

    return resolve
