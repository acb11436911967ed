"""The chain of passes from a model as written to its two stages, and the method that suits them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from hesc.compiler.arrays import Bools, Floats
from hesc.compiler.ir import Problem
from hesc.compiler.passes.chance_by_cvar import chance_by_cvar
from hesc.compiler.passes.linearise import linearise
from hesc.compiler.passes.merge_levels import Merge, merge_levels
from hesc.compiler.passes.recognise_value import recognise_value
from hesc.compiler.passes.relax_exclusive import relax_exclusive
from hesc.compiler.passes.reported_risks import require_convex_use, set_aside_reported_risks
from hesc.compiler.passes.rewrite import Rewrite, Step
from hesc.compiler.passes.select_exclusive import keep_exclusive
from hesc.compiler.passes.stage import stage
from hesc.compiler.program import Solve
from hesc.compiler.staged import Staged

_FEWEST_SUBPROBLEMS = 3


@dataclass(frozen=True, eq=False)
class Plan:
    """`staged` stands for `problem`, whose points `restore` takes back to the model as written."""

    problem: Problem
    staged: Staged
    steps: tuple[Step, ...]
    restore: Callable[[Floats], Floats]
    followers: dict[int, str]


class Planner:
    """Runs the passes that need no choice once, so that plans with more or fewer binaries are cheap."""

    def __init__(self, problem: Problem, solve: Solve, keep_levels: bool = False) -> None:
        self._solve = solve
        *_, (_, self.simplified) = _simplifications(problem, solve)
        apart = Merge(dict.fromkeys(problem.lower_levels, "the levels are to stay apart"), ())
        self.merge = apart if keep_levels else merge_levels(self.simplified.problem)

    def plan(self, kept: Sequence[Bools] | None = None) -> Plan:
        """Linearise and stage. `kept` picks the exclusive pairs that get binaries; by default all do."""
        rewrite = self.simplified
        if kept is not None:
            rewrite = rewrite.then(keep_exclusive(rewrite.problem, kept))
        written = rewrite.problem
        rewrite = rewrite.then(linearise(written, self._solve))
        staged, steps = stage(rewrite.problem, written, self.merge.followers, self._solve)
        steps = rewrite.steps + self.merge.steps + steps
        return Plan(rewrite.problem, staged, steps, rewrite.restore, self.merge.followers)


def _simplifications(problem: Problem, solve: Solve) -> Iterator[tuple[str, Rewrite]]:
    rewrite = set_aside_reported_risks(problem)
    require_convex_use(rewrite.problem)
    passes: dict[str, Callable[[Problem], Rewrite]] = {
        "recognise-value": recognise_value,
        "chance-by-cvar": chance_by_cvar,
        "relax-exclusive": lambda problem: relax_exclusive(problem, solve),
    }
    for name, each in passes.items():
        rewrite = rewrite.then(each(rewrite.problem))
        yield name, rewrite


def problems_after_passes(problem: Problem, solve: Solve) -> Iterator[tuple[str, Problem]]:
    """The IR after each pass that rewrites it, by the pass's name."""
    yield "elaborate", problem
    for name, rewrite in _simplifications(problem, solve):
        problem = rewrite.problem
        yield name, problem
    yield "linearise", linearise(problem, solve).problem


def choose_method(plan: Plan, solver: str) -> tuple[str, str]:
    """The method for `auto`, and the reason. `bilevel` leaves the choice among those methods open."""
    staged = plan.staged
    if plan.followers:
        return "bilevel", "; ".join(dict.fromkeys(plan.followers.values()))
    count = sum(len(recourse.points) for recourse in staged.recourses)
    if solver != "highs":
        return "extensive", f"`{solver}` takes the model whole"
    if not staged.separable:
        return "extensive", "the upper level reads lower-level decisions"
    if any(recourse.template.program.integer.any() for recourse in staged.recourses):
        return "extensive", "the operating problems have integer decisions"
    if count < _FEWEST_SUBPROBLEMS:
        return "extensive", "there are too few operating problems to gain by splitting"
    return "benders", f"{count:,} operating problems are independent once the design is fixed"
