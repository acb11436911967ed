"""`--method barrier`, and when it pays."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from hesc.backends.methods.answer import Answer
from hesc.backends.methods.barrier.integers import IntegerSearch
from hesc.backends.methods.barrier.linear import at_edge, solve_to_centre
from hesc.backends.methods.barrier.operation import known_operation
from hesc.backends.methods.barrier.structure import Structure, dense_columns, structure_of
from hesc.backends.methods.registry import Method, register
from hesc.backends.settings import Settings
from hesc.backends.solvers.choice import current_run
from hesc.backends.solvers.guarded import solve_program
from hesc.compiler.arrays import Floats, Ints
from hesc.compiler.passes.chain import Plan
from hesc.compiler.passes.decompose.extensive import Extensive, extensive_form
from hesc.compiler.passes.exclusive.select import exclusives
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.program import Outcome, Program, relative_gap
from hesc.errors import HescError

_FEWEST_NONZEROS, _MOST_INTEGERS = 20_000, 40
_FEWEST_WIDTHS = 100
"""The rows that share a column must span no more than one part in this many."""


def solve_barrier(plan: Plan, settings: Settings) -> Answer:
    extensive = extensive_form(plan.staged)
    program = extensive.named.program
    outcome, steps = solve_by_barrier(program, _tie_break(plan, extensive), settings)
    if outcome.values is None:
        return Answer(outcome, "barrier", (extensive.step, *steps))
    values, duals = outcome.values, outcome.row_duals
    oracles = [
        None if duals is None else known_operation(*each, values, duals)
        for each in zip(plan.staged.recourses, extensive.copies, _copied_rows(plan), strict=True)
    ]
    starts = extensive.decisions(values)
    return Answer(outcome, "barrier", (extensive.step, *steps), starts=starts, oracles=oracles)


def _copied_rows(plan: Plan) -> Iterator[Ints]:
    """Each recourse's rows in the extensive form, a row for each sample, without that of its value."""
    first = plan.staged.master.program.height
    for each in plan.staged.recourses:
        height, count = each.template.program.height, len(each.points)
        stride = height + (each.values is not None)
        yield first + stride * np.arange(count)[:, None] + np.arange(height)
        first += stride * count


def solve_by_barrier(program: Program, tie_break: Floats, settings: Settings) -> tuple[Outcome, list[Step]]:
    """Where the method stalls, the solver takes the program whole."""
    outcome, detail = _attempt(program, tie_break, settings)
    if outcome.status in ("optimal", "infeasible") or settings.clock.expired:
        return outcome, [Step("barrier", "exact", detail)]
    whole = solve_program(program, settings, outcome.values if program.integer.any() else None)
    if whole.status in ("feasible", "no_solution"):
        better = min(whole, outcome, key=lambda each: each.objective)
        whole = replace(better, bound=min(max(whole.bound, outcome.bound), better.objective))
    return whole, [Step("barrier", "relaxed", f"stalled, so the solver took the model whole; {detail}")]


def _attempt(program: Program, tie_break: Floats, settings: Settings) -> tuple[Outcome, str]:
    choices = bool((program.integer & (program.lower < program.upper)).any())
    lp, report = program.relaxed(), None if choices else partial(settings.progress, "barrier")
    if not _may_be_feasible(program):
        return Outcome("no_solution"), "a row or a bound cannot hold"
    centre = solve_to_centre(lp, settings.gap, settings.clock, report)
    outcome, detail = centre.outcome, f"iterations: {centre.iterations}"
    if outcome.values is None:
        return outcome, detail
    if not choices:
        return at_edge(lp, structure_of(lp), centre, tie_break, settings), detail
    if outcome.status != "optimal":
        return Outcome("no_solution", bound=outcome.bound), detail
    search = IntegerSearch(program, centre, settings)
    search.run()
    outcome, detail = (
        search.best.outcome,
        f"iterations: {search.iterations}; whole designs tried: {search.trials}",
    )
    if outcome.values is None:
        return Outcome("infeasible" if search.bound == np.inf else "no_solution", bound=search.bound), detail
    lp = lp.fixing(search.columns, outcome.values[search.columns])
    outcome = at_edge(lp, structure_of(lp), search.best, tie_break, settings)
    closed = relative_gap(outcome.objective, search.bound) <= settings.gap + 1e-7
    return replace(
        outcome, status="optimal" if closed else "feasible", bound=min(search.bound, outcome.objective)
    ), detail


