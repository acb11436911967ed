"""What each construct that is not linear must tell the passes and the check."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias, cast

from hesc.compiler.arrays import Affine, Axes, Bools, Floats, Ints
from hesc.dsl.diagnostics import Origin

Range: TypeAlias = tuple[Floats, Floats]
Change: TypeAlias = Callable[[Affine], Affine]
Restate: TypeAlias = Callable[[Affine, Floats | float], Affine]
"""Writes an expression over scaled columns, in the given unit."""
Direction: TypeAlias = tuple[Affine, Bools | bool, Bools | bool]
"""An expression, and for each element whether the model gains from its falling, and from its rising."""


class Magnitudes(NamedTuple):
    """What a definition tells the choice of units. It may have one unit of its own, beside its target's.

    That is `factor` if given, and else is fitted to `apart` and `figures_apart`.
    """

    like_target: tuple[Affine, ...] = ()
    figures_like_target: Floats | None = None
    apart: Affine | None = None
    figures_apart: Floats | None = None
    factor: float | None = None
    power: int | None = None
    """The target is about `apart` to this power."""


class Construct(ABC):
    """What is not linear. Each kind but `Risk` is a file in `constructs/`."""

    origin: Origin

    @property
    @abstractmethod
    def arguments(self) -> tuple[Affine, ...]: ...

    @abstractmethod
    def with_arguments(self, change: Change) -> Self: ...


class Definition(Construct):
    """`target` is a function of the arguments.

    It belongs to the level that wrote it, or to the upper level if it is a function of sizes alone.
    """

    target: Ints
    scales_design: bool = False
    """Whether it is linear once a sample is known, as a product of a random variable and a size."""
    is_quadratic: ClassVar[bool] = False
    """Whether it is the product of its two arguments and has no linear form."""
    is_curved: ClassVar[bool] = False
    """Whether its linear form is some of its tangents, and so lies below it."""
    rising: ClassVar[bool] = False
    """Whether the target never falls as an argument rises."""
    bilinear: ClassVar[bool] = False
    """Whether the target is the product of two arguments."""

    @abstractmethod
    def bounds(self, range_of: Callable[[Affine], Range]) -> Range:
        """The values that the target can take, given those of the arguments."""

    @abstractmethod
    def monotonicity(self, down: Bools, up: Bools, declared: Range) -> Iterator[Direction]:
        """Each argument's direction, given the target's and the declared bounds of all columns."""

    @property
    def domain(self) -> tuple[Affine, ...]:
        """What must be at most zero for it to have a value. This holds even if nothing uses the value."""
        return ()

    def part(self, positions: Ints, axes: Axes) -> Self:
        """Some of its elements."""
        part = self.with_arguments(lambda argument: argument.take(positions, axes))
        return part.with_target(self.target[positions])

    def with_target(self, target: Ints) -> Self:
        return cast(Self, replace(cast(Any, self), target=target))


class Function(Definition):
    """A definition whose target at a point follows from that point alone, element by element."""

    @abstractmethod
    def evaluate(self, points: Floats) -> Floats: ...

    @abstractmethod
    def magnitudes(self, typical: Callable[[Affine], float]) -> Magnitudes: ...

    @abstractmethod
    def in_units(self, restate: Restate, target: Floats, own: float) -> Self: ...

    @abstractmethod
    def text(self, arguments: list[str], element: int) -> str: ...


class Condition(Construct):
    """A relation between two arguments. Where it holds, it still holds if either of them falls."""

    name: str
    level: int

    @abstractmethod
    def violation(self, points: Floats, excess: Callable[[Affine], Floats]) -> Floats:
        """By how much each element fails at each point. `excess` gives how far an array is above zero."""

    @abstractmethod
    def in_units(self, restate: Restate, first: float, second: float) -> Self: ...

    @abstractmethod
    def text(self, first: str, second: str) -> str: ...
