"""`target = body`: a long sum that many rows mention, written once."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from hesc.compiler.arrays import Affine, Bools, Floats, Ints
from hesc.compiler.forms.workspace import LinearForm, Workspace, target_of
from hesc.compiler.ir import Change, Direction, Function, Magnitudes, Range, Restate
from hesc.dsl.diagnostics import Origin


@dataclass(frozen=True, eq=False)
class SharedSum(Function, LinearForm):
    target: Ints
    body: Affine
    origin: Origin
    nouns: ClassVar = "shared sum", "shared sums"
    rising: ClassVar = True

    @property
    def arguments(self) -> tuple[Affine, ...]:
        return (self.body,)

    def with_arguments(self, change: Change) -> Self:
        return replace(self, body=change(self.body))

    def bounds(self, range_of: Callable[[Affine], Range]) -> Range:
        return range_of(self.body)

    def monotonicity(self, down: Bools, up: Bools, declared: Range) -> Iterator[Direction]:
        yield self.body, down, up

    def evaluate(self, points: Floats) -> Floats:
        return self.body.at(points)

    def magnitudes(self, typical: Callable[[Affine], float]) -> Magnitudes:
        return Magnitudes(self.arguments)

    def in_units(self, restate: Restate, target: Floats, own: float) -> Self:
        return replace(self, body=restate(self.body, target))

    def text(self, arguments: list[str], element: int) -> str:
        return arguments[0]

    @classmethod
    def linearise(cls, work: Workspace, constructs: Sequence[Self]) -> None:
        for each in constructs:
            work.builder.require(work.site_of_definition(each), "is", target_of(each) - each.body, "==")
