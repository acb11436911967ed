"""Arrays of quadratic expressions in the columns of a flat program."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hesc.compiler.arrays import Affine, Bools, Floats, Ints, Matrix, widen
from hesc.compiler.parametric import row_products

ROUNDING = 1e-10
"""A sum that is this small beside its terms is zero."""


@dataclass(frozen=True, eq=False)
class Quadratic:
    """Element i is `linear[i] + weights[i] @ (v[first] * v[second])`. Each monomial has `first <= second`."""

    linear: Affine
    weights: Matrix
    first: Ints
    second: Ints

    @staticmethod
    def of_products(left: Affine, right: Affine) -> Quadratic:
        rows, one, other, data = row_products(left.matrix, right.matrix)
        pairs, monomials = _distinct(np.minimum(one, other), np.maximum(one, other))
        weights = sparse.csr_array((data, (rows, monomials)), (left.size, pairs.shape[1]))
        linear = left * right.constant + (right - right.constant) * left.constant
        return Quadratic(linear, weights, pairs[0], pairs[1])

    def combined(self, matrix: Matrix) -> Quadratic:
        """`matrix @ self`."""
        linear = Affine((), sum_of([(matrix, self.linear.matrix)]), matrix @ self.linear.constant)
        return Quadratic(linear, sum_of([(matrix, self.weights)]), self.first, self.second)

    def at(self, point: Floats) -> Floats:
        values: Floats = self.linear.at(point) + self.weights @ (point[self.first] * point[self.second])
        return values

    def hessian(self, row: int, width: int) -> Matrix:
        own = self.weights[[row]]
        half = sparse.csr_array(
            (own.data, (self.first[own.indices], self.second[own.indices])), (width, width)
        )
        return half + half.T


def aligned(arrays: Sequence[Quadratic]) -> list[Quadratic]:
    """The same arrays over one list of monomials."""
    pairs, places = _distinct(
        *(np.concatenate(e) for e in zip(*((a.first, a.second) for a in arrays), strict=True))
    )
    found = []
    for each, own in zip(arrays, np.split(places, np.cumsum([len(a.first) for a in arrays])), strict=False):
        old = each.weights
        weights = sparse.csr_array((old.data, own[old.indices], old.indptr), (old.shape[0], pairs.shape[1]))
        found.append(Quadratic(each.linear, weights, pairs[0], pairs[1]))
    return found


def sum_of(products: Sequence[tuple[Matrix, Matrix]]) -> Matrix:
    """The sum of some matrix products, without the entries that are only what rounding left of a zero."""
    width = max(right.shape[1] for _, right in products)
    left = sparse.hstack([left for left, _ in products], format="csr")
    right = sparse.vstack([widen(right, width) for _, right in products], format="csr")
    total = left @ right
    total = sparse.csr_array(total.multiply(abs(total) > ROUNDING * (abs(left) @ abs(right))))
    total.eliminate_zeros()
    return total


def spectra(hessian: Matrix) -> Iterator[tuple[Ints, Floats, Floats]]:
    """For each diagonal block: its columns, weights and forms, with `v'Hv = weights @ (forms @ v)**2`."""
    from scipy.sparse.csgraph import connected_components

    used = np.unique(hessian.indices).astype(np.int64)
    inner = hessian[used][:, used]
    count, labels = connected_components(inner, directed=False)
    diagonal, alone = inner.diagonal(), np.bincount(labels, minlength=count)[labels] == 1
    for k in np.flatnonzero(alone):
        yield used[[k]], diagonal[[k]], np.ones((1, 1))
    for label in np.unique(labels[~alone]):
        own = np.flatnonzero(labels == label)
        # With a unit diagonal, the columns' units cannot hide a negative eigenvalue.
        sizes = np.sqrt(np.where(diagonal[own] == 0, 1.0, np.abs(diagonal[own])))
        values, vectors = np.linalg.eigh(inner[own][:, own].toarray() / np.outer(sizes, sizes))
        kept: Bools = np.abs(values) > ROUNDING * np.abs(values).max()
        forms = np.where(np.abs(vectors) > 1e-14, vectors, 0.0).T[kept] * sizes
        scales = np.abs(forms).max(axis=1)
        yield used[own], values[kept] * scales**2, forms / scales[:, None]


def _distinct(first: Ints, second: Ints) -> tuple[Ints, Ints]:
    keys, places = np.unique(first.astype(np.int64) << 32 | second.astype(np.int64), return_inverse=True)
    return np.array([keys >> 32, keys & (2**32 - 1)]), places
