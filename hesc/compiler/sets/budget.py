"""`budget`: all distributions on `sum(abs(e)) <= limit`, within the bounds (Bertsimas and Sim, 2004)."""

from __future__ import annotations

from typing import Any

import numpy as np

from hesc.compiler.builder import times
from hesc.compiler.sets import register
from hesc.compiler.sets.polyhedron import Polyhedron
from hesc.compiler.uncertainty import Call, Notation, Uncertainty


@register
class Budget(Polyhedron):
    kind = "budget"

    @classmethod
    def read(cls, call: Call) -> Uncertainty:
        call.bind(("deviation", "limit"))
        sizes, limit = call.absolute("deviation"), call.size("limit", "a budget")
        return cls(call.name, call.origin, rows=times(np.ones(sizes.size), sizes) - limit)

    @classmethod
    def latex(cls, call: Notation) -> Any:
        spent = call.sum(call.fill(r"\lvert @\rvert ", call.argument("deviation", 0)))
        return call.fill(r"\mathbb{P} : \mathbb{P}\Bigl[@ \le @\Bigr] = 1", spent, call.argument("limit", 1))

    @property
    def facts(self) -> tuple[str, ...]:
        return ()
