"""Shadow prices of a linear model, from the duals that its solve leaves behind."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from hesc.backends.methods.answer import Answer
from hesc.backends.solution import Prices
from hesc.compiler.arrays import Floats
from hesc.compiler.ir import UPPER, Problem, Samples
from hesc.compiler.passes.chain import Plan
from hesc.compiler.program import Block
from hesc.postsolve.operation import Operation


def shadow_prices(problem: Problem, plan: Plan, found: Answer, operation: Operation) -> Iterator[Prices]:
    """The upper level's, where the whole model is an LP, and those of each lower level that is one."""
    staged = plan.staged
    linear = [each for each in staged.recourses if not each.template.program.integer.any()]
    exact = all(step.effect == "exact" for step in plan.steps) and not staged.has_followers
    if exact and len(linear) == len(staged.recourses) and not staged.master.program.integer.any():
        duals = found.outcome.row_duals
        yield from _named(problem, UPPER, None, staged.master.rows, None if duals is None else duals[None])
    written = {None, *(risk.over.samples for risk in plan.problem.risks)}
    for recourse in linear:
        if recourse.level is not None and recourse.samples in written:
            duals = operation.evidence(recourse.level, recourse.samples).multipliers
            yield from _named(problem, recourse.level, recourse.samples, recourse.template.rows, duals)


def _named(
    problem: Problem, level: int, samples: Samples | None, blocks: Sequence[Block], duals: Floats | None
) -> Iterator[Prices]:
    """Passes keep the order of constraints, so those of one name and place are told apart by it."""
    if duals is None:
        return
    waiting: dict[tuple[object, ...], list[Block]] = {}
    for block in blocks:
        waiting.setdefault((block.name, block.axes, block.origin), []).append(block)
    for number, each in enumerate(problem.constraints):
        if each.level == level and (alike := waiting.get((each.name, each.body.axes, each.origin))):
            rows = alike.pop(0).indices
            yield Prices(
                number, samples, np.where(rows >= 0, problem.levels[level].sign * duals[:, rows], np.nan)
            )
