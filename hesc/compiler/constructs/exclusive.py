"""`exclusive(first, second)` with a binary that says which side may be above zero."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from hesc.compiler.arrays import Affine, Floats
from hesc.compiler.builder import pick
from hesc.compiler.forms.shared_limits import add_shared_limits
from hesc.compiler.forms.workspace import LinearForm, Workspace
from hesc.compiler.ir import Change, Condition, Restate
from hesc.dsl.diagnostics import Origin


@dataclass(frozen=True, eq=False)
class Exclusive(Condition, LinearForm):
    """In each element, at most one of `first` and `second` is above zero."""

    name: str
    level: int
    first: Affine
    second: Affine
    origin: Origin
    nouns: ClassVar = "exclusive pair", "exclusive pairs"
    latex: ClassVar = r"$a \perp b$ means that at most one of $a$ and $b$ is above zero."

    @property
    def arguments(self) -> tuple[Affine, ...]:
        return self.first, self.second

    def with_arguments(self, change: Change) -> Self:
        return replace(self, first=change(self.first), second=change(self.second))

    def violation(self, points: Floats, excess: Callable[[Affine], Floats]) -> Floats:
        return np.minimum(excess(self.first), excess(self.second))

    def in_units(self, restate: Restate, first: float, second: float) -> Self:
        return replace(self, first=restate(self.first, first), second=restate(self.second, second))

    def text(self, first: str, second: str) -> str:
        return f"exclusive({first}, {second})"

    @classmethod
    def linearise(cls, work: Workspace, constructs: Sequence[Self]) -> None:
        for each in constructs:
            _add_rows(work, each)


def _add_rows(work: Workspace, exclusive: Exclusive) -> None:
    site, builder = work.site_of_condition(exclusive), work.builder
    first, second = exclusive.arguments
    no_first, no_second = (work.big_ms.bounds.propagated(side, site.level) <= 0 for side in (first, second))
    builder.require(site, "no_first", pick(no_first, first)[0], "<=")
    builder.require(site, "no_second", pick(no_second & ~no_first, second)[0], "<=")
    first, second = pick(~no_first & ~no_second, first, second)
    use_first = builder.binaries(site, "use_first", first.axes)
    builder.require(site, "first", first - use_first * work.big_ms.above(site, "first", first), "<=")
    builder.require(
        site, "second", second + (use_first - 1.0) * work.big_ms.above(site, "second", second), "<="
    )
    add_shared_limits(builder, work.problem, site, first, second)
