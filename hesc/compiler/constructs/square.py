"""`target = weights * argument^2`, where the model gains from its falling: tangents hold it up."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from hesc.compiler.arrays import Affine, Axes, Bools, Floats, Ints
from hesc.compiler.builder import counting, summed
from hesc.compiler.constructs.bilinear import Bilinear
from hesc.compiler.forms.cones import add_cones, require_falling
from hesc.compiler.forms.workspace import LinearForm, Workspace, target_of
from hesc.compiler.ir import Change, Direction, Function, Magnitudes, Problem, Range, Restate
from hesc.compiler.tangents import Contacts, Curve
from hesc.dsl.diagnostics import Origin

_FIRST_SEGMENTS = 8


@dataclass(frozen=True, eq=False)
class Square(Function, LinearForm):
    """`weights` are 1 but for scaling. With `one_sided`, the argument is known not to be negative."""

    target: Ints
    argument: Affine
    weights: Floats
    origin: Origin
    one_sided: bool = False
    nouns: ClassVar = "square", "squares"
    is_curved: ClassVar = True

    @property
    def arguments(self) -> tuple[Affine, ...]:
        return (self.argument,)

    def with_arguments(self, change: Change) -> Self:
        return replace(self, argument=change(self.argument))

    def part(self, positions: Ints, axes: Axes) -> Self:
        return replace(super().part(positions, axes), weights=self.weights[positions])

    def bounds(self, range_of: Callable[[Affine], Range]) -> Range:
        least, most = range_of(self.argument)
        return self.weights * np.clip(0.0, least, most) ** 2, self.weights * np.maximum(least**2, most**2)

    def monotonicity(self, down: Bools, up: Bools, declared: Range) -> Iterator[Direction]:
        yield (self.argument, down, up) if self.one_sided else (self.argument, down | up, down | up)

    def evaluate(self, points: Floats) -> Floats:
        return self.weights * self.argument.at(points) ** 2

    def magnitudes(self, typical: Callable[[Affine], float]) -> Magnitudes:
        return Magnitudes(apart=self.argument, power=2)

    def in_units(self, restate: Restate, target: Floats, own: float) -> Self:
        return replace(self, argument=restate(self.argument, own), weights=self.weights * own**2 / target)

    def text(self, arguments: list[str], element: int) -> str:
        return f"({arguments[0]})^2"

    @classmethod
    def linearise(cls, work: Workspace, constructs: Sequence[Self]) -> None:
        for each in constructs:
            require_falling(work, each, "square")
            (_add_cone if work.tangents.as_cones else _add_tangents)(work, each)


def with_squares_as_products(problem: Problem) -> Problem:
    """For a model whose followers are held by their optimality conditions, in which products may cancel."""
    definitions = (
        Bilinear(each.target, each.argument, each.argument * each.weights, each.origin)
        if isinstance(each, Square)
        else each
        for each in problem.definitions
    )
    return replace(problem, definitions=tuple(definitions))


def _add_cone(work: Workspace, square: Square) -> None:
    site = work.site_of_definition(square)
    heights = add_cones(work.builder, site, square.argument)
    work.builder.require(site, "at_least", target_of(square) - heights * square.weights, ">=")


def _add_tangents(work: Workspace, square: Square) -> None:
    """The greatest of the tangents, with a bounded column for each stretch on which one is greatest.

    That takes two rows however many tangents there are. And the solver's tolerance then applies to slopes,
    where with a row for each tangent it would apply to heights, and leave half as many digits.
    """
    site, argument = work.site_of_definition(square), square.argument
    least, most = work.big_ms.bounds.scope(site.level).box.range_of(argument)
    first = _first_contacts(least, most, work.tangents.fineness)
    curve = Curve(
        first, lambda trial: argument.at(trial.points).T, 4, least, most, square.target, square.weights
    )
    elements, places = work.tangents.of(int(square.target[0]), curve)
    middles, same = (places[1:] + places[:-1]) / 2, np.diff(elements) == 0
    starts = np.append(-np.inf, np.where(same, middles, -np.inf))
    ends = np.append(np.where(same, middles, np.inf), np.inf)
    centres = places[(starts < 0) & (ends >= 0)]
    entries = np.clip(centres[elements], starts, ends)
    axes = (counting("tangent", len(places)),)
    runs = work.builder.columns(site, "run", axes, starts - entries, ends - entries)
    heights = summed(runs * (2 * places), elements, argument.axes) + centres**2
    work.builder.require(site, "argument", argument - summed(runs, elements, argument.axes) - centres, "==")
    work.builder.require(site, "at_least", target_of(square) - heights * square.weights, ">=")


def _first_contacts(least: Floats, most: Floats, fineness: int) -> Contacts:
    """Evenly over the argument's range. A very wide range is probably loose, and gets powers of 8."""
    reach = 2.0 ** (15 + 9 * fineness)
    nearest = np.clip(0.0, least, most)[:, None]
    low, high = np.maximum(least[:, None], nearest - reach), np.minimum(most[:, None], nearest + reach)
    even = low + (high - low) * np.linspace(0.0, 1.0, _FIRST_SEGMENTS * 4**fineness + 1)
    powers = 8.0 ** np.arange(0.0, np.log2(reach) / 3 + 0.01, 4.0**-fineness)
    spread = np.clip(nearest + np.concatenate([-powers, [0.0], powers]), low, high)
    wide = (most - least > reach)[:, None]
    return Contacts.of(np.hstack([np.where(wide, np.nan, even), np.where(wide, spread, nearest)]))
