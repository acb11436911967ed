"""The few decisions along which an objective improves without end."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from hesc.backends.settings import Clock
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Floats
from hesc.compiler.ir import Problem
from hesc.compiler.program import NamedProgram, Program
from hesc.diagnosis.members import Entry, Names


def unbounded_ray(problem: Problem, flat: NamedProgram, clock: Clock) -> list[Entry]:
    ray, names = _shortest_ray(flat.program, clock), Names(problem, flat)
    if ray is None:
        return []
    small = 1e-9 * np.abs(ray).max()
    return [*names.columns("rises", ray > small), *names.columns("falls", ray < -small)]


def _shortest_ray(program: Program, clock: Clock) -> Floats | None:
    """The direction of descent with the least 1-norm, which moves few columns."""
    rows = sparse.vstack([program.matrix, sparse.csr_array(program.cost[None])])
    open_ends = np.isinf(np.append(program.upper, program.lower))
    count = 2 * program.width
    directions = Program(
        np.ones(count),
        sparse.hstack([rows, -rows], format="csr"),
        np.append(np.where(np.isfinite(program.row_lower), 0.0, -np.inf), -np.inf),
        np.append(np.where(np.isfinite(program.row_upper), 0.0, np.inf), -1.0),
        np.zeros(count),
        np.where(open_ends, np.inf, 0.0),
        np.zeros(count, bool),
    )
    values = Session(directions).solve(clock).values
    return None if values is None else values[: program.width] - values[program.width :]
