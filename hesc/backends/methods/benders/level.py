"""Where to cut next. The master's own optimum jumps about, and is infeasible until the very end."""

from __future__ import annotations

import numpy as np

from hesc.compiler.program import Outcome

_FIRST_SHARE, _LEAST_SHARE, _MOST_SHARE = 0.25, 0.02, 0.5
_FAR_EXCESS, _NEAR_EXCESS = 0.25, 0.025


class Level:
    """The objective that the next trial may spend. Trials lie deep inside all that is allowed below it.

    `best` is the best feasible point of one descent, whose integers may be relaxed or fixed. The first
    descent starts `far` from the optimum, and later ones from a good bound.
    """

    def __init__(self, far: bool) -> None:
        self._excess = _FAR_EXCESS if far else _NEAR_EXCESS
        self.best = Outcome("no_solution")
        self._share, self._misses = _FIRST_SHARE, 0

    def between(self, bound: float, ceiling: float) -> float:
        """With no objective to beat, the level rises with each trial that proves infeasible."""
        if np.isfinite(ceiling):
            return bound + self._share * (ceiling - bound)
        return bound + self._excess * (1 + self._misses) * abs(bound) if bound else np.inf

    def record(self, candidate: Outcome) -> bool:
        """Note where a trial led, and say whether that is the best point so far."""
        improved = candidate.objective < self.best.objective
        if improved:
            self.best, self._share = candidate, max(_LEAST_SHARE, self._share / 2)
        elif self.best.values is not None:
            self._share = min(_MOST_SHARE, self._share * 2)
        self._misses += not improved
        return improved
