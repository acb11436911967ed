"""`samples`: the one distribution that puts a given probability on each sample."""

from __future__ import annotations

from hesc.compiler.sets import register
from hesc.compiler.uncertainty import Call, Uncertainty


@register
class Empirical(Uncertainty):
    kind = "samples"

    @classmethod
    def read(cls, call: Call) -> Uncertainty:
        return cls(call.name, call.origin, call.samples())

    @property
    def is_nominal(self) -> bool:
        return True


def nominal(over: Uncertainty) -> Empirical:
    """The distribution at the centre of a set."""
    return Empirical(over.name, over.origin, over.samples)
