"""Why a model has no solution, in the modeller's terms and in bounded time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

from hesc.backends.interrupts import stopping_on_interrupt
from hesc.backends.methods.answer import Answer
from hesc.backends.settings import Clock, OutOfTime, Settings, silent
from hesc.backends.solvers.choice import is_native, using
from hesc.compiler.ir import Problem
from hesc.compiler.passes.chain import Plan
from hesc.compiler.passes.decompose.extensive import extensive_form
from hesc.compiler.program import NamedProgram, Status
from hesc.compiler.staged import Recourse, Staged
from hesc.diagnosis.conflict import Conflict, find_conflict
from hesc.diagnosis.feasibility_relaxation import FeasibilityRelaxation
from hesc.diagnosis.members import Entry, Names, crossed_bounds
from hesc.diagnosis.unbounded_ray import unbounded_ray
from hesc.errors import HescError
from hesc.pipeline import Pipeline

_NONZEROS = (5_000, 25_000, 125_000, 625_000)
_NONZEROS_WHOLE = 100_000
_LEAST_SECONDS = 20.0


def diagnoser(problem: Problem, answer: Answer, settings: Settings) -> Callable[[], Entry] | None:
    """The diagnosis, still to be run, of an answer that needs one. Its time grows with the solve's."""
    clock = settings.clock
    if answer.solution is not None or (answer.status == "no_solution" and clock.expired):
        return None
    for step in (each for each in answer.steps if each.name == "unbounded-price"):
        summary = f"{step.detail[0].upper()}{step.detail[1:]}. {' '.join(step.notes)}"
        return partial(_with_defaults, {"summary": summary})
    seconds = min(_LEAST_SECONDS + 3 * clock.elapsed, max(clock.remaining, 1.0))
    return partial(_diagnose, problem, answer.status, replace(settings, progress=silent), seconds)


def _diagnose(problem: Problem, status: Status, run: Settings, seconds: float) -> Entry:
    """`summary` is a sentence. `conflict`, `mends` and `runaway` are lists, empty where none was found."""
    clock = Clock(seconds)
    settings = Settings(clock=clock, worst_case=run.worst_case)
    if is_native(run.solver):
        settings = replace(settings, solver=run.solver, solver_options=run.solver_options)
    found: Entry = {"summary": "The cause was not found in time."}
    with suppress(OutOfTime), stopping_on_interrupt(clock), using(settings):
        doctor = _Doctor(problem, settings)
        found = doctor.unbounded() if status == "unbounded" else doctor.infeasible(status)
    return _with_defaults(found)


def _with_defaults(found: Entry) -> Entry:
    return {"summary": "", "conflict": [], "minimal": False, "mends": [], "runaway": []} | found


