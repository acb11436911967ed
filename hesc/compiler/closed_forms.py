"""Sets over which the risk of an affine loss, or of the greatest of a few, has a formula.

Each such set states its worst case twice: as rows and norms for the solver, and as a number for the check.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from hesc.compiler.affine_losses import Expander
from hesc.compiler.arrays import Affine, Floats, Ints, selection
from hesc.compiler.builder import Builder, Site, counting, joined, spread, times
from hesc.compiler.constructs.norm import Norm
from hesc.compiler.ir import UPPER, Definition, Measure, Problem, Risk, Samples
from hesc.compiler.line_search import convex_minimum
from hesc.dsl.diagnostics import ModelError, error


class Pieces(NamedTuple):
    """The greatest of `constants + slopes @ z`, for the random `columns` z. `slopes` is row-major."""

    constants: Affine
    slopes: Affine
    columns: Ints

    def at(self, point: Floats) -> Affine:
        """Each piece where the random columns have these values."""
        return self.constants + self.mapped(point[None])

    def mapped(self, matrix: Floats) -> Affine:
        """The matrix times each piece's slopes."""
        return times(
            sparse.kron(sparse.eye_array(self.constants.size), sparse.csr_array(matrix)), self.slopes
        )

    def through(self, pain: tuple[tuple[float, float], ...], threshold: Affine) -> Pieces:
        """The pieces of a convex, rising function of the excess over a threshold."""
        excess, constants, slopes = self.constants - spread(threshold, self.constants.size), [], []
        for slope, intercept in pain:
            constants.append(excess * slope + intercept if slope else Affine.of_numbers((), intercept))
            slopes.append(
                self.slopes * slope if slope else self.slopes.take(np.arange(len(self.columns)), ()) * 0.0
            )
        return Pieces(joined(constants, ()), joined(slopes, ()), self.columns)


class PieceValues(NamedTuple):
    """The same at a design, with a row of slopes for each piece, and the bounds of the columns."""

    constants: Floats
    slopes: Floats
    columns: Ints
    lower: Floats
    upper: Floats

    def through(self, pain: tuple[tuple[float, float], ...], threshold: float) -> PieceValues:
        kept = [(slope, intercept, slice(None if slope else 1)) for slope, intercept in pain]
        return self._replace(
            constants=np.concatenate([a * (self.constants[k] - threshold) + b for a, b, k in kept]),
            slopes=np.vstack([a * self.slopes[k] for a, _, k in kept]),
        )


class Distribution(NamedTuple):
    """`sources` has the sample that each point takes its mass from, where there are samples."""

    samples: Samples
    sources: Ints | None = None


