"""All the cuts so far, of which the master's LP holds only those that have lately mattered."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from hesc.compiler.arrays import Affine, Bools, Floats, Ints, Matrix, stack, widen

_IDLE_SOLVES = 8
_SLACK = 1e-6


class Pool:
    """Cut i reads `matrix[i] @ v >= limits[i]`.

    `active` lists the cuts in the order of the LP's rows. `chosen` marks those that the MILP gets.
    """

    def __init__(self, width: int) -> None:
        self.matrix: Matrix = sparse.csr_array((0, width))
        self.limits: Floats = np.zeros(0)
        self.active: Ints = np.zeros(0, np.int64)
        self.chosen: Bools = np.zeros(0, bool)
        self._idle: Ints = np.zeros(0, np.int64)
        self._probe = np.random.default_rng(0).uniform(1, 2, width)
        self._known: set[float] = set()

    def __len__(self) -> int:
        return len(self.limits)

    def add(self, cuts: Affine) -> Ints:
        """Store the cuts that are new, and return their numbers."""
        matrix, first = widen(cuts.matrix, len(self._probe)), len(self)
        mantissas, exponents = np.frexp(matrix @ self._probe + cuts.constant)
        keys = np.ldexp(np.round(mantissas, 13), exponents).tolist()
        new = np.array(list({key: n for n, key in enumerate(keys) if key not in self._known}.values()), int)
        self._known.update(keys)
        self.matrix = stack([self.matrix, matrix[new]], len(self._probe))
        self.limits = np.append(self.limits, -cuts.constant[new])
        self.chosen = np.append(self.chosen, np.zeros(len(new), bool))
        return first + np.arange(len(new))

    def slacks(self, values: Floats) -> Floats:
        """By how much each cut holds, as a share of its size."""
        slacks: Floats = (self.matrix @ values[: self.matrix.shape[1]] - self.limits) / (1 + abs(self.limits))
        return slacks

    def activate(self, wanted: Bools) -> Ints:
        """Append the wanted cuts that the LP lacks, and return them."""
        wanted = wanted.copy()
        wanted[self.active] = False
        new = np.flatnonzero(wanted)
        self.active, self._idle = np.append(self.active, new), np.append(self._idle, np.zeros_like(new))
        return new

    def retire(self, slacks: Floats) -> Ints:
        """Count a solve, and return the positions in `active` of the cuts to take out of the LP."""
        self._idle = np.where(slacks[self.active] > _SLACK, self._idle + 1, 0)
        stale = self._idle > _IDLE_SOLVES
        if stale.sum() < 50 + len(stale) / 4:
            return np.zeros(0, np.int64)
        self.active, self._idle = self.active[~stale], self._idle[~stale]
        return np.flatnonzero(stale)
