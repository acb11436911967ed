"""`ellipsoid`: all distributions on `sqrt(sum(e^2)) <= radius`, within the bounds.

With `e = A @ z + b`, the greatest `c @ z` is the least `radius * |y| - b @ y + upper @ p - lower @ q` for
`A.T @ y + p - q == c` and `p, q >= 0` (Ben-Tal and Nemirovski, 1999).
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from hesc.compiler.arrays import Affine, Floats, Ints, widen
from hesc.compiler.builder import spread, times
from hesc.compiler.closed_forms import ClosedForm, Counterpart, Distribution, Pieces, PieceValues
from hesc.compiler.sets import register
from hesc.compiler.uncertainty import Call, Notation, Samples, Uncertainty

_WIDEST_SEARCH = 40.0
"""The logarithm of the greatest step from the centre, in radii."""


@register
@dataclass(frozen=True, eq=False)
class Ellipsoid(Uncertainty, ClosedForm):
    """With `separable`, a variable that a loss ignores can stay where its own deviations are zero."""

    deviation: Affine = field(default_factory=lambda: Affine.of_numbers((), 0.0))
    size: float = 0.0
    separable: bool = False

    kind = "ellipsoid"
    nearest = "`budget` or `polyhedron`"
    quantile_is_tail = True

    @classmethod
    def read(cls, call: Call) -> Uncertainty:
        call.bind(("deviation", "radius"))
        deviation, size = call.linear("deviation"), call.size("radius")
        (lower, upper), columns = call.bounds(deviation.columns), deviation.columns
        matrix, offset = deviation.matrix[:, columns].toarray(), deviation.constant
        diagonal = np.count_nonzero(matrix, axis=1).max(initial=0) <= 1
        if not len(columns) or not (
            diagonal or np.linalg.matrix_rank(matrix / np.abs(matrix).max(0)) == len(columns)
        ):
            hint = "give it as many independent elements as it has random variables"
            raise call.error("this leaves some combination of the random variables free", "deviation", hint)
        least = np.linalg.norm(matrix @ _nearest(matrix, -offset, lower, upper) + offset)
        noise = 1e-12 * np.linalg.norm(offset)
        if least > size + noise:
            hint = "check its centre and radius against the bounds of the random variables"
            raise call.error(f"`{call.name}` is empty: no point satisfies it", hint=hint)
        return cls(
            call.name,
            call.origin,
            deviation=deviation,
            size=size,
            separable=bool(diagonal and least <= noise),
        )

    @classmethod
    def latex(cls, call: Notation) -> Any:
        squares = call.sum(call.fill(r"\bigl(@\bigr)^2", call.argument("deviation", 0)))
        return call.fill(
            r"\mathbb{P} : \mathbb{P}\Bigl[\sqrt{@} \le @\Bigr] = 1", squares, call.argument("radius", 1)
        )

    @property
    def facts(self) -> tuple[str, ...]:
        return (f"radius {self.size:g}",)

    @property
    def confined(self) -> Ints:
        return self.deviation.columns

    def scaled(self, units: Floats) -> Self:
        matrix = self.deviation.matrix.copy()
        matrix.data = matrix.data * units[matrix.indices]
        return replace(self, deviation=replace(self.deviation, matrix=matrix))

    def coordinates(self, felt: Ints) -> Ints:
        return felt if self.separable else np.union1d(felt, self.deviation.columns)

    def _unit_ball(self, columns: Ints) -> tuple[Floats, Floats]:
        """A and b over some columns, for a radius of 1 unless it is 0."""
        matrix = widen(self.deviation.matrix, max(self.deviation.matrix.shape[1], columns.max(initial=0) + 1))
        matrix = matrix[:, columns]
        rows = np.flatnonzero((np.diff(matrix.indptr) > 0) | (not self.separable))
        return matrix[rows].toarray() / (self.size or 1.0), self.deviation.constant[rows] / (self.size or 1.0)

    def _greatest_rows(self, form: Counterpart, pieces: Pieces) -> Affine:
        count, (matrix, offset) = pieces.constants.size, self._unit_ball(pieces.columns)

        def each(block: Floats, array: Affine) -> Affine:
            return times(sparse.kron(sparse.eye_array(count), sparse.csr_array(block)), array)

        duals = form.columns("dual", count * len(offset))
        covered = each(matrix.T, duals)
        greatest = (
            pieces.constants + form.norms(duals, count) * float(self.size > 0) - each(offset[None], duals)
        )
        for suffix, sign, bounds in (("rise", 1.0, form.problem.upper), ("fall", -1.0, form.problem.lower)):
            ends = bounds[pieces.columns]
            finite = np.isfinite(ends)
            multipliers = form.columns(suffix, count * int(finite.sum()), 0.0)
            covered += each(sign * np.eye(len(ends))[:, finite], multipliers)
            greatest += each(sign * ends[None, finite], multipliers)
        form.require("dual", covered - pieces.slopes, equal=True)
        return greatest

    def mean_rows(self, form: Counterpart, pieces: Pieces) -> Affine:
        greatest, worst = self._greatest_rows(form, pieces), form.columns("worst")
        form.require("piece", greatest - spread(worst, greatest.size))
        return worst

    def tail_rows(self, form: Counterpart, pieces: Pieces, level: float) -> Affine:
        return self.mean_rows(form, pieces)

    quantile_rows = tail_rows

    def mean_value(self, pieces: PieceValues) -> float:
        return self._worst(pieces)[0]

    def probability_value(self, pieces: PieceValues) -> float:
        return float(self.mean_value(pieces) <= 0)

    def distribution(self, pieces: PieceValues) -> Distribution | None:
        point = self._worst(pieces)[1]
        if not len(point) or not np.isfinite(point).all():
            return None
        return Distribution(Samples(f"{self.name} (worst case)", pieces.columns, point[None], np.ones(1)))

    def _worst(self, pieces: PieceValues) -> tuple[float, Floats]:
        (matrix, offset), slopes = self._unit_ball(pieces.columns), pieces.slopes
        inside = matrix.any(axis=0)
        level = np.clip(0.0, pieces.lower, pieces.upper)
        points = np.where(slopes > 0, pieces.upper, np.where(slopes < 0, pieces.lower, level))
        bounds = pieces.lower[inside], pieces.upper[inside]
        for point, slope in zip(points, slopes, strict=True) if inside.any() else ():
            point[inside] = _highest(matrix[:, inside], offset, slope[inside] * (self.size > 0), *bounds)
        values = pieces.constants + (slopes * points).sum(axis=1)
        return float(values.max()), points[values.argmax()]


def _nearest(matrix: Floats, goal: Floats, lower: Floats, upper: Floats) -> Floats:
    """The z within the bounds for which `matrix @ z` is nearest to the goal."""
    if np.count_nonzero(matrix, axis=1).max() <= 1:
        return np.asarray(np.clip(goal @ matrix / (matrix**2).sum(axis=0), lower, upper))
    from scipy.optimize import lsq_linear

    point, free = lower.copy(), lower < upper
    if free.any():
        sizes, rest = np.abs(matrix[:, free]).max(axis=0), goal - matrix[:, ~free] @ lower[~free]
        bounds = lower[free] * sizes, upper[free] * sizes
        point[free] = lsq_linear(matrix[:, free] / sizes, rest, bounds, "bvls", 1e-13).x / sizes
    return point


def _highest(matrix: Floats, offset: Floats, slope: Floats, lower: Floats, upper: Floats) -> Floats:
    """The highest point with `|matrix @ z + offset| <= 1` is the nearest to some point up the slope."""
    from scipy.optimize import brentq

    sizes = np.abs(matrix).max(axis=0)
    ascent = np.linalg.lstsq((matrix / sizes).T, slope / sizes)[0]
    ascent /= np.linalg.norm(ascent) or 1.0

    def point(log_step: float) -> Floats:
        return _nearest(matrix, np.exp(log_step) * ascent - offset, lower, upper)

    def excess(log_step: float) -> float:
        return float(np.linalg.norm(matrix @ point(log_step) + offset)) - 1

    if excess(-_WIDEST_SEARCH) >= 0:
        return point(-_WIDEST_SEARCH)
    high = next((step for step in (0.1, 3.0, 10.0, _WIDEST_SEARCH) if excess(step) > 0), None)
    return point(_WIDEST_SEARCH if high is None else brentq(excess, -_WIDEST_SEARCH, high, xtol=1e-13))
