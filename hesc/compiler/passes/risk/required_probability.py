"""The probability that a chance constraint asks for."""

import numpy as np

from hesc.compiler.analysis import mentions
from hesc.compiler.ir import Problem, Risk
from hesc.dsl.diagnostics import error


def required_probability(problem: Problem, risk: Risk) -> float:
    """The greatest `p` of the constraints `probability(...) >= p`, which must be its only uses."""
    target = np.zeros(problem.width, bool)
    target[risk.target] = True
    others = [level.objective for level in problem.levels]
    others += [a for each in (*problem.definitions, *problem.conditions) for a in each.arguments]
    plain, levels = not any(mentions(each, target).any() for each in others), [0.0]
    for constraint in problem.constraints:
        body = constraint.body.take(np.flatnonzero(mentions(constraint.body, target)), ())
        plain &= body.matrix.nnz == body.size
        if plain:
            levels += (-body.constant / body.matrix.data).tolist()
    if not plain:
        raise error(
            f"a probability over `{risk.over.name}` can only be held above a number",
            risk.origin,
            "write `probability(...) >= 0.95`",
        )
    return max(levels)
