"""Where a product of continuous factors may stand. That is known only once the whole model is."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hesc.compiler import ir
from hesc.compiler.analysis import mentions
from hesc.compiler.prices import priced_levels, quadratics
from hesc.compiler.usage import without_reports
from hesc.dsl.diagnostics import Diagnostic

_IN_LOWER = "in a lower level, two continuous decisions may be multiplied only in the objective"


def misplaced_products(problem: ir.Problem, refusals: dict[int, Diagnostic]) -> Iterator[Diagnostic]:
    """`refusals` has, for each such product's target, the error that it gets in a linear model."""
    products = quadratics(problem)
    if not products:
        return
    targets, below = np.zeros(problem.width, bool), problem.owner > ir.UPPER
    for each in products:
        targets[each.target] = True
    if not priced_levels(problem) and not any(
        mentions(a, below).any() for p in products for a in p.arguments
    ):
        yield from (refusals[int(each.target[0])] for each in products)
        return
    used = [each.body for each in problem.constraints if each.level != ir.UPPER]
    used += [a for each in problem.conditions if each.level != ir.UPPER for a in each.arguments]
    for each in without_reports(problem).definitions:
        if problem.owner[each.target[0]] != ir.UPPER:
            used += each.arguments
        elif not each.is_quadratic and not isinstance(each, ir.Risk):
            # What a lower level takes as given must not rest on a product either.
            given = np.zeros(problem.width, bool)
            given[each.target] = True
            if any(mentions(c.body, given).any() for c in problem.constraints if c.level != ir.UPPER):
                used += each.arguments
    for expression in used:
        for column in expression.columns[targets[expression.columns]][:1].tolist():
            yield Diagnostic(
                refusals[column].message, refusals[column].origin, f"{refusals[column].hint}; {_IN_LOWER}"
            )
