"""Rows that are linear in the decisions once a sample is known.

A *point* holds a value for each random column of the problem, and then a 1. With a 0 there it is a direction.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from hesc.compiler.arrays import Affine, Axes, Bools, Floats, Ints, Matrix, selection, stack, widen
from hesc.compiler.ir import NATURE, Problem, Samples

_NO_COLUMN = -1


@dataclass(frozen=True, eq=False)
class Places:
    """Where columns go in a tiled program: column j of sample n is at `first[j] + n * stride[j]`."""

    first: Ints
    stride: Ints

    def of(self, columns: Ints, count: int) -> Ints:
        return self.first[columns] + np.arange(count)[:, None] * self.stride[columns]


@dataclass(frozen=True, eq=False)
class Parametric:
    """Entry e, at `rows[e]` and `columns[e]`, is `coefficients[e] @ point`. Entries are sorted by row.

    The constant of row i is `constants[i] @ point`. No direction changes the first `steady` columns.
    """

    rows: Ints
    columns: Ints
    coefficients: Matrix
    constants: Matrix
    steady: int = 0

    @property
    def height(self) -> int:
        return int(self.constants.shape[0])

    @property
    def varying(self) -> Bools:
        """The rows that depend on a column or on a random variable."""
        varying: Bools = np.diff(self.constants[:, :-1].indptr) > 0
        varying[self.rows] = True
        return varying

    def entries(self, kept: Bools | Ints) -> Parametric:
        return replace(
            self, rows=self.rows[kept], columns=self.columns[kept], coefficients=self.coefficients[kept]
        )

    def take(self, rows: Ints) -> Parametric:
        """Some rows, given in rising order."""
        renumbered = np.full(self.height, -1)
        renumbered[rows] = np.arange(len(rows))
        kept = self.entries(renumbered[self.rows] >= 0)
        return replace(kept, rows=renumbered[kept.rows], constants=self.constants[rows])

    def after(self, matrix: Matrix, terms: Parametric | None = None) -> Parametric:
        """`matrix` plus the random `terms`, with these columns to its right."""
        fixed, last, width = matrix.tocoo(), self.constants.shape[1] - 1, matrix.shape[1]
        rows, columns, coefficients = (
            fixed.row,
            fixed.col,
            selection(np.full(fixed.nnz, last), last + 1, fixed.data),
        )
        if terms is not None:
            keys = np.append(rows.astype(np.int64) * width + columns, terms.rows * width + terms.columns)
            keys, entry = np.unique(keys, return_inverse=True)
            coefficients = selection(entry, len(keys)).T @ stack([coefficients, terms.coefficients], last + 1)
            rows, columns = np.divmod(keys, width)
        both = Parametric(
            np.concatenate([rows, self.rows]),
            np.concatenate([columns, self.columns + width]),
            stack([coefficients, self.coefficients], last + 1),
            self.constants,
            matrix.shape[1],
        )
        return both.entries(np.argsort(both.rows, kind="stable"))

    def given(self, values: Floats) -> Matrix:
        """The matrix that takes a point to the rows' values, where the columns are `values`."""
        adder = selection(self.rows, self.height, values[self.columns]).T
        return sparse.csr_array(self.constants + adder @ self.coefficients)

    def slopes(self, weights: Floats, points: Floats, width: int) -> Floats:
        """For each row of `weights` and of `points`, the weighted sum of the rows' coefficients."""
        terms = (self.coefficients @ points.T) * weights.T[self.rows]
        slopes: Floats = (selection(self.columns, width).T @ terms).T
        return slopes

    def tile(self, points: Floats, places: Places, axes: Axes = ()) -> Affine:
        """The rows at each point, one point after another."""
        count, size = len(points), len(self.rows)
        index: Any = np.int32 if count * size < 2**31 else np.int64
        data = np.empty((count, size))
        data[:] = self.coefficients[:, [-1]].toarray().T
        random = np.flatnonzero(np.diff(self.coefficients[:, :-1].indptr))
        data[:, random] = (self.coefficients[random] @ points.T).T
        if (points[:, -1] == 0).any():
            linking = np.flatnonzero(self.columns >= self.steady)
            data[:, linking] = (self.coefficients[linking] @ points.T).T
        copies = np.arange(count, dtype=index)[:, None]
        first, stride = places.first[self.columns].astype(index), places.stride[self.columns].astype(index)
        starts = np.searchsorted(self.rows, np.arange(self.height)).astype(index) + copies * index(size)
        matrix = sparse.csr_array(
            (data.ravel(), (first + copies * stride).ravel(), np.append(starts, index(count * size))),
            shape=(count * self.height, int((first + (count - 1) * stride).max(initial=-1)) + 1),
        )
        matrix.eliminate_zeros()
        return Affine(axes, matrix, (self.constants @ points.T).T.ravel())


