"""Solve a plan whose curves are tangents, adding tangents until the model as written is solved too."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from hesc.backends.methods.answer import Answer
from hesc.backends.methods.unbounded import unbounded_level
from hesc.backends.settings import OutOfTime, Settings
from hesc.compiler.analysis import evaluate_definitions
from hesc.compiler.arrays import Floats
from hesc.compiler.passes.chain import Plan
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.program import relative_gap
from hesc.compiler.tangents import Tangents, Trial
from hesc.compiler.usage import redefining
from hesc.postsolve.operation import Operation

_MOST_ROUNDS, _MOST_FINENESS = 60, 2
_POLISHING_ROUNDS = ((2_000, 8), (30_000, 2), (300_000, 1))
"""Up to so many copies of tangents, so many more rounds follow once the gap is closed."""
_MOST_EVEN_TANGENTS = 50_000
_STEEPER = "no tangent bounds the objective; far denser and steeper ones than the first were tried"


@dataclass(eq=False)
class OuterApproximation:
    """Every round's bound is true, and every round's point is checked on the true curves.

    `unit` is that of the objective. `is_futile` tells a point that more tangents will not mend.
    """

    plan: Plan
    settings: Settings
    unit: float
    bound: float
    replan: Callable[[Tangents], Plan]
    run: Callable[[Plan, Settings], Answer]
    verify: Callable[[Answer, Plan, float], Answer]
    is_futile: Callable[[Plan, Answer], bool]
    _best: Answer | None = None
    _best_found: tuple[Answer, Plan] | None = None
    _rounds: int = 0
    _polished: int = 0

    def solve(self) -> tuple[Answer, Answer]:
        """What the method found for the last `plan`, and the best checked answer."""
        found, answer = self._first_round()
        with suppress(OutOfTime):
            while self._rounds < _MOST_ROUNDS and not self.settings.clock.expired:
                if found.outcome.values is None or (
                    answer.solution is None and self.is_futile(self.plan, found)
                ):
                    break
                whole = self._whole_values(found)
                if self._refine(found, answer) is None:
                    break
                if whole is not None and self._settle(whole):
                    break
                found, answer = self._round()
        return found, self._concluded(answer)

    def _first_round(self) -> tuple[Answer, Answer]:
        """Too few tangents may leave a bounded model without a bound."""
        while True:
            last = self.plan.tangents.fineness >= _MOST_FINENESS
            if last or unbounded_level(self.plan) is None:
                found, answer = self._round()
                if found.status != "unbounded":
                    return found, answer
                if last:
                    return found, replace(answer, assumptions=(*answer.assumptions, _STEEPER))
            if self.settings.clock.expired:
                raise OutOfTime
            self.plan = self.replan(self.plan.tangents.finer())

    def _round(self, whole: Floats | None = None) -> tuple[Answer, Answer]:
        """With `whole`, the integers are fixed there, and the method's bound is none for the model."""
        plan, self._rounds = self.plan, self._rounds + 1
        if whole is not None:
            program = plan.staged.master.program
            master = replace(
                plan.staged.master, program=program.fixing(np.flatnonzero(program.integer), whole)
            )
            plan = replace(plan, staged=replace(plan.staged, master=master))
        found = self.run(plan, replace(self.settings, gap=self.settings.gap / 2))
        told = found if whole is None else replace(found, outcome=replace(found.outcome, bound=-np.inf))
        answer = self.verify(told, self.plan, self.bound)
        self.bound = max(self.bound, answer.bound)
        if answer.solution is not None and (self._best is None or self._improves(answer, found, self._best)):
            self._best, self._best_found = answer, (told, self.plan)
        return found, answer

    def _improves(self, answer: Answer, found: Answer, best: Answer) -> bool:
        """Within the gap the later point counts, since its tangents give the better duals."""
        settled = answer.status == "optimal" and not _has_doubts(answer, found)
        return settled or answer.objective <= best.objective

    def _settle(self, whole: Floats) -> bool:
        """Add the tangents that one choice of integers needs, by LPs. True if that solves the model."""
        while self._rounds < _MOST_ROUNDS and not self.settings.clock.expired:
            found, answer = self._round(whole)
            if found.outcome.values is None or self._refine(found, answer) is None:
                break
        self._polished = 0
        return self._best is not None and self._is_closed(self._best)

    def _refine(self, found: Answer, answer: Answer) -> Plan | None:
        """The next plan, if the point calls for one."""
        error = relative_gap(answer.objective, found.objective * self.unit)
        met = (answer.status == "optimal" or error <= self.settings.gap / 4) and not _has_doubts(
            answer, found
        )
        if met:
            # The cost is flat at the optimum, so decisions and duals have only half of its digits.
            self._polished += 1
            if self._polished > self._polishing_rounds(found):
                return None
        evenly = bool(self.plan.margins) and not met and self.plan.tangents.count < _MOST_EVEN_TANGENTS
        tangents = self.plan.tangents.refined(
            trial_of(self.plan, found, self.settings), self.settings.gap if met else 0.0, evenly
        )
        if tangents is None:
            return None
        self.plan = self.replan(tangents)
        return self.plan

    def _polishing_rounds(self, found: Answer) -> int:
        """They serve only where the method's own answer is exact."""
        staged = self.plan.staged
        whole_operation = any(each.template.program.integer.any() for each in staged.recourses)
        if whole_operation or staged.balls or relative_gap(found.objective, found.bound) > 1e-8:
            return 0
        size = self.plan.tangents.count * max((len(each.points) for each in staged.recourses), default=1)
        return max((rounds for most, rounds in _POLISHING_ROUNDS if size <= most), default=0)

    def _whole_values(self, found: Answer) -> Floats | None:
        """The master's integers, where fixing them leaves an LP. More tangents do not change their order."""
        staged, values = self.plan.staged, found.outcome.values
        integer = staged.master.program.integer
        if values is None or not integer.any() or found.method != "extensive" or staged.balls:
            return None
        if any(each.template.program.integer.any() for each in staged.recourses):
            return None
        return np.round(values[: len(integer)][integer])

    def _is_closed(self, answer: Answer) -> bool:
        return relative_gap(answer.objective / self.unit, self.bound / self.unit) <= self.settings.gap + 1e-7

    def _concluded(self, last: Answer) -> Answer:
        best = self._best or last
        if self._best_found is not None and best.status != "optimal" and best.bound < self.bound < np.inf:
            best = self.verify(*self._best_found, self.bound)
        if self.settings.clock.expired:
            best = replace(best, shortfall=None)
        rounds = f"{self._rounds:,} {'round' if self._rounds == 1 else 'rounds'}"
        step = Step("outer-approximation", "exact", f"{rounds} of tangents, each checked on the true curves")
        return replace(best, steps=(*best.steps[:-1], step, *best.steps[-1:]))


def trial_of(plan: Plan, found: Answer, settings: Settings) -> Trial:
    """Where a design and its operations under the plan's tangents meet the true curves."""
    assert found.outcome.values is not None
    problem = plan.unlinearised
    solution = Operation(replace(plan, restore=redefining(problem)), found, settings).solution()
    points = np.vstack([solution.point, *solution.runs.values()])
    for level in (problem.levels[number] for number in problem.lower_levels):
        points[:, level.value] += level.objective.at(points)[:, 0]
    evaluate_definitions(problem, points)
    return Trial(found.outcome.values, points)


def _has_doubts(answer: Answer, found: Answer) -> bool:
    """Whether the check could not prove some operation optimal."""
    given = len(found.assumptions) + sum(step.effect == "approximate" for step in answer.steps)
    return len(answer.assumptions) > given
