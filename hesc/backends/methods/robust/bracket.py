"""From above, a design that is safe against every ball; from below, a bound from the worst cases found."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hesc.backends.methods.benders import Benders
from hesc.backends.methods.benders.cuts import Finding, Oracle
from hesc.backends.methods.registry import methods
from hesc.backends.methods.robust.lipschitz import Constant, steepest_rise, with_constants
from hesc.backends.methods.robust.pieces import find_pieces
from hesc.backends.methods.robust.search import Search
from hesc.backends.methods.robust.separation import Separation
from hesc.backends.settings import Clock, Settings
from hesc.backends.solvers.choice import heeding, is_native
from hesc.compiler.arrays import Floats, Ints
from hesc.compiler.passes.chain import Plan
from hesc.compiler.passes.decompose.extensive import extensive_form
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.program import Outcome
from hesc.compiler.staged import Staged
from hesc.dsl.diagnostics import error

_MOST_ESTIMATES = 30


@dataclass(frozen=True, eq=False)
class _Trusted:
    """A search, taken at its word where it finds nothing."""

    search: Search

    def examine(self, trial: Floats) -> Finding:
        finding = self.search.examine(trial)
        return finding if finding.cuts.size else replace(finding, values=trial[finding.columns])


class Bracket:
    """The phases of a solve. They share one master, so that no cut is found twice."""

    def __init__(self, plan: Plan, method: str, settings: Settings) -> None:
        self.plan, self.method, self.settings = plan, method, settings
        with heeding(settings.clock):
            self.staged, self.constants = with_constants(plan)
        self.searches = {ball: Search(ball, settings.seed) for ball in self.staged.balls}
        self.without_radius = [search for ball, search in self.searches.items() if not ball.radius]
        self.can_cut = not plan.followers and is_native(settings.solver)
        self.steps: list[Step] = []

    @cached_property
    def benders(self) -> Benders:
        if not self.can_cut:
            raise error(
                "this worst case takes cutting planes, which need HiGHS, SCIP or Gurobi "
                "and a model whose levels merge",
                self.staged.balls[0].risk.origin,
                'use a Wasserstein set with `lipschitz = ...`, or with `support = "samples"`',
            )
        if self.method == "benders":
            return Benders(self.staged, self.settings)
        return Benders(
            replace(self.staged, master=extensive_form(self.staged).named, recourses=(), transports=()),
            self.settings,
        )

    @property
    def has_cut(self) -> bool:
        return "benders" in vars(self)

    def set_limits(self, rows: Ints, lower: float, upper: float) -> None:
        """Change the limits of some of the master's own rows."""
        master = self.staged.master
        floors, ceilings = master.program.row_lower.copy(), master.program.row_upper.copy()
        floors[rows], ceilings[rows] = lower, upper
        program = replace(master.program, row_lower=floors, row_upper=ceilings)
        self.staged = replace(self.staged, master=replace(master, program=program))
        if self.has_cut:
            self.benders.master.set_limits(rows, lower, upper)

    def safe(self) -> Outcome:
        """The best design whose multipliers are above the constants. Its bound is for those designs alone."""
        for _ in range(_MOST_ESTIMATES):
            outcome = self._solve([_Trusted(search) for search in self.without_radius])
            values = outcome.values
            if values is None or not [each for each in self.constants if not self._stands(each, values)]:
                return outcome
        return Outcome("no_solution")

    def below(self, best: Outcome) -> Outcome:
        """Let the multipliers fall, and cut with the worst cases that the search finds."""
        master = self.benders.master
        for constant in self.constants:
            master.set_limits(constant.rows, -np.inf, np.inf)
        if best.values is not None:
            # The moves that pay at a slightly lower multiplier are those that hold the multiplier up.
            cheaper = best.values.copy()
            cheaper[[ball.multiplier for ball in self.searches]] *= 0.999
            for search in self.searches.values():
                master.add(search.examine(cheaper).cuts)
        return self.benders.run(list(self.searches.values()), replace(best, bound=-np.inf))

    def exact(self, best: Outcome, clock: Clock) -> Outcome:
        return self.benders.run([Separation(search, clock) for search in self.searches.values()], best)

    def add_pieces(self, values: Floats) -> None:
        program = self.staged.master.program
        for ball, search in self.searches.items():
            bounds = program.lower[ball.design], program.upper[ball.design]
            find_pieces(search, values[ball.design], *bounds, self.settings.clock)

    def _solve(self, others: list[Oracle]) -> Outcome:
        outcome = Outcome("no_solution")
        if self.method == "benders" or others or self.has_cut:
            for constant in self.constants:
                self.benders.master.set_limits(constant.rows, constant.row_floors, np.inf)
            outcome = self.benders.run(others)
            if others or outcome.status not in ("feasible", "no_solution") or self.settings.clock.expired:
                return outcome
        found = methods()["extensive" if self.method == "benders" else self.method].solve(
            replace(self.plan, staged=self.with_estimates()), self.settings
        )
        if found.outcome.status != "unbounded" and found.outcome.objective > outcome.objective:
            return outcome
        self.steps = list(found.steps)
        return found.outcome

    def with_estimates(self) -> Staged:
        program = self.staged.master.program
        floors = program.row_lower.copy()
        for constant in self.constants:
            floors[constant.rows] = constant.row_floors
        return replace(
            self.staged, master=replace(self.staged.master, program=replace(program, row_lower=floors))
        )

    def _stands(self, constant: Constant, values: Floats) -> bool:
        """Test a constant at a design. If it fails, mend the master for another solve."""
        if constant.source == "proven" and constant.ball.declared is None:
            return True
        search = self.searches[constant.ball]
        steepest = steepest_rise(search, values, self.plan.problem)
        walls = search.wall_cuts(values[constant.ball.design])
        if walls.size:
            self.benders.master.add(walls)
        if constant.source == "estimated" and steepest > constant.estimate * (1 + 1e-6) + 1e-9:
            constant.estimate = steepest
            return False
        return not walls.size
