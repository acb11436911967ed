"""What the master learns about a trial design, and who tells it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy import sparse

from hesc.compiler.arrays import Affine, Floats, Ints
from hesc.compiler.program import Program
from hesc.compiler.propagation import rows_of_entries
from hesc.compiler.staged import Recourse

_NOISE = 1e-11
_NEEDLESSLY_LARGE = 1e3


@dataclass(frozen=True, eq=False)
class Finding:
    """`cuts`, each to be at least zero, hold for all designs. Those that the trial violates cut it off.

    With `columns` fixed at `values`, the master's own rows are all that is left to satisfy. `values` is None
    where the design is infeasible, or not proven safe.
    """

    cuts: Affine
    columns: Ints
    values: Floats | None

    @staticmethod
    def of_recourse(recourse: Recourse, cuts: Affine, design: Floats, optima: Floats) -> Finding:
        """`optima` has an entry for each sample, which is infinite where no operation was found."""
        columns, values = recourse.design, design
        if recourse.values is not None:
            columns, values = np.append(columns, recourse.values), np.append(design, recourse.sign * optima)
        return Finding(cuts, columns, values if np.isfinite(optima).all() else None)


@dataclass(frozen=True, eq=False)
class Extension:
    """Rows that hold for all designs, over the master's `columns` and then over new columns of their own."""

    program: Program
    columns: Ints


class Oracle(Protocol):
    def examine(self, trial: Floats) -> Finding: ...


def tangents(values: Floats, slopes: Floats, columns: Ints, at: Floats) -> Affine:
    """The planes `values + slopes @ (v[columns] - at)`."""
    # A slope is not noise for standing beside a big-M's, and a cut without it would be false.
    largest = np.abs(slopes).max(axis=1, initial=0.0, keepdims=True)
    slopes = np.where(np.abs(slopes) > _NOISE * np.minimum(largest, 1.0), slopes, 0.0)
    local = sparse.csr_array(slopes)
    shape = len(values), int(columns.max(initial=-1)) + 1
    return Affine(
        (), sparse.csr_array((local.data, columns[local.indices], local.indptr), shape), values - slopes @ at
    )


def without_big_ms(cuts: Affine, master: Program) -> Affine:
    """Coefficient tightening: an integer that alone satisfies a cut needs no more weight than that takes."""
    matrix = cuts.matrix
    if not (whole := master.integer[matrix.indices]).any():
        return cuts
    rows, columns = rows_of_entries(matrix), matrix.indices
    worst = np.where(matrix.data > 0, master.lower[columns], master.upper[columns])
    terms = np.where(matrix.data == 0, 0.0, worst) * matrix.data
    short = -cuts.constant - np.bincount(rows, terms, cuts.size)
    rounding = 1e-12 * (np.abs(cuts.constant) + np.bincount(rows, np.abs(terms), cuts.size))
    needed = (2 * np.maximum(short, 0.0) + rounding + 1.0)[rows]
    large = np.flatnonzero(whole & (np.abs(matrix.data) > _NEEDLESSLY_LARGE * needed))
    large = large[worst[large] % 1 == 0]
    if not len(large):
        return cuts
    matrix = matrix.copy()
    matrix.data[large] = np.copysign(needed[large], matrix.data[large])
    moved = np.bincount(rows[large], terms[large] - matrix.data[large] * worst[large], cuts.size)
    return replace(cuts, matrix=matrix, constant=cuts.constant + moved)
