"""`box()`: all distributions on the declared bounds."""

from __future__ import annotations

from typing import Any

from hesc.compiler.sets import register
from hesc.compiler.sets.polyhedron import Polyhedron
from hesc.compiler.uncertainty import Call, Notation, Uncertainty


@register
class Box(Polyhedron):
    kind = "box"

    @classmethod
    def read(cls, call: Call) -> Uncertainty:
        call.bind()
        return cls(call.name, call.origin)

    @classmethod
    def latex(cls, call: Notation) -> Any:
        return call.fill(r"\mathbb{P} \text{ on the declared bounds}")

    @property
    def facts(self) -> tuple[str, ...]:
        return ()
