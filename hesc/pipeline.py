"""The one way from a model as written to a checked answer: compile, choose, solve, verify."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from hesc.backends.methods.answer import Answer
from hesc.backends.methods.prices import cancels
from hesc.backends.methods.registry import Method, choose, methods
from hesc.backends.methods.robust import solve_robust
from hesc.backends.methods.unbounded import unbounded_error, unbounded_level
from hesc.backends.settings import OutOfTime, Settings, silent
from hesc.backends.solvers.choice import heeding, using
from hesc.backends.solvers.guarded import solve_program
from hesc.backends.solvers.interface import Refused
from hesc.compiler.arrays import Bools
from hesc.compiler.ir import UPPER, Problem
from hesc.compiler.passes.chain import Plan, Planner, problem_after, rewritten
from hesc.compiler.passes.curves import with_followers_squares_as_products
from hesc.compiler.passes.exclusive.select import violated_exclusive
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.passes.scale import scale, unscaled
from hesc.compiler.program import Outcome
from hesc.compiler.tangents import Tangents
from hesc.errors import HescError
from hesc.postsolve.attempts import better_attempt, with_shortfall_told
from hesc.postsolve.conclusion import conclude
from hesc.postsolve.operation import Operation
from hesc.postsolve.outer_approximation import OuterApproximation
from hesc.postsolve.reported_risks import with_reported_risks
from hesc.postsolve.unscaling import noting_units

_LAZY_ROUNDS = 3
_FINER_UNITS = (4, 10)
"""For each further attempt at a proof, how many times the fitted units are halved."""
_COARSER_UNITS = -6


def linear_ir(problem: Problem, relax_exclusive: bool = True) -> Problem:
    """The IR with its constructs as rows and its risks as written, for a caller that runs levels itself."""
    return rewritten(problem, ["relax-exclusive"] * relax_exclusive + ["linearise"], solve_program).problem


def ir_after(name: str, problem: Problem) -> Problem:
    """The IR after one of `PASSES`, in the model's units."""
    return problem_after(name, problem, solve_program)


@contextmanager
def _compiling(settings: Settings) -> Iterator[None]:
    """There is no design to save yet, so the LPs of the passes get no overtime."""
    with using(settings), heeding(settings.clock):
        yield


