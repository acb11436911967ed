"""An LP's optimum and duals, from a point near it and no basis."""

import numpy as np

from hesc.backends.settings import Clock, Settings
from hesc.backends.solvers.guarded import solve_program
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Floats
from hesc.compiler.program import Outcome, Program

_FEWEST_NONZEROS, _DENSE = 20_000, 50
_RADII = 1e-3 * 4.0 ** np.arange(7)


def solve_from(program: Program, point: Floats, clock: Clock) -> Outcome:
    """Dense columns make an LP slow. Those that `point` gives are fixed there, and then let go by steps.

    This is the boxstep method of Marsten, Hogan and Blankenship. Each step starts from the basis before.
    """
    counts = np.bincount(program.matrix.indices, minlength=program.width)
    dense = np.flatnonzero((counts >= _DENSE) & ~np.isnan(point) & (program.lower < program.upper))
    if program.matrix.nnz >= _FEWEST_NONZEROS and len(dense):
        lower, upper = program.lower[dense], program.upper[dense]
        centre = np.clip(point[dense], lower, upper)
        session = Session(program.fixing(dense, centre), algorithm="dual", pricing="devex")
        session.run(clock)
        for radius in (*_RADII, np.inf):
            room = radius * (np.abs(centre) + 1e-3)
            least, most = np.maximum(lower, centre - room), np.minimum(upper, centre + room)
            session.set_bounds(dense, least, most)
            outcome = session.solve(clock)
            if outcome.column_duals is not None:
                rates = outcome.column_duals[dense]
                if not ((rates > 1e-9) & (least > lower) | (rates < -1e-9) & (most < upper)).any():
                    return outcome
    return solve_program(program, Settings(gap=1e-7, clock=clock))
