"""Which lower levels may be merged into the upper one.

If the upper level sees a lower level only through its optimal value, and gains only where that level gains,
it will choose an optimal operation of its own accord. Any other lower level is a *follower*.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hesc.compiler.analysis import monotonicity_of
from hesc.compiler.ir import UPPER, Problem
from hesc.compiler.parametric import Expansion
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.prices import priced_levels
from hesc.compiler.usage import stated, without_reports


@dataclass(frozen=True)
class Merge:
    """`followers` gives the reason for each lower level that cannot be merged."""

    followers: dict[int, str]
    steps: tuple[Step, ...]


def merge_levels(problem: Problem) -> Merge:
    if not problem.lower_levels:
        return Merge({}, ())
    problem = without_reports(problem)
    monotonicity, read = monotonicity_of(problem), np.zeros(problem.width, bool)
    seen = [expression for level, expression in stated(problem) if level == UPPER]
    seen += [a for d in problem.definitions if problem.owner[d.target[0]] == UPPER for a in d.arguments]
    for expression in seen:
        read[expression.matrix.indices] = True
    expand = Expansion(problem)
    chosen = ~expand.products
    followers = priced_levels(problem)
    for number in (each for each in problem.lower_levels if each not in followers):
        level, own = problem.levels[number], (problem.owner == number) & chosen
        if not own[expand(level.objective).columns].any():
            continue  # Every feasible operation is optimal.
        if (read & own).any():
            name = problem.variable_of(int(np.flatnonzero(read & own)[0])).name
            followers[number] = f"the upper level reads `{name}`"
        elif (monotonicity.down if level.maximize else monotonicity.up)[level.value]:
            followers[number] = f"the upper level can gain from a worse `value({level.name})`"
    merged = [f"`{problem.levels[n].name}`" for n in problem.lower_levels if n not in followers]
    names = ", ".join(merged) if len(merged) < 5 else f"{len(merged):,} lower levels"
    step = Step("merge-levels", "exact", f"the upper level loses nothing by an optimal operation of {names}")
    return Merge(dict(sorted(followers.items())), (step,) if merged else ())