class Pipeline:
    """One problem on its way. Each stage runs when it is first needed, so a caller may stop after any.

    What is shown to the modeller or written to a file is compiled with `scaled` off, in the model's units.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings | None = None,
        *,
        scaled: bool = True,
        keep_levels: bool = False,
        finer: int | None = None,
        tangents: Tangents | None = None,
    ) -> None:
        problem, self._tangents = with_followers_squares_as_products(problem), tangents
        self.problem, self._keep_levels, settings = problem, keep_levels, settings or Settings()
        asked = methods().get(settings.method)
        self._may_keep_products = not keep_levels and (asked is None or asked.takes_prices)
        self._plans: dict[bool, Plan] = {}
        try:
            with _compiling(settings):
                self.scaling = scale(problem, solve_program, finer) if scaled else unscaled(problem)
        except OutOfTime:
            self.scaling = unscaled(problem)
        self._asked = settings
        unit, report = float(self.scaling.objectives[UPPER]), settings.progress
        self.settings = replace(
            settings, progress=lambda name, n, low, best: report(name, n, low * unit, best * unit)
        )

    def compile(self, all_binaries: bool = False) -> Plan:
        """The plan that a solve starts with, which may leave out the binaries of exclusive pairs."""
        complete = all_binaries or not self.defers_binaries
        if complete not in self._plans:
            self._plans[complete] = self._plan_with(None if complete else self._first_pairs, self._tangents)
        return self._plans[complete]

    def compile_with(self, tangents: Tangents) -> Plan:
        """The plan with all binaries, and these tangents for its curves."""
        return self._plan_with(None, tangents)

    @property
    def defers_binaries(self) -> bool:
        return self._first_pairs is not None

    def choose(self, plan: Plan | None = None) -> tuple[Method, str]:
        """The method and the reason for it."""
        with using(self.settings):
            return choose(plan or self.compile(), self.settings.method, self.settings.solver)

    def solve(self) -> Answer:
        with using(self.settings):
            with suppress(OutOfTime):
                if not self.settings.clock.expired:
                    return self._retry(self._solve_within_range())
            step = Step("time-limit", "exact", "the time ran out before a design was found")
            return Answer(Outcome("no_solution"), self.settings.method, (step,))

    def verify(self, found: Answer, plan: Plan | None = None, bound: float = -np.inf) -> Answer:
        """Check what a method found for a plan. `bound` is one that an earlier round has proven."""
        with using(self.settings), heeding(None):
            answer = conclude(self.scaling, plan or self.compile(), found, self.settings, _solve_plan, bound)
            return with_reported_risks(self.problem, answer, found.loose_risks, self._solve_other)

    def _retry(self, answer: Answer) -> Answer:
        """Where the check falls short of `optimal`, solve again in other units, while there is time."""
        for finer in _FINER_UNITS:
            if answer.shortfall is None or self.settings.clock.expired:
                break
            with suppress(HescError):
                answer = better_attempt(answer, self._solve_in_units(finer), self.settings.gap)
        return with_shortfall_told(answer)

    def _solve_within_range(self) -> Answer:
        """Units that suit the other figures may take a loose big-M past the most that the solver accepts."""
        try:
            return self._solve_lazily()
        except Refused:
            return self._solve_in_units(_COARSER_UNITS)

    def _solve_in_units(self, finer: int) -> Answer:
        return Pipeline(self.problem, self._asked, keep_levels=self._keep_levels, finer=finer)._solve_lazily()

    @cached_property
    def _planner(self) -> Planner:
        with _compiling(self.settings):
            return Planner(self.scaling.problem, solve_program, self._keep_levels)

    @cached_property
    def _first_pairs(self) -> list[Bools] | None:
        asked = methods().get(self.settings.method)
        with _compiling(self.settings):
            return None if asked is not None and asked.self_contained else self._planner.first_exclusives()

    def _plan_with(self, pairs: list[Bools] | None, tangents: Tangents | None) -> Plan:
        with _compiling(self.settings):
            if (
                self._may_keep_products
                and (plan := self._planner.plan_with_whole_prices(tangents))
                and cancels(plan)
            ):
                return plan
            return self._planner.plan(pairs, tangents=tangents)

    def _solve_lazily(self) -> Answer:
        """Solve, giving binaries to the exclusive pairs that a solution violates, until it violates none."""
        plan, pairs, bound = self.compile(), self._first_pairs, -np.inf
        for attempt in range(_LAZY_ROUNDS + 1):
            plan, found, answer = self._solve_with(plan, pairs, bound)
            if pairs is None or answer.solution is not None or found.bound == np.inf:
                break
            bound = max(bound, answer.bound)
            pairs = None if attempt + 1 == _LAZY_ROUNDS else self._more_pairs(plan, found, pairs)
            if self.settings.clock.expired:
                break
            plan = self._plan_with(pairs, plan.tangents)
        return answer

    def _solve_with(self, plan: Plan, pairs: list[Bools] | None, bound: float) -> tuple[Plan, Answer, Answer]:
        """The last plan, what the method found for it, and the checked answer."""

        def run(plan: Plan, settings: Settings) -> Answer:
            with noting_units(self.scaling):
                return self._run(plan, settings, complete=pairs is None)

        def lacks_binaries(plan: Plan, found: Answer) -> bool:
            return pairs is not None and self._more_pairs(plan, found, pairs) is not None

        if not plan.tangents.curves:
            found = run(plan, self.settings)
            return plan, found, self.verify(found, plan, bound)
        unit, replan = float(self.scaling.objectives[UPPER]), partial(self._plan_with, pairs)
        rounds = OuterApproximation(
            plan, self.settings, unit, bound, replan, run, self.verify, lacks_binaries
        )
        found, answer = rounds.solve()
        return rounds.plan, found, answer

    def _run(self, plan: Plan, settings: Settings, complete: bool) -> Answer:
        method, _ = self.choose(plan)
        if (level := unbounded_level(plan)) is not None:
            written = self.problem.levels[level]
            step = Step("unbounded-lower-level", "exact", f"`{written.name}` has no optimum")
            # Binaries that are still left out may yet bound it.
            if not complete:
                return Answer(Outcome("no_solution"), method.name, (step,))
            if all(recourse.level != level for recourse in plan.staged.recourses):
                raise unbounded_error(written)
            return Answer(Outcome("infeasible", bound=np.inf), method.name, (step,))
        return _solve_plan(plan, settings, method)

    def _more_pairs(self, plan: Plan, found: Answer, kept: list[Bools]) -> list[Bools] | None:
        if found.outcome.values is None:
            return None
        solution = Operation(plan, found, self.settings).solution()
        problem = self._planner.simplified.problem
        more = kept
        for points in (solution.point, *solution.runs.values()):
            more = [old | new for old, new in zip(more, violated_exclusive(problem, points), strict=True)]
        return more if any((new & ~old).any() for old, new in zip(kept, more, strict=True)) else None

    def _solve_other(self, problem: Problem) -> Answer:
        return Pipeline(problem, replace(self.settings, method="auto", progress=silent)).solve()


def _solve_plan(plan: Plan, settings: Settings, method: Method | None = None) -> Answer:
    method = method or choose(plan, solver=settings.solver)[0]
    if plan.staged.balls and not method.self_contained:
        return solve_robust(plan, method.name, settings.worst_case, settings)
    return method.solve(plan, settings)
