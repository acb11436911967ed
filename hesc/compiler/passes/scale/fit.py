"""The powers of two that bring a model's figures nearest to 1, by least absolute deviations on logarithms.

Least squares would let one loose bound or big-M drag every unit with it. Here it is outvoted, and no figure
may end further from 1 than it was written unless it stays where solvers are at ease.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hesc.compiler.arrays import Floats, selection
from hesc.compiler.program import Program, Solve

FIXED = 0
"""The unknown whose exponent is 0."""
NOISE = 1e-13
"""A figure below this, and this far below its fellows, is a rounding error such as `sin(pi)`."""

_LEAST_QUANTITY = -3
"""However many loose limits outvote it, a demand stays this far above the tolerances."""
_HARM = 1.0
_INERTIA = 1e-5
_LEAST_RISE, _LEAST_FALL = 10, 8


@dataclass(frozen=True)
class Kind:
    """Ranges of exponents: where a figure should be, where it calls for no scaling, and where it may go.

    `weight` is the gain from each halving of its distance from `best`; harming a figure weighs 1.
    """

    best: tuple[int, int]
    plain: tuple[int, int]
    safe: tuple[int, int]
    weight: float


COEFFICIENT = Kind((0, 0), (-10, 13), (-10, 6), 0.2)
QUANTITY = Kind((0, 4), (-7, 13), (-10, 20), 0.2)
LIMIT = Kind((0, 4), (-7, 13), (-10, 20), 0.02)
"""A bound, an inequality's constant or an integer's coefficient: it may dwarf all that happens."""


class Fit:
    """Each figure is multiplied by the unit of its `column` and divided by that of its `row`."""

    def __init__(self) -> None:
        self._count = FIXED + 1
        self._figures: list[tuple[float, ...]] = []
        self._needed = False

    def unknown(self) -> int:
        self._count += 1
        return self._count - 1

    def observe(self, kind: Kind, figures: Floats, row: int, column: int = FIXED) -> None:
        if row == column or not len(figures) or not len(sizes := np.sort(significant(figures))):
            return
        least, typical, most = (round(math.log2(sizes[at])) for at in (0, (len(sizes) - 1) // 2, -1))
        self._needed |= not kind.plain[0] <= typical <= kind.plain[1]
        low, high = kind.best[0] - typical, kind.best[1] - typical
        floor, ceiling = min(kind.safe[0] - least, 0), max(kind.safe[1] - most, 0)
        if kind is not COEFFICIENT:
            floor = max(floor, min(_LEAST_QUANTITY - typical, 0))
        self._figures.append((column, row, kind.weight, low, high, floor, ceiling))

    def exponents(self, solve: Solve) -> Floats:
        """One for each unknown; all zero where scaling would gain little."""
        values = solve(self._program()).values if self._needed else None
        found = np.zeros(self._count) if values is None else np.round(values[: self._count])
        worthwhile = found.max() >= _LEAST_RISE or found.min() <= -_LEAST_FALL
        return found if worthwhile else np.zeros(self._count)

    def _program(self) -> Program:
        """A figure's shift must lie in a hard range, and pays for leaving each of two soft ones."""
        column, row, weight, low, high, floor, ceiling = np.array(self._figures).T
        count, zeros = self._count, np.zeros(self._count)
        shifts = selection(column.astype(np.int64), count) - selection(row.astype(np.int64), count)
        soft = sparse.vstack([shifts, shifts, sparse.eye_array(count)])
        weights = np.concatenate([weight, _HARM - weight, zeros + _INERTIA])
        slack = sparse.eye_array(len(weights))
        free = np.where(np.arange(count) == FIXED, 0.0, np.inf)
        return Program(
            np.concatenate([zeros, weights, weights]),
            sparse.block_array([[soft, slack, -slack], [shifts, None, None]], format="csr"),
            np.concatenate([low, np.minimum(low, 0), zeros, floor]),
            np.concatenate([high, np.maximum(high, 0), zeros, ceiling]),
            np.append(-free, np.zeros(2 * len(weights))),
            np.append(free, np.full(2 * len(weights), np.inf)),
            np.zeros(count + 2 * len(weights), bool),
        )


def significant(figures: Floats) -> Floats:
    """The sizes of the figures that are finite, and neither zero nor noise."""
    sizes = np.abs(figures[np.isfinite(figures)])
    kept: Floats = sizes[sizes > NOISE * min(sizes.max(initial=0.0), 1.0)]
    return kept
