"""`normal`: the one normal distribution with a given mean and covariance."""

from __future__ import annotations

from dataclasses import replace
from statistics import NormalDist
from typing import Any

from hesc.compiler.arrays import Affine, Floats
from hesc.compiler.closed_forms import Counterpart, Distribution, PieceValues
from hesc.compiler.constructs.normal_excess import NormalExcess, normal_excess
from hesc.compiler.sets import register
from hesc.compiler.sets.two_moments import TwoMoments
from hesc.compiler.uncertainty import Notation

_UNIT = NormalDist()


@register
class Normal(TwoMoments):
    kind = "normal"
    is_one_distribution = True
    excess = staticmethod(normal_excess)

    @classmethod
    def latex(cls, call: Notation) -> Any:
        variables, mean = call.argument("variables", 0), call.argument("mean", 1)
        return call.fill(r"\mathbb{P} : @ \sim \mathcal{N}(@, @)", variables, mean, cls.second_moment(call))

    @staticmethod
    def tail_factor(level: float) -> float:
        return _UNIT.pdf(_UNIT.inv_cdf(level)) / (1 - level)

    @staticmethod
    def quantile_factor(level: float) -> float:
        return _UNIT.inv_cdf(level)

    @staticmethod
    def failure(ratios: Floats) -> Floats:
        from scipy.special import ndtr

        probabilities: Floats = ndtr(ratios)
        return probabilities

    def excess_rows(self, form: Counterpart, mean: Affine, spreads: Affine) -> Affine:
        excess, deviation = form.columns("excess", 1, 0.0), form.norms(spreads)
        form.definitions.append(
            NormalExcess(excess.columns, replace(mean, axes=excess.axes), deviation, form.risk.origin)
        )
        return excess

    def mind_bounds(self, form: Counterpart, name: str) -> None:
        raise form.refusal(f"`{name}` would leave its declared bounds", f"declare `{name}` without bounds")

    def distribution(self, pieces: PieceValues) -> Distribution | None:
        return None
