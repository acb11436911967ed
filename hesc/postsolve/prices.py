"""Dual values of the constraints as written, whichever passes and method the solution came through."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from hesc.backends.methods.answer import Answer
from hesc.backends.methods.subproblem import SubproblemFailed
from hesc.backends.settings import Clock, OutOfTime, Settings
from hesc.backends.solution import Duals, Prices, Solution
from hesc.backends.solvers.choice import using
from hesc.backends.solvers.session import Session
from hesc.backends.solvers.warm_start import solve_from
from hesc.compiler.analysis import mentions
from hesc.compiler.arrays import Floats
from hesc.compiler.ir import UPPER, Constraint, Problem, Samples
from hesc.compiler.passes.chain import Plan
from hesc.compiler.passes.decompose.extensive import extensive_form
from hesc.compiler.program import Block, Outcome, Program, relative_gap
from hesc.compiler.staged import Recourse, Staged
from hesc.errors import HescError
from hesc.postsolve.operation import Operation
from hesc.postsolve.unscaling import Unscaling

_MOST_NONZEROS_TO_UNROLL = 200_000
"""Over more than these in samples' copies, the duals of a master with cuts must do."""
_LEAST_SECONDS = 5.0
_EXACT = 1e-7

_FIXED = "the duals are those of the LP that is left when the integer decisions are fixed at the solution"
_FROM_CUTS = "the upper level's duals come from cutting planes, so a smaller `--gap` makes them more exact"
_FROM_TANGENTS = "the duals come from tangents to the curves, so a smaller `--gap` makes them more exact"
_OF_CHANCES = "a chance constraint off the samples has no dual; `hesc pareto` varies its level"


class _NoDuals(Exception):
    """Says why a level has none."""


class DualRecovery:
    """Keeps what the duals need of a solve, but none of its solvers or workers. Figures are scaled."""

    def __init__(
        self,
        plan: Plan,
        found: Answer,
        operation: Operation,
        solution: Solution,
        settings: Settings,
        solve: Callable[[Plan, Settings], Answer],
    ) -> None:
        assert found.outcome.values is not None
        self._plan, self._outcome, self._values = plan, found.outcome, found.outcome.values
        self._solution, self._settings, self._solve = solution, settings, solve
        self._operations = [operation.of(number) for number in range(len(plan.staged.recourses))]
        self._seconds = max(settings.clock.remaining, _LEAST_SECONDS)
        self._has_integers = any(each.integer.any() for each in _programs(plan.staged))

    def duals(self, problem: Problem, back: Unscaling, optimal: bool) -> Duals:
        """`problem` is the model as written."""
        prices: list[Prices] = []
        notes = [_FIXED] if any(_chooses_integers(each) for each in _programs(self._plan.staged)) else []
        notes += [_FROM_TANGENTS] if self._plan.tangents.curves else []
        levels = {each.level for each in problem.constraints}
        with using(self._timed):
            try:
                if UPPER in levels:
                    duals, exact = self._of_upper(optimal)
                    written = self._written(problem, UPPER, None, self._loose.staged.master.rows, duals[None])
                    chances = _chance_constraints_off_samples(problem)
                    prices += [each for each in written if each.constraint not in chances]
                    notes += [_OF_CHANCES] if chances else []
                    notes += [] if exact else [_FROM_CUTS]
            except (_NoDuals, HescError, SubproblemFailed) as failure:
                notes.append(f"the upper level has no duals, because {_reason(failure)}")
            reasons = dict.fromkeys(levels - {UPPER}, "its optimal value is in no objective or constraint")
            stated = {None, *(risk.over.samples for risk in self._plan.problem.risks)}
            for number, each in enumerate(self._plan.staged.recourses):
                if each.level in levels and each.samples in stated:
                    try:
                        duals = self._of_lower(number)
                        rows = self._loose.staged.recourses[number].template.rows
                        prices += self._written(problem, each.level, each.samples, rows, duals)
                        reasons.pop(each.level, None)
                    except (_NoDuals, HescError) as failure:
                        reasons[each.level] = _reason(failure)
        notes += [f"`{problem.levels[n].name}` has no duals, because {why}" for n, why in reasons.items()]
        return Duals(back.prices(prices), "; ".join(each for each in notes if prices or each != _FIXED))

    @cached_property
    def _loose(self) -> Plan:
        """A tight big-M repeats the constraint that it was derived from, and may take that one's dual."""
        if not self._has_integers:
            return self._plan
        loose = self._plan.with_loose_big_ms()
        if _widths(loose.staged) != _widths(self._plan.staged):
            raise _NoDuals("its big-M rows cannot be told from its constraints")
        return loose

    @cached_property
    def _timed(self) -> Settings:
        """The duals may be read long after the run's clock has run out."""
        return replace(self._settings, clock=Clock(self._seconds))

    def _of_upper(self, optimal: bool) -> tuple[Floats, bool]:
        """The duals of the master's rows, and whether they are those of the whole LP."""
        plan, outcome = self._plan, self._outcome
        if plan.staged.has_followers:
            raise _NoDuals("a bilevel model's optimum is not convex in its right sides")
        if any(step.effect == "conservative" for step in plan.steps) or not (optimal or self._has_integers):
            raise _NoDuals("the solution is not proven optimal")
        of_whole_lp = outcome.column_duals is not None and not (self._has_integers or plan.staged.balls)
        closed = relative_gap(outcome.objective, outcome.bound) <= _EXACT
        if of_whole_lp and closed and outcome.row_duals is not None:
            return outcome.row_duals, True
        staged = self._loose.staged
        master = replace(staged.master, program=_fixed(staged.master.program, self._values))
        staged = replace(staged, master=master)
        if staged.balls or (
            _too_many_samples(staged) and not any(p.integer.any() for p in _programs(staged))
        ):
            if self._has_integers:
                outcome = self._solve(replace(self._loose, staged=staged), self._timed).outcome
            if outcome.row_duals is not None:
                return self._agreeing(outcome), False
        if staged.balls:
            raise _NoDuals("its worst case was not found by an LP")
        return self._agreeing(self._whole_lp(staged)), True

    def _whole_lp(self, staged: Staged) -> Outcome:
        try:
            extensive = extensive_form(staged)
        except HescError:
            raise _NoDuals("its extensive form is too large") from None
        program, width = extensive.named.program, staged.master.program.width
        point = np.full(program.width, np.nan)
        for columns, (decisions, _) in zip(extensive.copies, self._operations, strict=True):
            point[columns] = np.nan if decisions is None else decisions
        point[:width] = self._values[:width]
        return solve_from(_fixed(program, point), point, self._timed.clock)

    def _agreeing(self, outcome: Outcome) -> Floats:
        if outcome.row_duals is None or outcome.status != "optimal":
            raise OutOfTime if self._timed.clock.expired else _NoDuals("the solver failed on their LP")
        low, high = sorted([outcome.objective, self._outcome.objective])
        if relative_gap(high, low) > 2 * self._settings.gap + 1e-6:
            raise _NoDuals("the solution is not optimal for its own integer decisions")
        return outcome.row_duals

    def _of_lower(self, number: int) -> Floats:
        """A row for each sample, at the design. It is NaN where the level has no optimum."""
        decisions, duals = self._operations[number]
        chosen = self._plan.staged.has_prices and self._plan.staged.recourses[number].follower
        if duals is not None and (chosen or not self._plan.problem.integer.any()):
            return duals
        recourse: Recourse = self._loose.staged.recourses[number]
        template, program = recourse.template, recourse.template.program
        assert decisions is not None
        session, rows = Session(program.relaxed()), np.arange(program.height)
        integers, duals = np.flatnonzero(program.integer), np.full((len(decisions), program.height), np.nan)
        for n, shifted in enumerate(template.programs(self._values[recourse.design], recourse.points)):
            whole = np.round(decisions[n, integers])
            session = session if template.terms is None else Session(shifted.relaxed())
            if not np.isnan(whole).any():
                session.set_bounds(integers, whole, whole)
                session.set_row_bounds(rows, shifted.row_lower, shifted.row_upper)
                if (found := session.solve().row_duals) is not None:
                    duals[n] = found
        return duals

    def _written(
        self, problem: Problem, level: int, samples: Samples | None, blocks: Sequence[Block], duals: Floats
    ) -> Iterator[Prices]:
        """From a program's rows to the constraints of the last pass, and from those to the model's."""
        last = self._loose.problem.constraints
        points = self._solution.point[None] if samples is None else self._solution.runs[samples]
        own = {
            number: np.where(blocks[block].indices >= 0, duals[:, blocks[block].indices], np.nan)
            for number, block in _matches(last, level, [(b.name, b.axes, b.origin) for b in blocks])
        }
        for number in sorted(own, reverse=True):
            for each in last[number].restates:
                if each.constraint in own:
                    shares = np.nan_to_num(own[number][:, each.rows]) * each.factors(points)
                    np.add.at(own[each.constraint].T, each.elements, shares.T)
        keys = [_key(each) if number in own else None for number, each in enumerate(last)]
        for number, later in _matches(problem.constraints, level, keys):
            yield Prices(number, samples, problem.levels[level].sign * own[later] + 0.0)


