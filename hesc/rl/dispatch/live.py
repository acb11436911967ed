"""An LP that stays in the solver, and is solved again and again for other values of its last columns."""

from __future__ import annotations

import numpy as np

from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Floats, Ints, Matrix
from hesc.compiler.program import Program

TOLERANCE = 1e-9


class LiveProgram:
    """The relaxation of a program, with the columns `inputs` fixed anew at each solve."""

    def __init__(self, program: Program, inputs: Ints) -> None:
        self.program, self._inputs = program, inputs
        self._session = Session(
            program.relaxed(),
            presolve="off",
            primal_tolerance=TOLERANCE,
            dual_tolerance=TOLERANCE,
        )
        self._solver = self._session.backend

    def add_rows(self, matrix: Matrix, upper: Floats) -> None:
        lower = np.full(len(upper), -np.inf)
        self.program = self.program.with_rows(matrix, lower, upper)
        self._session.add_rows(matrix, lower, upper)

    def solve(self, inputs: Floats) -> bool:
        """Whether there is an optimum."""
        self._solver.set_bounds(self._inputs, inputs, inputs)
        return self._session.run() == "optimal"

    def optimum(self) -> tuple[Floats, float, Floats]:
        """The last solve's point and objective, and the objective's slope in each input."""
        values = self._solver.values()
        assert values is not None
        return values, self._solver.objective(), self._solver.duals()[1][self._inputs]

    def refutation(self, inputs: Floats) -> Floats | None:
        """After an infeasible solve: a cut, `cut @ (x, 1) <= 0` for feasible x, that `inputs` break."""
        ray, program = self._session.dual_ray(), self.program
        if ray is None or not ray.any():
            return None
        ray = _without_noise(ray / np.abs(ray).max())
        weights = _without_noise(ray @ program.matrix)
        slopes = -weights[self._inputs]
        weights[self._inputs] = 0.0
        least = _least(ray, program.row_lower, program.row_upper) + _least(
            -weights, program.lower, program.upper
        )
        size = np.abs(slopes).max(initial=0.0) or 1.0
        if slopes @ inputs + least <= TOLERANCE * size:
            return None
        cut: Floats = np.append(slopes, least) / size
        return cut


def _without_noise(values: Floats) -> Floats:
    return np.where(np.abs(values) > 1e-12, values, 0.0)


def _least(weights: Floats, lower: Floats, upper: Floats) -> float:
    used = weights != 0
    return float(weights[used] @ np.where(weights > 0, lower, upper)[used])
