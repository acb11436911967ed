"""The upper level's objective at a candidate, once the lower levels are solved for it."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from hesc.backends.methods.answer import Answer
from hesc.backends.methods.bilevel.replies import NoOptimum
from hesc.backends.methods.bilevel.search import Search, Unbounded
from hesc.backends.methods.registry import choose
from hesc.backends.methods.robust import solve_robust
from hesc.backends.methods.search.space import Projection, Space
from hesc.backends.settings import OutOfTime, Settings, silent
from hesc.backends.solvers.guarded import solve_program
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Floats
from hesc.compiler.passes.bilevel.value_function import ValueFunctionForm, value_function_form
from hesc.compiler.passes.chain import Plan
from hesc.compiler.passes.decompose.extensive import extensive_form
from hesc.compiler.program import Outcome


class Landscape:
    """What all workers share, and none changes."""

    def __init__(self, plan: Plan, space: Space, worst_case: str) -> None:
        self.plan, self.space = plan, space
        # A safe value is enough for a method that proves nothing, and far quicker than an exact one.
        self.worst_case = "lipschitz" if worst_case == "auto" else worst_case
        self.extensive = extensive_form(plan.staged)
        self.form = value_function_form(self.extensive.bilevel) if plan.followers else None


class Scorer:
    """One worker's solvers, kept warm from one candidate to the next, and the best that it has met."""

    def __init__(self, landscape: Landscape, settings: Settings) -> None:
        self._landscape, self._columns = landscape, landscape.space.columns
        self._settings = replace(settings, progress=silent, workers=1, cluster=None)
        self._onto_upper = Projection(landscape.plan.staged.master.program, landscape.space)
        self._values: dict[bytes, float] = {}
        self.best = Answer(Outcome("no_solution"), "search", ())

    @property
    def solves(self) -> int:
        """The designs for which the lower levels were solved."""
        return len(self._values)

    def score(self, candidate: Floats) -> float:
        """Move the candidate within the upper level's constraints and, if that is not enough, within all."""
        design = self._landscape.space.design_at(candidate)
        value = self._score_within(self._onto_upper, design)
        if value < np.inf or self._settings.clock.expired:
            return value
        return self._score_within(self._onto_all, design)

    def _score_within(self, allowed: Projection, design: Floats) -> float:
        point = None if self._settings.clock.expired else allowed.nearest(design, self._settings)
        if point is None:
            return np.inf
        key = point[self._columns].tobytes()
        if key not in self._values:
            found = self._solve(point)
            self._values[key], self.best = value_of(found), min(self.best, found, key=value_of)
        return self._values[key]

    @cached_property
    def _onto_all(self) -> Projection:
        """The lower levels' integers are relaxed, since with them a repair is as hard as the model."""
        extensive = self._landscape.extensive
        integer = extensive.named.program.integer.copy()
        for columns in extensive.copies:
            integer[columns] = False
        return Projection(replace(extensive.named.program, integer=integer), self._landscape.space)

    @cached_property
    def _relaxed(self) -> Session:
        return Session(self._landscape.extensive.named.program.relaxed())

    def _solve(self, point: Floats) -> Answer:
        landscape, design = self._landscape, point[self._columns]
        if landscape.plan.staged.balls:
            return self._with_worst_cases(design)
        form = landscape.form
        outcome = self._merged(design) if form is None else self._with_followers(form, point)
        starts = () if outcome.values is None else landscape.extensive.decisions(outcome.values)
        return Answer(outcome, "search", (), starts=starts)

    def _with_worst_cases(self, design: Floats) -> Answer:
        plan, master = self._landscape.plan, self._landscape.plan.staged.master
        held = replace(master, program=master.program.fixing(self._columns, design))
        plan = replace(plan, staged=replace(plan.staged, master=held))
        method, _ = choose(plan, solver=self._settings.solver)
        return solve_robust(plan, method.name, self._landscape.worst_case, self._settings)

    def _merged(self, design: Floats) -> Outcome:
        program = self._landscape.extensive.named.program.fixing(self._columns, design)
        if not (program.integer & (program.lower < program.upper)).any():
            self._relaxed.set_bounds(self._columns, design, design)
            outcome = self._relaxed.solve(self._settings.clock)
            if outcome.status in ("optimal", "infeasible"):
                return outcome
        return solve_program(program, self._settings)

    def _with_followers(self, form: ValueFunctionForm, known: Floats) -> Outcome:
        """Each follower's optimum, and then the best of those optima for the upper level."""
        held = form.relaxation.fixing(self._columns, known[self._columns])
        search = Search(replace(form, relaxation=held), self._settings)
        point = np.clip(np.pad(known, (0, held.width - len(known))), held.lower, held.upper)
        try:
            replies = search.replies(point)
            if replies is None:
                return Outcome("no_solution")
            for part, reply in zip(form.parts, replies, strict=True):
                point[part.columns] = reply.values
            search.complete(point)
        except Unbounded:
            return Outcome("unbounded")
        except (OutOfTime, NoOptimum):
            pass
        return search.outcome()


def value_of(found: Answer) -> float:
    return -np.inf if found.outcome.status == "unbounded" else found.outcome.objective
