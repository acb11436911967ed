"""Write `value(name)` where the upper level spells out a multiple of that lower level's objective."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from hesc.compiler.arrays import Affine, widen
from hesc.compiler.ir import UPPER, Problem
from hesc.compiler.passes.rewrite import Rewrite, Step


def recognise_value(problem: Problem) -> Rewrite:
    found: set[int] = set()

    def rewritten(expression: Affine) -> Affine:
        for level in np.unique(problem.owner[expression.matrix.indices]).tolist():
            if level > UPPER and (shorter := _with_value(problem, level, expression)) is not None:
                expression = shorter
                found.add(level)
        return expression

    upper = problem.levels[UPPER]
    result = replace(
        problem,
        levels=(replace(upper, objective=rewritten(upper.objective)), *problem.levels[1:]),
        constraints=tuple(
            replace(c, body=rewritten(c.body)) if c.level == UPPER else c for c in problem.constraints
        ),
        definitions=tuple(
            d.with_arguments(rewritten) if (problem.owner[d.target] == UPPER).all() else d
            for d in problem.definitions
        ),
    )
    if not found:
        return Rewrite(problem)
    names = ", ".join(f"`{problem.levels[level].name}`" for level in sorted(found))
    return Rewrite(
        result, (Step("recognise-value", "exact", f"the upper level repeats the objective of {names}"),)
    )


def _with_value(problem: Problem, level: int, expression: Affine) -> Affine | None:
    each, own = problem.levels[level], np.flatnonzero(problem.owner == level)
    cost = widen(each.objective.matrix, problem.width)[:, own].toarray()[0]
    if not cost.any():
        return None
    matrix = widen(expression.matrix, problem.width)
    part, factors = matrix[:, own], np.zeros(expression.size)
    for row in np.flatnonzero(np.diff(part.indptr) == np.count_nonzero(cost)):
        weights = part[[row]].toarray()[0]
        factor = weights @ cost / (cost @ cost)
        if np.allclose(weights, factor * cost, rtol=1e-12, atol=0.0):
            factors[row] = factor
    if not factors.any():
        return None
    # The level's own terms are struck out, not subtracted, so that no rounding error is left behind.
    difference = Affine.of_columns((), np.array([each.value])) - each.objective
    total = expression + difference.take(np.zeros(expression.size, np.int64), ()) * factors
    entries = total.matrix.tocoo()
    entries.data[(factors[entries.row] != 0) & (problem.owner[entries.col] == level)] = 0.0
    entries.eliminate_zeros()
    return replace(total, matrix=sparse.csr_array(entries))
