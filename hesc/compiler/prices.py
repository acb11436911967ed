"""Which parts of a problem only the followers' optimality conditions can hold."""

from __future__ import annotations

import numpy as np

from hesc.compiler.analysis import dependencies
from hesc.compiler.builder import joined
from hesc.compiler.ir import UPPER, Definition, Problem
from hesc.compiler.usage import stated, without_reports


def quadratics(problem: Problem) -> list[Definition]:
    """The products of continuous factors that bear on the optimum."""
    if not any(each.is_quadratic for each in problem.definitions):
        return []
    return [each for each in without_reports(problem).definitions if each.is_quadratic]


def priced_levels(problem: Problem) -> dict[int, str]:
    """The lower levels whose duals the upper level uses, or whose objective has products, with the reason."""
    found = {}
    if any(each.duals is not None for each in problem.constraints):
        expressions = [*(each for _, each in stated(problem)), *(risk.loss for risk in problem.risks)]
        used = dependencies(problem, joined(expressions, ()))
        for column in np.flatnonzero(used & problem.has_role("dual"))[::-1].tolist():
            found[int(problem.owner[column])] = f"the upper level reads `{problem.variable_of(column).name}`"
    for each in quadratics(problem):
        if (level := int(problem.owner[each.target[0]])) != UPPER:
            found.setdefault(
                level, f"the product `{problem.variable_of(int(each.target[0])).name}` is a cost"
            )
    return found
