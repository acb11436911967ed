"""Column-and-constraint generation (Zeng and Zhao, 2013), for the worst case over a polytope."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from hesc.backends.methods.answer import Answer
from hesc.backends.methods.robust.generation.master import Master, SolvePlan
from hesc.backends.methods.robust.generation.subproblem import WorstPoint, exceeds
from hesc.backends.methods.subproblem import SubproblemFailed
from hesc.backends.settings import Clock, OutOfTime, Settings
from hesc.backends.solution import WorstCase
from hesc.compiler.affine_losses import tolerated
from hesc.compiler.arrays import Floats
from hesc.compiler.ir import NATURE, Samples
from hesc.compiler.passes.chain import Plan
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.program import Outcome, relative_gap
from hesc.compiler.staged import Staged

NAME = "column-and-constraint-generation"
_FIRST_GAP = 1e-2
_EXACT_UP_TO = 1e-4
"""At a wider gap than this, a part of it goes to the proof of the worst case."""
_RADII = (1e3, 1e6, 1e9)


def generation_step(staged: Staged, detail: str) -> Step:
    nested = any(ball.loss.program.integer.any() for ball in staged.balls if ball.polytope is not None)
    return Step(NAME, "exact", detail + ", nested for the integer recourse" * nested)


class Generation:
    def __init__(self, plan: Plan, method: str, settings: Settings, solve: SolvePlan) -> None:
        self._plan, self._method, self._settings = plan, method, settings
        self.master = Master(plan, method, settings, solve)
        self._subproblems = [WorstPoint(ball, settings) for ball in self.master.points]
        self._bound, self._rounds = -np.inf, 0
        self._duals: Floats | None = None
        self._best = Answer(Outcome("no_solution"), method, ())
        self._unproven: list[tuple[float, Floats]] = []
        """The designs that are not yet proven or refuted, each with its objective as far as is known."""

    def run(self) -> Answer:
        clock = self._settings.clock
        with suppress(SubproblemFailed, OutOfTime):
            self._iterate()
        with suppress(SubproblemFailed, OutOfTime):
            estimate, values = min(self._unproven, key=lambda each: each[0], default=(np.inf, None))
            if values is not None and estimate < self._best.objective and clock.expired:
                self._prove(values, _FIRST_GAP * abs(self._search(values)), clock.overtime(), patient=True)
        best, count = self._best, sum(map(len, self.master.points.values())) + len(self.master.moving)
        milps = sum(each.milps for each in self._subproblems)
        detail = f"rounds: {self._rounds:,}; scenarios: {count:,}; MILPs for the worst case: {milps:,}"
        status = "infeasible" if self._bound == np.inf else best.status
        if best.outcome.values is not None:
            status = "optimal" if self._gap(best.objective) <= self._settings.gap + 1e-8 else "feasible"
        outcome = Outcome(
            status, best.outcome.values, best.objective, min(self._bound, best.objective), self._duals
        )
        steps = (
            *(s for s in best.steps if s.name != "extensive-form"),
            generation_step(self._plan.staged, detail),
        )
        return replace(best, outcome=outcome, method=self._method, steps=steps)

    def _iterate(self) -> None:
        settings, clock, program = self._settings, self._settings.clock, self.master.base.master.program
        slack = settings.gap / 10 * (settings.gap > _EXACT_UP_TO)
        finest = 0.8 * settings.gap
        gap = max(finest, _FIRST_GAP) if program.integer.any() else finest
        start: Floats | None = None
        while not clock.expired and self._gap(self._best.objective) > settings.gap:
            values = self._trial(gap, start)
            if values is None:
                return
            estimate = self._search(values)
            if self._gap(estimate) <= settings.gap - slack or (gap <= finest and not self._violated()):
                self._prove(values, slack * abs(estimate) if np.isfinite(estimate) else 0.0, clock)
            settings.progress(NAME, self._rounds, self._bound, self._best.objective)
            if self._gap(self._best.objective) <= settings.gap:
                return
            if self._learn():
                start, gap = None, max(finest, min(gap, self._gap(estimate) / 4))
            elif gap > finest or slack:
                start, gap, slack = values, finest, slack * (gap > finest)
            else:
                return

    def _trial(self, gap: float, start: Floats | None) -> Floats | None:
        """The master's optimum. If too few scenarios leave it unbounded, more are sought in a growing box."""
        found = self.master.solve(gap, start)
        self._bound, self._duals = max(self._bound, found.bound), found.row_duals
        if found.status != "unbounded":
            return found.values
        safe = False
        for radius in _RADII:
            boxed = self.master.within(radius, gap)
            safe = boxed.status == "unbounded"
            if boxed.values is not None:
                self._search(boxed.values)
                safe = bool(np.isfinite(self._limits(0.0, self._settings.clock)).all())
                if self._learn():
                    return self._trial(gap, None)
        self._best = Answer(Outcome("unbounded" if safe else "no_solution"), self._method, ())
        return None

    def _search(self, values: Floats) -> float:
        """The design's objective, if the worst points that a search finds are the worst."""
        self._rounds += 1
        for each in self._subproblems:
            each.search(values[each.ball.design], self.master.held(each.ball))
        estimate = self.master.completed(values, [each.worst.loss for each in self._subproblems]).objective
        self._unproven.append((estimate, values))
        return estimate

    def _limits(self, margin: float, clock: Clock, patient: bool = False) -> list[float]:
        share = np.inf if patient else self._settings.gap
        return [each.prove(margin / len(self._subproblems), share, clock) for each in self._subproblems]

    def _prove(self, values: Floats, margin: float, clock: Clock, patient: bool = False) -> None:
        limits = self._limits(margin, clock, patient)
        if not clock.expired:
            self._unproven = [each for each in self._unproven if each[1] is not values]
        found = self.master.completed(values, limits)
        if found.outcome.values is None or found.objective >= self._best.objective:
            return
        risks, cases = dict(found.risks), list(found.worst_cases)
        nature = np.flatnonzero(self._plan.problem.owner == NATURE)
        for each, limit in zip(self._subproblems, limits, strict=True):
            risk, target = each.ball.risk, int(each.ball.risk.target[0])
            risks[target] = each.ball.side * (limit - tolerated(risk))
            point = Samples(f"{risk.over.name} (worst case)", nature, each.worst.point[None, :-1], np.ones(1))
            cases.append(WorstCase(target, point, None))
        self._best = replace(found, risks=risks, worst_cases=tuple(cases))

    def _violated(self) -> list[WorstPoint]:
        return [each for each in self._subproblems if exceeds(each.worst.loss, each.known_loss)]

    def _learn(self) -> bool:
        program = self.master.base.master.program
        for each in (violated := self._violated()):
            self.master.points[each.ball] += each.findings()
            bounded = np.isfinite(program.upper - program.lower)[each.ball.design]
            if (moving := each.moving_point(1.0 * bounded)) is not None:
                self.master.moving.append(moving)
        return bool(violated)

    def _gap(self, objective: float) -> float:
        return relative_gap(objective, self._bound)
