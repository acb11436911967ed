"""`kl`: the distributions on the samples within a Kullback-Leibler divergence of theirs."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hesc.compiler.arrays import Floats
from hesc.compiler.sets import register
from hesc.compiler.uncertainty import Call, Notation, Uncertainty, Weigh


@register
class KullbackLeibler(Uncertainty):
    kind = "kl"
    measures = ("probability", "value_at_risk")

    @classmethod
    def read(cls, call: Call) -> Uncertainty:
        call.bind(("samples", "radius"))
        return cls(call.name, call.origin, call.centre("samples"), call.size("radius"))

    @classmethod
    def latex(cls, call: Notation) -> Any:
        centre, radius = call.argument("samples", 0), call.argument("radius", 1)
        return call.fill(r"\mathbb{P} : \operatorname{KL}(\mathbb{P}, @) \le @", centre, radius)

    @property
    def facts(self) -> tuple[str, ...]:
        return (f"radius {self.radius:g}",)

    @property
    def is_nominal(self) -> bool:
        return not self.radius

    @property
    def failure_share(self) -> Callable[[float], float]:
        return lambda level: _failure_share(level, self.radius)

    def worst_weights(self) -> Weigh:
        assert self.samples is not None
        return _weights(self.samples.probability, self.radius)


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


def _weights(nominal: Floats, radius: float) -> Weigh:
    """For values of 0 and 1 alone: as much mass goes to the ones as the divergence allows."""

    def weigh(values: Floats) -> Floats:
        share = float(nominal @ values)
        if not 1e-15 < share < 1 - 1e-15:
            return nominal
        low, high = share, 1.0
        for _ in range(50):
            middle = (low + high) / 2
            divergence = sum(
                p * math.log(p / q) for p, q in ((middle, share), (1 - middle, 1 - share)) if p > 0
            )
            low, high = (middle, high) if divergence <= radius else (low, middle)
        return nominal * np.where(values > 0, low / share, (1 - low) / (1 - share))

    return weigh
