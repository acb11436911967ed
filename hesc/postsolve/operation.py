"""From a method's design to a whole solution: every lower level, run at its optimum on every sample.

A merged lower level need not be at its optimum where the upper level has slack, so each is solved again.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from hesc.backends.methods.answer import Answer, Operator
from hesc.backends.methods.benders.recourse import RecourseOracle
from hesc.backends.settings import Settings
from hesc.backends.solution import Solution
from hesc.backends.solvers.guarded import solve_program
from hesc.compiler.analysis import levels_read, random_columns
from hesc.compiler.arrays import Floats
from hesc.compiler.ir import NATURE, Samples
from hesc.compiler.parametric import Expansion
from hesc.compiler.passes.chain import Plan
from hesc.compiler.staged import Recourse
from hesc.compiler.templates import level_template
from hesc.postsolve.priced_evidence import priced_evidence
from hesc.verify.check import Evidence


@dataclass(frozen=True, eq=False)
class _Optima:
    decisions: Floats
    evidence: Evidence


@dataclass(eq=False)
class _Run:
    """One lower level on one set of samples, at the design."""

    recourse: Recourse
    design: Floats
    settings: Settings
    start: Floats | None = None
    oracle: Operator | None = None
    priced: Callable[[], Evidence] | None = None
    """For a follower whose operation and duals the method has chosen."""

    @cached_property
    def optima(self) -> _Optima:
        if self.priced is not None and self.start is not None:
            return _Optima(self.start, self.priced())
        if self.recourse.template.program.integer.any():
            return self._whole_optima()
        replies = (self.oracle or RecourseOracle(self.recourse)).operate(self.design)
        values, decisions = np.where(replies.feasible, replies.values, np.inf), replies.decisions
        assert decisions is not None
        if self.start is not None:
            # A design on the edge of feasibility may pass one solve's tolerance and not another's.
            decisions[np.isinf(values)] = self.start[np.isinf(values)]
        return _Optima(decisions, Evidence(values, values, -replies.weights[:, :-1]))

    def _whole_optima(self) -> _Optima:
        template, settings = self.recourse.template, replace(self.settings, gap=self.settings.gap / 2)
        points = self.recourse.points
        decisions = (
            np.full((len(points), template.program.width), np.nan)
            if self.start is None
            else self.start.copy()
        )
        bounds, values = np.zeros((2, len(points)))
        for n, program in enumerate(template.programs(self.design, points)):
            outcome = solve_program(program, settings, None if self.start is None else self.start[n])
            bounds[n], values[n] = outcome.bound, outcome.objective
            if outcome.values is not None:
                decisions[n] = outcome.values
        return _Optima(decisions, Evidence(bounds, values))


class Operation:
    def __init__(self, plan: Plan, found: Answer, settings: Settings) -> None:
        assert found.outcome.values is not None
        self._plan, self._found, self._settings = plan, found, settings
        self._values, places = found.outcome.values, plan.staged.places
        self._point = np.where(places >= 0, np.append(self._values, 0.0)[places], 0.0)
        self._runs = {(run.recourse.level, run.recourse.samples): run for run in self._planned_runs()}
        for level, samples in self._further_runs():
            if (level, samples) not in self._runs:
                self._runs[level, samples] = self._run(level, samples)

    def evidence(self, level: int, samples: Samples | None) -> Evidence:
        evidence, problem = self._runs[level, samples].optima.evidence, self._plan.unlinearised
        if any(
            each.is_curved and (problem.owner[each.target] == level).any() for each in problem.definitions
        ):
            # The optimum under tangents is a bound, and no operation need reach it.
            return replace(evidence, values=np.full(len(evidence.values), np.inf))
        return evidence

    def of(self, number: int) -> tuple[Floats | None, Floats | None]:
        """The decisions of one of the plan's recourses and its duals, where they are known."""
        recourse, starts = self._plan.staged.recourses[number], self._found.starts
        if recourse.level is None:
            return starts[number] if starts else None, None
        optima, exposed = self._runs[recourse.level, recourse.samples].optima, recourse.decisions
        return optima.decisions if exposed is None else self._values[exposed], optima.evidence.multipliers

    def solution(self) -> Solution:
        problem = self._plan.problem
        point = np.where(random_columns(problem), np.nan, self._point)[None]
        self._write(point, None)
        runs = {}
        sets = [risk.over.samples for risk in problem.risks] + [
            case.moved for case in self._found.worst_cases
        ]
        for samples in dict.fromkeys(each for each in sets if each is not None):
            points = np.repeat(point, len(samples), axis=0)
            points[:, problem.owner == NATURE] = np.nan
            points[:, samples.columns] = samples.values
            self._write(points, samples)
            runs[samples] = self._plan.restore(points)
        return Solution(self._plan.restore(point)[0], runs, self._found.worst_cases)

    def _write(self, points: Floats, samples: Samples | None) -> None:
        for (level, each), run in self._runs.items():
            if each is samples:
                exposed = run.recourse.decisions
                decisions = run.optima.decisions if exposed is None else self._values[exposed]
                idle = np.isnan(decisions).any(axis=1)
                if run.recourse.values is None and not decisions.size:
                    idle = np.isinf(run.optima.evidence.values)
                points[:, self._plan.problem.owner == level] = np.where(idle, np.nan, 0.0)[:, None]
                points[:, run.recourse.template.own] = decisions
                points[:, self._plan.problem.levels[level or 0].value] = np.where(idle, np.nan, 0.0)
                if (marks := run.recourse.template.duals) is not None and run.priced is None:
                    duals = run.optima.evidence.multipliers
                    points[:, run.recourse.template.own[marks[marks >= 0]]] = (
                        np.nan
                        if duals is None
                        else self._plan.problem.levels[level or 0].sign * duals[:, np.flatnonzero(marks >= 0)]
                    )

    def _planned_runs(self) -> Iterator[_Run]:
        found = self._found
        for number, recourse in enumerate(self._plan.staged.recourses):
            if recourse.level is not None:
                start = found.starts[number] if found.starts else None
                oracle = found.oracles[number] if found.oracles else None
                priced = None
                if found.multipliers and recourse.follower:
                    priced = partial(priced_evidence, self._plan.staged, number, found, self._settings)
                yield _Run(recourse, self._values[recourse.design], self._settings, start, oracle, priced)

    def _further_runs(self) -> Iterator[tuple[int, Samples]]:
        """Levels that only need to be feasible often enough, and those at the worst case's points."""
        problem = self._plan.unlinearised
        random = random_columns(problem)
        for risk in problem.risks:
            moved = [case.moved for case in self._found.worst_cases if case.target == risk.target[0]]
            if risk.feasible is not None:
                yield from ((risk.feasible, each) for each in (risk.over.samples, *moved) if each is not None)
            for level in levels_read(problem, risk.loss) if moved else ():
                if random[problem.levels[level].value]:
                    yield level, moved[0]

    def _run(self, level: int, samples: Samples) -> _Run:
        expand = Expansion(self._plan.problem)
        template = level_template(self._plan.problem, level, expand)
        recourse = Recourse(
            template, expand.points(samples), (), template.design, None, level=level, samples=samples
        )
        return _Run(recourse, self._point[template.design], self._settings)
