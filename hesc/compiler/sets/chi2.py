"""`chi2`: the distributions on the samples with `sum((p - p0)^2 / p0) <= radius`."""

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
class ChiSquared(Divergence):
    kind = "chi2"
    note = r"$\chi^2(p, q) = \sum_n (p_n - q_n)^2 / q_n$, over the samples."

    @staticmethod
    def phi(ratios: Floats) -> Floats:
        return (ratios - 1) ** 2

    @staticmethod
    def tilted(values: Floats) -> Floats:
        return np.maximum(1 + values, 0.0)

    @classmethod
    def latex(cls, call: Notation) -> Any:
        centre, radius = call.argument("samples", 0), call.argument("radius", 1)
        return call.fill(r"\mathbb{P} : \chi^2(\mathbb{P}, @) \le @", centre, radius)

    @property
    def failure_share(self) -> Callable[[float], float]:
        """An event of probability s reaches `s + sqrt(radius * s * (1 - s))`, or 1."""

        def share(level: float) -> float:
            if not 0 < level < 1:
                return 1 - level
            risk, radius = 1 - level, self.radius
            return 2 * risk**2 / (2 * risk + radius + math.sqrt(radius**2 + 4 * radius * risk * level))

        return share
