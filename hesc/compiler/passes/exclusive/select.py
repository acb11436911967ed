"""Keeping only some elements of each `exclusive`, for a method that adds them as solutions violate them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hesc.compiler.arrays import Bools, Floats
from hesc.compiler.builder import Builder, Site, pick
from hesc.compiler.constructs.exclusive import Exclusive
from hesc.compiler.forms.shared_limits import add_shared_bounds, add_shared_limits
from hesc.compiler.ir import Condition, Problem
from hesc.compiler.passes.rewrite import Rewrite, Step

_ABOVE_ZERO = 1e-7


def exclusives(problem: Problem) -> list[Exclusive]:
    return [condition for condition in problem.conditions if isinstance(condition, Exclusive)]


def with_exclusive_elements(problem: Problem, kept: Sequence[Bools]) -> Problem:
    masks = dict(zip(exclusives(problem), kept, strict=True))
    conditions: list[Condition] = []
    for condition in problem.conditions:
        if not isinstance(condition, Exclusive):
            conditions.append(condition)
        elif masks[condition].any():
            first, second = pick(masks[condition], *condition.arguments)
            conditions.append(replace(condition, first=first, second=second))
    return replace(problem, conditions=tuple(conditions))


def keep_exclusive(problem: Problem, kept: Sequence[Bools]) -> Rewrite:
    """Drop all but the `kept` elements, one mask for each `Exclusive`. The rows that they imply stay."""
    dropped, total = sum(int((~mask).sum()) for mask in kept), sum(map(len, kept))
    if not dropped:
        return Rewrite(problem)
    builder = Builder(with_exclusive_elements(problem, kept))
    for exclusive, mask in zip(exclusives(problem), kept, strict=True):
        site = Site(exclusive.name, exclusive.level, exclusive.origin)
        first, second = pick(~mask, *exclusive.arguments)
        add_shared_limits(builder, problem, site, first, second)
        add_shared_bounds(builder, problem, site, first, second)
    detail = f"{dropped:,} of {total:,} exclusive pairs left out unless a solution violates them"
    return Rewrite(builder.build(), (Step("select-exclusive", "relaxed", detail),))


def violated_exclusive(problem: Problem, points: Floats) -> list[Bools]:
    """For each `Exclusive`, the elements whose sides are both above zero in some row of `points`."""
    points = np.atleast_2d(points)
    return [
        (np.minimum(each.first.at(points), each.second.at(points)) > _ABOVE_ZERO).sum(axis=0) > 0
        for each in exclusives(problem)
    ]
