"""The single-level programs that the methods solve along the way."""

import numpy as np
from scipy import sparse

from hesc.backends.solvers.guarded import solve_program
from hesc.compiler.arrays import Floats
from hesc.compiler.program import Outcome, Program


def with_integers_of(program: Program, point: Floats) -> Outcome:
    """The LP that is left when the integers are the point's. It runs even if time is up."""
    integers = np.flatnonzero(program.integer)
    return solve_program(program.fixing(integers, point[integers].round()).relaxed())


def up_to(program: Program, objective: float) -> Program:
    """The program, with a last row that keeps its objective at most this."""
    scale = max(np.abs(program.cost).max(initial=0.0), 1.0)
    row, limit = sparse.csr_array(program.cost[None] / scale), (objective - program.offset) / scale
    return program.with_rows(row, np.array([-np.inf]), np.array([limit]))
