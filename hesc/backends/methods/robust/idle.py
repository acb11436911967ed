"""An operation that is feasible for every design and on the whole support, such as to shed and curtail all.

The links are linear in some *terms*: the sizes, the random variables and their products. Each term is let
range over its interval whatever the others do, which covers more than can happen. The operation is affine in
the terms, so interval arithmetic gives its exact range. LPs only propose it; that range is the proof.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from hesc.backends.methods.subproblem import Subproblem
from hesc.compiler.arrays import Bools, Floats, Matrix
from hesc.compiler.staged import Ball
from hesc.compiler.templates import Template, recession

_AT_ONCE = 48
_NOISE = 1e-9


def idle_bounds(ball: Ball, lower: Floats, upper: Floats) -> tuple[Bools, Bools] | None:
    """Which of the loss's columns, then rows, such an operation keeps at their lower and their upper limit.

    The designs are those from `lower` to `upper`. None means that no such operation was found.
    """
    program = ball.loss.program
    terms, low, high = _terms(ball, lower, upper)
    corner = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0.0))
    rooms = np.append(high - corner, corner - low)
    directions = sparse.vstack([terms, -terms], format="csr")[rooms > 0]
    rooms = rooms[rooms > 0]
    rule = _Rule(ball.loss, corner @ terms)
    floor, ceiling = np.append(program.lower, program.row_lower), np.append(program.upper, program.row_upper)
    least = most = rule.start
    for batch in np.split(np.arange(len(rooms)), range(1, len(rooms), _AT_ONCE)):
        changes = rule.changes(directions[batch].toarray(), rooms[batch])
        least, most = least + np.minimum(changes, 0).sum(axis=0), most + np.maximum(changes, 0).sum(axis=0)
        if not ((least >= floor - _NOISE) & (most <= ceiling + _NOISE)).all():
            return None
    return most <= floor + _NOISE, least >= ceiling - _NOISE


def _terms(ball: Ball, lower: Floats, upper: Floats) -> tuple[Matrix, Floats, Floats]:
    """For each term that the rows read: what a unit of it adds to them, its least value and its greatest."""
    links = ball.loss.links.take(np.arange(ball.loss.program.height))
    products, alone = links.coefficients.tocoo(), links.constants.tocoo()
    # One more size, which is always 1, stands beside the terms that have none.
    sizes = np.append(links.columns[products.row], np.full(alone.nnz, len(lower)))
    shape = len(lower) + 1, len(ball.lower)
    keys = np.ravel_multi_index((sizes, np.append(products.col, alone.col)), shape)
    keys, term = np.unique(keys, return_inverse=True)
    terms = sparse.csr_array(
        (np.append(products.data, alone.data), (term, np.append(links.rows[products.row], alone.row))),
        shape=(len(keys), links.height),
    )
    size, coordinate = np.unravel_index(keys, shape)
    ends = np.array(
        [
            _product(np.append(x, 1.0)[size], z[coordinate])
            for x in (lower, upper)
            for z in (ball.lower, ball.upper)
        ]
    )
    return terms, ends.min(axis=0), ends.max(axis=0)


def _product(left: Floats, right: Floats) -> Floats:
    """Zero times infinity is zero."""
    return np.where(right == 0, 0.0, left) * np.where(left == 0, 0.0, right)


class _Rule:
    """Operations that do as little as they can, as their columns and then their rows. NaN stands for none."""

    def __init__(self, loss: Template, corner: Floats) -> None:
        program = loss.program
        effort = np.where(np.isfinite(program.lower), 1.0, np.where(np.isfinite(program.upper), -1.0, 0.0))
        lazy = replace(loss, program=replace(program, cost=effort))
        self._whole, self._cone, self._corner = Subproblem(lazy), Subproblem(recession(lazy)), corner
        self.start: Floats = _operations(self._whole, corner[None])[0]

    def changes(self, directions: Floats, rooms: Floats) -> Floats:
        """How the operation changes over the whole room of each direction, from the corner."""
        scales = np.abs(directions).max(axis=1, initial=0.0)
        rates = _operations(self._cone, directions / np.where(scales, scales, 1.0)[:, None])
        changes = _product(_cleaned(rates), _product(scales, rooms)[:, None])
        # What cannot be followed for ever may still be followed to its end.
        short = np.isnan(rates).any(axis=1) & np.isfinite(rooms)
        ends = self._corner + directions[short] * rooms[short, None]
        changes[short] = _operations(self._whole, ends) - self.start
        return changes


def _operations(subproblem: Subproblem, shifts: Floats) -> Floats:
    decisions = subproblem.solve(np.column_stack([shifts, np.zeros(len(shifts))]), keep=True).decisions
    assert decisions is not None
    return np.hstack([decisions, (subproblem.template.program.matrix @ decisions.T).T + shifts])


def _cleaned(rates: Floats) -> Floats:
    """Rounding errors, which an endless room would make infinite, as zeros."""
    return np.where(np.abs(rates) < 1e-12, 0.0, rates)