class _Doctor:
    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._problem, self._settings, self._clock = problem, settings, settings.clock
        self._pipeline = Pipeline(problem, settings)

    def unbounded(self) -> Entry:
        plan = self._pipeline.compile(all_binaries=True)
        if plan.staged.has_prices:
            return {"summary": "The objective improves without end while each lower level stays optimal."}
        flat, whole = _flat(plan.staged, _NONZEROS[-1])
        found = unbounded_ray(self._problem, flat, self._clock) if whole else []
        if not found:
            return {"summary": "The direction in which the objective improves was not found in time."}
        unsure = ", as far as the linear constraints show" * bool(plan.followers or plan.staged.balls)
        return {"summary": f"Nothing stops these from moving together for ever{unsure}.", "runaway": found}

    def infeasible(self, status: Status) -> Entry:
        found: Entry = {"summary": "No conflict was isolated."}
        if crossed := crossed_bounds(self._problem):
            summary = f"No value of `{crossed[0]['name']}` lies between its bounds."
            found = {"summary": summary, "conflict": crossed, "minimal": True}
        else:
            with suppress(HescError):
                found = self._without_optimum() or self._conflict(status) or found
        if "runaway" in found:
            return found
        return found | {
            "mends": FeasibilityRelaxation(self._pipeline.scaling, self._solve, self._clock).alternatives(
                found.get("conflict", ())
            )
        }

    def _without_optimum(self) -> Entry | None:
        """Binaries that the first plan leaves out may yet bound a level."""
        return self._endless(self._pipeline.compile()) and self._endless(
            self._pipeline.compile(all_binaries=True)
        )

    def _endless(self, plan: Plan) -> Entry | None:
        curved = {int(plan.problem.owner[d.target[0]]) for d in plan.problem.definitions if d.is_quadratic}
        for template in (
            each.template for each in plan.staged.recourses if each.level not in (None, *curved)
        ):
            flat = NamedProgram(template.program, template.columns, template.rows)
            if found := unbounded_ray(self._problem, flat, self._clock):
                summary = f"`{template.name}` has no optimum at any design: nothing in it stops these."
                return {"summary": summary, "runaway": found}
        return None

    def _conflict(self, status: Status) -> Entry | None:
        clock, plan = self._clock.within(self._clock.remaining / 2), self._pipeline.compile()
        if any(step.effect == "conservative" for step in plan.steps):
            return {"summary": "The safe form of a chance constraint has no design; the model may have one."}
        beyond = None
        for flat, whole in self._relaxations():
            names = Names(self._problem, flat)
            found = find_conflict(flat.program, names.made, clock)
            if isinstance(found, Conflict):
                alone = not len(names.linearised(found.rows))
                return {
                    "summary": "These cannot all hold together"
                    + ("." if alone else ", within the model's limits."),
                    "conflict": names.conflict(found),
                    "minimal": found.minimal and alone,
                }
            if found == "no_solution":
                return None
            beyond = _beyond_rows(plan, status) if whole else None
        return beyond

    def _relaxations(self) -> Iterator[tuple[NamedProgram, bool]]:
        """Ever more samples, and last the binaries of exclusive pairs. Few samples give a small conflict."""
        for nonzeros in _NONZEROS:
            flat, whole = _flat(self._pipeline.compile().staged, nonzeros)
            yield flat, whole
            if whole:
                break
        if self._pipeline.defers_binaries:
            yield _flat(self._pipeline.compile(all_binaries=True).staged, _NONZEROS[-1])

    def _solve(self, problem: Problem, clock: Clock) -> Answer:
        """Where changes are many, cuts find a feasible point slowly, so a small model is solved whole."""
        count = sum(map(len, {risk.over.samples or () for risk in problem.risks}))
        small = count * sum(each.body.matrix.nnz for each in problem.constraints) <= _NONZEROS_WHOLE
        method = "extensive" if small else "auto"
        return Pipeline(problem, replace(self._settings, gap=1e-6, clock=clock, method=method)).solve()


def _beyond_rows(plan: Plan, status: Status) -> Entry | None:
    """What is left to blame where all rows can hold."""
    levels = [f"`{plan.problem.levels[level].name}` at its own optimum" for level in plan.followers][:3]
    sets = [f"the worst case over `{ball.risk.over.name}`" for ball in plan.staged.balls]
    if not levels and not sets:
        return None
    start = "Every constraint can hold" + " on the samples" * bool(sets)
    outcome = "but not with" if status == "infeasible" else "but no design was found with"
    return {"summary": f"{start}, {outcome} {' and '.join(dict.fromkeys(levels + sets))}."}


def _flat(staged: Staged, nonzeros: int) -> tuple[NamedProgram, bool]:
    """The extensive form, and whether it is whole. A large one keeps only its first samples."""
    size = sum(len(each.points) * each.template.program.matrix.nnz for each in staged.recourses)
    size += sum(3 * len(each.samples) ** 2 for each in staged.transports)
    if size > nonzeros:
        recourses = tuple(_first_samples(each, nonzeros / size) for each in staged.recourses)
        staged = replace(staged, recourses=recourses, transports=())
    return extensive_form(staged).named, size <= nonzeros


def _first_samples(recourse: Recourse, share: float) -> Recourse:
    kept = slice(max(1, int(len(recourse.points) * share)))
    return replace(
        recourse,
        points=recourse.points[kept],
        axes=tuple(replace(axis, members=axis.members[kept]) for axis in recourse.axes),
        values=None if recourse.values is None else recourse.values[kept],
        decisions=None if recourse.decisions is None else recourse.decisions[kept],
    )
