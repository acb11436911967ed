"""The check of every answer against the model as written. It uses no pass.

Only the decisions are taken from the solution. Products, maxima, optimal values and risks are computed
afresh from them, and the constraints must hold with those.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from hesc.backends.settings import Settings
from hesc.backends.solution import Solution
from hesc.compiler.affine_losses import affine_losses
from hesc.compiler.analysis import dependencies, evaluate_definitions, monotonicity_of, random_columns
from hesc.compiler.arrays import Bools, Floats
from hesc.compiler.closed_forms import has_closed_form
from hesc.compiler.ir import UPPER, Problem, Risk, Samples
from hesc.compiler.prices import priced_levels
from hesc.verify.check.affine_chances import least_probability
from hesc.verify.check.affine_risks import with_worst_points, worst_points
from hesc.verify.check.closed_risks import ClosedRisks
from hesc.verify.check.optimality import Evidence, Optimality, optimality, upper_optimality
from hesc.verify.check.prices import price_optimality
from hesc.verify.check.risks import RiskValues, leaves_samples
from hesc.verify.check.rows import Points, Violation, clip_to_bounds, domain_violations, violations

__all__ = ["Claims", "Evidence", "Points", "Verdict", "Violation", "check", "violations"]


@dataclass(frozen=True, eq=False)
class Claims:
    """What a method says beside its solution. `risks` holds those whose worst case lies off the samples.

    `optimal` asks for a test of the upper level's optimality, for whose rows `multipliers` are offered.
    """

    evidence: Callable[[int, Samples | None], Evidence]
    risks: Mapping[int, float] = field(default_factory=dict)
    units: Floats | None = None
    optimal: bool = False
    multipliers: Floats | None = None


@dataclass(eq=False)
class Verdict:
    """`faults` refute the solution. `doubts` could be neither proven nor refuted.

    `upper` is what the upper level's rows as written show of its optimality, if anything.
    """

    solution: Solution
    faults: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    upper: Optimality | None = None


def check(problem: Problem, solution: Solution, claims: Claims, settings: Settings) -> Verdict:
    solution = replace(
        solution, point=solution.point.copy(), runs={s: p.copy() for s, p in solution.runs.items()}
    )
    verdict, priced = Verdict(solution), priced_levels(problem)
    closed = ClosedRisks(problem, claims.units) if any(map(has_closed_form, problem.risks)) else None
    draws = _settle(problem, verdict, claims, closed)
    top = Points(problem, solution.point[None], claims.units)
    verdict.faults += map(str, violations(problem, UPPER, top))
    for drawn, run in solution.runs.items():
        read = _read_on(problem, solution, drawn)
        outside = domain_violations(problem, read, Points(problem, run, claims.units))
        verdict.faults += [f"{each} in sample {each.sample + 1}" for each in outside]
    for level, samples, ran, values in _operations(problem, solution):
        name, points = problem.levels[level].name, Points(problem, values, claims.units)
        for violation in violations(problem, level, points):
            place = "" if samples is None else f" in sample {np.flatnonzero(ran)[violation.sample] + 1}"
            verdict.faults.append(f"{violation}{place}")
        if verdict.faults:
            continue
        if level in priced:
            _check_prices(problem, level, points, _evidence(claims, level, samples, ran), settings, verdict)
            continue
        found = optimality(problem, level, points, _evidence(claims, level, samples, ran), settings)
        if found.beaten_by:
            verdict.faults.append(f"`{name}` has an operation that is better by {found.beaten_by:.3g}")
        elif found.gained:
            verdict.faults.append(
                f"the operation of `{name}` has violations that are worth {found.gained:.3g}"
            )
        elif found.open_by:
            verdict.doubts.append(
                f"the operation of `{name}` is optimal; it is proven to within {found.open_by:.3g}"
            )
        basis = "its rows as written" if found.as_written else "its linear form"
        verdict.notes.append(f"`{name}`: {len(values):,} checked for optimality on {basis}")
    if claims.optimal and not verdict.faults:
        verdict.upper = upper_optimality(problem, top, claims.multipliers, settings)
        if verdict.upper is not None and verdict.upper.gained:
            verdict.faults.append(f"the design has violations that are worth {verdict.upper.gained:.3g}")
    verdict.solution = with_worst_points(problem, solution, draws)
    if closed is not None:
        verdict.solution = closed.with_distributions(verdict.solution)
        verdict.notes.append("risks with a formula: computed anew at the design, with no tangents")
    if draws:
        verdict.notes.append(f"affine losses: {len(draws):,} maximised anew over their sets as written")
    return verdict


def _check_prices(
    problem: Problem,
    level: int,
    points: Points,
    evidence: Callable[[], Evidence],
    settings: Settings,
    verdict: Verdict,
) -> None:
    found, name = price_optimality(problem, level, points, evidence, settings), problem.levels[level].name
    if settings.clock.expired and np.isinf(found.beaten_by + found.duality_gap):
        verdict.doubts.append(f"`{name}` is at its optimum; the time ran out before it was solved afresh")
        return
    if found.beaten_by:
        verdict.faults.append(f"`{name}` has an operation that is better by {found.beaten_by:.3g}")
    elif found.duality_gap:
        verdict.faults.append(
            f"the duals of `{name}` are not optimal: they leave a gap of {found.duality_gap:.3g}"
        )
    duals = ", with the duals used," * any(
        c.level == level and c.duals is not None for c in problem.constraints
    )
    basis = "its rows as written" if found.as_written else "its linear form"
    verdict.notes.append(
        f"`{name}`: {len(points.values):,} solved afresh and checked for optimality{duals} on {basis}"
    )


def _settle(
    problem: Problem, verdict: Verdict, claims: Claims, closed: ClosedRisks | None
) -> dict[Risk, Floats]:
    """Set every column that is no decision to its true value. Returns the worst points of affine losses."""
    solution, monotonicity = verdict.solution, monotonicity_of(problem)
    everywhere = [solution.point[None], *solution.runs.values()]
    for points in everywhere:
        clip_to_bounds(problem, points, claims.units)
        evaluate_definitions(problem, points)
        for level in problem.levels[UPPER + 1 :]:
            idle = np.isnan(points[:, level.value])
            points[:, level.value] = np.where(idle, np.nan, level.objective.at(points)[:, 0])
        evaluate_definitions(problem, points)
    groups, draws = (
        {each.risks[0]: each for each in affine_losses(problem, monotonicity)},
        dict[Risk, Floats](),
    )
    for risk in problem.risks:
        if (group := groups.get(risk)) is not None:
            worst, where = worst_points(problem, group, solution.point, claims.units)
            draws.update(zip(group.risks, where, strict=True))
            for points in everywhere:
                points[:, [each.target[0] for each in group.risks]] = worst
                evaluate_definitions(problem, points)
        if risk in draws:
            continue
        values = RiskValues(problem, solution, claims.units, risk, monotonicity.side(risk))
        if closed is not None and has_closed_form(risk):
            value = closed.value(risk, values.side, solution.point)
        elif (least := least_probability(problem, risk, solution, claims.units)) is not None:
            value = least
        elif not leaves_samples(risk):
            value = values.on_samples()
        elif not np.isnan(value := claims.risks.get(int(risk.target[0]), np.nan)) and (
            reason := values.refutes(value)
        ):
            verdict.faults.append(f"the `{risk.measure}` at {risk.origin.span} is wrong: {reason}")
        for points in everywhere:
            points[:, risk.target] = value
            evaluate_definitions(problem, points)
    return draws


def _read_on(problem: Problem, solution: Solution, samples: Samples) -> Bools:
    """The columns that some risk depends on at these samples."""
    moved = {case.target for case in solution.worst_cases if case.moved is samples}
    read = np.zeros(problem.width, bool)
    for risk in problem.risks:
        if risk.over.samples is samples or risk.target[0] in moved:
            read |= dependencies(problem, risk.loss)
    return read


def _operations(problem: Problem, solution: Solution) -> Iterator[tuple[int, Samples | None, Bools, Floats]]:
    random = random_columns(problem)
    for level in problem.lower_levels:
        value = problem.levels[level].value
        if not random[value]:
            yield level, None, np.ones(1, bool), solution.point[None]
            continue
        for samples, points in solution.runs.items():
            ran = ~np.isnan(points[:, value])
            if ran.any():
                yield level, samples, ran, points if ran.all() else points[ran]


def _evidence(claims: Claims, level: int, samples: Samples | None, ran: Bools) -> Callable[[], Evidence]:
    def evidence() -> Evidence:
        known = claims.evidence(level, samples)
        multipliers = None if known.multipliers is None else known.multipliers[ran]
        return Evidence(known.bounds[ran], known.values[ran], multipliers)

    return evidence
