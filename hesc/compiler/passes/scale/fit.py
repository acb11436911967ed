"""The powers of two that bring a model's figures nearest to 1, by least absolute deviations on logarithms.

Least squares would let one loose bound, big-M or penalty drag every unit with it. Here such a figure costs
next to nothing for being large, and much for being small. No term of the fit refers to the units that the
model is written in, so the scaled model does not depend on them.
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

_INERTIA = 1e-7
_WIDEST = 30
"""An array's figures count down to this many halvings below its typical one."""


@dataclass(frozen=True)
class Kind:
    """Where the exponent of a figure should be, and the cost of each halving or doubling away from there.

    An array's typical figure is drawn to `best`, with the weights `pull` from below and from above. All its
    figures are held within `safe`, with the weights `guard`. Within `plain`, they call for no scaling.
    """

    best: int
    pull: tuple[float, float]
    safe: tuple[int, int]
    guard: tuple[float, float]
    plain: tuple[int, int]
    spread: int = _WIDEST


COEFFICIENT = Kind(0, (0.5, 0.3), (-10, 10), (3.0, 0.3), (-10, 13), spread=0)
QUANTITY = Kind(2, (0.3, 0.2), (-10, 24), (1.0, 1.5), (-7, 13))
"""A figure that something must reach, such as a demand."""
LIMIT = Kind(0, (0.1, 0.0), (-10, 60), (1.0, 0.0), (-7, 13))
"""A figure that zero satisfies, or an integer's coefficient in a row: it may dwarf all that happens."""
COST = Kind(0, (0.03, 0.0), (-7, 36), (0.2, 0.02), (-7, 20))
"""A coefficient of an objective. It may be a penalty that is never paid."""
_ALL_LOOSE = 0.01
"""The pull from above on all limits and costs together. Where nothing else sets a unit, their least does."""


class Fit:
    """Each figure is multiplied by a `power` of the unit of its `column`, and divided by its `row`'s."""

    def __init__(self) -> None:
        self._count = FIXED + 1
        self._figures: list[tuple[int, int, int, int, int, int]] = []
        self._kinds: list[Kind] = []

    def unknown(self) -> int:
        self._count += 1
        return self._count - 1

    def observe(self, kind: Kind, figures: Floats, row: int, column: int = FIXED, power: int = 1) -> None:
        if row == column or not len(figures) or not len(sizes := np.sort(significant(figures))):
            return
        least, typical, most = (round(math.log2(sizes[at])) for at in (0, (len(sizes) - 1) // 2, -1))
        self._figures.append((column, row, max(least, typical - kind.spread), typical, most, power))
        self._kinds.append(kind)

    def exponents(self, solve: Solve, finer: int | None = None) -> Floats:
        """One for each unknown, or zeros if that would mend no figure that is out of range.

        With `finer`, the fit is taken in any case, and each unit is halved that many times.
        """
        unchanged = np.zeros(self._count)
        if not self._figures:
            return unchanged
        column, row, least, typical, _, power = np.array(self._figures).T
        # One real cost may stand among many penalties.
        judged = np.where([kind is COST for kind in self._kinds], least, typical)
        low, high = np.array([kind.plain for kind in self._kinds]).T
        written = np.abs(judged - np.clip(judged, low, high))
        if (finer is None and not written.any()) or (values := solve(self._program()).values) is None:
            return unchanged
        found = np.round(values[: self._count])
        if finer is not None:
            return np.where(np.arange(self._count) == FIXED, 0.0, found - finer)
        judged = judged + power * found[column] - found[row]
        return found if (np.abs(judged - np.clip(judged, low, high)) < written).any() else unchanged

    def _program(self) -> Program:
        """Each row gives a figure's shift a range, and has a slack on either side of it."""
        column, row, least, typical, most, power = np.array(self._figures).T
        count, zeros = self._count, np.zeros(self._count)
        best, pull, safe, guard = (
            np.array([getattr(kind, name) for kind in self._kinds], float).T
            for name in ("best", "pull", "safe", "guard")
        )
        pull[1] = np.where(pull[1] > 0, pull[1], _ALL_LOOSE / max(int((pull[1] == 0).sum()), 1))
        shifts = selection(column, count, power) - selection(row, count)
        endless, nothing = np.full(len(row), np.inf), np.zeros(len(row))
        below = np.concatenate([pull[0], guard[0], nothing, zeros + _INERTIA])
        above = np.concatenate([pull[1], nothing, guard[1], zeros + _INERTIA])
        slack, free = sparse.eye_array(len(below)), np.where(np.arange(count) == FIXED, 0.0, np.inf)
        ranges = sparse.vstack([shifts, shifts, shifts, sparse.eye_array(count)])
        return Program(
            np.concatenate([zeros, below, above]) / math.sqrt(_INERTIA),
            sparse.hstack([ranges, slack, -slack], format="csr"),
            np.concatenate([best - typical, safe[0] - least, -endless, zeros]),
            np.concatenate([best - typical, endless, safe[1] - most, zeros]),
            np.append(-free, np.zeros(2 * len(below))),
            np.append(free, np.full(2 * len(below), np.inf)),
            np.zeros(count + 2 * len(below), bool),
        )


def significant(figures: Floats) -> Floats:
    """The sizes of the figures that are finite, and neither zero nor noise."""
    sizes = np.abs(figures[np.isfinite(figures)])
    kept: Floats = sizes[sizes > NOISE * min(sizes.max(initial=0.0), 1.0)]
    return kept