class Expansion:
    """Writes out a problem's random columns, and their products with decisions, as coefficients."""

    def __init__(self, problem: Problem) -> None:
        self.nature = np.flatnonzero(problem.owner == NATURE)
        self._width = width = problem.width
        one = len(self.nature)
        # Index `width` stands for the number 1.
        self._coordinate = np.full(width + 1, one)
        self._coordinate[self.nature] = np.arange(one)
        column = np.append(np.where(problem.owner == NATURE, _NO_COLUMN, np.arange(width)), _NO_COLUMN)
        self.products = np.zeros(width, bool)
        terms = []
        for product in problem.definitions:
            if product.scales_design:
                self.products[product.target] = True
                element, left, right, weight = row_products(*map(self._with_one, product.arguments))
                terms.append((product.target[element], column[right], self._coordinate[left], weight))
        plain = np.flatnonzero(np.append(~self.products, True))
        terms.append((plain, column[plain], self._coordinate[plain], np.ones(len(plain))))
        source, self._columns, self._coordinates, weights = map(np.concatenate, zip(*terms, strict=True))
        self._terms = sparse.csr_array(selection(source, width + 1, weights).T)

    def with_factors(self, columns: Bools) -> Bools:
        """These columns, and the decisions in those that are products."""
        factors = self._columns[self._terms[np.flatnonzero(columns & self.products)].indices]
        columns = columns.copy()
        columns[factors[factors != _NO_COLUMN]] = True
        return columns

    def points(self, samples: Samples | None) -> Floats:
        """The samples as points. With none, the one point at which everything that is not random is read."""
        points = np.zeros((1 if samples is None else len(samples), len(self.nature) + 1))
        points[:, -1] = 1.0
        if samples is not None:
            points[:, self._coordinate[samples.columns]] = samples.values
        return points

    def __call__(self, expression: Affine) -> Parametric:
        terms = (self._with_one(expression) @ self._terms).tocoo()
        rows, columns = terms.row.astype(np.int64), self._columns[terms.col]
        coordinates, dimension = self._coordinates[terms.col], len(self.nature) + 1
        alone = columns == _NO_COLUMN
        constants = sparse.csr_array(
            (terms.data[alone], (rows[alone], coordinates[alone])), shape=(expression.size, dimension)
        )
        keys, entry = np.unique(rows[~alone] * self._width + columns[~alone], return_inverse=True)
        coefficients = sparse.csr_array(
            (terms.data[~alone], (entry, coordinates[~alone])), shape=(len(keys), dimension)
        )
        return Parametric(keys // max(self._width, 1), keys % max(self._width, 1), coefficients, constants)

    def _with_one(self, expression: Affine) -> Matrix:
        constant = sparse.csr_array(expression.constant[:, None])
        return sparse.hstack([widen(expression.matrix, self._width), constant], format="csr")


def row_products(left: Matrix, right: Matrix) -> tuple[Ints, Ints, Ints, Floats]:
    """Each pair of entries that share a row: the row, the two columns and the product."""
    across = np.diff(right.indptr)
    counts = np.diff(left.indptr) * across
    rows = np.repeat(np.arange(len(counts)), counts)
    within = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    i, j = left.indptr[rows] + within // across[rows], right.indptr[rows] + within % across[rows]
    return rows, left.indices[i], right.indices[j], left.data[i] * right.data[j]
