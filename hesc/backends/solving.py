"""From a model as written to a checked answer."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hesc.backends.answer import Answer, conclude
from hesc.backends.methods.registry import METHODS, Found
from hesc.backends.operation import Operation
from hesc.backends.reported_risks import with_reported_risks
from hesc.backends.settings import Settings, silent
from hesc.backends.solvers.guarded import solve_program
from hesc.backends.unbounded import unbounded_error, unbounded_level
from hesc.backends.unscaling import noting_units
from hesc.compiler.arrays import Bools
from hesc.compiler.ir import UPPER, Problem
from hesc.compiler.passes.chain import Plan, Planner, choose_method
from hesc.compiler.passes.decompose.blocks import split_blocks
from hesc.compiler.passes.exclusive.select import violated_exclusive
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.passes.scale import scale
from hesc.compiler.program import Outcome
from hesc.errors import HescError

_LAZY_ROUNDS = 3


class Solver:
    """Solves one problem, with `method` and `worst_case` as the command line names them."""

    def __init__(self, problem: Problem, method: str, worst_case: str, settings: Settings) -> None:
        self.problem, self.scaling = problem, scale(problem, solve_program)
        unit, report = float(self.scaling.objectives[UPPER]), settings.progress
        self.settings = replace(
            settings, progress=lambda name, n, low, best: report(name, n, low * unit, best * unit)
        )
        self._method, self._worst_case = method, worst_case
        self._planner = Planner(self.scaling.problem, solve_program)
        # A search is too slow to run again for each round of binaries.
        self._kept = None if method == "search" else self._planner.first_exclusives()
        self.plan = self._planner.plan(self._kept)

    def solve(self) -> Answer:
        """Solve, giving binaries to the exclusive pairs that a solution violates, until it violates none."""
        bound = -np.inf
        for attempt in range(_LAZY_ROUNDS + 1):
            with noting_units(self.scaling):
                found = self._run()
            answer = conclude(self.scaling, self.plan, found, self.settings, bound)
            if self._kept is None or answer.solution is not None or found.outcome.bound == np.inf:
                break
            bound = max(bound, answer.bound)
            self._kept = None if attempt + 1 == _LAZY_ROUNDS else self._more_exclusives(found, self._kept)
            if self.settings.clock.expired:
                break
            self.plan = self._planner.plan(self._kept)
        return with_reported_risks(self.problem, answer, found.loose_risks, self._solve_other)

    def _solve_other(self, problem: Problem) -> Answer:
        return Solver(problem, "auto", self._worst_case, replace(self.settings, progress=silent)).solve()

    def _run(self) -> Found:
        method, staged = resolve_method(self.plan, self._method, self.settings.solver), self.plan.staged
        if (level := unbounded_level(self.plan)) is not None:
            step = Step(
                "unbounded-lower-level", "exact", f"`{self.problem.levels[level].name}` has no optimum"
            )
            # Binaries that are still left out may yet bound it.
            if self._kept is not None:
                return Found(Outcome("no_solution"), method, (step,))
            if all(recourse.level != level for recourse in staged.recourses):
                raise unbounded_error(self.problem.levels[level])
            return Found(Outcome("infeasible", bound=np.inf), method, (step,))
        if method == "search":
            from hesc.backends.methods.search.method import solve_by_search

            return solve_by_search(self.scaling.problem, self.plan, self._worst_case, self.settings)
        if staged.balls:
            from hesc.backends.methods.robust import solve_robust

            return solve_robust(self.plan, method, self._worst_case, self.settings)
        return METHODS[method](staged, self.settings)

    def _more_exclusives(self, found: Found, kept: list[Bools]) -> list[Bools] | None:
        if found.outcome.values is None:
            return None
        solution = Operation(self.plan, found, self.settings).solution()
        problem = self._planner.simplified.problem
        more = kept
        for points in (solution.point, *solution.runs.values()):
            more = [old | new for old, new in zip(more, violated_exclusive(problem, points), strict=True)]
        return more if any((new & ~old).any() for old, new in zip(kept, more, strict=True)) else None


def resolve_method(plan: Plan, method: str, solver: str) -> str:
    """The entry of `METHODS` to run, or an error where the method asked for does not fit the model."""
    automatic, reason = choose_method(plan, solver)
    if method == "auto" or (method == "extensive" and plan.followers):
        method = automatic
    if solver != "highs" and method != "extensive":
        raise HescError(
            f"error: `{solver}` can solve only a model that has a single-level form, as a whole\n"
            "  help: leave out `--solver`, or write the model out with `hesc compile --target milp`"
        )
    if method == "benders" and not (plan.staged.separable or split_blocks(plan.staged).staged.separable):
        raise HescError(
            f"error: Benders decomposition does not fit this model, because {reason}\n"
            "  help: leave out `--method`, or let the upper level use `value(...)` alone"
        )
    return method
