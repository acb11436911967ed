"""The chain of passes from a model as written to its two stages."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hesc.compiler.arrays import Bools, Floats
from hesc.compiler.ir import Problem
from hesc.compiler.passes.bilevel.merge_levels import Merge, merge_levels
from hesc.compiler.passes.bilevel.recognise_value import recognise_value
from hesc.compiler.passes.bilevel.whole_prices import with_whole_prices
from hesc.compiler.passes.curves import margins, require_cuttable
from hesc.compiler.passes.decompose.stage import stage
from hesc.compiler.passes.exclusive.relax import relax_exclusive
from hesc.compiler.passes.exclusive.select import exclusives, keep_exclusive
from hesc.compiler.passes.linearise import linearise
from hesc.compiler.passes.rewrite import Rewrite, Step
from hesc.compiler.passes.risk.chance_by_cvar import chance_by_cvar
from hesc.compiler.passes.risk.chance_by_distance import chance_by_distance
from hesc.compiler.passes.risk.closed_forms import closed_forms
from hesc.compiler.passes.risk.dualise import dualise
from hesc.compiler.passes.risk.reported import require_solvable_risks, set_aside_reported_risks
from hesc.compiler.program import Solve
from hesc.compiler.staged import Staged
from hesc.compiler.tangents import Tangents

_REWRITES: dict[str, Callable[[Problem, Solve], Rewrite]] = {
    "recognise-value": lambda problem, solve: recognise_value(problem),
    "chance-by-distance": lambda problem, solve: chance_by_distance(problem),
    "chance-by-cvar": lambda problem, solve: chance_by_cvar(problem),
    "dualise": dualise,
    "closed-forms": closed_forms,
    "relax-exclusive": relax_exclusive,
    "linearise": linearise,
}
PASSES = ("elaborate", *_REWRITES)


@dataclass(frozen=True, eq=False)
class Plan:
    """`staged` stands for `problem`, whose points `restore` takes back to the model as written.

    `unlinearised` still has the definitions that show what each loss depends on. `source` is the
    problem before any pass. `with_loose_big_ms` compiles the same columns again, for duals.
    """

    problem: Problem
    staged: Staged
    steps: tuple[Step, ...]
    restore: Callable[[Floats], Floats]
    followers: dict[int, str]
    unlinearised: Problem
    source: Problem
    with_loose_big_ms: Callable[[], Plan]
    tangents: Tangents
    margins: dict[int, float]


class Planner:
    """Runs the passes that need no choice once, so that plans with more or fewer binaries are cheap."""

    def __init__(self, problem: Problem, solve: Solve, keep_levels: bool = False) -> None:
        self._source, self._solve = problem, solve
        self.simplified = _run_passes(problem, solve, last="relax-exclusive")
        apart = Merge(dict.fromkeys(problem.lower_levels, "the levels are to stay apart"), ())
        self.merge = apart if keep_levels else merge_levels(self.simplified.problem)
        require_cuttable(self.simplified.problem, () if keep_levels else self.merge.followers)

    def first_exclusives(self) -> list[Bools] | None:
        """No binaries at first, where leaving them out is a relaxation that a solution can vouch for."""
        problem = self.simplified.problem
        unseen = any(risk.over.leaves_samples for risk in problem.risks)
        if self.merge.followers or unseen or not exclusives(problem):
            return None
        return [np.zeros(pair.first.size, bool) for pair in exclusives(problem)]

    def plan(
        self, kept: Sequence[Bools] | None = None, loose: bool = False, tangents: Tangents | None = None
    ) -> Plan:
        """Linearise and stage. `kept` picks the exclusive pairs that get binaries; by default all do."""
        return self._plan(self.simplified, kept, loose, tangents)

    def plan_with_whole_prices(self, tangents: Tangents | None = None) -> Plan | None:
        """The plan in which a whole price times a follower's quantity stays a product, if there is one."""
        problem = with_whole_prices(self.simplified.problem, self.merge.followers)
        if problem is None:
            return None
        return self._plan(replace(self.simplified, problem=problem), None, False, tangents)

    def _plan(
        self, start: Rewrite, kept: Sequence[Bools] | None, loose: bool, tangents: Tangents | None
    ) -> Plan:
        rewrite, tangents = start, replace(tangents or Tangents(), curves={})
        if kept is not None:
            rewrite = rewrite.then(keep_exclusive(rewrite.problem, kept))
        written = rewrite.problem
        # A tight big-M repeats a constraint, and would share its dual.
        reads_duals = any(each.duals is not None for each in written.constraints)
        rewrite = rewrite.then(linearise(written, self._solve, loose or reads_duals, tangents))
        staged, steps = stage(rewrite.problem, written, self.merge.followers, self._solve, loose, tangents)
        steps = rewrite.steps + self.merge.steps + steps + tuple(_tangent_steps(tangents))
        return Plan(
            rewrite.problem,
            staged,
            steps,
            rewrite.restore,
            self.merge.followers,
            written,
            self._source,
            partial(self._plan, start, kept, True, tangents),
            tangents,
            margins(written, self._source, tangents),
        )


def _tangent_steps(tangents: Tangents) -> Iterator[Step]:
    if tangents.curves:
        detail = f"convex curves are held up by {tangents.count:,} tangents"
        yield Step("tangents", "relaxed", detail, ("a solve adds more until the gap closes",))


def problem_after(name: str, problem: Problem, solve: Solve) -> Problem:
    """The IR after one of `PASSES`."""
    return _run_passes(problem, solve, last=name).problem if name in _REWRITES else problem


def _run_passes(problem: Problem, solve: Solve, last: str) -> Rewrite:
    rewrite = set_aside_reported_risks(problem)
    require_solvable_risks(rewrite.problem)
    return rewrite.then(rewritten(rewrite.problem, PASSES[1 : PASSES.index(last) + 1], solve))


def rewritten(problem: Problem, passes: Sequence[str], solve: Solve) -> Rewrite:
    rewrite = Rewrite(problem)
    for name in passes:
        rewrite = rewrite.then(_REWRITES[name](rewrite.problem, solve))
    return rewrite
