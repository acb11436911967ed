"""A loss's LP at one design, presolved so that its independent blocks and its monotone directions show."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from hesc.compiler.arrays import Bools, Floats, Ints, Matrix, selection
from hesc.compiler.parametric import Parametric
from hesc.compiler.passes.decompose.components import Components
from hesc.compiler.program import Program
from hesc.compiler.staged import Ball
from hesc.compiler.templates import Template

_FIXED, _CANCELLED = 1e-10, 1e-13
_CAP_ROUNDS, _MOST_FLOORS = 3, 4


@dataclass(frozen=True, eq=False)
class FixedLoss:
    """Minimise the last row of `matrix @ y + links @ point`, with the others within `floors` and `ceilings`.

    Each floor or ceiling is zero or infinite.
    """

    matrix: Matrix
    links: Matrix
    floors: Floats
    ceilings: Floats
    lower: Floats
    upper: Floats

    @staticmethod
    def of(program: Program, links: Matrix) -> FixedLoss:
        matrix = _pruned(sparse.vstack([program.matrix, sparse.csr_array(program.cost[None])]))
        return FixedLoss(
            matrix, _pruned(links), program.row_lower, program.row_upper, program.lower, program.upper
        )

    @cached_property
    def program(self) -> Program:
        cost, whole = self.matrix[[-1]].toarray()[0], np.zeros(len(self.lower), bool)
        return Program(cost, self.matrix[:-1], self.floors, self.ceilings, self.lower, self.upper, whole)

    @property
    def template(self) -> Template:
        none = np.zeros(0, np.int64)
        links = Parametric(none, none, self.links[none], self.links)
        return Template("loss", self.program, links, none, none, (), ())

    @cached_property
    def blocks(self) -> tuple[Ints, Ints, Ints]:
        """The block of each row, column and random coordinate. The loss is a sum over the blocks."""
        both = Components(sparse.hstack([self.matrix[:-1], self.links[:-1, :-1]], format="csr"))
        return both.rows, both.columns[: len(self.lower)], both.columns[len(self.lower) :]

    def block(self, number: int) -> FixedLoss:
        """One term of that sum."""
        rows, columns, coordinates = (each == number for each in self.blocks)
        part = self._part(rows, columns)
        cost = part.links[[-1]].multiply(np.append(coordinates, False))
        return replace(part, links=_pruned(sparse.vstack([part.links[:-1], cost])))

    def _part(self, rows: Bools, columns: Bools) -> FixedLoss:
        kept = np.flatnonzero(np.append(rows, True))
        matrix, limits = (
            self.matrix[kept][:, np.flatnonzero(columns)],
            (self.floors[rows], self.ceilings[rows]),
        )
        return FixedLoss(matrix, self.links[kept], *limits, self.lower[columns], self.upper[columns])

    def _combined(self, mix: Matrix, floors: Floats, ceilings: Floats) -> FixedLoss:
        """Each row of `mix` makes a new row from the old ones."""
        matrix, links = (_product(mix, each) for each in (self.matrix, self.links))
        return replace(self, matrix=matrix, links=links, floors=floors, ceilings=ceilings)


def loss_at(ball: Ball, design: Floats) -> FixedLoss:
    """It equals the ball's loss on the support, provided that the design is feasible at some centre."""
    loss = without_definitions(_with_bounds(FixedLoss.of(ball.loss.program, ball.loss.links.given(design))))
    for _ in range(_CAP_ROUNDS):
        loss = _without_caps(loss)
    return _without_certain_rows(loss, ball.lower, ball.upper)


def _pruned(matrix: sparse.sparray) -> Matrix:
    pruned = sparse.csr_array(matrix, copy=True)
    pruned.eliminate_zeros()
    return pruned


def _product(left: Matrix, right: Matrix) -> Matrix:
    """What rounding leaves of terms that cancel is dropped."""
    product = left @ right
    return _pruned(product.multiply(abs(product) > _CANCELLED * (abs(left) @ abs(right))))


def _is_random(loss: FixedLoss) -> Bools:
    return np.asarray(np.diff(loss.links[:-1, :-1].indptr) > 0)


def _with_bounds(loss: FixedLoss) -> FixedLoss:
    """Certain rows of one column become bounds, and fixed columns become constants."""
    while True:
        counts, certain = np.diff(loss.matrix.indptr)[:-1], ~_is_random(loss)
        rows, lower, upper = np.flatnonzero(certain & (counts == 1)), loss.lower.copy(), loss.upper.copy()
        first, constants = loss.matrix.indptr[rows], loss.links[:, [-1]].toarray()[rows, 0]
        ends = (np.array([loss.floors[rows], loss.ceilings[rows]]) - constants) / loss.matrix.data[first]
        np.maximum.at(lower, loss.matrix.indices[first], ends.min(axis=0))
        np.minimum.at(upper, loss.matrix.indices[first], ends.max(axis=0))
        fixed, spent = upper - lower <= _FIXED, certain & (counts <= 1)
        if not (fixed.any() or spent.any()):
            return loss
        shifts, width = loss.matrix @ np.where(fixed, lower, 0.0), loss.links.shape[1]
        links = _pruned(loss.links + selection(np.full(len(shifts), width - 1), width, shifts))
        loss = replace(loss, links=links, lower=lower, upper=upper)._part(~spent, ~fixed)


