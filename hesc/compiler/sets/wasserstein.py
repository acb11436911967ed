"""`wasserstein`: the distributions that moving the samples' mass a mean distance of `radius` can reach."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np

from hesc.compiler.arrays import Floats, Ints, distances_between
from hesc.compiler.line_search import bracket_minimum
from hesc.compiler.sets import register
from hesc.compiler.uncertainty import Call, Notation, Samples, Support, Uncertainty, Weigh


@register
@dataclass(frozen=True, eq=False)
class Wasserstein(Uncertainty):
    support: Support = "box"

    kind = "wasserstein"
    note = r"$W_1$ is the Wasserstein distance under the 1-norm."

    @classmethod
    def read(cls, call: Call) -> Uncertainty:
        call.bind(("samples", "radius"), ("support",))
        samples, radius = call.centre("samples"), call.size("radius")
        support = call.choice("support", ("box", "samples", "hull")) if call.has("support") else "box"
        if support != "box" and radius:
            samples = samples.listed or samples  # Mass may move to a sample that has none.
        return cls(call.name, call.origin, samples, radius, cast(Support, support))

    @classmethod
    def latex(cls, call: Notation) -> Any:
        centre, support = call.argument("samples", 0), call.argument("support", 2)
        ball = call.fill(r"\mathbb{P} : W_1(\mathbb{P}, @) \le @", centre, call.argument("radius", 1))
        if support is None or support.known not in ("samples", "hull"):
            return ball
        hull = r"\operatorname{conv}" if support.known == "hull" else ""
        within = rf"@,\ \operatorname{{supp}} \mathbb{{P}} \subseteq {hull}\operatorname{{supp}} @"
        return call.fill(within, ball, centre)

    @property
    def facts(self) -> tuple[str, ...]:
        return f"radius {self.radius:g}", f"support {self.support}"

    @property
    def is_nominal(self) -> bool:
        return not self.radius

    @property
    def moves_to(self) -> Support | None:
        return self.support if self.radius else None

    def scaled(self, units: Floats) -> Self:
        assert self.samples is not None
        return replace(self, radius=self.radius / float(units[self.samples.columns].max()))

    def worst_weights(self) -> Weigh:
        if self.moves_to != "samples":
            return super().worst_weights()
        moves = self._moves()
        return lambda values: np.bincount(*moves(values)[1:], len(values)).astype(float)

    def worst_moves(self, values: Floats) -> tuple[Ints, Ints, Floats]:
        return self._moves()(values)

    def admits(self, moved: Samples, sources: Ints | None) -> bool:
        if sources is None or self.samples is None:
            return True
        distances = np.abs(moved.values - self.samples.values[sources]).sum(axis=1)
        return bool(moved.probability @ distances <= self.radius * (1 + 1e-6))

    def _moves(self) -> Callable[[Floats], tuple[Ints, Ints, Floats]]:
        assert self.samples is not None
        return _worst_moves(self.samples, self.radius)


def _worst_moves(samples: Samples, radius: float) -> Callable[[Floats], tuple[Ints, Ints, Floats]]:
    """A function from values to the moves between samples that raise their mean most: from, to and mass."""
    distance, mass = distances_between(samples.values, samples.values), samples.probability
    everyone = np.arange(len(mass))

    def moves(values: Floats) -> tuple[Ints, Ints, Floats]:
        def targets(multiplier: float) -> tuple[Ints, float]:
            chosen = (values - multiplier * distance).argmax(axis=1)
            return chosen, float(mass @ distance[everyone, chosen])

        def tangent(multiplier: float) -> tuple[float, float]:
            chosen, travelled = targets(multiplier)
            return float(mass @ values[chosen]) + multiplier * (radius - travelled), radius - travelled

        dearest = 2 * np.ptp(values) / distance[distance > 0].min(initial=np.inf) + 1e-300
        (far, long), (near, short) = map(targets, bracket_minimum(tangent, 0.0, dearest))
        share = float(np.clip((radius - short) / (long - short), 0, 1)) if long > short else 1.0
        return np.tile(everyone, 2), np.append(far, near), np.append(share * mass, (1 - share) * mass)

    return moves
