"""`polyhedron`: all distributions on the points, within the bounds, that satisfy some convex comparisons."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

from hesc.compiler.arrays import Affine, Axis, Floats
from hesc.compiler.sets import register
from hesc.compiler.uncertainty import Call, Notation, Support, Uncertainty

_NO_ROWS = Affine.of_numbers((Axis("none", ()),), [])


@register
@dataclass(frozen=True, eq=False)
class Polyhedron(Uncertainty):
    rows: Affine = _NO_ROWS

    kind = "polyhedron"

    @classmethod
    def read(cls, call: Call) -> Uncertainty:
        return cls(call.name, call.origin, rows=call.comparisons())

    @classmethod
    def latex(cls, call: Notation) -> Any:
        return call.fill(r"\mathbb{P} : \mathbb{P}[@] = 1", call.conjunction())

    @property
    def facts(self) -> tuple[str, ...]:
        return (f"{self.rows.size:,} {'inequality' if self.rows.size == 1 else 'inequalities'}",)

    @property
    def moves_to(self) -> Support:
        return "box"

    @property
    def region(self) -> Affine:
        return self.rows

    def scaled(self, units: Floats) -> Self:
        matrix = self.rows.matrix.copy()
        matrix.data = matrix.data * units[matrix.indices]
        return replace(self, rows=replace(self.rows, matrix=matrix))
