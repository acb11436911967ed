"""A price times a quantity: a product that has no linear form of its own."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from hesc.compiler.arrays import Affine, Bools, Floats, Ints
from hesc.compiler.ir import Change, Direction, Function, Magnitudes, Range, Restate
from hesc.dsl.diagnostics import Origin


@dataclass(frozen=True, eq=False)
class Bilinear(Function):
    """`target = left * right`. It stays until the followers' optimality conditions can cancel it."""

    target: Ints
    left: Affine
    right: Affine
    origin: Origin
    is_quadratic: ClassVar = True

    @property
    def arguments(self) -> tuple[Affine, ...]:
        return self.left, self.right

    def with_arguments(self, change: Change) -> Self:
        return replace(self, left=change(self.left), right=change(self.right))

    def bounds(self, range_of: Callable[[Affine], Range]) -> Range:
        with np.errstate(invalid="ignore"):
            corners = np.array([a * b for a in range_of(self.left) for b in range_of(self.right)])
        corners[np.isnan(corners)] = 0.0
        return corners.min(axis=0), corners.max(axis=0)

    def monotonicity(self, down: Bools, up: Bools, declared: Range) -> Iterator[Direction]:
        return ((factor, down | up, down | up) for factor in self.arguments)

    def evaluate(self, points: Floats) -> Floats:
        return self.left.at(points) * self.right.at(points)

    def magnitudes(self, typical: Callable[[Affine], float]) -> Magnitudes:
        return Magnitudes(apart=self.left)

    def in_units(self, restate: Restate, target: Floats, own: float) -> Self:
        return replace(self, left=restate(self.left, own), right=restate(self.right, target / own))

    def text(self, arguments: list[str], element: int) -> str:
        return f"({arguments[0]}) * ({arguments[1]})"
