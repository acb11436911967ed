"""A small MILP that is solved many times, at the cost of about one LP each time.

Every LP that is solved at one setting of the integers bounds the optimum at all settings and all inputs.
Those bounds are kept, so that soon the first setting tried is also proven best.
"""

from __future__ import annotations

import itertools

import numpy as np

from hesc.backends.solvers.guarded import solve_program
from hesc.compiler.arrays import Floats, Ints, Matrix
from hesc.compiler.program import Program
from hesc.rl.dispatch.live import TOLERANCE, LiveProgram

_MOST_SETTINGS = 4096
_MOST_CUTS = 400
_INFEASIBLE = 1e30


class SwitchedProgram:
    def __init__(self, program: Program, inputs: Ints) -> None:
        integers = np.flatnonzero(program.integer)
        self._inputs, self._settings = inputs, _settings(program, integers)
        self._live = LiveProgram(program, np.append(inputs, integers))
        count = 0 if self._settings is None else len(self._settings)
        self._slopes, self._levels = np.zeros((0, len(inputs))), np.zeros((0, count))

    @property
    def program(self) -> Program:
        return self._live.program

    def add_rows(self, matrix: Matrix, upper: Floats) -> None:
        self._live.add_rows(matrix, upper)

    def solve(self, inputs: Floats) -> Floats | None:
        """An optimal point, if one is found."""
        if self._settings is None:
            return solve_program(self.program.fixing(self._inputs, inputs)).values
        bounds = (self._levels + (self._slopes @ inputs)[:, None]).max(axis=0, initial=-_INFEASIBLE)
        best, ceiling = None, 1 / TOLERANCE
        while len(bounds) and bounds[choice := bounds.argmin()] < ceiling:
            given = np.concatenate([inputs, self._settings[choice]])
            if self._live.solve(given):
                values, objective, slopes = self._live.optimum()
                if objective < ceiling:
                    best, ceiling = values, objective - 10 * TOLERANCE
                bounds[choice] = np.inf
                if bounds.min() < ceiling:
                    np.maximum(
                        bounds, self._learn(slopes, objective - float(slopes @ given), inputs), out=bounds
                    )
            elif (refutation := self._live.refutation(given)) is not None:
                # Scaled so that a violation beyond the tolerance passes any ceiling, and none binds below it.
                cut = refutation * _INFEASIBLE
                np.maximum(
                    bounds, self._learn(cut[:-1], cut[-1] - _INFEASIBLE * TOLERANCE, inputs), out=bounds
                )
            bounds[choice] = np.inf
        return best

    def _learn(self, slopes: Floats, constant: float, inputs: Floats) -> Floats:
        """Keep a bound, and return its value at each setting."""
        assert self._settings is not None
        levels: Floats = self._settings @ slopes[len(inputs) :] + constant
        self._slopes = np.vstack([self._slopes[-_MOST_CUTS:], slopes[: len(inputs)]])
        self._levels = np.vstack([self._levels[-_MOST_CUTS:], levels])
        return levels + float(slopes[: len(inputs)] @ inputs)


def _settings(program: Program, integers: Ints) -> Floats | None:
    """All values of the integers, one to a row, unless they are too many."""
    lower, upper = np.ceil(program.lower[integers]), np.floor(program.upper[integers])
    if np.prod(upper - lower + 1) > _MOST_SETTINGS:
        return None
    return np.array(list(itertools.product(*map(np.arange, lower, upper + 1))), float)
