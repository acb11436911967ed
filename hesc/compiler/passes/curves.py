"""Where tangents may stand for a convex curve. They relax a merged level, but would change a follower."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from hesc.compiler.analysis import dependencies, levels_read, mentions, monotonicity_of, random_columns
from hesc.compiler.constructs.square import with_squares_as_products
from hesc.compiler.ir import UPPER, Definition, Problem
from hesc.compiler.passes.bilevel.merge_levels import merge_levels
from hesc.compiler.passes.bilevel.recognise_value import recognise_value
from hesc.compiler.usage import without_reports
from hesc.dsl.diagnostics import error


def with_followers_squares_as_products(problem: Problem) -> Problem:
    """A follower's squares are held by its optimality conditions, and may cancel against the leader's."""
    if not problem.lower_levels or not _curves(problem):
        return problem
    recognised = recognise_value(problem).problem
    followers, curves = merge_levels(recognised).followers, _curves(recognised)
    rises, in_follower = monotonicity_of(recognised).up, np.isin(problem.owner, list(followers))
    if not followers or not any((in_follower[c.target] | rises[c.target]).any() for c in curves):
        return problem
    used = [each.body for each in problem.constraints if each.level != UPPER]
    used += [a for each in problem.conditions if each.level != UPPER for a in each.arguments]
    definitions = without_reports(problem).definitions
    used += [a for each in definitions if problem.owner[each.target[0]] != UPPER for a in each.arguments]
    for curve in curves:
        targets = np.zeros(problem.width, bool)
        targets[curve.target] = True
        if any(mentions(each, targets).any() for each in used):
            raise error(
                "where the levels do not merge, a lower level may have this only as a term of its objective",
                curve.origin,
                "approximate it with `piecewise`",
            )
    return with_squares_as_products(problem)


def require_cuttable(problem: Problem, followers: Collection[int]) -> None:
    curves = _curves(problem)
    if not curves:
        return
    for curve in curves:
        if (level := int(problem.owner[curve.target[0]])) in followers:
            message = f"`{problem.levels[level].name}` is a follower, and its optimum with this is unknown"
            raise error(message, curve.origin, "use squares in its objective alone, or `piecewise`")
    random = random_columns(problem)
    for risk in (each for each in problem.risks if each.over.leaves_samples):
        levels = [*levels_read(problem, risk.loss), *([] if risk.feasible is None else [risk.feasible])]
        read = (dependencies(problem, risk.loss) | np.isin(problem.owner, levels)) & random
        for curve in curves:
            if read[curve.target].any():
                raise error(
                    f"this curve is part of a loss, and its worst case over `{risk.over.name}` is unknown",
                    curve.origin,
                    "approximate it with `piecewise(f, x, tolerance = ...)`; "
                    "or use a set that stays on the samples",
                )


def _curves(problem: Problem) -> list[Definition]:
    if not any(each.is_curved for each in problem.definitions):
        return []
    return [each for each in without_reports(problem).definitions if each.is_curved]
