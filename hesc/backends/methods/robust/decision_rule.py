"""An upper limit on a loss all over a box, from an operation that is affine in the moves from one centre.

A *move* takes one coordinate to one of its bounds, and has its own change of the centre's optimal operation.
If the changes together use no more than the slack of any bound, then any shares of any moves are feasible,
and the loss rises by at most the sum of the changes' costs. That needs no limit on the duals.

The changes are found by Dantzig-Wolfe decomposition: an LP for each move, and a master that shares the slack.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from hesc.backends.methods.robust.fixed_loss import FixedLoss
from hesc.backends.methods.subproblem import Subproblem, SubproblemFailed
from hesc.backends.settings import Clock, OutOfTime
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Bools, Floats, Ints, Matrix, selection
from hesc.compiler.program import Program

_MOST_ROUNDS = 25
_TOLERANCE, _NOISE = 1e-7, 1e-11
_THRIFT, _OVERUSE = 1e-4, 30.0
"""The costs of using all of a bound's slack, and of using as much again, against one of excess slope."""
_SMALL_SLACK = 0.01


class DecisionRule:
    """Move j takes a coordinate a distance of `rooms[j]`: first each one up, then each one down."""

    def __init__(self, loss: FixedLoss, centre: Floats, rooms: Floats) -> None:
        program, self.rooms = loss.program, rooms
        loose = np.flatnonzero(program.row_lower < program.row_upper)
        equations = sparse.hstack([program.matrix, -selection(loose, program.height).T], format="csr")
        lower = np.append(program.lower, program.row_lower[loose])
        upper = np.append(program.upper, program.row_upper[loose])
        cost, shift = np.append(program.cost, np.zeros(len(loose))), loss.links @ centre
        decisions = Subproblem(loss.template).solve(shift[None], keep=True).decisions
        assert decisions is not None
        start = np.append(decisions[0], (program.matrix @ decisions[0] + shift[:-1])[loose])
        self._is_feasible = not np.isnan(start).any()
        slacks = np.nan_to_num(np.append(upper - start, start - lower), posinf=np.inf)
        # From here on a column is a rise or a fall of one of the loss's.
        self._slacks = np.where(slacks > _TOLERANCE / 100, slacks, 0.0)
        self._cost, self._equations = (
            np.append(cost, -cost),
            sparse.hstack([equations, -equations], format="csr"),
        )
        self._shifts = sparse.vstack([loss.links[:, :-1].T, -loss.links[:, :-1].T], format="csr")
        self._free_slopes = self._slopes_without_slack()
        self._session = self._pricing_problem(np.isinf(lower) & np.isinf(upper))
        self._moves: list[int] = []
        self._slopes: list[float] = []
        self._uses: list[Matrix] = []

    def slopes(self, target: float, clock: Clock) -> Floats | None:
        """The cost of each move for a unit of distance, as little above `target` as was found."""
        slopes = np.where(self.rooms > 0, self._free_slopes, 0.0)
        moves = waiting = np.flatnonzero(slopes > target + _TOLERANCE)
        prices, worth = np.zeros(len(self._slacks)), np.full(len(slopes), np.inf)
        if not self._is_feasible:
            return None
        if not len(moves):
            return slopes
        for _ in range(_MOST_ROUNDS):
            known = len(self._moves)
            if not self._propose(waiting, target, prices, worth, clock):
                return None
            if len(self._moves) == known:
                break
            shares, prices, worth[moves] = self._share(moves, target)
            waiting = moves[worth[moves] > _TOLERANCE]
        used = shares @ sparse.vstack(self._uses, format="csr")
        if (used > self._slacks + _TOLERANCE).any():
            return None
        slopes[moves] = np.bincount(self._moves, shares * self._slopes, len(slopes))[moves]
        return slopes

    def _slopes_without_slack(self) -> Floats:
        """What each move costs if each row's shift goes to a column that is in no other, and has no bound."""
        entries, height = self._equations.tocoo(), self._equations.shape[0]
        alone = (np.bincount(entries.col, minlength=len(self._cost)) == 1) & np.isinf(self._slacks)
        rows, columns, sizes = (each[alone[entries.col]] for each in (entries.row, entries.col, entries.data))
        prices = np.full((2, height), np.inf)
        np.minimum.at(prices, ((sizes > 0).astype(int), rows), self._cost[columns] / np.abs(sizes))
        shifts = self._shifts[:, :-1].tocoo()
        costs = np.abs(shifts.data) * prices[(shifts.data < 0).astype(int), shifts.col]
        slopes: Floats = (
            np.bincount(shifts.row, costs, len(self.rooms)) + self._shifts[:, [-1]].toarray()[:, 0]
        )
        return slopes

    def _pricing_problem(self, free: Bools) -> Session:
        """The rises, the falls, and the cost above the target. A free column needs no fall of its own."""
        lower = np.concatenate([np.where(free, -np.inf, 0.0), np.zeros(len(free) + 1)])
        upper = np.append(np.where(np.append(np.zeros_like(free), free), 0.0, self._slacks), np.inf)
        matrix = sparse.block_array(
            [[self._equations, None], [sparse.csr_array(self._cost[None]), -sparse.eye_array(1)]],
            format="csr",
        )
        limits = np.zeros(matrix.shape[0])
        program = Program(
            np.zeros(len(lower)), matrix, limits, limits, lower, upper, np.zeros(len(lower), bool)
        )
        return Session(program, presolve="off", algorithm="dual", pricing="devex")

    def _propose(self, moves: Ints, target: float, prices: Floats, worth: Floats, clock: Clock) -> bool:
        """Add each move's best change at these prices, if it beats its `worth`. False if one has none."""
        session, width, bounded = self._session, len(self._cost), np.isfinite(self._slacks)
        session.set_cost(np.arange(width), prices + _THRIFT / (self._slacks + _SMALL_SLACK))
        rows = np.arange(self._shifts.shape[1])
        for move in moves.tolist():
            room = self.rooms[move]
            limits = -room * self._shifts[[move]].toarray()[0]
            direct = -limits[-1]
            session.set_row_bounds(
                rows, np.append(limits[:-1], -np.inf), np.append(limits[:-1], target * room - direct)
            )
            session.set_cost(np.array([width]), 1 / room)
            ending = session.run(clock)
            if clock.expired:
                raise OutOfTime
            values = session.backend.values() if ending == "optimal" else None
            if values is None:
                return False
            change = np.where(bounded, np.clip(values[:-1], 0.0, self._slacks), values[:-1])
            if np.abs(self._equations @ change - limits[:-1]).max(initial=0.0) > 10 * _TOLERANCE:
                return False
            slope, uses = (self._cost @ change + direct) / room, change * (bounded & (change > _NOISE))
            if max(slope - target, 0.0) + prices @ uses < worth[move] - _TOLERANCE:
                self._moves.append(move)
                self._slopes.append(slope)
                self._uses.append(sparse.csr_array(uses[None]))
        return True

    def _share(self, moves: Ints, target: float) -> tuple[Floats, Floats, Floats]:
        """The best mixture of each move's changes, the price of each slack, and each move's priced cost."""
        uses, count = sparse.vstack(self._uses, format="csr"), len(self._moves)
        scarce = np.flatnonzero(uses.sum(axis=0) > self._slacks + _TOLERANCE / 2)
        sizes = self._slacks[scarce] + _SMALL_SLACK
        matrix = sparse.block_array(
            [
                [selection(np.array(self._moves), len(self.rooms)).T.tocsr()[moves], None],
                [uses[:, scarce].T, -sparse.diags_array(sizes, shape=(len(scarce),) * 2)],
            ],
            format="csr",
        )
        excess, ones = np.maximum(np.array(self._slopes) - target, 0.0), np.ones(len(moves))
        cost = np.append(excess, np.full(len(scarce), _OVERUSE * max(target, excess.max(), 1.0)))
        floors, ceilings = (
            np.append(ones, np.full(len(scarce), -np.inf)),
            np.append(ones, self._slacks[scarce]),
        )
        zeros = np.zeros(len(cost))
        # The mixture is tested afterwards, so it needs no certificate.
        session = Session(
            Program(cost, matrix, floors, ceilings, zeros, zeros + np.inf, zeros > 0), presolve="off"
        )
        if session.run() != "optimal" or (values := session.backend.values()) is None:
            raise SubproblemFailed("decision rule")
        duals, prices = session.backend.duals()[0], np.zeros(len(self._slacks))
        prices[scarce] = np.maximum(-duals[len(moves) :], 0.0)
        shares = np.maximum(values[:count], 0.0)
        return shares / np.bincount(self._moves, shares)[self._moves], prices, duals[: len(moves)]
