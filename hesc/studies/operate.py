"""The operation of a fixed design on every sample, whether or not it keeps the upper level's limits."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from hesc.backends.methods.answer import Answer
from hesc.backends.methods.subproblem import SubproblemFailed
from hesc.backends.solution import Solution
from hesc.backends.solvers.guarded import solve_program
from hesc.compiler.analysis import (
    dependencies,
    level_expressions,
    levels_read,
    mentions,
    monotonicity_of,
    random_columns,
)
from hesc.compiler.arrays import Affine, Bools, Floats
from hesc.compiler.builder import pick, summed
from hesc.compiler.closed_forms import has_closed_form
from hesc.compiler.ir import UPPER, Constraint, Definition, Problem, Risk
from hesc.compiler.passes.chain import Plan
from hesc.compiler.passes.risk.at_design import risk_alone
from hesc.compiler.sets.empirical import nominal
from hesc.dsl.diagnostics import error
from hesc.options import Options
from hesc.pipeline import Pipeline
from hesc.postsolve.operation import Operation
from hesc.postsolve.outer_approximation import trial_of
from hesc.postsolve.unscaling import Unscaling
from hesc.studies.designs import is_random
from hesc.verify.check import Claims, check
from hesc.verify.check.affine_chances import least_probability
from hesc.verify.check.closed_risks import ClosedRisks
from hesc.verify.check.risks import RiskValues, leaves_samples

_MOST_ROUNDS = 30


def operate(problem: Problem, options: Options) -> tuple[Solution | None, list[str]]:
    """The operation of a problem whose design is fixed, if it has one, and what that rests on."""
    if is_random(problem) and not _reads_decisions(problem):
        return _run_levels(problem, options)
    # Of several optimal operations, the best for the upper level counts: first by its limits, then by cost.
    assumptions: list[str] = []
    for each in _ever_fewer_limits(problem):
        solution, assumptions = _solve(each, options)
        if solution is not None:
            return solution, assumptions
    if not is_random(problem):
        return None, assumptions
    solution, assumptions = _run_levels(problem, options)
    return solution, [
        *assumptions,
        "where a lower level has several optimal operations, any one of them was taken",
    ]


def stated_risks(
    problem: Problem, solution: Solution, risks: Iterable[Risk], options: Options
) -> tuple[dict[int, float], list[str]]:
    """Risks at their worst over their sets, by their columns, and what that rests on. NaN is unknown."""
    monotonicity, values, assumptions = monotonicity_of(problem), {}, []
    units = units_of(problem)
    for risk in risks:
        column, side = int(risk.target[0]), monotonicity.side(risk)
        if leaves_samples(risk):
            values[column], assumed = _off_samples(problem, solution, units, risk, side, options)
            assumptions += assumed
        else:
            values[column] = RiskValues(problem, solution, units, risk, side).on_samples()
    return values, assumptions


def _off_samples(
    problem: Problem, solution: Solution, units: Floats, risk: Risk, side: float, options: Options
) -> tuple[float, list[str]]:
    if risk.measure == "probability":
        return _least_probability(problem, solution, units, risk, options)
    answer = _pipeline(risk_alone(problem, risk, side, solution.point), options).solve()
    unproven = [f"the `{risk.measure}` at {risk.origin.span} is a safe bound"] * (answer.status == "feasible")
    return np.nan if answer.solution is None else side * answer.objective, [*answer.assumptions, *unproven]


def _least_probability(
    problem: Problem, solution: Solution, units: Floats, risk: Risk, options: Options
) -> tuple[float, list[str]]:
    if has_closed_form(risk):
        return ClosedRisks(problem, units).value(risk, 1.0, solution.point), []
    if (least := least_probability(problem, risk, solution, units)) is not None:
        return least, []
    if risk.over.region is None:
        return np.nan, []
    # Over a region, an event is either certain or fails at a point that may take all the mass.
    certain = Constraint("certain", UPPER, Affine.of_columns((), risk.target) - 1.0, ">=", risk.origin)
    alone = risk_alone(problem, risk, -1.0, solution.point)
    upper = replace(alone.levels[UPPER], objective=Affine.of_numbers((), 0.0))
    alone = replace(
        alone, levels=(upper, *alone.levels[UPPER + 1 :]), constraints=(*alone.constraints, certain)
    )
    answer = _pipeline(alone, options).solve()
    if answer.solution is not None:
        return 1.0, list(answer.assumptions)
    return 0.0 if answer.status == "infeasible" else np.nan, []


def _pipeline(problem: Problem, options: Options) -> Pipeline:
    """The method that found a design need not suit the problems that judge it."""
    return Pipeline(problem, replace(options.settings(), method="auto"))


def _solve(problem: Problem, options: Options) -> tuple[Solution | None, list[str]]:
    answer = _pipeline(problem, options).solve()
    unproven = ["the operation is not proven the best for the upper level"] * (answer.status == "feasible")
    return answer.solution, [*answer.assumptions, *unproven]


def _run_levels(problem: Problem, options: Options) -> tuple[Solution | None, list[str]]:
    bare = _without_limits(problem)
    upper = replace(bare.levels[UPPER], objective=Affine.of_numbers((), 0.0))
    definitions = tuple(each for written in bare.definitions for each in _asking_only_to_run(bare, written))
    bare = replace(bare, levels=(upper, *bare.levels[UPPER + 1 :]), definitions=definitions)
    pipeline = _pipeline(bare, options)
    plan, scaling, settings = pipeline.compile(all_binaries=True), pipeline.scaling, pipeline.settings
    if plan.staged.has_prices:
        return _solve(bare, options)
    try:
        plan, found = _with_enough_tangents(pipeline, plan)
        if found.outcome.values is None:
            return None, []
        operation = Operation(plan, found, settings)
        back = Unscaling(scaling, operation.solution())
    except SubproblemFailed as failed:
        raise error(f"`{failed}` has no optimum at this design", hint="bound its decisions") from None
    if settings.clock.expired:
        raise error("the time ran out before every sample was operated", hint="raise `--time-limit`")
    solution = back.solution()
    if _lacks_certain_level(problem, solution):
        return None, []
    verdict = check(bare, solution, back.claims(Claims(operation.evidence)), settings)
    if verdict.faults:
        raise error(f"the operation found fails its check: {verdict.faults[0]}", hint="please report this")
    return verdict.solution, [*(s.detail for s in plan.steps if s.effect == "approximate"), *verdict.doubts]


def _with_enough_tangents(pipeline: Pipeline, plan: Plan) -> tuple[Plan, Answer]:
    """The fixed design, in a plan whose tangents touch the curves where each sample operates."""
    settings, rounds = pipeline.settings, 0
    while True:
        found = Answer(solve_program(plan.staged.master.program), "evaluate", ())
        if found.outcome.values is None or not plan.tangents.curves or rounds == _MOST_ROUNDS:
            return plan, found
        tangents = plan.tangents.refined(trial_of(plan, found, settings), settings.gap)
        if tangents is None or settings.clock.expired:
            return plan, found
        plan, rounds = pipeline.compile_with(tangents), rounds + 1


def _lacks_certain_level(problem: Problem, solution: Solution) -> bool:
    """Whether a lower level that chance does not touch has no operation."""
    values = np.array([level.value for level in problem.levels[UPPER + 1 :]], np.int64)
    return bool(np.isnan(solution.point[values[~random_columns(problem)[values]]]).any())


def _asking_only_to_run(problem: Problem, definition: Definition) -> list[Definition]:
    """In place of a risk, the mean of its lower levels' values on its samples."""
    if not isinstance(definition, Risk):
        return [definition]
    if definition.over.samples is None:
        return []
    values = np.array([problem.levels[level].value for level in levels_of(problem, definition)], np.int64)
    loss = summed(Affine.of_columns((), values), np.zeros(len(values), np.int64), ())
    over = nominal(definition.over)
    return [Risk(definition.target, "expectation", loss, over, definition.origin)]


