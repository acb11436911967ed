"""`target` is the mean of `max(d, 0)` for a normal d, where the model gains from its falling.

It is the greatest of `Phi(r) * mean + phi(r) * deviation` over all r, so each r gives a tangent.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from hesc.compiler.arrays import Affine, Bools, Floats, Ints
from hesc.compiler.builder import counting
from hesc.compiler.forms.cones import require_falling
from hesc.compiler.forms.workspace import LinearForm, Workspace, target_of
from hesc.compiler.ir import Change, Direction, Function, Magnitudes, Range, Restate
from hesc.compiler.tangents import Contacts, Curve, Trial
from hesc.dsl.diagnostics import Origin

_FARTHEST = 6.0
"""In standard deviations. There the tangent is taken to be the asymptote."""


def normal_excess(mean: Floats, deviation: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        mass, density = _distribution(np.nan_to_num(mean / deviation, posinf=40.0, neginf=-40.0))
    return mass * mean + density * deviation


def _distribution(ratios: Floats) -> tuple[Floats, Floats]:
    from scipy.special import ndtr

    return ndtr(ratios), np.exp(-(ratios**2) / 2) / np.sqrt(2 * np.pi)


@dataclass(frozen=True, eq=False)
class NormalExcess(Function, LinearForm):
    target: Ints
    mean: Affine
    deviation: Affine
    origin: Origin
    nouns: ClassVar = "normal excess", "normal excesses"
    is_curved: ClassVar = True
    rising: ClassVar = True

    @property
    def arguments(self) -> tuple[Affine, ...]:
        return self.mean, self.deviation

    def with_arguments(self, change: Change) -> Self:
        return replace(self, mean=change(self.mean), deviation=change(self.deviation))

    def bounds(self, range_of: Callable[[Affine], Range]) -> Range:
        (least, most), widest = range_of(self.mean), range_of(self.deviation)[1]
        return np.maximum(least, 0.0), np.maximum(most, 0.0) + widest

    def monotonicity(self, down: Bools, up: Bools, declared: Range) -> Iterator[Direction]:
        return ((argument, down, up) for argument in self.arguments)

    def evaluate(self, points: Floats) -> Floats:
        return normal_excess(self.mean.at(points), self.deviation.at(points))

    def magnitudes(self, typical: Callable[[Affine], float]) -> Magnitudes:
        return Magnitudes(self.arguments)

    def in_units(self, restate: Restate, target: Floats, own: float) -> Self:
        return self.with_arguments(lambda argument: restate(argument, target))

    def text(self, arguments: list[str], element: int) -> str:
        return f"normal_excess({', '.join(arguments)})"

    @classmethod
    def linearise(cls, work: Workspace, constructs: Sequence[Self]) -> None:
        for each in constructs:
            require_falling(work, each, "expectation")
            _add_tangents(work, each)


def _add_tangents(work: Workspace, excess: NormalExcess) -> None:
    def reached(trial: Trial) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return (excess.mean.at(trial.points) / excess.deviation.at(trial.points)).T

    grid = np.append(np.linspace(-3.0, 3.0, 12 * 8**work.tangents.fineness + 1), [-_FARTHEST, _FARTHEST])
    curve = Curve(Contacts.of(np.tile(grid, (len(excess.target), 1))), reached, 4, -_FARTHEST, _FARTHEST)
    elements, ratios = work.tangents.of(int(excess.target[0]), curve)
    mass, density = _distribution(np.where(np.abs(ratios) < _FARTHEST, ratios, 10 * ratios))
    axes = (counting("tangent", len(ratios)),)
    target, mean, deviation = (each.take(elements, axes) for each in (target_of(excess), *excess.arguments))
    work.builder.require(
        work.site_of_definition(excess), "tangent", target - mean * mass - deviation * density, ">="
    )
