"""The linear part of an array, as triples. They cost far less to combine than sparse matrices do."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from hesc.compiler.arrays import Bools, Floats, Ints, Matrix
from hesc.compiler.elaboration.mistakes import within
from hesc.limits import NONZEROS


@dataclass(frozen=True, eq=False)
class Terms:
    """Element `rows[k]` holds `factors[k]` times the column `columns[k]`. A pair may occur more than once."""

    rows: Ints
    columns: Ints
    factors: Floats

    @staticmethod
    def of_columns(columns: Ints) -> Terms:
        return Terms(np.arange(len(columns)), columns, np.ones(len(columns)))

    @staticmethod
    def join(parts: Sequence[Terms]) -> Terms:
        parts = [part for part in parts if part]
        if len(parts) < 2:
            return parts[0] if parts else NO_TERMS
        within(NONZEROS, sum(map(len, parts)), "coefficients")
        return Terms(
            np.concatenate([part.rows for part in parts]),
            np.concatenate([part.columns for part in parts]),
            np.concatenate([part.factors for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.rows)

    def only(self, chosen: Bools | Ints) -> Terms:
        return Terms(self.rows[chosen], self.columns[chosen], self.factors[chosen])

    def scaled(self, by_row: Floats) -> Terms:
        return Terms(self.rows, self.columns, self.factors * by_row[self.rows]) if self else self

    def moved(self, new_rows: Ints) -> Terms:
        """Row r goes to `new_rows[r]`. Rows that meet add up."""
        return Terms(new_rows[self.rows], self.columns, self.factors) if self else self

    def take(self, rows: Ints) -> Terms:
        """Row k of the result is row `rows[k]`."""
        if not self:
            return self
        tidy = self.tidy
        starts = tidy.rows.searchsorted(rows)
        if len(rows) == 1:
            span = slice(starts[0], tidy.rows.searchsorted(rows[0], "right"))
            return Terms(tidy.rows[span] - rows[0], tidy.columns[span], tidy.factors[span])
        counts = tidy.rows.searchsorted(rows, "right") - starts
        within(NONZEROS, int(counts.sum()), "coefficients")
        owners, offsets = runs(counts)
        chosen = starts[owners] + offsets
        return Terms(owners, tidy.columns[chosen], tidy.factors[chosen])

    def counts(self, size: int) -> Ints:
        return np.bincount(self.rows, minlength=size)

    def sums(self, values: Floats, size: int) -> Floats:
        """For each row, the sum of one value a term."""
        return np.bincount(self.rows, values, size).astype(float)

    @cached_property
    def tidy(self) -> Terms:
        """The same, sorted by row and column, with each pair once and no zeros."""
        if not self:
            return self
        keys = self.rows * (int(self.columns.max()) + 1) + self.columns
        merged = self
        if (keys[1:] <= keys[:-1]).any():
            order = keys.argsort(kind="stable")
            starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
            first = order[starts]
            merged = Terms(
                self.rows[first], self.columns[first], np.add.reduceat(self.factors[order], starts)
            )
        return merged if merged.factors.all() else merged.only(merged.factors != 0)

    def matrix(self, size: int) -> Matrix:
        tidy = self.tidy
        starts = tidy.rows.searchsorted(np.arange(size + 1))
        shape = size, int(tidy.columns.max(initial=-1)) + 1
        return sparse.csr_array((tidy.factors.copy(), tidy.columns.copy(), starts), shape)


NO_TERMS = Terms(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


def runs(counts: Ints) -> tuple[Ints, Ints]:
    """For runs of these lengths laid end to end: each element's run, and its offset in that run."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (counts.cumsum() - counts)[owners]
