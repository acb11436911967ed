"""Feasibility-restoration cuts: the master must keep away from a point that a subproblem refuses.

No plane can remove a point that lies in the convex hull of the accepted ones. A ball around it can, whose
radius is the distance to the nearest accepted point. Distance counts only in directions that can help.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from hesc.backends.methods.benders.joint import Joint
from hesc.backends.settings import Settings
from hesc.backends.solvers.guarded import solve_program
from hesc.compiler.arrays import Floats, Matrix, selection, widen
from hesc.compiler.program import Program

_LEAST_RADIUS = 1e-4


def restoration_cut(joint: Joint, inputs: Floats, settings: Settings) -> Program | None:
    """Rows over the inputs and new columns. None where an M lacks a bound, or the ball is tiny."""
    domain, (rising, falling) = joint.domain, joint.helps
    up, down = (
        np.flatnonzero(rising & (inputs < domain.upper)),
        np.flatnonzero(falling & (inputs > domain.lower)),
    )
    columns, signs = np.append(up, down), np.repeat([1.0, -1.0], [len(up), len(down)])
    scales = np.where(np.abs(inputs) > 1e-6, np.abs(inputs), 1.0)[columns]
    # A move is measured as a share of the input. Its M is how far the input can go the other way.
    moves = selection(columns, joint.inputs, signs / scales)
    big_ms = np.append((inputs - domain.lower)[up], (domain.upper - inputs)[down]) / scales
    if not len(columns) or np.isinf(big_ms).any():
        return None
    radius = _distance(joint.program, moves, moves @ inputs, settings)
    if not _LEAST_RADIUS < radius < np.inf:
        return None
    count, identity = len(columns), sparse.eye_array(len(columns))
    # Columns: the inputs, the credit for each move, and a binary that says whether it is made.
    matrix = sparse.block_array(
        [
            [-moves, identity, sparse.diags_array(big_ms)],
            [None, identity, -radius * identity],
            [None, sparse.csr_array(np.ones((1, count))), None],
        ],
        format="csr",
    )
    return Program(
        np.zeros(matrix.shape[1]),
        matrix,
        np.append(np.full(2 * count, -np.inf), radius),
        np.concatenate([big_ms - moves @ inputs, np.zeros(count), [np.inf]]),
        np.append(domain.lower, np.zeros(2 * count)),
        np.concatenate([domain.upper, np.full(count, radius), np.ones(count)]),
        np.append(domain.integer, np.repeat([False, True], count)),
    )


def _distance(accepted: Program, moves: Matrix, origin: Floats, settings: Settings) -> float:
    """A proven lower bound on the least sum of moves that reaches an accepted point."""
    count = len(origin)
    nearest = accepted.with_columns(np.zeros(count), np.full(count, np.inf), np.zeros(count, bool))
    credits = sparse.hstack([-widen(moves, accepted.width), sparse.eye_array(count)], format="csr")
    nearest = nearest.with_rows(credits, -origin, np.full(count, np.inf))
    return solve_program(replace(nearest, cost=np.append(accepted.cost, np.ones(count))), settings).bound
