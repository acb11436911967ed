"""What `normal` and `moments` share: a risk of an affine loss is a function of its mean and its deviation."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from hesc.compiler.arrays import Affine, Floats, Ints
from hesc.compiler.closed_forms import ClosedForm, Counterpart, Pieces, PieceValues
from hesc.compiler.ir import Measure
from hesc.compiler.uncertainty import Call, Notation, Samples, Uncertainty

_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class TwoMoments(Uncertainty, ClosedForm):
    """`covariance` is the diagonal alone where the model gives variances. `columns` are sorted."""

    columns: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    mean: Floats = field(default_factory=lambda: np.zeros(0))
    covariance: Floats = field(default_factory=lambda: np.zeros(0))

    ranges_freely = False
    measures = ("expectation", "cvar", "value_at_risk", "shortfall", "probability")
    nearest = "`samples` drawn from it, or a set around those"

    @staticmethod
    @abstractmethod
    def tail_factor(level: float) -> float:
        """By how many deviations the CVaR lies above the mean."""

    @staticmethod
    @abstractmethod
    def quantile_factor(level: float) -> float: ...

    @staticmethod
    @abstractmethod
    def failure(ratios: Floats) -> Floats:
        """The probability of a loss above zero, from its mean in deviations."""

    @staticmethod
    @abstractmethod
    def excess(mean: Floats, deviation: Floats) -> Floats:
        """The mean of a loss's positive part."""

    @abstractmethod
    def excess_rows(self, form: Counterpart, mean: Affine, spreads: Affine) -> Affine:
        """The same, where the deviation is the norm of the `spreads`."""

    @abstractmethod
    def mind_bounds(self, form: Counterpart, name: str) -> None:
        """The loss reads a random variable of this name, which has a bound."""

    @classmethod
    def read(cls, call: Call) -> Uncertainty:
        call.bind(("variables", "mean"), ("variance", "covariance"))
        if call.has("variance") == call.has("covariance"):
            raise call.error(f"`{cls.kind}` takes either `variance` or `covariance`")
        columns, mean = call.variables("variables"), call.figures("mean", like="variables")
        order = np.argsort(columns)
        if call.has("covariance"):
            covariance = _covariance(call, len(columns))[np.ix_(order, order)]
        elif ((covariance := call.figures("variance", like="variables")[order]) < 0).any():
            raise call.error("a variance cannot be negative", "variance")
        return cls(call.name, call.origin, columns=columns[order], mean=mean[order], covariance=covariance)

    @staticmethod
    def second_moment(call: Notation) -> Any:
        if (covariance := call.argument("covariance", 3)) is not None:
            return covariance
        return call.fill(r"\operatorname{diag}(@)", call.argument("variance", 2))

    @property
    def facts(self) -> tuple[str, ...]:
        return ("correlated",) if self.covariance.ndim == 2 else ("uncorrelated",) * (len(self.columns) > 1)

    @property
    def typical(self) -> Samples:
        deviations = np.sqrt(np.diag(self.covariance) if self.covariance.ndim == 2 else self.covariance)
        return Samples(self.name, self.columns, np.hypot(self.mean, deviations)[None], np.ones(1))

    @property
    def confined(self) -> Ints:
        return self.columns

    def scaled(self, units: Floats) -> Self:
        own = units[self.columns]
        squares = np.outer(own, own) if self.covariance.ndim == 2 else own**2
        return replace(self, mean=self.mean / own, covariance=self.covariance / squares)

    def closes(self, measure: Measure) -> bool:
        return measure != "worst"

    def moments_of(self, columns: Ints) -> tuple[Floats, Floats]:
        """The mean of some columns, and a matrix that takes uncorrelated unit variables to their spread."""
        places = np.searchsorted(self.columns, columns)
        if self.covariance.ndim == 1:
            return self.mean[places], np.diag(np.sqrt(self.covariance[places]))
        block = self.covariance[np.ix_(places, places)]
        sizes = np.sqrt(np.where(np.diag(block) > 0, np.diag(block), 1.0))
        values, vectors = np.linalg.eigh(block / np.outer(sizes, sizes))
        return self.mean[places], sizes[:, None] * vectors * np.sqrt(values * (values > _ROUNDING) + 0.0)

    def mean_rows(self, form: Counterpart, pieces: Pieces) -> Affine:
        count = pieces.constants.size
        if count > 2:
            reason = "this measure has no formula for a loss with so many affine pieces"
            raise form.refusal(
                reason, f"take an expectation of each `max` of two apart; or use {self.nearest}"
            )
        if count == 1:
            return pieces.at(self.moments_of(pieces.columns)[0])
        means, spreads = self._statistics(form, pieces)
        (first, second), (one, other) = _halves(means), _halves(spreads)
        return second + self.excess_rows(form, first - second, one - other)

    def tail_rows(self, form: Counterpart, pieces: Pieces, level: float) -> Affine:
        if pieces.constants.size > 1:
            return super().tail_rows(form, pieces, level)
        mean, spreads = self._statistics(form, pieces)
        return mean + form.norms(spreads) * self.tail_factor(level)

    def quantile_rows(self, form: Counterpart, pieces: Pieces, level: float) -> Affine:
        count, (means, spreads) = pieces.constants.size, self._statistics(form, pieces)
        sizes = abs(spreads.matrix).sum(axis=1) + np.abs(spreads.constant)
        shares = max(int(sizes.reshape(count, spreads.size // count).any(axis=1).sum()), 1)
        if shares > 1:
            form.concessions[f"at {form.risk.origin.span}, {shares:,} comparisons share the risk equally"] = (
                None
            )
        if level >= 1 or (factor := self.quantile_factor(1 - (1 - level) / shares)) < 0:
            reason = f"the level {level:g} has no convex form"
            raise form.refusal(reason, "ask for at least 0.5 and less than 1; or use `samples`")
        return means + form.norms(spreads, count) * factor

    def _statistics(self, form: Counterpart, pieces: Pieces) -> tuple[Affine, Affine]:
        bounded = np.isfinite([form.problem.lower[pieces.columns], form.problem.upper[pieces.columns]]).any(0)
        if bounded.any():
            self.mind_bounds(form, form.problem.variable_of(int(pieces.columns[bounded][0])).name)
        mean, root = self.moments_of(pieces.columns)
        return pieces.at(mean), pieces.mapped(root.T)

    def mean_value(self, pieces: PieceValues) -> float:
        means, spreads = self._figures(pieces)
        if len(means) != 2:
            return float(means[0]) if len(means) == 1 else np.nan
        return float(
            means[1] + self.excess(means[:1] - means[1], np.linalg.norm(spreads[:1] - spreads[1], axis=1))[0]
        )

    def probability_value(self, pieces: PieceValues) -> float:
        """For several pieces this is Bonferroni's bound."""
        means, spreads = self._figures(pieces)
        deviations = np.linalg.norm(spreads, axis=1)
        ratios = means / np.where(deviations > 0, deviations, 1.0)
        return max(1 - float(np.where(deviations > 0, self.failure(ratios), means > 0).sum()), 0.0)

    def _figures(self, pieces: PieceValues) -> tuple[Floats, Floats]:
        mean, root = self.moments_of(pieces.columns)
        return pieces.constants + pieces.slopes @ mean, pieces.slopes @ root


def _halves(array: Affine) -> list[Affine]:
    return [array.take(half, ()) for half in np.split(np.arange(array.size), 2)]


def _covariance(call: Call, count: int) -> Floats:
    figures = call.figures("covariance")
    if figures.size != count**2:
        raise call.error(
            f"the covariance of {count:,} variables has {count:,} rows of {count:,}", "covariance"
        )
    matrix = figures.reshape(count, count)
    sizes = np.sqrt(np.where(np.diag(matrix) > 0, np.diag(matrix), 1.0))
    correlation = matrix / np.outer(sizes, sizes)
    if np.abs(correlation - correlation.T).max() > 1e-8 or np.linalg.eigvalsh(correlation)[0] < -1e-8:
        raise call.error("a covariance must be symmetric and positive semidefinite", "covariance")
    symmetric: Floats = (matrix + matrix.T) / 2
    return symmetric
