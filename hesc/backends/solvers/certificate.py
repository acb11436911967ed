"""What a point and row multipliers prove about an LP, whatever the solver's tolerances were.

Any multipliers y give the Lagrangian bound: the objective at x, less each reduced cost and each multiplier
times the distance from x to the limit that its sign points at. So a residual counts for what it is worth.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from hesc.compiler.arrays import Bools, Floats, Matrix, for_products, widen
from hesc.compiler.program import Program

Limits: TypeAlias = tuple[Floats, Floats]
"""The lower and the upper limits of the columns, followed by those of the rows."""

ROUNDING = 2e-15
"""The share of its terms within which a sum cannot be told from zero."""
_SMALL, _SMALL_AMONG_ALL = 1e-9, 1e-13
"""A reduced cost below these shares of its own terms, or of a basic column's, is rounding error."""
_NEGLIGIBLE, _NOISY_DUAL = 1e-9, 1e-11


@dataclass(frozen=True, eq=False)
class Certificate:
    """Each field has an entry for each point. `values` are within their bounds.

    `excess` is the worth of what they violate of the rows, at the dearest price in the program.
    A difference in the objective below `noise` counts as none.
    """

    values: Floats
    objective: Floats
    bound: Floats
    excess: Floats
    noise: float

    @property
    def error(self) -> Floats:
        """How far the objective may be from the optimum."""
        error: Floats = np.abs(self.objective - self.bound) + self.excess
        return error

    def closes(self, gap: float) -> Bools:
        closed: Bools = self.error <= gap * np.abs(self.objective) + self.noise
        return closed


def limits_of(program: Program) -> Limits:
    return np.append(program.lower, program.row_lower), np.append(program.upper, program.row_upper)


class Certifier:
    """Weighs points of programs that share a matrix. Integers are taken as relaxed."""

    def __init__(self, program: Program) -> None:
        self._program, self._cost = program, program.cost
        self._set_matrix(for_products(program.matrix))

    def _set_matrix(self, matrix: Any) -> None:
        sizes = abs(matrix)
        self._matrices = matrix, sizes, matrix.T, sizes.T
        lengths = sizes @ np.ones(self._program.width)
        self._per_length = np.divide(1.0, lengths, out=np.ones(len(lengths)), where=lengths > 0)
        self.set_cost(self._cost)

    def extend(self, rows: Matrix) -> bool:
        """Take more rows, if that is cheaper than a new certifier. `weigh` must then be given the limits."""
        matrix = self._matrices[0]
        cheap = isinstance(matrix, np.ndarray) and matrix.size + rows.shape[0] * matrix.shape[1] <= 50_000
        if cheap:
            self._set_matrix(np.vstack([matrix, widen(rows, self._program.width).toarray()]))
        return cheap

    def set_cost(self, cost: Floats) -> None:
        self._cost, self._sizes = cost, np.abs(cost)
        self._prices = self._sizes.max(initial=0.0) * self._per_length
        self._noise = _NEGLIGIBLE * float(self._sizes.min(initial=1.0, where=cost != 0))

    def weigh(self, values: Floats, duals: Floats, limits: Limits | None = None) -> Certificate:
        """For one point, or for a row of `values`, `duals` and both `limits` for each of many."""
        certificate = self._weigh(values, duals, limits)
        if (certificate.bound > -np.inf).all():
            return certificate
        # Any multipliers give a bound. Without their noise, a free column such as an angle has no cost.
        noisy = np.abs(duals) <= _NOISY_DUAL * np.abs(duals).max(axis=-1, keepdims=True, initial=0.0)
        cleaned = self._weigh(values, np.where(noisy, 0.0, duals), limits)
        return replace(certificate, bound=np.maximum(certificate.bound, cleaned.bound))

    def _weigh(self, values: Floats, duals: Floats, limits: Limits | None) -> Certificate:
        width, (matrix, sizes, _, _) = self._program.width, self._matrices
        lower, upper = limits or limits_of(self._program)
        least, most = lower[..., :width], upper[..., :width]
        values = np.minimum(np.maximum(values, least), most)
        magnitudes, levels = np.abs(values), _times(matrix, values)
        above, below = levels - lower[..., width:], upper[..., width:] - levels
        rounding = ROUNDING * _times(sizes, magnitudes)
        slack = np.where(duals > 0, above, below)
        # A multiplier of the wrong sign is dropped, and so shows in the reduced costs.
        endless = slack == np.inf
        duals = np.where(endless, 0.0, duals)
        slack[endless | (np.abs(slack) <= rounding)] = 0.0
        reduced, terms = self.reduced_costs(duals)
        room, rates = np.where(reduced > 0, values - least, most - values), np.abs(reduced)
        # No column is taken to run off to a far bound on the strength of a rounding error.
        # Only basic columns enter the factorisation, so a penalty that is not paid excuses nothing.
        small = rates <= _SMALL * terms
        small |= rates <= _SMALL_AMONG_ALL * (terms * small).max(axis=-1, keepdims=True, initial=0.0)
        np.minimum(room, magnitudes + 1.0, out=room, where=small)
        objective = values @ self._cost + self._program.offset
        bound = objective - (rates * room).sum(axis=-1) - (np.abs(duals) * slack).sum(axis=-1)
        violations = np.maximum(-np.minimum(above, below) - rounding, 0.0)
        return Certificate(values, objective, bound, violations @ self._prices, self._noise)

    def reduced_costs(self, duals: Floats) -> tuple[Floats, Floats]:
        """Each column's, and the size of the terms that it is the sum of."""
        _, _, transposed, sizes = self._matrices
        reduced, terms = self._cost - _times(transposed, duals), self._sizes + _times(sizes, np.abs(duals))
        reduced[np.abs(reduced) <= ROUNDING * terms] = 0.0
        return reduced, terms


def proves_infeasible(program: Program, ray: Floats) -> bool:
    """Farkas's lemma: with no cost, the multipliers give a bound above zero."""
    certifier = Certifier(program)
    certifier.set_cost(np.zeros(program.width))
    certificate = certifier.weigh(np.zeros(program.width), ray)
    limits = np.where(ray > 0, program.row_lower, program.row_upper)
    size = np.abs(ray) @ np.where(np.isfinite(limits), np.abs(limits), 0.0)
    return bool(certificate.bound - certificate.objective > 100 * ROUNDING * size)


def _times(matrix: Matrix, vectors: Floats) -> Floats:
    product: Floats = (matrix @ vectors.T).T
    return product
