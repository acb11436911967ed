"""A lower level's optimum, read from the whole LP's, so that a long one need not be solved again."""

from __future__ import annotations

import numpy as np

from hesc.backends.methods.subproblem import Replies
from hesc.backends.solvers.certificate import Certifier, limits_of
from hesc.backends.solvers.refinement import FINEST_GAP
from hesc.compiler.arrays import Floats, Ints
from hesc.compiler.staged import Recourse


class KnownOperation:
    def __init__(self, replies: Replies) -> None:
        self._replies = replies

    def operate(self, design: Floats) -> Replies:
        return self._replies


def known_operation(
    recourse: Recourse, columns: Ints, rows: Ints, values: Floats, duals: Floats
) -> KnownOperation | None:
    """None unless each sample's own certificate closes. It cannot where the sample's value has no weight."""
    template, program = recourse.template, recourse.template.program
    if recourse.values is None or not program.height or program.integer.any():
        return None
    weights = -duals[rows[:, -1:] + 1]
    if not (weights > 0).all():
        return None
    multipliers, certifier = duals[rows] / weights, Certifier(program)
    shifts = template.shifts(values[recourse.design], recourse.points)
    moves = np.hstack([np.zeros(columns.shape), shifts[:, :-1]])
    lower, upper = limits_of(program)
    certificate = certifier.weigh(values[columns], multipliers, (lower - moves, upper - moves))
    if not certificate.closes(100 * FINEST_GAP).all():
        return None
    slopes = np.hstack([-multipliers, np.ones((len(shifts), 1))])
    optima = certificate.objective + shifts[:, -1]
    return KnownOperation(Replies(np.ones(len(shifts), bool), optima, slopes, certificate.values))
