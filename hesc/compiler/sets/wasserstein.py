"""`wasserstein`: the distributions that moving the samples' mass a mean distance of `radius` can reach."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np

from hesc.compiler.arrays import Floats, Ints, distances_between
from hesc.compiler.ir import Measure
from hesc.compiler.sets import register
from hesc.compiler.sets.transport import AffineTransport, best_moves
from hesc.compiler.uncertainty import Call, Notation, Samples, Support, Uncertainty, Weigh


@register
@dataclass(frozen=True, eq=False)
class Wasserstein(Uncertainty, AffineTransport):
    support: Support = "box"

    kind = "wasserstein"
    note = r"$W_1$ is the Wasserstein distance under the 1-norm, and $W_{1,p}$ that under the $p$-norm."

    @classmethod
    def read(cls, call: Call) -> Uncertainty:
        call.bind(("samples", "radius"), ("support", "norm"))
        samples, radius = call.centre("samples"), call.size("radius")
        support = call.choice("support", ("box", "samples", "hull")) if call.has("support") else "box"
        if (norm := call.number("norm") if call.has("norm") else 1.0) not in (1, 2, np.inf):
            raise call.error(f"the norm is 1, 2 or `inf`, not {norm:g}", "norm")
        norm = norm if len(samples.columns) > 1 else 1.0  # On a line, all norms agree.
        if support == "hull" and norm != 1:
            raise call.error(
                "the worst case on a hull is known in the 1-norm alone", "norm", f"use {cls.nearest}"
            )
        if support != "box" and radius:
            samples = samples.listed or samples  # Mass may move to a sample that has none.
        return cls(call.name, call.origin, samples, radius, norm, cast(Support, support))

    @classmethod
    def latex(cls, call: Notation) -> Any:
        centre, support = call.argument("samples", 0), call.argument("support", 2)
        ball = call.fill(r"\mathbb{P} : W_1(\mathbb{P}, @) \le @", centre, call.argument("radius", 1))
        if (norm := call.argument("norm", 3)) is not None:
            ball = call.fill(
                r"\mathbb{P} : W_{1,@}(\mathbb{P}, @) \le @", norm, centre, call.argument("radius", 1)
            )
        if support is None or support.known not in ("samples", "hull"):
            return ball
        hull = r"\operatorname{conv}" if support.known == "hull" else ""
        within = rf"@,\ \operatorname{{supp}} \mathbb{{P}} \subseteq {hull}\operatorname{{supp}} @"
        return call.fill(within, ball, centre)

    @property
    def facts(self) -> tuple[str, ...]:
        return (
            f"radius {self.radius:g}",
            f"support {self.support}",
            *[f"{self.norm:g}-norm"] * (self.norm != 1),
        )

    @property
    def is_nominal(self) -> bool:
        return not self.radius

    @property
    def moves_to(self) -> Support | None:
        return self.support if self.radius else None

    def closes(self, measure: Measure) -> bool:
        return self.norm != 1 and self.moves_to == "box" and measure != "worst"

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
        distances = np.linalg.norm(moved.values - self.samples.values[sources], self.norm, axis=1)
        return bool(moved.probability @ distances <= self.radius * (1 + 1e-6))

    def _moves(self) -> Callable[[Floats], tuple[Ints, Ints, Floats]]:
        assert self.samples is not None
        distance, mass = (
            distances_between(self.samples.values, self.samples.values, self.norm),
            self.samples.probability,
        )
        return lambda values: best_moves(values, distance, mass, self.radius)