def without_definitions(loss: FixedLoss) -> FixedLoss:
    """An equation that only defines a free column, such as a level's value, goes into the cost."""
    while True:
        entries, (height, width) = loss.matrix[:-1].tocoo(), loss.matrix.shape
        free = np.isinf(loss.lower) & np.isinf(loss.upper) & (np.bincount(entries.col, minlength=width) == 1)
        found = np.flatnonzero(free[entries.col] & (loss.floors == loss.ceilings)[entries.row])
        found = found[np.unique(entries.row[found], return_index=True)[1]]
        if not len(found):
            return loss
        rows, columns, cost = entries.row[found], entries.col[found], np.eye(1, height, height - 1)
        cost[0, rows] = -loss.program.cost[columns] / entries.data[found]
        mix = sparse.vstack([sparse.eye_array(height - 1, height), sparse.csr_array(cost)], format="csr")
        kept = ~np.isin(np.arange(height - 1), rows), ~np.isin(np.arange(width), columns)
        loss = loss._combined(mix, loss.floors, loss.ceilings)._part(*kept)


def _without_caps(loss: FixedLoss) -> FixedLoss:
    """Fourier-Motzkin elimination of a random cap, such as `shed <= load`, on a column with a cost.

    Some optimum has that column at the greatest of its floors, so the cap says only that no floor exceeds
    it. Where a floor moves with the cap, the random variable cancels.
    """
    by_column, height, width = sparse.csc_array(loss.matrix[:-1]), len(loss.floors), loss.links.shape[1]
    single = np.flatnonzero(_is_random(loss) & (np.diff(loss.matrix.indptr)[:-1] == 1))
    senses = np.isfinite(loss.floors) * 1.0 - np.isfinite(loss.ceilings)
    used, caps = np.zeros(height, bool), np.zeros(height, bool)
    mixes: list[tuple[int, float, int, float]] = []
    constants = []
    for cap in single.tolist():
        column = loss.matrix.indices[loss.matrix.indptr[cap]]
        span = slice(*by_column.indptr[column : column + 2])
        rows, rising = by_column.indices[span], np.sign(loss.program.cost[column])
        pulls, others = rising * senses[rows] * by_column.data[span], rows != cap
        near = loss.lower[column] if rising > 0 else -loss.upper[column]
        alone = (pulls[others] > 0).all() and (pulls[~others] < 0).all()
        if not alone or len(rows) > _MOST_FLOORS or used[rows].any() or near == -np.inf:
            continue
        used[rows], caps[cap], weight = True, True, senses[cap] / -pulls[~others][0]
        mixes += [
            (cap, weight, row, senses[row] / pull)
            for row, pull in zip(rows[others], pulls[others], strict=True)
        ]
        # The last floor is the column's own bound: `rising * y - near >= 0`.
        constants.append((len(mixes), -near))
        mixes.append((cap, weight, cap, 0.0))
    if not mixes:
        return loss
    cap_rows, weights, floor_rows, shares = map(np.array, zip(*mixes, strict=True))
    kept, count = np.flatnonzero(~caps), len(mixes)
    pairs = selection(cap_rows, height + 1, weights) + selection(floor_rows, height + 1, shares)
    mix = sparse.vstack(
        [selection(kept, height + 1), pairs, selection(np.array([height]), height + 1)], format="csr"
    )
    floors, ceilings = (
        np.append(loss.floors[kept], np.zeros(count)),
        np.append(loss.ceilings[kept], np.full(count, np.inf)),
    )
    new = loss._combined(mix, floors, ceilings)
    places, bounds = map(np.array, zip(*constants, strict=True))
    places += len(kept)
    emptied = sparse.diags_array(1.0 * ~np.isin(np.arange(len(floors) + 1), places))
    shifts = sparse.csr_array((bounds, (places, np.full(len(places), width - 1))), new.links.shape)
    return replace(new, matrix=_pruned(emptied @ new.matrix), links=_pruned(new.links + shifts))


def _without_certain_rows(loss: FixedLoss, lower: Floats, upper: Floats) -> FixedLoss:
    """Rows of no column go if they hold for all points from `lower` to `upper`."""
    links = loss.links[:-1]
    rising, falling = _pruned(links.multiply(links > 0)), _pruned(links.multiply(links < 0))
    least, most = rising @ lower + falling @ upper, rising @ upper + falling @ lower
    holds = (least >= loss.floors - _FIXED) & (most <= loss.ceilings + _FIXED)
    return loss._part(~holds | (np.diff(loss.matrix.indptr)[:-1] > 0), np.ones(len(loss.lower), bool))
