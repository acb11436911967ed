"""Proven limits on how fast a loss can rise with each random variable.

The greatest slope over the loss's dual polyhedron, in any direction, is the value of its recession LP.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hesc.backends.methods.robust.penalties import penalised
from hesc.backends.methods.subproblem import Subproblem, SubproblemFailed
from hesc.compiler.arrays import Floats, Ints, Matrix, selection
from hesc.compiler.staged import Ball
from hesc.compiler.templates import Template, recession

_AT_ONCE = 48


@dataclass(frozen=True, eq=False)
class SlopeBounds:
    """No slope exceeds the greatest row of `constant + signed @ design + unsigned @ |design|`."""

    constant: Floats
    signed: Floats
    unsigned: Floats


def prove_slopes(ball: Ball, lower: Floats, upper: Floats) -> SlopeBounds | None:
    """Limits for the designs from `lower` to `upper`, from the loss as written or else with its caps priced.

    Either way, a design at which the centres are feasible is feasible on the whole support.
    """
    bounds = Slopes(ball.loss).for_all_designs(ball, lower, upper)
    if bounds is not None:
        return bounds
    try:
        loss = penalised(ball, lower, upper)
        return None if loss is None else Slopes(loss).for_all_designs(ball, lower, upper)
    except SubproblemFailed:
        return None  # Extreme prices can defeat HiGHS, and a declared or estimated constant may still serve.


class Slopes:
    def __init__(self, loss: Template) -> None:
        self._links, self._cone = loss.links, Subproblem(recession(loss))

    def rises(self, directions: Matrix, give_up: bool = False) -> Floats:
        """The greatest slope along each row's shift of the links. `give_up` stops at one that has none."""
        rises = np.where(np.diff(directions.indptr) > 0, np.inf, 0.0)
        rows = np.flatnonzero(rises)
        for batch in np.split(rows, range(1, len(rows), _AT_ONCE)):
            replies = self._cone.solve(directions[batch].toarray())
            rises[batch] = np.where(replies.feasible, replies.values, np.inf)
            if give_up and not replies.feasible.all():
                break
        return rises

    def for_all_designs(self, ball: Ball, lower: Floats, upper: Floats) -> SlopeBounds | None:
        """Each product of a size and a random variable is bounded alone, and the bounds are added."""
        links = self._links
        coordinates, signs = directions_of(ball)
        alone = sparse.csr_array(links.constants.T)[coordinates].multiply(signs[:, None])
        constant = self.rises(sparse.csr_array(alone), give_up=True)
        signed, unsigned = np.zeros((2, len(signs), len(ball.design)))
        for column in np.unique(links.entries(np.diff(links.coefficients[:, :-1].indptr) > 0).columns):
            if np.isinf(constant).any() or np.isinf(signed).any():
                return None
            part = links.entries(links.columns == column)
            by_row = selection(part.rows, links.height).T @ part.coefficients
            along = sparse.csr_array(sparse.csr_array(by_row.T)[coordinates].multiply(signs[:, None]))
            if lower[column] >= 0:
                signed[:, column] = self.rises(along, give_up=True)
            elif upper[column] <= 0:
                signed[:, column] = -self.rises(-along, give_up=True)
            else:
                forth, back = self.rises(along, give_up=True), self.rises(-along, give_up=True)
                if np.isinf(forth + back).any():
                    return None
                signed[:, column], unsigned[:, column] = (forth - back) / 2, (forth + back) / 2
        rows = np.column_stack([constant, signed, unsigned])
        if np.isinf(rows).any():
            return None
        rows = rows[
            (rows[:, 0] > 0)
            | (rows[:, 1:] * np.tile(lower < 0, 2)).any(axis=1)
            | (rows[:, 1:] > 0).any(axis=1)
        ]
        rows = rows[np.unique(np.round(rows, 11), axis=0, return_index=True)[1]]
        return SlopeBounds(rows[:, 0], *np.split(rows[:, 1:], 2, axis=1))


def directions_of(ball: Ball) -> tuple[Ints, Floats]:
    """The coordinates and signs in which some centre has room to move."""
    up = np.flatnonzero((ball.centres < ball.upper).any(axis=0))
    down = np.flatnonzero((ball.centres > ball.lower).any(axis=0))
    return np.append(up, down), np.repeat([1.0, -1.0], [len(up), len(down)])
