"""The upper level's objective at a candidate, once the lower levels are solved for it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hesc.backends.algorithms.bilevel.replies import NoOptimum, OutOfTime
from hesc.backends.algorithms.bilevel.search import Search, Unbounded
from hesc.backends.algorithms.robust import solve_robust
from hesc.backends.algorithms.search.space import Projection, Space
from hesc.backends.highs import Session
from hesc.backends.methods import METHODS, Found
from hesc.backends.settings import Settings, silent
from hesc.compiler.arrays import Floats
from hesc.compiler.passes.extensive import extensive_form
from hesc.compiler.passes.value_function import ValueFunctionForm, value_function_form
from hesc.compiler.planner import Plan, choose_method
from hesc.compiler.program import Outcome


@dataclass(frozen=True, eq=False)
class Scored:
    """A candidate after repair. `value` is infinite if it is not feasible."""

    design: Floats
    value: float


class Landscape:
    """What all workers share, and none changes."""

    def __init__(self, plan: Plan, space: Space, worst_case: str) -> None:
        self.plan, self.space, self.worst_case = plan, space, worst_case
        self.extensive = extensive_form(plan.staged)
        self.form = value_function_form(self.extensive.bilevel) if plan.followers else None

    def solve_at(self, design: Floats, worst_case: str, settings: Settings) -> Found:
        """Solve the whole model with the design held."""
        plan, master = self.plan, self.plan.staged.master
        held = replace(master, program=master.program.fixing(self.space.columns, design))
        plan = replace(plan, staged=replace(plan.staged, master=held))
        settings = replace(settings, progress=silent, workers=1, cluster=None)
        if plan.staged.balls:
            return solve_robust(plan, choose_method(plan, settings.solver)[0], worst_case, settings)
        return METHODS["bilevel" if plan.followers else "extensive"](plan.staged, settings)


class Scorer:
    """One worker's solvers, kept warm from one candidate to the next."""

    def __init__(self, landscape: Landscape, settings: Settings) -> None:
        self._landscape, self._settings = landscape, replace(settings, progress=silent)
        self._columns = landscape.space.columns
        self._onto_upper = Projection(landscape.plan.staged.master.program, landscape.space)
        self._values: dict[bytes, float] = {}

    @property
    def solves(self) -> int:
        """The designs for which the lower levels were solved."""
        return len(self._values)

    def score(self, candidate: Floats) -> Scored:
        """Move the candidate within the upper level's constraints and, if that is not enough, within all."""
        scored = Scored(self._landscape.space.design_at(candidate), np.inf)
        repairs: tuple[Callable[[], Projection], ...] = (lambda: self._onto_upper, lambda: self._onto_all)
        for repair in repairs:
            if scored.value < np.inf or self._settings.clock.expired:
                break
            point = repair().nearest(scored.design, self._settings)
            if point is None:
                break
            design = point[self._columns]
            if design.tobytes() not in self._values:
                self._values[design.tobytes()] = self._value(point)
            scored = Scored(design, self._values[design.tobytes()])
        return scored

    @cached_property
    def _onto_all(self) -> Projection:
        """The lower levels' integers are relaxed, since with them a repair is as hard as the model."""
        extensive = self._landscape.extensive
        integer = extensive.named.program.integer.copy()
        for columns in extensive.copies:
            integer[columns] = False
        return Projection(replace(extensive.named.program, integer=integer), self._landscape.space)

    @cached_property
    def _whole(self) -> Session:
        return Session(self._landscape.extensive.named.program)

    def _value(self, point: Floats) -> float:
        landscape, settings, design = self._landscape, self._settings, point[self._columns]
        if landscape.plan.staged.balls:
            # A safe value is enough to rank by, and far quicker than a proven one.
            quick = "lipschitz" if landscape.worst_case == "auto" else landscape.worst_case
            return _value_of(landscape.solve_at(design, quick, settings).outcome)
        if landscape.form is not None:
            return self._with_followers(landscape.form, point)
        self._whole.set_bounds(self._columns, design, design)
        outcome = self._whole.solve(settings.clock, settings.gap)
        if outcome.status == "no_solution" and not settings.clock.expired:
            outcome = landscape.solve_at(design, landscape.worst_case, settings).outcome
        return _value_of(outcome)

    def _with_followers(self, form: ValueFunctionForm, known: Floats) -> float:
        """Each follower's optimum, and then the best of those optima for the upper level."""
        held = form.relaxation.fixing(self._columns, known[self._columns])
        search = Search(replace(form, relaxation=held), self._settings)
        point = np.clip(np.pad(known, (0, held.width - len(known))), held.lower, held.upper)
        try:
            replies = search.replies(point)
            if replies is None:
                return np.inf
            for part, reply in zip(form.parts, replies, strict=True):
                point[part.columns] = reply.values
            search.complete(point)
        except Unbounded:
            return -np.inf
        except (OutOfTime, NoOptimum):
            pass
        return search.outcome().objective


def _value_of(outcome: Outcome) -> float:
    return -np.inf if outcome.status == "unbounded" else outcome.objective
