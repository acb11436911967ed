"""Prices at which a loss's rows may be broken without changing the loss.

A cap such as `shed <= load` makes the dual polyhedron unbounded. Once the cap may be broken at such a price,
the polyhedron is bounded there, and its slopes are those of the same loss.

Write the rows as equations, with slacks. Take an operation that breaks some, and the idle one, which breaks
none. A *move* takes one column toward its idle value. A little of any moves keeps all bounds, and a column
that idles at a bound can move one way only. Now take back a little of one breach. All the moves together
balance every row, so the imbalance that this leaves can be shared among the moves that mend it, in proportion
to their sizes. They unbalance other rows, and so on. For example, with less sun either more is shed, or less
is charged, so less is discharged later and more is shed then. A column that is in one row alone, and has no
bound in its way, is an *outlet*: it ends the chain.

1. The amounts stay finite. As a share of its whole move, each imbalance is an average of those that led to
   it, unless its move is called on by several rows, when it is a sum of averages. So it is enough that no
   such *merge* lies on a cycle. None does in a network, with or without gains.
2. The cost is at most the breach's price, if each imbalance has a price, not below zero, that covers any move
   that could mend it: the move's cost, and the prices of the imbalances that the move leaves.

So at those prices a breach can always be made smaller at no cost, and some optimum has none.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from hesc.backends.methods.robust.idle import idle_bounds
from hesc.compiler.arrays import Bools, Floats, Ints, Matrix, selection
from hesc.compiler.program import Program
from hesc.compiler.staged import Ball
from hesc.compiler.templates import Template

_MOST_PAIRS = 5_000_000
_ROUNDS_TO_SETTLE = 500
_ROUNDING = 1e-13


def penalised(ball: Ball, lower: Floats, upper: Floats) -> Template | None:
    """The loss with columns that break its random rows at a price, or None if nothing is proven.

    On the support, and for the designs from `lower` to `upper`, it is feasible and equal to the ball's loss.
    """
    idle = idle_bounds(ball, lower, upper)
    if idle is None:
        return None
    loss, program = ball.loss, ball.loss.program
    equations = _equations(program)
    same, nested = sparse.eye_array(program.height, format="csr"), _nested_rows(program, equations)
    equations = replace(equations, matrix=_without_zeros((same - nested) @ equations.matrix))
    # A row that went into the cost is empty, and breaking it would change that cost.
    random = _is_random(loss, same - nested) & (np.diff(equations.matrix.indptr) > 0)
    bounds, first = np.diff(program.matrix.indptr) == 1, equations.width
    # While the bounds hold, fewer moves occur. The other rows' breaches are then outlets for theirs.
    for rows in (np.flatnonzero(random & ~bounds), np.flatnonzero(random & bounds)):
        equations = _with_breaches(equations, rows, *idle)
    # No row both gives and takes in `nested`, so adding it undoes subtracting it.
    columns = (same + nested) @ equations.matrix[:, first:]
    return replace(loss, program=_widened(program, columns, equations.cost[first:], 0.0, np.inf))


def _widened(
    program: Program, columns: Matrix, cost: Floats, lower: Floats | float, upper: Floats | float
) -> Program:
    return replace(
        program,
        cost=np.append(program.cost, cost),
        matrix=sparse.hstack([program.matrix, columns], format="csr"),
        lower=np.append(program.lower, np.broadcast_to(lower, len(cost))),
        upper=np.append(program.upper, np.broadcast_to(upper, len(cost))),
        integer=np.append(program.integer, np.zeros(len(cost), bool)),
    )


def _without_zeros(matrix: Matrix) -> Matrix:
    matrix = sparse.csr_array(matrix, copy=True)
    matrix.eliminate_zeros()
    return matrix


def _equations(program: Program) -> Program:
    """Each row with a slack. One that only defines a free column goes into the cost, and is left empty."""
    zeros, slacks = np.zeros(program.height), -sparse.eye_array(program.height, format="csr")
    wide = _widened(program, slacks, zeros, program.row_lower, program.row_upper)
    entries = _without_zeros(wide.matrix).tocoo()
    free = np.isinf(wide.lower) & np.isinf(wide.upper) & (np.bincount(entries.col, minlength=wide.width) == 1)
    defining, duals, kept = free[entries.col], zeros.copy(), np.ones(program.height)
    duals[entries.row[defining]] = wide.cost[entries.col[defining]] / entries.data[defining]
    kept[entries.row[defining]] = 0.0
    matrix = _without_zeros(sparse.diags_array(kept) @ wide.matrix)
    return replace(
        wide, cost=wide.cost - duals @ wide.matrix, matrix=matrix, row_lower=zeros, row_upper=zeros
    )


def _nested_rows(program: Program, equations: Program) -> Matrix:
    """The multiple of each inequality whose several columns an equation holds too, in the same proportions.

    Subtracting it puts one slack in their place, as when a limit on two flows splits a bus in two.
    """
    matrix = equations.matrix[:, : program.width]
    counts, equal = np.diff(matrix.indptr), program.row_lower == program.row_upper
    pattern = matrix.astype(bool).astype(float)
    outer, inner = np.flatnonzero(equal), np.flatnonzero(~equal & (counts > 1))
    shared = (pattern[outer] @ pattern[inner].T).tocoo()
    within = shared.data == counts[inner[shared.col]]
    outer, inner = outer[shared.row[within]], inner[shared.col[within]]
    parts, wholes = matrix[inner], matrix[outer].multiply(pattern[inner])
    factors = wholes.multiply(parts).sum(axis=1) / parts.multiply(parts).sum(axis=1)
    alike = abs(wholes - parts.multiply(factors[:, None])).sum(axis=1) == 0
    return sparse.csr_array((factors[alike], (outer[alike], inner[alike])), shape=(program.height,) * 2)


def _is_random(loss: Template, combination: Matrix) -> Bools:
    """Which combinations of rows a random variable enters."""
    links = loss.links.take(np.arange(loss.program.height))
    products = selection(links.rows, links.height).T @ abs(links.coefficients[:, :-1])
    reach = abs(combination @ links.constants[:, :-1]) + abs(combination) @ products
    return np.asarray(reach.sum(axis=1) > 0)


def _with_breaches(equations: Program, rows: Ints, at_lower: Bools, at_upper: Bools) -> Program:
    """Adds a column for each way to break one of `rows` that has a proven price."""
    count = 2 * len(rows)
    breaches = selection(np.tile(rows, 2), equations.height, np.repeat([1.0, -1.0], len(rows))).T
    # To take a breach back earns its price, which is counted as nothing.
    wide = _widened(equations, breaches, np.zeros(count), 0.0, np.inf)
    # Breaches, which are all the columns after the idle operation's own, idle at zero and can only fall.
    rising, falling = np.flatnonzero(~at_lower), np.setdiff1d(np.arange(wide.width), np.flatnonzero(at_upper))
    moved, signs = np.append(rising, falling), np.repeat([1.0, -1.0], [len(rising), len(falling)])
    moves = sparse.coo_array(wide.matrix @ selection(moved, wide.width, signs).T)
    if not count or sum((np.bincount(index) ** 2).sum() for index in (moves.row, moves.col)) > _MOST_PAIRS:
        return equations
    columns, costs = moved[moves.col], (wide.cost[moved] * signs)[moves.col]
    starts = np.flatnonzero(columns >= equations.width)
    prices = _Chains(moves, columns, _outlet_prices(equations)).prices(costs, starts)[starts]
    priced = np.isfinite(prices)
    return _widened(equations, wide.matrix[:, columns[starts[priced]]], prices[priced], 0.0, np.inf)


def _side(rows: Ints, changes: Floats) -> Ints:
    """A number for each row and sign."""
    return 2 * rows.astype(np.int64) + (changes > 0)


def _outlet_prices(equations: Program) -> Floats:
    """For each row and sign, the least price at which an outlet changes the row that way."""
    entries, prices = equations.matrix.tocoo(), np.full(2 * equations.height, np.inf)
    alone = np.bincount(entries.col, minlength=equations.width) == 1
    for sign, bound in ((1.0, equations.upper), (-1.0, equations.lower)):
        outlet = (alone & np.isinf(bound))[entries.col]
        changes, costs = sign * entries.data[outlet], sign * equations.cost[entries.col[outlet]]
        np.minimum.at(prices, _side(entries.row[outlet], changes), np.maximum(costs, 0) / np.abs(changes))
    return prices


def _pairs(left: Ints, right: Ints, apart: Ints) -> Matrix:
    """Ones where `left[i] == right[j]` and `apart[i] != apart[j]`."""
    width = int(np.append(left, right).max(initial=0)) + 1
    pairs = (selection(left, width) @ selection(right, width).T).tocoo()
    kept = apart[pairs.row] != apart[pairs.col]
    return sparse.csr_array((pairs.data[kept], (pairs.row[kept], pairs.col[kept])), shape=pairs.shape)


class _Chains:
    """How imbalances pass from row to row. There is one for each entry of `moves`, which has a move a column.

    `_menders` takes an imbalance to the entries that could mend it, and `_others` takes an entry to the rest
    of its move. A column moves one way at a time, so it never mends what it has caused.
    """

    def __init__(self, moves: sparse.coo_array, columns: Ints, outlets: Floats) -> None:
        needed = _side(moves.row, -moves.data)
        self._sizes, self._outlets = np.abs(moves.data), outlets[needed]
        self._others = _pairs(moves.col, moves.col, moves.row)
        menders = _pairs(needed, _side(moves.row, moves.data), columns)
        # Both operations satisfy a row that has no breach, so no move occurs that nothing could balance.
        possible = ~np.isin(moves.col, moves.col[np.diff(menders.indptr) == 0])
        passed_on, occurring = (sparse.diags_array(1.0 * m) for m in (np.isinf(self._outlets), possible))
        self._menders = _without_zeros(passed_on @ menders @ occurring)

    def prices(self, costs: Floats, starts: Ints) -> Floats:
        """Prices that cover every chain from `starts`. `costs` has, for each entry, that of its move."""
        reached, endless = self._survey(starts)
        prices = np.where(endless, np.inf, np.where(np.isinf(self._outlets), 0.0, self._outlets))
        pairs, rounds = _without_zeros(sparse.diags_array(1.0 * reached) @ self._menders).tocoo(), 0
        while True:
            mending = (costs + self._others @ (self._sizes * prices)) / self._sizes
            needed = prices.copy()
            np.maximum.at(needed, pairs.row, mending[pairs.col])
            short = needed > prices * (1 + _ROUNDING)
            if not short.any():
                return prices
            rounds += 1
            # A price that keeps rising is on a cycle that gains, and has no proven limit.
            lost = (needed > 1e15) | (rounds > _ROUNDS_TO_SETTLE)
            prices = np.where(short, np.where(lost, np.inf, needed), prices)

    def _survey(self, starts: Ints) -> tuple[Bools, Bools]:
        """The imbalances that can follow from `starts`, and those of them that are merges on a cycle."""
        from scipy.sparse import csgraph

        follows = sparse.csr_matrix(self._menders @ self._others)
        reached = np.isfinite(csgraph.dijkstra(follows, indices=starts, min_only=True))
        callers = self._others @ (self._menders.T @ (1.0 * reached) > 0).astype(float)
        _, component = csgraph.connected_components(follows, connection="strong")
        return reached, (callers > 1) & (np.bincount(component)[component] > 1)
