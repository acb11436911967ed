"""Labelled arrays of affine expressions: the material of the IR."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Matrix: TypeAlias = Any
"""A `scipy.sparse.csr_array`."""
Member: TypeAlias = int | str


@dataclass(frozen=True)
class Axis:
    """An ordered set."""

    name: str
    members: tuple[Member, ...]

    def __len__(self) -> int:
        return len(self.members)


Axes: TypeAlias = tuple[Axis, ...]


def shape_of(axes: Axes) -> tuple[int, ...]:
    return tuple(len(axis) for axis in axes)


def size_of(axes: Axes) -> int:
    return math.prod(shape_of(axes))


def members_at(axes: Axes, position: int) -> tuple[Member, ...]:
    """The members that index an element, given its position in row-major order."""
    index = np.unravel_index(position, shape_of(axes)) if axes else ()
    return tuple(axis.members[i] for axis, i in zip(axes, index, strict=True))


def label(name: str, axes: Axes, position: int) -> str:
    """An element as the modeller would write it: `node.shed[3, 17]`."""
    return f"{name}[{', '.join(map(str, members_at(axes, position)))}]" if axes else name


def widen(matrix: Matrix, width: int) -> Matrix:
    """The same matrix with empty columns added on the right."""
    if matrix.shape[1] == width:
        return matrix
    return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], width))


def stack(matrices: Sequence[Matrix], width: int) -> Matrix:
    if not matrices:
        return sparse.csr_array((0, width))
    return sparse.vstack([widen(matrix, width) for matrix in matrices], format="csr")


def for_products(matrix: Matrix) -> Any:
    """The matrix in the form that multiplies a vector fastest: dense where it is small or nearly full."""
    entries = matrix.shape[0] * matrix.shape[1]
    return matrix.toarray() if entries <= min(4000 + 5 * matrix.nnz, 200_000) else matrix


def selection(columns: Ints, width: int, weights: ArrayLike = 1.0) -> Matrix:
    """A matrix whose row i holds `weights[i]` in column `columns[i]`."""
    data = np.array(np.broadcast_to(weights, len(columns)), dtype=float)
    return sparse.csr_array((data, np.array(columns), np.arange(len(columns) + 1)), (len(columns), width))


def distances_between(points: Floats, others: Floats, norm: float = 1.0) -> Floats:
    """The distance from each row of `points` to each row of `others`."""
    from scipy.spatial.distance import cdist

    distances: Floats = cdist(points, others, {1.0: "cityblock", 2.0: "euclidean", np.inf: "chebyshev"}[norm])
    return distances


def extent(matrix: Matrix, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The least and greatest value of each row of `matrix @ v` for `lower <= v <= upper`."""
    count = matrix.shape[0]
    rows = np.repeat(np.arange(count), np.diff(matrix.indptr))
    used = matrix.data != 0
    rows, columns, data = rows[used], matrix.indices[used], matrix.data[used]
    least = data * np.where(data > 0, lower[columns], upper[columns])
    most = data * np.where(data > 0, upper[columns], lower[columns])
    return np.bincount(rows, least, count).astype(float), np.bincount(rows, most, count).astype(float)


@dataclass(frozen=True, eq=False)
class Affine:
    """An array over `axes` whose element i, in row-major order, is `matrix[i] @ columns + constant[i]`.

    The matrix holds no explicit zeros. It may be narrower than the problem, because columns are only
    ever appended. The operators work element by element, on operands of one size.
    """

    axes: Axes
    matrix: Matrix
    constant: Floats

    @staticmethod
    def of_columns(axes: Axes, columns: Ints) -> Affine:
        return Affine(axes, selection(columns, int(columns.max(initial=-1)) + 1), np.zeros(len(columns)))

    @staticmethod
    def of_numbers(axes: Axes, numbers: ArrayLike) -> Affine:
        constant = np.array(np.broadcast_to(np.ravel(numbers), size_of(axes)), dtype=float)
        return Affine(axes, sparse.csr_array((len(constant), 0)), constant)

    @property
    def size(self) -> int:
        return len(self.constant)

    @property
    def columns(self) -> Ints:
        """The columns that any element mentions."""
        return np.unique(self.matrix.indices).astype(np.int64)

    def at(self, points: Floats) -> Floats:
        """The elements at one point, or one row of them for each row of `points`."""
        values: Floats = (self.matrix @ points[..., : self.matrix.shape[1]].T).T + self.constant
        return values

    def extent(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        least, most = extent(self.matrix, lower, upper)
        return least + self.constant, most + self.constant

    def take(self, positions: Ints, axes: Axes) -> Affine:
        return Affine(axes, self.matrix[positions], self.constant[positions])

    def __add__(self, other: Affine | Floats | float) -> Affine:
        if not isinstance(other, Affine):
            return replace(self, constant=self.constant + other)
        width = max(self.matrix.shape[1], other.matrix.shape[1])
        matrix = widen(self.matrix, width) + widen(other.matrix, width)
        return Affine(self.axes, matrix, self.constant + other.constant)

    def __sub__(self, other: Affine | Floats | float) -> Affine:
        return self + -other

    def __neg__(self) -> Affine:
        return Affine(self.axes, -self.matrix, -self.constant)

    def __mul__(self, factor: Floats | float) -> Affine:
        matrix = self.matrix.copy()
        matrix.data *= np.repeat(np.broadcast_to(factor, self.size), np.diff(matrix.indptr))
        matrix.eliminate_zeros()
        return Affine(self.axes, matrix, self.constant * factor)