def units_of(problem: Problem) -> Floats:
    """The size of a typical value of each column, which tolerances are shares of."""
    return Pipeline(problem).scaling.columns


def levels_of(problem: Problem, risk: Risk) -> list[int]:
    """The lower levels that a risk needs run."""
    return sorted({*levels_read(problem, risk.loss), *([] if risk.feasible is None else [risk.feasible])})


def _reads_decisions(problem: Problem) -> bool:
    """Whether it can matter to the upper level which of its optima a lower level takes."""
    chosen = (problem.owner > UPPER) & problem.has_role("decision", "dual")
    return any((dependencies(problem, each) & chosen).any() for each in level_expressions(problem, UPPER))


def _ever_fewer_limits(problem: Problem) -> Iterator[Problem]:
    """With the limits that any open decision bears on; then with those that the upper level can answer."""
    undecided = problem.has_role("decision") & (problem.lower < problem.upper)
    own = undecided & (problem.owner == UPPER)
    with_values = undecided | (problem.has_role("value") & own.any())
    first, second = _with_limits_on(problem, with_values), _with_limits_on(problem, own)
    yield first
    if _limit_count(second) < _limit_count(first):
        yield second


def _limit_count(problem: Problem) -> int:
    return sum(each.body.size for each in problem.constraints) + len(problem.conditions)


def _without_limits(problem: Problem) -> Problem:
    return replace(
        problem,
        constraints=tuple(each for each in problem.constraints if each.level != UPPER),
        conditions=tuple(each for each in problem.conditions if each.level != UPPER),
    )


def _with_limits_on(problem: Problem, columns: Bools) -> Problem:
    """Only those limits of the upper level stay that depend on some of the columns."""
    free = columns.copy()
    for definition in problem.definitions:
        for argument in definition.arguments:
            reached = mentions(argument, free)
            free[definition.target] |= reached.any() if isinstance(definition, Risk) else reached
    constraints = [
        replace(each, body=pick(mentions(each.body, free), each.body)[0]) if each.level == UPPER else each
        for each in problem.constraints
    ]
    conditions = [
        each
        for each in problem.conditions
        if each.level != UPPER or any(mentions(argument, free).any() for argument in each.arguments)
    ]
    return replace(
        problem,
        constraints=tuple(each for each in constraints if each.body.size),
        conditions=tuple(conditions),
    )
