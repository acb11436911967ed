"""Where tangents may stand for a convex curve. They relax a merged level, but would change a follower."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from hesc.compiler.analysis import mentions, monotonicity_of, random_columns
from hesc.compiler.arrays import Affine, Floats
from hesc.compiler.constructs.square import with_squares_as_products
from hesc.compiler.ir import UPPER, Definition, Problem, Risk
from hesc.compiler.passes.bilevel.merge_levels import merge_levels
from hesc.compiler.passes.bilevel.recognise_value import recognise_value
from hesc.compiler.passes.risk.reported import set_aside_reported_risks
from hesc.compiler.tangents import Tangents
from hesc.compiler.usage import without_reports
from hesc.dsl.diagnostics import error


def with_followers_squares_as_products(problem: Problem) -> Problem:
    """A follower's squares are held by its optimality conditions, and may cancel against the leader's."""
    if not problem.lower_levels or not _curves(problem):
        return problem
    recognised = recognise_value(set_aside_reported_risks(problem).problem).problem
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
    for curve in _curves(problem):
        if (level := int(problem.owner[curve.target[0]])) in followers:
            message = f"`{problem.levels[level].name}` is a follower, and its optimum with this is unknown"
            raise error(message, curve.origin, "use squares in its objective alone, or `piecewise`")


def margins(problem: Problem, source: Problem, tangents: Tangents) -> dict[int, float]:
    """For each risk off the samples, by its target: how much better than the truth the tangents can show it.

    Its worst case is found under the tangents, at points that no check sees. So their greatest error counts.
    """
    curves = _curves(problem)
    risks = [each for each in problem.risks if each.over.leaves_samples and curves]
    if not risks:
        return {}
    random, errors = random_columns(problem), np.zeros(problem.width)
    for each in curves:
        errors[each.target] = np.inf
    for curve in tangents.curves.values():
        if curve.targets is not None:
            errors[curve.targets] = curve.errors
    errors[~random] = 0.0
    _pass_errors_on(problem, errors)
    monotonicity, found = monotonicity_of(problem), {}
    written = {int(each.target[0]) for each in source.risks if each.measure != "probability"}
    for risk in risks:
        target, margin = int(risk.target[0]), _error_of(risk.loss, errors).max(initial=0.0)
        if risk.feasible is not None and np.isinf(errors[problem.levels[risk.feasible].value]):
            margin = np.inf
        if margin and (margin == np.inf or target not in written):
            raise error(
                f"this reads a curve, and its worst case over `{risk.over.name}` is unknown",
                risk.origin,
                "off the samples, a square must have a bounded argument and be a term of a cost, outside any "
                "`probability`; approximate others with `piecewise`, or use a set that stays on the samples",
            )
        found[target] = monotonicity.side(risk) * float(margin)
    return {target: margin for target, margin in found.items() if margin}


def _error_of(expression: Affine, errors: Floats) -> Floats:
    matrix = abs(expression.matrix)
    matrix.eliminate_zeros()
    sums: Floats = matrix @ errors[: matrix.shape[1]]
    return sums


def _pass_errors_on(problem: Problem, errors: Floats) -> None:
    """Through sums, maxima and optimal values. What a curve constrains can be off by any amount."""

    def through_definitions() -> None:
        for each in problem.definitions:
            for argument in () if isinstance(each, Risk) else each.arguments:
                passed = _error_of(argument, errors)
                passed = passed if each.rising else np.where(passed > 0, np.inf, 0.0)
                errors[each.target] = np.maximum(errors[each.target], passed)

    through_definitions()
    for number in problem.lower_levels:
        level, own = problem.levels[number], problem.owner == number
        rows = [c.body for c in problem.constraints if c.level == number]
        rows += [a for each in problem.conditions if each.level == number for a in each.arguments]
        constrained = any(_error_of(each, errors).any() for each in rows)
        errors[level.value] = np.inf if constrained else _error_of(level.objective, errors)[0]
        if constrained:
            errors[own] = np.inf
    through_definitions()


def _curves(problem: Problem) -> list[Definition]:
    if not any(each.is_curved for each in problem.definitions):
        return []
    return [each for each in without_reports(problem).definitions if each.is_curved]
