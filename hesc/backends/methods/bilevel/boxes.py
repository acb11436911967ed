"""Boxes of integer columns: splitting them, and shrinking them without losing a point that matters."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hesc.compiler.arrays import Bools, Floats, Ints, stack
from hesc.compiler.program import Program


@dataclass(frozen=True)
class Move:
    """A branch pushed a fractional `column` by `distance`, from an LP whose optimum was `before`."""

    column: int
    distance: float
    before: float


@dataclass(frozen=True, eq=False)
class Box:
    lower: Floats
    upper: Floats
    move: Move | None = None

    def split(self, column: int, below: float) -> list[Box]:
        upper, lower = self.upper.copy(), self.lower.copy()
        upper[column], lower[column] = below, below + 1
        return [Box(self.lower, upper), Box(lower, self.upper)]

    def within_slack(self, integer: Bools, reduced_costs: Floats, slack: float) -> Box:
        """The part of the box in which an LP's objective rises by no more than `slack`."""
        rising, falling = integer & (reduced_costs > 1e-6), integer & (reduced_costs < -1e-6)
        reach = np.floor(slack / np.maximum(np.abs(reduced_costs), 1e-6) + 1e-6)
        return Box(
            np.where(falling, np.maximum(self.lower, self.upper - reach), self.lower),
            np.where(rising, np.minimum(self.upper, self.lower + reach), self.upper),
        )


class Propagation:
    """Tightens the bounds of some bounded integer columns by the room that each row leaves them."""

    def __init__(self, program: Program, columns: Ints) -> None:
        limits = np.concatenate([program.row_upper, -program.row_lower])
        matrix = stack([program.matrix, -program.matrix], program.width)
        kept = np.isfinite(limits) & (np.diff(matrix[:, columns].indptr) > 0)
        matrix, self._limits = matrix[kept], limits[kept] + 1e-6 + 1e-9 * np.abs(limits[kept])
        self._positive, self._negative = matrix.maximum(0), matrix.minimum(0)
        self._positive.eliminate_zeros()
        self._negative.eliminate_zeros()
        rising, falling = self._positive[:, columns].tocoo(), self._negative[:, columns].tocoo()
        self._rising = rising.row, columns[rising.col], rising.data
        self._falling = falling.row, columns[falling.col], -falling.data

    def tighten(self, box: Box) -> Box | None:
        """A smaller box with the same feasible points, or None if there are none."""
        room = self._limits - self._positive @ box.lower - self._negative @ box.upper
        lower, upper = box.lower.copy(), box.upper.copy()
        rows, columns, sizes = self._rising
        np.minimum.at(upper, columns, box.lower[columns] + np.floor(room[rows] / sizes))
        rows, columns, sizes = self._falling
        np.maximum.at(lower, columns, box.upper[columns] - np.floor(room[rows] / sizes))
        return None if (lower > upper).any() else Box(lower, upper, box.move)


class PseudoCosts:
    """How much the LP's optimum has risen for each unit by which a column was pushed down, or up."""

    def __init__(self, width: int) -> None:
        self._sums, self._counts = np.zeros((2, width)), np.zeros((2, width))

    def record(self, move: Move, after: float) -> None:
        side = int(move.distance > 0)
        self._sums[side, move.column] += max(after - move.before, 0.0) / abs(move.distance)
        self._counts[side, move.column] += 1

    def split(self, box: Box, columns: Ints, point: Floats, objective: float) -> list[Box]:
        """Split on the fractional column that promises most in both children, the nearer child first."""
        sums, counts, shares = self._sums[:, columns], self._counts[:, columns], point[columns] % 1
        usual = (self._sums.sum() + 1e-6) / (self._counts.sum() + 1)
        down, up = (sums + 0.1 * usual) / (counts + 0.1)
        column = int(columns[(down * shares * up * (1 - shares)).argmax()])
        share = float(point[column] % 1)
        children = [
            replace(child, move=Move(column, distance, objective))
            for child, distance in zip(
                box.split(column, np.floor(point[column])), (-share, 1 - share), strict=True
            )
        ]
        return children if share < 0.5 else children[::-1]
