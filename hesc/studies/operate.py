"""The operation of a fixed design on every sample, whether or not it keeps the upper level's limits."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from hesc.backends.algorithms.subproblem import SubproblemFailed
from hesc.backends.check import Claims, check
from hesc.backends.check.risks import RiskValues, leaves_samples
from hesc.backends.highs import solve_program
from hesc.backends.methods import Found
from hesc.backends.operation import Operation
from hesc.backends.solution import Solution
from hesc.backends.solving import Solver
from hesc.compiler.analysis import dependencies, levels_read, mentions, pressure_on, random_columns
from hesc.compiler.arrays import Affine
from hesc.compiler.builder import pick, summed
from hesc.compiler.ir import UPPER, Definition, Problem, Risk
from hesc.compiler.planner import Planner
from hesc.dsl.diagnostics import ModelError, error
from hesc.options import Options
from hesc.studies.designs import is_random


def operate(problem: Problem, options: Options) -> tuple[Solution | None, list[str]]:
    """The operation of a problem whose design is fixed, if it has one, and what that rests on."""
    if not is_random(problem):
        return _solve(_without_design_limits(problem), options)
    if not _reads_decisions(problem):
        return _run_levels(problem, options)
    # Of several optimal operations, the best for the upper level counts.
    for each in (problem, _without_limits(problem)):
        solution, assumptions = _solve(each, options)
        if solution is not None:
            return solution, assumptions
    solution, assumptions = _run_levels(problem, options)
    return solution, [
        *assumptions,
        "where a sample has several optimal operations, any one of them was taken",
    ]


def stated_risks(
    problem: Problem, solution: Solution, risks: Iterable[Risk], options: Options
) -> tuple[dict[int, float], list[str]]:
    """Risks at their worst over their sets, by their columns, and what that rests on. NaN is unknown."""
    pressure, values, assumptions = pressure_on(problem), {}, []
    for risk in risks:
        column, side = int(risk.target[0]), pressure.side(risk)
        if leaves_samples(risk):
            values[column], assumed = _off_samples(problem, risk, side, options)
            assumptions += assumed
        else:
            values[column] = RiskValues(problem, solution, None, risk, side).on_samples()
    return values, assumptions


def _off_samples(problem: Problem, risk: Risk, side: float, options: Options) -> tuple[float, list[str]]:
    objective, alone = Affine.of_columns((), risk.target), _without_limits(problem)
    upper = replace(
        alone.levels[UPPER], objective=objective, maximize=side < 0 or risk.measure == "probability"
    )
    try:
        solution, assumptions = _solve(replace(alone, levels=(upper, *alone.levels[1:])), options)
    except ModelError:
        return np.nan, []
    return np.nan if solution is None else float(solution.point[risk.target[0]]), assumptions


def _solve(problem: Problem, options: Options) -> tuple[Solution | None, list[str]]:
    method = "auto" if options.method in ("search", "heuristic") else options.method
    answer = Solver(problem, method, options.worst_case, options.settings()).solve()
    unproven = ["the operation is not proven the best for the upper level"] * (answer.status == "feasible")
    return answer.solution, [*answer.assumptions, *unproven]


def _run_levels(problem: Problem, options: Options) -> tuple[Solution | None, list[str]]:
    bare, settings = _without_limits(problem), options.settings()
    upper = replace(bare.levels[UPPER], objective=Affine.of_numbers((), 0.0))
    definitions = tuple(each for written in bare.definitions for each in _asking_only_to_run(bare, written))
    bare = replace(bare, levels=(upper, *bare.levels[1:]), definitions=definitions)
    plan = Planner(bare, solve_program).plan()
    sizes = solve_program(plan.staged.master.program)
    if sizes.values is None:
        return None, []
    try:
        operation = Operation(plan, Found(sizes, "evaluate", ()), settings)
        solution = operation.solution()
    except SubproblemFailed as failed:
        raise error(f"`{failed}` has no optimum at this design", hint="bound its decisions") from None
    if settings.clock.expired:
        raise error("the time ran out before every sample was operated", hint="raise `--time-limit`")
    levels = [problem.levels[level].value for level in problem.lower_levels]
    verdict = check(bare, solution, Claims(operation.evidence), settings)
    if verdict.faults and not _lacks_certain_level(problem, solution, levels):
        raise error(f"the operation found fails its check: {verdict.faults[0]}", hint="please report this")
    return (None, []) if verdict.faults else (verdict.solution, verdict.doubts)


def _lacks_certain_level(problem: Problem, solution: Solution, values: list[int | None]) -> bool:
    """Whether a lower level that chance does not touch has no operation."""
    random = random_columns(problem)
    return any(not random[value] and np.isnan(solution.point[value]) for value in values)


def _asking_only_to_run(problem: Problem, definition: Definition) -> list[Definition]:
    """In place of a risk, the mean of its lower levels' values on its samples."""
    if not isinstance(definition, Risk):
        return [definition]
    if definition.over.samples is None:
        return []
    values = np.array([problem.levels[level].value for level in levels_of(problem, definition)], np.int64)
    loss = summed(Affine.of_columns((), values), np.zeros(len(values), np.int64), ())
    over = replace(definition.over, kind="samples", radius=0.0)
    return [Risk(definition.target, "expectation", loss, over, definition.origin)]


def levels_of(problem: Problem, risk: Risk) -> list[int]:
    """The lower levels that a risk needs run."""
    return sorted({*levels_read(problem, risk.loss), *([] if risk.feasible is None else [risk.feasible])})


def _reads_decisions(problem: Problem) -> bool:
    chosen = (problem.owner > UPPER) & problem.has_role("decision")
    return any((dependencies(problem, risk.loss) & chosen).any() for risk in problem.risks)


def _without_limits(problem: Problem) -> Problem:
    return replace(
        problem,
        constraints=tuple(each for each in problem.constraints if each.level != UPPER),
        conditions=tuple(each for each in problem.conditions if each.level != UPPER),
    )


def _without_design_limits(problem: Problem) -> Problem:
    """Only those upper-level rows stay that a free decision of the upper level can answer."""
    free = (problem.owner == UPPER) & problem.has_role("decision") & (problem.lower < problem.upper)
    if not free.any():
        return _without_limits(problem)
    for definition in problem.definitions:
        for argument in () if isinstance(definition, Risk) else definition.arguments:
            free[definition.target] |= mentions(argument, free)
    constraints = [
        replace(each, body=pick(mentions(each.body, free), each.body)[0]) if each.level == UPPER else each
        for each in problem.constraints
    ]
    return replace(problem, constraints=tuple(each for each in constraints if each.body.size))
