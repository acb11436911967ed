"""`kl`: the distributions on the samples within a Kullback-Leibler divergence of theirs."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hesc.compiler.arrays import Floats
from hesc.compiler.sets import register
from hesc.compiler.sets.divergence import Divergence
from hesc.compiler.uncertainty import Notation


@register
class KullbackLeibler(Divergence):
    kind = "kl"

    @staticmethod
    def phi(ratios: Floats) -> Floats:
        return ratios * np.log(np.maximum(ratios, 1e-300)) - ratios + 1

    @staticmethod
    def tilted(values: Floats) -> Floats:
        return np.exp(values)

    @classmethod
    def latex(cls, call: Notation) -> Any:
        centre, radius = call.argument("samples", 0), call.argument("radius", 1)
        return call.fill(r"\mathbb{P} : \operatorname{KL}(\mathbb{P}, @) \le @", centre, radius)

    @property
    def failure_share(self) -> Callable[[float], float]:
        return lambda level: _failure_share(level, self.radius)


def _failure_share(level: float, radius: float) -> float:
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
