"""What the master learns about a trial design, and who tells it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from hesc.compiler.arrays import Affine, Floats, Ints
from hesc.compiler.program import Program
from hesc.compiler.staged import Recourse

_NOISE = 1e-11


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
    largest = np.abs(slopes).max(axis=1, initial=0.0, keepdims=True)
    slopes = np.where(np.abs(slopes) > _NOISE * largest, slopes, 0.0)
    local = sparse.csr_array(slopes)
    shape = len(values), int(columns.max(initial=-1)) + 1
    return Affine(
        (), sparse.csr_array((local.data, columns[local.indices], local.indptr), shape), values - slopes @ at
    )
