"""What the rest of the compiler may ask of a set of distributions. Each set is a file in `sets/`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, Protocol, Self, TypeAlias

import numpy as np

from hesc.compiler.arrays import Affine, Axes, Floats, Ints
from hesc.compiler.tangents import Contacts, Curve
from hesc.dsl.diagnostics import Origin

Weigh: TypeAlias = Callable[[Floats], Floats]
"""Takes a number for each sample to the distribution of a set under which their mean is greatest."""
Support: TypeAlias = Literal["samples", "hull", "box"]


@dataclass(frozen=True, eq=False)
class Samples:
    """An empirical distribution: `values[n, k]` is sample n of the random column `columns[k]`.

    `listed` has all the samples that the model gave, where those of no probability are left out here.
    """

    name: str
    columns: Ints
    values: Floats
    probability: Floats
    listed: Samples | None = None

    def __len__(self) -> int:
        return len(self.probability)

    @property
    def numbers(self) -> tuple[int, ...]:
        """Each sample's place in the model's list, from 1."""
        places = np.arange(len(self)) if self.listed is None else np.flatnonzero(self.listed.probability)
        return tuple((places[: len(self)] + 1).tolist())


class Call(Protocol):
    """A call of a set's function in a model. Arguments go by their names; a bad one raises an error."""

    name: str
    origin: Origin

    def bind(self, required: Sequence[str] = (), optional: Sequence[str] = ()) -> None:
        """Match the arguments to these names. It comes before any is read."""

    def has(self, name: str) -> bool: ...

    def centre(self, name: str) -> Samples: ...

    def size(self, name: str, noun: str = "a radius") -> float:
        """A finite number that is not negative."""

    def number(self, name: str) -> float: ...

    def figures(self, name: str, like: str | None = None) -> Floats:
        """Finite numbers, in row-major order; with `like`, one for each element of that argument."""

    def variables(self, name: str) -> Ints:
        """The columns of an array of different random variables."""

    def linear(self, name: str) -> Affine:
        """An array that is affine in the random variables."""

    def bounds(self, columns: Ints) -> tuple[Floats, Floats]: ...

    def choice(self, name: str, allowed: Sequence[str]) -> str: ...

    def absolute(self, name: str) -> Affine:
        """`abs` of an array that is affine in the random variables."""

    def comparisons(self) -> Affine:
        """All the arguments, as what must be at most zero. That is convex in the random variables."""

    def samples(self) -> Samples:
        """The values that the call gives to random variables, by their names."""

    def error(self, message: str, name: str | None = None, hint: str = "") -> Exception: ...


class Notation(Protocol):
    """The same call, for LaTeX. In a template, each `@` takes one formula."""

    def argument(self, name: str, position: int) -> Any: ...

    def fill(self, template: str, *formulas: Any) -> Any: ...

    def sum(self, formula: Any) -> Any: ...

    def conjunction(self) -> Any:
        """All the arguments, each for all its indices."""


class Master(Protocol):
    """The master's columns and rows for one risk."""

    samples: Samples

    def columns(self, suffix: str, lower: float = ..., upper: float = ...) -> Affine:
        """A new column for each sample."""

    def array(self, suffix: str, axes: Axes, lower: float = ...) -> Affine: ...

    def scalar(self, suffix: str, lower: float = ..., upper: float = ...) -> Affine: ...

    def everywhere(self, scalar: Affine) -> Affine: ...

    def require(self, suffix: str, body: Affine, relation: Literal["<=", ">=", "=="]) -> None: ...

    def nominal_mean(self, values: Affine) -> Affine: ...

    @property
    def fineness(self) -> int: ...

    def tangents(self, curve: Curve) -> Contacts:
        """As `Tangents.of`, for the risk's one curve."""


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """A set of distributions. Sets around the same samples share one `Samples`.

    A set overrides what differs from the samples' own distribution.
    """

    name: str
    origin: Origin
    samples: Samples | None = None
    radius: float = 0.0
    norm: float = 1.0
    """In which a move's distance is measured."""

    kind: ClassVar[str]
    """The function that makes it in a model."""
    note: ClassVar[str] = ""
    """What a reader of its LaTeX must be told."""
    ranges_freely: ClassVar[bool] = True
    """Whether, with no samples, the random variables that it does not mention range over their bounds."""
    measures: ClassVar[tuple[str, ...] | None] = None
    """The risk operators that it serves, if not all."""

    @classmethod
    def read(cls, call: Call) -> Uncertainty:
        raise NotImplementedError

    @classmethod
    def latex(cls, call: Notation) -> Any:
        """What stands between the braces of the set. With None, the call is shown as written."""
        return None

    @property
    def facts(self) -> tuple[str, ...]:
        """Its settings, in words."""
        return ()

    @property
    def is_nominal(self) -> bool:
        """Whether it holds the samples' own distribution alone."""
        return False

    @property
    def moves_to(self) -> Support | None:
        """Where mass is transported to, by a mean distance of `radius` from any samples."""
        return None

    @property
    def region(self) -> Affine | None:
        """For a set of all distributions on some points: what is at most zero there, within the bounds."""
        return None

    @property
    def typical(self) -> Samples | None:
        """Values that show the size of its random variables."""
        return self.samples

    @property
    def confined(self) -> Ints:
        """The random columns that it keeps from going anywhere, whatever their declared bounds."""
        return np.zeros(0, np.int64)

    @property
    def leaves_samples(self) -> bool:
        return self.samples is None or self.moves_to in ("hull", "box")

    @property
    def failure_share(self) -> Callable[[float], float] | None:
        """From a chance constraint's level to the share of samples that may fail, if a formula gives it."""
        return None

    def scaled(self, units: Floats) -> Self:
        """The same set where each column is counted in its unit. The caller scales the samples."""
        return replace(self)

    def worst_mean(self, master: Master, values: Affine) -> Affine:
        """The dual form of the greatest mean of a value for each sample: it may be higher, but not lower."""
        return master.nominal_mean(values)

    def worst_weights(self) -> Weigh:
        """For the check: the same worst case from its definition, among the distributions on the samples."""
        samples = self.samples
        assert samples is not None
        return lambda values: samples.probability

    def worst_moves(self, values: Floats) -> tuple[Ints, Ints, Floats]:
        """That distribution as moves between samples: from, to and mass."""
        assert self.samples is not None
        change = self.worst_weights()(values) - self.samples.probability
        given, taken = np.cumsum(np.maximum(-change, 0)), np.cumsum(np.maximum(change, 0))
        ends = np.unique(np.minimum(np.concatenate([[0.0], given, taken]), min(given[-1], taken[-1])))
        kept = np.diff(ends) > 1e-12
        return (
            np.searchsorted(given, ends[1:])[kept],
            np.searchsorted(taken, ends[1:])[kept],
            np.diff(ends)[kept],
        )

    def admits(self, moved: Samples, sources: Ints | None) -> bool:
        """For the check: whether mass from the samples `sources` may go to these points within the bounds."""
        return True
