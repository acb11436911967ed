"""The methods that solve a staged problem, behind one signature."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from hesc.backends.methods.benders import Benders
from hesc.backends.methods.benders.joined import Joined, original_values
from hesc.backends.methods.benders.recourse import Operator
from hesc.backends.settings import Settings
from hesc.backends.solution import WorstCase
from hesc.backends.solvers.through_pyomo import solve_with
from hesc.compiler.arrays import Floats
from hesc.compiler.passes.decompose.blocks import Split, split_blocks
from hesc.compiler.passes.decompose.extensive import extensive_form
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.program import Outcome
from hesc.compiler.staged import Staged
from hesc.errors import HescError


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
    oracles: Sequence[Operator | None] = ()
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
    found = _decomposed(split_blocks(staged), settings)
    if found.outcome.status not in ("feasible", "no_solution") or settings.clock.expired:
        return found
    try:
        whole = solve_extensive(staged, settings)
    except HescError:
        return found  # It is too large, and the design and the bound so far are still true.
    if whole.outcome.status != "unbounded" and whole.outcome.objective > found.outcome.objective:
        return found
    stalled = replace(found.steps[-1], effect="relaxed", detail=f"stalled at {found.steps[-1].detail}")
    outcome = replace(whole.outcome, bound=max(whole.outcome.bound, found.outcome.bound))
    return replace(whole, outcome=outcome, steps=(stalled, *whole.steps))


def _decomposed(split: Split, settings: Settings) -> Found:
    benders = Benders(split.staged, settings)
    outcome, trials = benders.run(), benders.trials
    steps = (*split.steps, benders.step)
    if outcome.values is None:
        return Found(outcome, "benders", steps)
    oracles = [None if whole is None else Joined(whole, trials) for whole in split.wholes]
    starts = [each.decisions(outcome.values) if each and each.has_integers else None for each in oracles]
    duals = outcome.row_duals if split.carved is None else None
    outcome = replace(outcome, values=original_values(split, trials, outcome.values), row_duals=duals)
    return Found(outcome, "benders", steps, starts=starts, oracles=oracles)


def _bilevel(method: str) -> Callable[[Staged, Settings], Found]:
    def solve(staged: Staged, settings: Settings) -> Found:
        from hesc.backends.methods.bilevel import solve_bilevel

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
