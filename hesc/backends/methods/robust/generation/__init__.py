"""Column-and-constraint generation (Zeng and Zhao, 2013), for the worst case over a polytope.

The master has a copy of the loss at each worst point so far, and any method solves it.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hesc.backends.methods.answer import Answer
from hesc.backends.methods.robust.generation.subproblem import Scenario, WorstPoint, exceeds
from hesc.backends.methods.subproblem import SubproblemFailed
from hesc.backends.settings import Clock, OutOfTime, Settings, silent
from hesc.backends.solution import WorstCase
from hesc.compiler.affine_losses import tolerated
from hesc.compiler.arrays import Affine, Floats
from hesc.compiler.builder import counting
from hesc.compiler.ir import NATURE, Samples
from hesc.compiler.passes.chain import Plan
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.program import Outcome, Program, relative_gap
from hesc.compiler.program_builder import ProgramBuilder
from hesc.compiler.staged import Ball, Recourse, Staged

NAME = "column-and-constraint-generation"
_FIRST_GAP, _EXACT_BELOW = 1e-2, 1e-4
_RADII = (1e3, 1e6, 1e9)


def generation_step(staged: Staged, detail: str) -> Step:
    nested = any(ball.loss.program.integer.any() for ball in staged.balls if ball.polytope is not None)
    return Step(NAME, "exact", detail + ", nested for the integer recourse" * nested)


class Generation:
    """`solve` takes a plan that has no worst case over a polytope."""

    def __init__(self, plan: Plan, settings: Settings, solve: Callable[[Plan, Settings], Answer]) -> None:
        self._plan, self._settings, self._solve_plan = plan, settings, solve
        balls = plan.staged.balls
        self._base = replace(plan.staged, balls=tuple(ball for ball in balls if ball.polytope is None))
        self._subproblems = [WorstPoint(ball, settings) for ball in balls if ball.polytope is not None]
        self._points = {each.ball: [each.ball.centres[0]] for each in self._subproblems}
        self._bound, self._rounds = -np.inf, 0
        self._best = Answer(Outcome("no_solution"), "", ())
        self._unproven: tuple[float, Floats] | None = None

    def run(self) -> Answer:
        with suppress(SubproblemFailed, OutOfTime):
            self._iterate()
        with suppress(SubproblemFailed, OutOfTime):
            if (
                self._best.outcome.values is None
                and self._unproven is not None
                and self._settings.clock.expired
            ):
                self._prove_late(self._unproven[1])
        best, count = self._best, sum(map(len, self._points.values()))
        milps = sum(each.milps for each in self._subproblems)
        detail = f"{self._rounds:,} rounds, {count:,} scenarios, {milps:,} MILPs for the worst case"
        status = "infeasible" if self._bound == np.inf else best.status
        if best.outcome.values is not None:
            status = "optimal" if self._gap(best.objective) <= self._settings.gap + 1e-8 else "feasible"
        outcome = Outcome(status, best.outcome.values, best.objective, min(self._bound, best.objective))
        steps = tuple(step for step in best.steps if step.name != "extensive-form")
        return replace(best, outcome=outcome, steps=(*steps, generation_step(self._plan.staged, detail)))

    def master(self) -> Staged:
        """Each ball's first point is there already."""
        builder, recourses = ProgramBuilder(self._base.master), list(self._base.recourses)
        for ball, (_, *points) in self._points.items():
            if points:
                axes, name = (counting("scenario", len(points)),), f"{ball.risk.measure}.scenario"
                losses = builder.columns(f"{name}_loss", axes, ball.risk.origin)
                recourses.append(Recourse(ball.loss, np.array(points), axes, ball.design, losses.columns))
                for slope, (epigraph,) in zip(ball.slopes, ball.epigraphs, strict=True):
                    epigraphs = Affine.of_columns(axes, np.full(len(points), epigraph))
                    builder.require(name, epigraphs - losses * slope, ">=", ball.risk.origin)
        return replace(self._base, master=builder.build(), recourses=tuple(recourses))

    def _iterate(self) -> None:
        settings, clock = self._settings, self._settings.clock
        finest, slack = settings.gap / 2, settings.gap / 4 * (settings.gap > _EXACT_BELOW)
        gap = max(finest, _FIRST_GAP) if self._base.master.program.integer.any() else finest
        while not clock.expired and self._gap(self._best.objective) > settings.gap:
            self._rounds += 1
            values = self._trial(gap)
            if values is None:
                return
            estimate = self._search(values)
            if estimate < (self._unproven or (np.inf,))[0]:
                self._unproven = estimate, values
            if self._gap(estimate) <= settings.gap - slack or (gap <= finest and not self._violated()):
                self._prove(values, slack * abs(estimate) if np.isfinite(estimate) else 0.0, clock)
            settings.progress(NAME, self._rounds, self._bound, self._best.objective)
            if self._learn():
                gap = max(finest, min(gap, self._gap(estimate) / 4))
            elif gap > finest or slack:
                gap, slack = finest, slack * (gap > finest)
            else:
                return

    def _trial(self, gap: float) -> Floats | None:
        """The master's optimum. While too few scenarios leave it unbounded, one within a growing box."""
        staged = self.master()
        found = self._solve(staged, staged.master.program, gap)
        self._bound = max(self._bound, found.bound)
        self._best = replace(self._best, method=found.method)
        for radius in _RADII if found.status == "unbounded" else ():
            program = staged.master.program
            design = np.isin(np.arange(program.width), np.concatenate([ball.design for ball in self._points]))
            centre = np.clip(0.0, program.lower, program.upper)
            lower = np.where(design, np.maximum(program.lower, centre - radius), program.lower)
            upper = np.where(design, np.minimum(program.upper, centre + radius), program.upper)
            found = self._solve(staged, replace(program, lower=lower, upper=upper), gap)
            if found.outcome.values is not None:
                self._search(found.outcome.values)
                self._limits(0.0, self._settings.clock)
                if self._learn():
                    return self._trial(gap)
        else:
            if found.status == "unbounded" or found.bound > self._bound:
                self._best = Answer(
                    Outcome("unbounded" if found.status != "infeasible" else "no_solution"), found.method, ()
                )
                return None
        return found.outcome.values

    def _search(self, values: Floats) -> float:
        """The design's objective, if the worst points that a search finds are the worst."""
        for each in self._subproblems:
            each.search(values[each.ball.design], self._points[each.ball])
        return self._completed(values, [each.worst.loss for each in self._subproblems]).objective

    def _limits(self, margin: float, clock: Clock, patient: bool = False) -> list[float]:
        limits = []
        for each in self._subproblems:
            enough = (
                np.inf if patient else each.worst.loss + margin + self._settings.gap * abs(each.worst.loss)
            )
            limits.append(each.prove(margin / len(self._subproblems), enough, clock))
        return limits

    def _prove(self, values: Floats, margin: float, clock: Clock, patient: bool = False) -> None:
        limits = self._limits(margin, clock, patient)
        found = self._completed(values, limits)
        if found.outcome.values is not None and found.objective < self._best.objective:
            targets = [int(each.ball.risk.target[0]) for each in self._subproblems]
            risks = {
                t: self._risk(each.ball, limit)
                for t, each, limit in zip(targets, self._subproblems, limits, strict=True)
            }
            cases = tuple(self._worst_case(each.ball, each.worst) for each in self._subproblems)
            self._best = replace(found, risks={**found.risks, **risks}, worst_cases=found.worst_cases + cases)

    def _prove_late(self, values: Floats) -> None:
        """A design is worth some moments beyond the time limit."""
        clock = self._settings.clock.overtime()
        self._prove(values, _FIRST_GAP * abs(self._search(values)), clock, patient=True)

    def _violated(self) -> list[WorstPoint]:
        return [each for each in self._subproblems if exceeds(each.worst.loss, each.known_loss)]

    def _learn(self) -> bool:
        for each in (violated := self._violated()):
            self._points[each.ball].append(each.worst.point)
        return bool(violated)

    def _completed(self, values: Floats, losses: list[float]) -> Answer:
        """The best solution at the design and the integers of `values`, with these worst losses."""
        if np.isinf(losses).any():
            return Answer(Outcome("no_solution"), "", ())
        program = self._base.master.program
        fixed = np.concatenate([np.flatnonzero(program.integer), *(ball.design for ball in self._points)])
        program = program.fixing(fixed, values[fixed])
        for ball, loss in zip(self._points, losses, strict=True):
            program.lower[ball.epigraphs[:, 0]] = ball.slopes * loss
        return self._solve(self._base, program, self._settings.gap / 10, self._settings.clock.overtime())

    def _solve(self, staged: Staged, program: Program, gap: float, clock: Clock | None = None) -> Answer:
        plan = replace(self._plan, staged=replace(staged, master=replace(staged.master, program=program)))
        settings = replace(self._settings, gap=gap, clock=clock or self._settings.clock, progress=silent)
        return self._solve_plan(plan, settings)

    def _gap(self, objective: float) -> float:
        return relative_gap(objective, self._bound)

    @staticmethod
    def _risk(ball: Ball, loss: float) -> float:
        return ball.side * (loss - tolerated(ball.risk))

    def _worst_case(self, ball: Ball, worst: Scenario) -> WorstCase:
        nature, name = (
            np.flatnonzero(self._plan.problem.owner == NATURE),
            f"{ball.risk.over.name} (worst case)",
        )
        return WorstCase(
            int(ball.risk.target[0]), Samples(name, nature, worst.point[None, :-1], np.ones(1)), None
        )