class Counterpart:
    """The columns, rows and curves that stand for some risks. `risk` is the one being written."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.builder, self.risk = problem, Builder(problem), problem.risks[0]
        self.definitions: list[Definition] = []
        self.concessions: dict[str, None] = {}
        """Why the rows ask for more than the risks do."""
        self._norms: list[tuple[Ints, Affine]] = []

    @property
    def site(self) -> Site:
        return Site(self.risk.measure, UPPER, self.risk.origin)

    def columns(
        self, suffix: str, count: int = 1, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> Affine:
        return self.builder.columns(self.site, suffix, (counting("element", count),), lower, upper)

    def require(self, suffix: str, body: Affine, equal: bool = False) -> None:
        """Hold it at or below zero."""
        body = replace(body, axes=(counting("element", body.size),))
        self.builder.require(self.site, suffix, body, "==" if equal else "<=")

    def norms(self, parts: Affine, count: int = 1) -> Affine:
        """The 2-norm of each of `count` equal runs of the parts."""
        if not parts.matrix.count_nonzero():
            lengths = np.linalg.norm(parts.constant.reshape(count, parts.size // count), axis=1)
            return Affine.of_numbers((counting("element", count),), lengths)
        targets = self.columns("norm", count, 0.0)
        self._norms.append((targets.columns, parts))
        return targets

    def refusal(self, reason: str, hint: str) -> ModelError:
        return error(f"over `{self.risk.over.name}`, {reason}", self.risk.origin, hint)

    def curves(self) -> list[Definition]:
        """All norms are one definition, since a model may have thousands."""
        if not self._norms:
            return self.definitions
        targets = np.concatenate([each for each, _ in self._norms])
        sizes = np.concatenate([np.full(len(each), parts.size // len(each)) for each, parts in self._norms])
        whole, starts = joined([parts for _, parts in self._norms], ()), np.cumsum(sizes) - sizes
        axes, parts = (counting("norm", len(targets)),), []
        for place in range(sizes.max()):
            chosen = selection(np.where(place < sizes, starts + place, 0), whole.size, place < sizes)
            parts.append(replace(times(chosen, whole), axes=axes))
        return [Norm(targets, tuple(parts), self.risk.origin), *self.definitions]


class ClosedForm(ABC):
    """For a subclass of `Uncertainty`. It gives the worst mean, from which CVaR and shortfall follow."""

    is_one_distribution: ClassVar[bool] = False
    """Whether the mean of a sum is the sum of the means."""
    quantile_is_tail: ClassVar[bool] = False
    """Whether the CVaR stands for the value at risk."""
    nearest: ClassVar[str]
    """What to use for a loss that is not affine."""

    def closes(self, measure: Measure) -> bool:
        return True

    def coordinates(self, felt: Ints) -> Ints:
        """The random columns on which the worst case of a loss in these depends."""
        return felt

    @abstractmethod
    def mean_rows(self, form: Counterpart, pieces: Pieces) -> Affine:
        """At least the worst mean of the greatest piece, and that at best."""

    @abstractmethod
    def mean_value(self, pieces: PieceValues) -> float: ...

    @abstractmethod
    def distribution(self, pieces: PieceValues) -> Distribution | None:
        """One in the set at which that mean is reached, or approached."""

    def tail_rows(self, form: Counterpart, pieces: Pieces, level: float) -> Affine:
        """Likewise for the CVaR."""
        threshold = form.columns("threshold")
        excess = self.mean_rows(form, pieces.through(((1.0, 0.0), (0.0, 0.0)), threshold))
        return threshold + excess * (1 / (1 - level))

    @abstractmethod
    def quantile_rows(self, form: Counterpart, pieces: Pieces, level: float) -> Affine:
        """Some numbers, the greatest of which is at least the quantile."""

    def probability_value(self, pieces: PieceValues) -> float:
        """At most the least probability that no piece is above zero. This is the bound that CVaR gives."""
        if not (size := np.abs(pieces.constants).max() + np.abs(pieces.slopes).max(initial=0.0)):
            return 1.0

        def failure(log_slope: float) -> float:
            return self.mean_value(pieces.through(((np.exp(log_slope) / size, 1.0), (0.0, 0.0)), 0.0))

        return max(1 - convex_minimum(failure, -12.0, 16.0)[1], 0.0)


def has_closed_form(risk: Risk) -> bool:
    return isinstance(risk.over, ClosedForm) and risk.over.closes(risk.measure)


def affine_terms(expander: Expander, risk: Risk, side: float) -> list[Affine] | None:
    """The loss times its side is the sum of the terms, each of which is its greatest element."""
    assert isinstance(risk.over, ClosedForm)
    if risk.measure == "probability":
        losses = [risk.loss.take(np.array([n]), ()) for n in range(risk.loss.size)]
    elif risk.measure == "expectation" and risk.over.is_one_distribution:
        losses = expander.summands(risk.loss * side)
    else:
        losses = [risk.loss * side]
    terms = [term for loss in losses if (term := expander.pieces(loss)) is not None]
    if risk.feasible is not None or len(terms) < len(losses):
        return None
    return [joined(terms, ())] if risk.measure == "probability" else terms
