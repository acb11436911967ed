"""A session's program as its changes have left it, so that each optimum can be certified."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from hesc.backends.solvers.certificate import Certificate, Certifier, limits_of
from hesc.compiler.arrays import Floats, Ints, Matrix, stack
from hesc.compiler.program import Program


class LiveProgram:
    def __init__(self, program: Program) -> None:
        self._first, self._blocks, self.width = program, [program.matrix], program.width
        self.cost, self.limits = program.cost.astype(float), np.array(limits_of(program), float)
        self._certifier: Certifier | None = None

    def program(self) -> Program:
        (lower, upper), (row_lower, row_upper) = np.split(self.limits.copy(), [self.width], axis=1)
        limits = {"lower": lower, "upper": upper, "row_lower": row_lower, "row_upper": row_upper}
        return replace(self._first, cost=self.cost.copy(), matrix=self._matrix(), **limits)

    def weigh(self, values: Floats, duals: Floats) -> Certificate:
        self._certifier = self._certifier or Certifier(self.program())
        return self._certifier.weigh(values, duals, (self.limits[0], self.limits[1]))

    def set_limits(self, places: Ints, lower: Floats, upper: Floats) -> None:
        """`places` counts the columns, and then the rows."""
        self.limits[0, places], self.limits[1, places] = lower, upper

    def set_cost(self, columns: Ints, cost: Floats) -> None:
        self.cost[columns] = cost
        if self._certifier is not None:
            self._certifier.set_cost(self.cost)

    def add_rows(self, matrix: Matrix, lower: Floats, upper: Floats) -> None:
        if len(lower):
            self._blocks.append(matrix)
            self.limits = np.hstack([self.limits, [lower, upper]])
            if self._certifier is not None and not self._certifier.extend(matrix):
                self._certifier = None

    def add_columns(self, matrix: Matrix, cost: Floats, lower: Floats, upper: Floats) -> None:
        self._blocks, self._certifier = [sparse.hstack([self._matrix(), matrix], format="csr")], None
        self._first = replace(self._first, integer=np.append(self._first.integer, np.zeros(len(cost), bool)))
        self.limits = np.hstack([self.limits[:, : self.width], [lower, upper], self.limits[:, self.width :]])
        self.cost, self.width = np.append(self.cost, cost), self.width + len(cost)

    def delete_rows(self, rows: Ints) -> None:
        if len(rows):
            matrix = self._matrix()
            self._blocks = [matrix[np.delete(np.arange(matrix.shape[0]), rows)]]
            self.limits, self._certifier = np.delete(self.limits, self.width + rows, axis=1), None

    def _matrix(self) -> Matrix:
        if len(self._blocks) > 1:
            self._blocks = [stack(self._blocks, self.width)]
        return self._blocks[0]