def _chance_constraints_off_samples(problem: Problem) -> set[int]:
    """The level of each goes into the coefficients of other rows, so the dual of its own row says nothing."""
    targets = np.zeros(problem.width, bool)
    for risk in problem.risks:
        targets[risk.target] = risk.measure == "probability" and risk.over.leaves_samples
    if not targets.any():
        return set()
    return {number for number, each in enumerate(problem.constraints) if mentions(each.body, targets).any()}


def _key(constraint: Constraint) -> object:
    return constraint.name, constraint.body.axes, constraint.origin


def _matches(
    constraints: Sequence[Constraint], level: int, keys: Sequence[object]
) -> Iterator[tuple[int, int]]:
    """Passes keep the order of constraints, so those of one name and place are told apart by it."""
    waiting: dict[object, list[int]] = {}
    for position, key in enumerate(keys):
        waiting.setdefault(key, []).append(position)
    for number, each in enumerate(constraints):
        if each.level == level and (alike := waiting.get(_key(each))):
            yield number, alike.pop(0)


def _programs(staged: Staged) -> list[Program]:
    return [staged.master.program, *(each.template.program for each in staged.recourses)]


def _widths(staged: Staged) -> list[int]:
    return [each.width for each in _programs(staged)]


def _reason(failure: Exception) -> str:
    if isinstance(failure, _NoDuals):
        return str(failure)
    return (
        "their LP reached the time limit"
        if isinstance(failure, OutOfTime)
        else "the solver failed on their LP"
    )


def _chooses_integers(program: Program) -> bool:
    return bool((program.integer & (program.lower < program.upper)).any())


def _fixed(program: Program, point: Floats) -> Program:
    integers = np.flatnonzero(program.integer)
    if np.isnan(point[integers]).any():
        raise _NoDuals("the method does not report all its integer decisions")
    return program.fixing(integers, np.round(point[integers])).relaxed()


def _too_many_samples(staged: Staged) -> bool:
    copies = sum((len(each.points) - 1) * each.template.program.matrix.nnz for each in staged.recourses)
    return copies + sum(3 * len(each.samples) ** 2 for each in staged.transports) > _MOST_NONZEROS_TO_UNROLL
