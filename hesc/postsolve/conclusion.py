"""What a method found, checked against the model as written."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from hesc.backends.methods.answer import Answer
from hesc.backends.settings import Settings, silent
from hesc.backends.solution import LazyDuals
from hesc.compiler.ir import UPPER
from hesc.compiler.passes.chain import Plan
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.passes.risk.reported import bearing
from hesc.compiler.passes.scale import Scaling
from hesc.compiler.program import Outcome, relative_gap
from hesc.postsolve.moves_between_samples import with_moves_between_samples
from hesc.postsolve.operation import Operation
from hesc.postsolve.prices import DualRecovery
from hesc.postsolve.saddle_points import with_saddle_points
from hesc.postsolve.unscaling import Unscaling
from hesc.verify.check import Claims, Verdict, check


def conclude(
    scaling: Scaling,
    plan: Plan,
    found: Answer,
    settings: Settings,
    solve: Callable[[Plan, Settings], Answer],
    bound: float = -np.inf,
) -> Answer:
    """Check what a method found, and claim no more than the passes and the check allow."""
    problem, unit = scaling.written, float(scaling.objectives[UPPER])
    outcome, steps = found.outcome, scaling.steps + plan.steps + found.steps
    assumptions = tuple(each + " (in scaled units)" * len(scaling.steps) for each in found.assumptions)
    assumptions += tuple(step.detail for step in steps if step.effect == "approximate")
    conservative = any(step.effect == "conservative" for step in plan.steps)
    bound = -np.inf if conservative else max(bound, outcome.bound * unit)
    if outcome.values is None:
        status = "no_solution" if conservative and outcome.status == "infeasible" else outcome.status
        stalled = status == "no_solution" and _stalled(plan, found, settings)
        shortfall = "the method found no point" if stalled else None
        return Answer(Outcome(status, bound=bound), found.method, steps, assumptions, shortfall=shortfall)
    asked = replace(settings, progress=silent)
    # A design found just before the time limit is worth the moments that its check takes.
    settings = replace(settings, clock=settings.clock.overtime())
    found = with_saddle_points(plan, found)
    operation = Operation(plan, found, settings)
    solution = operation.solution().without_noise()
    targets, used = [int(risk.target[0]) for risk in problem.risks], bearing(problem)
    claimed = {
        t: found.risks.get(t, solution.point[t]) + plan.margins.get(t, 0.0) for t in targets if used[t]
    }
    solution = replace(solution, worst_cases=tuple(c for c in solution.worst_cases if c.target in targets))
    back = Unscaling(scaling, solution)
    alleged = outcome.status == "optimal" and bool(np.isfinite(bound))
    offered = None if outcome.row_duals is None else outcome.row_duals[None]
    claims = Claims(operation.evidence, claimed, optimal=alleged, multipliers=offered)
    verdict = check(problem, back.solution(), back.claims(claims), settings)
    upper = problem.levels[UPPER]
    objective = upper.sign * float(upper.objective.at(verdict.solution.point)[0])
    if not verdict.faults and not objective >= bound - unit * _slack(objective / unit, settings):
        verdict.faults.append(f"its objective, {objective:.9g}, passes the method's bound, {bound:.9g}")
        bound = -np.inf
    if verdict.faults:
        failed = Step(
            "check", "exact", f"a point was found and rejected: {verdict.faults[0]}", tuple(verdict.faults)
        )
        rejected = Outcome("no_solution", bound=bound)
        return Answer(rejected, found.method, (*steps, failed), assumptions, shortfall=failed.detail)
    shortfall = None
    if verdict.upper is not None and verdict.upper.beaten_by:
        shortfall = f"the check found a design that is better by {verdict.upper.beaten_by:.3g}"
        bound = -np.inf if problem.integer.any() else objective - verdict.upper.open_by
    status = "optimal" if relative_gap(objective / unit, bound / unit) <= settings.gap + 1e-7 else "feasible"
    if status == "feasible" and shortfall is None and (alleged or _stalled(plan, found, asked)):
        shortfall = "the solver's tolerances leave the gap open"
    proof = _proof(plan, found, verdict) if status == "optimal" else f"not proven optimal: {shortfall}"
    notes = (*verdict.notes, proof) if status == "optimal" or shortfall else tuple(verdict.notes)
    passed = Step("check", "exact", "the solution satisfies the model as written", notes)
    assumptions += tuple(verdict.doubts)
    recovery = DualRecovery(plan, found, operation, solution, asked, solve)
    duals = LazyDuals(partial(recovery.duals, problem, back, status == "optimal"))
    return Answer(
        Outcome(status, objective=objective, bound=min(bound, objective)),
        found.method,
        (*steps, passed),
        assumptions,
        solution=replace(with_moves_between_samples(problem, verdict.solution), duals=duals),
        shortfall=shortfall,
    )


def _stalled(plan: Plan, found: Answer, settings: Settings) -> bool:
    """Whether an exact method ended short of a proof, with no limit to stop it."""
    exact = all(step.effect in ("exact", "relaxed") for step in (*plan.steps, *found.steps[-1:]))
    return exact and not (plan.staged.balls or settings.clock.expired or settings.solver_options)


def _proof(plan: Plan, found: Answer, verdict: Verdict) -> str:
    """What the bound rests on."""
    as_written = verdict.upper is not None and not verdict.upper.open_by
    if as_written and not plan.source.integer.any():
        return "the bound is rebuilt from duals, on the rows as written"
    if plan.followers or plan.staged.balls:
        return f"the bound is from `{found.method}`, with each LP's optimum certified from its duals"
    if plan.problem.integer.any() or plan.staged.master.program.integer.any():
        return (
            "the bound is from the solver's branch and bound; the LP at its integers is certified from duals"
        )
    return "the bound is rebuilt from duals, on the linear form"


def _slack(objective: float, settings: Settings) -> float:
    return max(settings.gap, 1e-5) * max(abs(objective), 1.0)
