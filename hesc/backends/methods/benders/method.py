"""`--method benders`, and when it pays."""

from __future__ import annotations

from dataclasses import replace

from hesc.backends.methods.answer import Answer
from hesc.backends.methods.benders import Benders
from hesc.backends.methods.benders.joined import Joined, original_values
from hesc.backends.methods.extensive import solve_extensive
from hesc.backends.methods.registry import Method, register
from hesc.backends.settings import Settings
from hesc.compiler.passes.chain import Plan
from hesc.compiler.passes.decompose.blocks import Split, split_blocks
from hesc.compiler.staged import Staged
from hesc.errors import HescError

_FEWEST_SUBPROBLEMS = 3
_FEWEST_NONZEROS_TO_SPLIT, _FEWEST_BLOCKS, _MOST_LINKING = 80_000, 8, 50
_MOST_INTEGERS_AT_ONCE = 5_000
_READS_DECISIONS = "the upper level reads lower-level decisions"


def solve_benders(plan: Plan, settings: Settings) -> Answer:
    """Decompose. Where cuts run out before the gap closes, as for an unbounded model, solve it whole."""
    found = _decomposed(split_blocks(plan.staged), settings)
    if found.outcome.status not in ("feasible", "no_solution") or settings.clock.expired:
        return found
    try:
        whole = solve_extensive(plan, settings)
    except HescError:
        return found  # It is too large, and the design and the bound so far are still true.
    if whole.outcome.status != "unbounded" and whole.outcome.objective > found.outcome.objective:
        return found
    stalled = replace(found.steps[-1], effect="relaxed", detail=f"stalled at {found.steps[-1].detail}")
    outcome = replace(whole.outcome, bound=max(whole.outcome.bound, found.outcome.bound))
    return replace(whole, outcome=outcome, steps=(stalled, *whole.steps))


def _decomposed(split: Split, settings: Settings) -> Answer:
    benders = Benders(split.staged, settings)
    outcome, trials = benders.run(), benders.trials
    steps = (*split.steps, benders.step)
    if outcome.values is None:
        return Answer(outcome, "benders", steps)
    oracles = [None if whole is None else Joined(whole, trials) for whole in split.wholes]
    starts = [each.decisions(outcome.values) if each and each.has_integers else None for each in oracles]
    duals = outcome.row_duals if split.carved is None else None
    outcome = replace(outcome, values=original_values(split, trials, outcome.values), row_duals=duals)
    return Answer(outcome, "benders", steps, starts=starts, oracles=oracles)


def _refuses(plan: Plan) -> str | None:
    if plan.staged.separable or split_blocks(plan.staged).staged.separable:
        return None
    reason = "; ".join(dict.fromkeys(plan.followers.values())) or _READS_DECISIONS
    return (
        f"Benders decomposition does not fit this model, because {reason}\n"
        "  help: leave out `--method`, or let the upper level use `value(...)` alone"
    )


def _suits(plan: Plan) -> tuple[bool, str]:
    staged = plan.staged
    if plan.followers:
        return False, ""
    if staged.saddles and not staged.balls:
        return False, "the worst case of the random costs puts each sample's operation in the master already"
    if _subproblems(staged) < _FEWEST_SUBPROBLEMS or not staged.separable:
        staged = _in_blocks(staged)
    if not staged.separable:
        return False, _READS_DECISIONS
    integers = sum(len(each.points) * each.template.program.integer.sum() for each in staged.recourses)
    if integers and (integers < _MOST_INTEGERS_AT_ONCE or staged.balls):
        return False, "the operating problems have integer decisions"
    if (count := _subproblems(staged)) < _FEWEST_SUBPROBLEMS:
        return False, "there are too few operating problems to gain by splitting"
    return True, f"{count:,} operating problems are independent once the design is fixed"


def _subproblems(staged: Staged) -> int:
    return sum(len(recourse.points) for recourse in staged.recourses)


def _in_blocks(staged: Staged) -> Staged:
    """Blocks pay where the matrix is large, they are many, and few decisions link them."""
    templates = sum(len(each.points) * each.template.program.matrix.nnz for each in staged.recourses)
    if staged.balls or templates + staged.master.program.matrix.nnz < _FEWEST_NONZEROS_TO_SPLIT:
        return staged
    split = split_blocks(staged).staged
    linking = {column for each in split.recourses for column in each.design.tolist()}
    return split if _subproblems(split) >= _FEWEST_BLOCKS and len(linking) <= _MOST_LINKING else staged


register(Method("benders", solve_benders, _refuses, _suits, rank=50))
