"""`moments`: all distributions with a given mean and covariance.

An affine loss can then have any distribution with its own two moments (Popescu, 2007). So the bounds of
Scarf (1958) and of Cantelli apply, and are reached.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from hesc.compiler.arrays import Affine, Floats
from hesc.compiler.builder import joined
from hesc.compiler.closed_forms import Counterpart, Distribution, PieceValues
from hesc.compiler.sets import register
from hesc.compiler.sets.two_moments import TwoMoments
from hesc.compiler.uncertainty import Notation, Samples

_MOST_DIMENSIONS = 50


@register
class Moments(TwoMoments):
    kind = "moments"

    @classmethod
    def latex(cls, call: Notation) -> Any:
        variables, mean = call.argument("variables", 0), call.argument("mean", 1)
        template = r"\mathbb{P} : \mathbb{E}_{\mathbb{P}}[@] = @,\ \operatorname{Cov}_{\mathbb{P}}[@] = @"
        return call.fill(template, variables, mean, variables, cls.second_moment(call))

    @staticmethod
    def tail_factor(level: float) -> float:
        return math.sqrt(level / (1 - level))

    quantile_factor = tail_factor

    @staticmethod
    def failure(ratios: Floats) -> Floats:
        return np.asarray(1 / (1 + np.minimum(ratios, 0.0) ** 2))

    @staticmethod
    def excess(mean: Floats, deviation: Floats) -> Floats:
        return (mean + np.hypot(mean, deviation)) / 2

    def excess_rows(self, form: Counterpart, mean: Affine, spreads: Affine) -> Affine:
        return (mean + form.norms(joined([mean, spreads], ()))) * 0.5

    def mind_bounds(self, form: Counterpart, name: str) -> None:
        form.concessions[f"the worst case over `{self.name}` takes no account of the bounds of `{name}`"] = (
            None
        )

    def distribution(self, pieces: PieceValues) -> Distribution | None:
        """Two values of the loss, equally far from its kink, each spread in the other directions."""
        if len(pieces.constants) != 2 or not 0 < len(pieces.columns) <= _MOST_DIMENSIONS:
            return None
        (mean, root), slopes = self.moments_of(pieces.columns), pieces.slopes[0] - pieces.slopes[1]
        spreads, count = slopes @ root, len(mean) - 1
        if not (deviation := np.linalg.norm(spreads)):
            return None
        ratio = (pieces.constants[0] - pieces.constants[1] + slopes @ mean) / deviation
        steps = np.array([1.0, -1.0]) * math.hypot(ratio, 1.0) - ratio
        others = np.linalg.svd(spreads[None])[2][1:] * math.sqrt(count)
        others = np.vstack([others, -others]) if count else np.zeros((1, 1))
        values = mean + np.vstack([step * spreads / deviation + others for step in steps]) @ root.T
        if ((values < pieces.lower) | (values > pieces.upper)).any():
            return None
        masses = np.repeat(np.abs(steps[::-1]) / np.ptp(steps), len(others)) / len(others)
        return Distribution(Samples(f"{self.name} (worst case)", pieces.columns, values, masses))
