"""`--method network`, and when it pays."""

from __future__ import annotations

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from hesc.backends.methods.answer import Answer
from hesc.backends.methods.barrier.operation import known_operation
from hesc.backends.methods.network.presolve import Presolved
from hesc.backends.methods.network.structure import Networks, networks_of
from hesc.backends.methods.registry import Method, register
from hesc.backends.settings import Settings
from hesc.backends.solvers.certificate import Certifier
from hesc.backends.solvers.choice import current_run
from hesc.backends.solvers.guarded import solve_program
from hesc.backends.solvers.refinement import certified
from hesc.compiler.arrays import Floats
from hesc.compiler.passes.chain import Plan
from hesc.compiler.passes.decompose.extensive import Extensive, extensive_form
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.program import Outcome, Program
from hesc.errors import HescError

_FEWEST_BRANCHES, _FEWEST_BLOCKS = 2000, 4
"""Branches are counted in every step."""
_MOST_ROWS_A_COLUMN = 10
_MOST_RESIDUAL = 1e-8
"""The share of the objective that the residuals may be worth."""


@dataclass(frozen=True, eq=False)
class _Found:
    extensive: Extensive
    presolved: Presolved
    networks: Networks | None


_FOUND: WeakKeyDictionary[Plan, _Found] = WeakKeyDictionary()


def _found(plan: Plan) -> _Found:
    """Choosing the method and running it need the same."""
    if plan not in _FOUND:
        extensive = extensive_form(plan.staged)
        presolved = Presolved(extensive.named.program)
        _FOUND[plan] = _Found(extensive, presolved, networks_of(presolved.program))
    return _FOUND[plan]


def solve_network(plan: Plan, settings: Settings) -> Answer:
    found = _found(plan)
    extensive, program = found.extensive, found.extensive.named.program
    solved = found.networks and solve_by_shift_factors(program, found.presolved, found.networks, settings)
    if solved:
        outcome, step = solved
    else:
        outcome = solve_program(program, settings)
        step = Step("network", "exact", "reached no optimum, so the solver took the model whole")
    steps, values, duals = (extensive.step, step), outcome.values, outcome.row_duals
    if values is None:
        return Answer(outcome, "network", steps)
    oracles = [
        None if duals is None else known_operation(*each, values, duals)
        for each in zip(plan.staged.recourses, extensive.copies, extensive.rows, strict=True)
    ]
    return Answer(outcome, "network", steps, starts=extensive.decisions(values), oracles=oracles)


def solve_by_shift_factors(
    whole: Program, presolved: Presolved, networks: Networks, settings: Settings
) -> tuple[Outcome, Step] | None:
    """An optimum that is certified on the whole program, or None."""
    from hesc.backends.methods.network.blocks import solve_apart
    from hesc.backends.methods.network.generation import Generation

    program = presolved.program
    if program.integer.any() or (apart := solve_apart(program, networks, settings.clock)) is None:
        return None
    try:
        generation = Generation(program, networks, apart)
    except np.linalg.LinAlgError:
        return None
    if (optimum := generation.run(settings.clock)) is None:
        return None
    (values, duals), certifier = presolved.restored(*optimum), Certifier(whole)
    certificate = certifier.weigh(values, duals)
    if not (certificate.closes(min(settings.gap, _MOST_RESIDUAL)) and _holds(whole, certificate.values)):
        return None
    claimed = Outcome("optimal", row_duals=duals, column_duals=certifier.reduced_costs(duals)[0])
    detail = (
        f"blocks: {networks.count:,}; rounds: {generation.rounds}; limits held: {len(generation.limits):,}; "
        f"columns free to move: {generation.moved:,}"
    )
    return certified(claimed, certificate, settings.gap), Step("network", "exact", detail)


def _holds(program: Program, values: Floats) -> bool:
    """A program without costs has no price at which to weigh a violation."""
    levels, room = program.matrix @ values, 1e-7 * (1 + abs(program.matrix) @ np.abs(values))
    return bool(((program.row_lower - room <= levels) & (levels <= program.row_upper + room)).all())


def _refuses(plan: Plan) -> str | None:
    if plan.followers or _has_choices(plan):
        return "the method `network` takes only a model that is one LP\n  help: leave out `--method`"
    if _found(plan).networks is None:
        return "this model has no lines between free angles\n  help: leave out `--method`"
    return None


def _programs(plan: Plan) -> list[Program]:
    return [plan.staged.master.program, *(each.template.program for each in plan.staged.recourses)]


def _has_choices(plan: Plan) -> bool:
    return any(
        (each.integer & ((each.lower < each.upper) | (each.lower != np.round(each.lower)))).any()
        for each in _programs(plan)
    )


def _suits(plan: Plan) -> tuple[bool, str]:
    staged, run = plan.staged, current_run()
    if run is not None and (run.solver.lower() != Settings.solver or run.solver_options):
        return False, ""
    if plan.followers or staged.balls or staged.transports or _has_choices(plan):
        return False, ""
    free = max((np.isinf(each.lower) & np.isinf(each.upper)).sum() for each in _programs(plan))
    if 4 * free < _FEWEST_BRANCHES or any(len(each.points) > 1 for each in staged.recourses):
        return False, ""
    try:
        found = _found(plan)
    except HescError:
        return False, ""
    networks, program = found.networks, found.presolved.program
    if networks is None or networks.branches < _FEWEST_BRANCHES or networks.count < _FEWEST_BLOCKS:
        return False, ""
    # Sizes that are still to be chosen leave the blocks apart with no guess worth having.
    between = program.matrix[networks.row_blocks < 0]
    if np.bincount(between.indices, minlength=1).max() > _MOST_ROWS_A_COLUMN:
        return False, ""
    return True, (
        f"{networks.branches:,} flows in {networks.count:,} blocks follow from the injections, "
        "and few of their limits bind"
    )


register(Method("network", solve_network, _refuses, _suits, rank=35, needs=frozenset({"columns"})))