def _may_be_feasible(program: Program) -> bool:
    """The standard form drops the rows and bounds that no column can move, and rounds no integer's."""
    fixed = program.lower >= program.upper
    still = abs(program.matrix) @ (~fixed).astype(float) == 0
    levels = (program.matrix @ np.where(fixed, program.lower, 0.0))[still]
    room = 1e-9 * (1 + np.abs(levels))
    return not (
        (program.lower > program.upper).any()
        or (program.row_lower > program.row_upper).any()
        or (program.lower[fixed & program.integer] % 1).any()
        or ((levels < program.row_lower[still] - room) | (levels > program.row_upper[still] + room)).any()
    )


def _tie_break(plan: Plan, extensive: Extensive) -> Floats:
    """The sum of the sides of exclusive pairs. An optimum that is low in it seldom needs their binaries."""
    marked = np.zeros(len(plan.staged.places), bool)
    for side in (side for pair in exclusives(plan.source) for side in pair.arguments):
        marked[side.matrix.indices[side.matrix.data > 0]] = True
    program, places = extensive.named.program, plan.staged.places
    cost = np.zeros(program.width)
    cost[places[marked & (places >= 0)]] = 1.0
    for recourse, columns in zip(plan.staged.recourses, extensive.copies, strict=True):
        cost[columns[:, np.flatnonzero(marked[recourse.template.own])]] = 1.0
    return np.where(program.lower > -np.inf, cost, 0.0)


def _refuses(plan: Plan) -> str | None:
    if plan.followers:
        return "the barrier method takes only a model whose levels merge\n  help: leave out `--method`"
    if (count := _integers(plan)) > 10 * _MOST_INTEGERS:
        return f"the barrier method takes few integer decisions, not {count:,}\n  help: leave out `--method`"
    return None


def _parts(plan: Plan) -> list[tuple[int, Program]]:
    """The master and each template, with its number of copies."""
    templates = [(len(each.points), each.template.program) for each in plan.staged.recourses]
    return [(1, plan.staged.master.program), *templates]


def _integers(plan: Plan) -> int:
    return sum(count * int((each.integer & (each.lower < each.upper)).sum()) for count, each in _parts(plan))


def _suits(plan: Plan) -> tuple[bool, str]:
    staged = plan.staged
    if plan.followers or staged.balls or staged.transports or _integers(plan) > _MOST_INTEGERS:
        return False, ""
    # Many short samples make the master large too, and they are for Benders.
    _, bulk = max(_parts(plan), key=lambda part: part[0] * part[1].matrix.nnz)
    if bulk.matrix.nnz < _FEWEST_NONZEROS:
        return False, ""
    # This method would leave a solver that the user has named or tuned next to nothing to do.
    if (run := current_run()) is not None and (run.solver.lower() != Settings.solver or run.solver_options):
        return False, ""
    try:
        program = extensive_form(staged).named.program
    except HescError:
        return False, ""
    if not (dense_columns(program) & (program.lower < program.upper)).any():
        return False, ""
    structure = structure_of(program)
    if structure.width * _FEWEST_WIDTHS > len(structure.order):
        return False, ""
    return True, _reason(program, structure)


def _reason(program: Program, structure: Structure) -> str:
    sizes, totals = (
        int((structure.sizes & (program.lower < program.upper)).sum()),
        int(structure.totals.sum()),
    )
    border = f"{sizes:,} dense column{'s' * (sizes != 1)}"
    border += f" and {totals:,} dense row{'s' * (totals != 1)}" * bool(totals)
    return (
        f"apart from {border}, the {program.height:,} rows form a band about {structure.width:,} wide; "
        "the simplex method is slow on that, and a factorisation is cheap"
    )


register(Method("barrier", solve_barrier, _refuses, _suits, rank=40))
