"""`target = max(arguments)`: a row for each argument holds it up, and binaries hold it down."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from hesc.compiler.arrays import Affine, Bools, Floats, Ints
from hesc.compiler.builder import Site, counting, joined, pick, repeated, summed
from hesc.compiler.forms.workspace import LinearForm, Workspace, target_of
from hesc.compiler.ir import Change, Direction, Function, Magnitudes, Range, Restate
from hesc.dsl.diagnostics import Origin


@dataclass(frozen=True, eq=False)
class Maximum(Function, LinearForm):
    """Element by element. `min` and `abs` are written with it."""

    target: Ints
    cases: tuple[Affine, ...]
    origin: Origin
    nouns: ClassVar = "maximum", "maxima"
    rising: ClassVar = True

    @property
    def arguments(self) -> tuple[Affine, ...]:
        return self.cases

    def with_arguments(self, change: Change) -> Self:
        return replace(self, cases=tuple(map(change, self.cases)))

    def bounds(self, range_of: Callable[[Affine], Range]) -> Range:
        least, most = np.max([range_of(case) for case in self.cases], axis=0)
        return least, most

    def monotonicity(self, down: Bools, up: Bools, declared: Range) -> Iterator[Direction]:
        return ((case, down, up) for case in self.cases)

    def evaluate(self, points: Floats) -> Floats:
        largest: Floats = np.max([case.at(points) for case in self.cases], axis=0)
        return largest

    def magnitudes(self, typical: Callable[[Affine], float]) -> Magnitudes:
        return Magnitudes(self.cases)

    def in_units(self, restate: Restate, target: Floats, own: float) -> Self:
        return self.with_arguments(lambda case: restate(case, target))

    def text(self, arguments: list[str], element: int) -> str:
        return f"max({', '.join(arguments)})"

    @classmethod
    def linearise(cls, work: Workspace, constructs: Sequence[Self]) -> None:
        for each in constructs:
            _add_rows(work, each)


def _add_rows(work: Workspace, maximum: Maximum) -> None:
    site, target = work.site_of_definition(maximum), target_of(maximum)
    floored, *floors = pick(work.monotonicity.down[maximum.target], target, *maximum.arguments)
    if floored.size:
        cases = _side_by_side(floors)
        work.builder.require(site, "at_least", repeated(floored, cases.axes[-1]) - cases, ">=")
    capped, *caps = pick(work.monotonicity.up[maximum.target], target, *maximum.arguments)
    if not capped.size:
        return
    if len(caps) == 2:
        _cap_by_two(work, site, capped, *caps)
    else:
        _cap_by_many(work, site, capped, _side_by_side(caps))


def _side_by_side(arguments: list[Affine]) -> Affine:
    order = np.arange(len(arguments) * arguments[0].size).reshape(len(arguments), -1).T.ravel()
    return joined(arguments, ()).take(order, (*arguments[0].axes, counting("argument", len(arguments))))


def _cap_by_two(work: Workspace, site: Site, target: Affine, first: Affine, second: Affine) -> None:
    """The Ms bound the difference of the arguments, in which their common terms cancel."""
    builder, bounds = work.builder, work.big_ms.bounds
    first_wins = bounds.propagated(second - first, site.level) <= 0
    second_wins = (bounds.propagated(first - second, site.level) <= 0) & ~first_wins
    builder.require(site, "is_first", pick(first_wins, target - first)[0], "<=")
    builder.require(site, "is_second", pick(second_wins, target - second)[0], "<=")
    target, first, second = pick(~first_wins & ~second_wins, target, first, second)
    use_first = builder.binaries(site, "use_first", target.axes)
    lead_of_second = work.big_ms.above(site, "first", second - first)
    lead_of_first = work.big_ms.above(site, "second", first - second)
    builder.require(site, "first", target - first + (use_first - 1.0) * lead_of_second, "<=")
    builder.require(site, "second", target - second - use_first * lead_of_first, "<=")


def _cap_by_many(work: Workspace, site: Site, target: Affine, cases: Affine) -> None:
    """`target <= case + M * (1 - chosen)`, for the cases that can be the largest."""
    builder, axis = work.builder, cases.axes[-1]
    least, most = (
        end.reshape(target.size, -1) for end in work.big_ms.bounds.scope(site.level).box.range_of(cases)
    )
    contends = most > least.max(axis=1, keepdims=True)
    contends[np.arange(target.size), least.argmax(axis=1)] = True
    contested = contends.sum(axis=1) > 1
    excess = repeated(target, axis) - cases
    builder.require(site, "is_largest", pick((contends & ~contested[:, None]).ravel(), excess)[0], "<=")
    rivals = contends & contested[:, None]
    excess, cases = pick(rivals.ravel(), excess, cases)
    groups = np.nonzero(rivals[contested])[0]
    ceiling: Floats = np.full(int(contested.sum()), -np.inf)
    np.maximum.at(ceiling, groups, work.big_ms.above(site, "ceiling", cases))
    slack = work.big_ms.above(site, "at_most", -cases + ceiling[groups])
    chosen = builder.binaries(site, "chosen", cases.axes)
    builder.require(site, "at_most", excess + (chosen - 1.0) * slack, "<=")
    builder.require(site, "one", summed(chosen, groups, pick(contested, target)[0].axes) - 1.0, "==")
