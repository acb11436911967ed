"""The probability that a chance constraint asks for, and what it comes to over a Kullback-Leibler set."""

import math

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


def kl_failure_share(level: float, radius: float) -> float:
    """The share of samples that may fail, if no distribution within the radius may fail above `1 - level`.

    It is `1 - inf (exp(-radius) * y^level - 1) / (y - 1)` over `0 < y < 1` (Jiang and Guan, 2016).
    """
    if radius == 0 or not 0 < level < 1:
        return 1 - level
    from scipy.optimize import minimize_scalar

    def success(log_y: float) -> float:
        return math.expm1(level * log_y - radius) / math.expm1(log_y)

    # The function is flat far to the left, which would mislead a search over the whole range.
    grid = -np.logspace(-12, 4, 200)
    best = int(np.argmin([success(each) for each in grid]))
    around = grid[min(best + 1, len(grid) - 1)], grid[max(best - 1, 0)]
    found = minimize_scalar(success, bounds=around, method="bounded", options={"xatol": 1e-13})
    return max(1 - float(found.fun), 0.0)
