"""The methods that solve a staged problem, behind one signature."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from hesc.backends.algorithms.benders import Benders
from hesc.backends.algorithms.benders.recourse import RecourseOracle
from hesc.backends.settings import Settings
from hesc.backends.solution import WorstCase
from hesc.backends.solvers import solve_with
from hesc.compiler.arrays import Floats
from hesc.compiler.passes.extensive import extensive_form
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.program import Outcome
from hesc.compiler.staged import Staged


@dataclass(frozen=True, eq=False)
class Found:
    """An outcome whose values begin with the master's columns.

    `starts` and `oracles` have an entry for each recourse, or none: its decisions, or its warm solver.
    `risks` bounds each risk that samples alone cannot give, by its target column. Those of
    `loose_risks` may be well above their values.
    """

    outcome: Outcome
    method: str
    steps: tuple[Step, ...]
    assumptions: tuple[str, ...] = ()
    starts: Sequence[Floats | None] = ()
    oracles: Sequence[RecourseOracle] = ()
    risks: Mapping[int, float] = field(default_factory=dict)
    worst_cases: tuple[WorstCase, ...] = ()
    loose_risks: frozenset[int] = frozenset()


def solve_extensive(staged: Staged, settings: Settings) -> Found:
    extensive = extensive_form(staged)
    outcome = solve_with(extensive.named.program, settings)
    starts = () if outcome.values is None else extensive.decisions(outcome.values)
    return Found(outcome, "extensive", (extensive.step,), starts=starts)


def solve_benders(staged: Staged, settings: Settings) -> Found:
    """Decompose. Where cuts run out before the gap closes, as for an unbounded model, solve it whole."""
    benders = Benders(staged, settings)
    outcome = benders.run()
    starts = [benders.trials.operations.get(oracle) for oracle in benders.recourses]
    found = Found(outcome, "benders", (benders.step,), starts=starts, oracles=benders.recourses)
    if found.outcome.status not in ("feasible", "no_solution") or settings.clock.expired:
        return found
    whole = solve_extensive(staged, settings)
    if whole.outcome.status != "unbounded" and whole.outcome.objective > found.outcome.objective:
        return found
    stalled = replace(
        benders.step, effect="relaxed", detail=f"no cut was left after {benders.trials.rounds:,} rounds"
    )
    return replace(whole, steps=(stalled, *whole.steps))


def _bilevel(method: str) -> Callable[[Staged, Settings], Found]:
    def solve(staged: Staged, settings: Settings) -> Found:
        from hesc.backends.algorithms.bilevel import solve_bilevel

        extensive = extensive_form(staged)
        found = solve_bilevel(extensive.bilevel, method, settings)
        starts = () if found.outcome.values is None else extensive.decisions(found.outcome.values)
        return Found(found.outcome, found.method, (extensive.step, *found.steps), starts=starts)

    return solve


METHODS: dict[str, Callable[[Staged, Settings], Found]] = {
    "extensive": solve_extensive,
    "benders": solve_benders,
    "bilevel": _bilevel("auto"),
    "kkt": _bilevel("kkt"),
    "value-function": _bilevel("value-function"),
    "heuristic": _bilevel("heuristic"),
}
