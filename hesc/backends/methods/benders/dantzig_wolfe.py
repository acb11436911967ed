"""Column generation over the subproblems with integer decisions, stabilised by a box around the prices.

The restricted master has the master's own rows, and for each subproblem a convex combination of the inputs
that it has accepted. The duals of the rows that link the two are the prices. Whatever the prices, the least
`prices @ inputs` of a subproblem gives a Lagrangian cut, and the best prices give the convex hulls' bound.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from hesc.backends.methods.benders.pricing import Column, Offer, Request
from hesc.backends.settings import Clock, OutOfTime
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Affine, Bools, Floats, Ints, Matrix, selection
from hesc.compiler.program import Outcome, Program

_LEAST_RADIUS, _FIRST_RADIUS, _LAST_RADIUS = 0.005, 0.1, 1e5
"""Of the box, as a multiple of the usual price."""
_UNUSED = 1e-9


@dataclass(eq=False)
class Block:
    """One subproblem. `inputs` are columns of the master, of which the last is its cost if it is `valued`.

    `signs` is 1 where more of an input never harms, -1 where less never does, and else 0.
    """

    inputs: Ints
    signs: Floats
    valued: bool
    columns: dict[bytes, Column] = field(default_factory=dict)

    def add(self, column: Column) -> bool:
        """Keep a column, and say whether it is new."""
        key = column.inputs.round(10).tobytes() + column.pattern + bytes(column.ray)
        return self.columns.setdefault(key, column) is column


Ask = Callable[[dict[Block, Request], Clock], dict[Block, Offer]]


@dataclass(frozen=True, eq=False)
class Mix:
    """An optimum of the restricted master. It is `balanced` if the box does not bind, so the links hold.

    `shares` has the weight of each pattern in each block. `rest` is the objective less the blocks' part.
    """

    values: Floats
    objective: float
    rest: float
    prices: Floats
    shares: dict[Block, dict[bytes, float]]
    balanced: bool


class DantzigWolfe:
    """`bound` is the Lagrangian bound at the `centre` of the box, which `centre_cuts` carry to the master.

    A block in `patterns` has its integers fixed. From the first of those on, no cut is made.
    """

    def __init__(
        self, blocks: Sequence[Block], ask: Ask, master: Program, relaxed: Outcome, cuts: int
    ) -> None:
        """`relaxed` is the optimum of the LP `master`, whose last rows are so many `cuts`."""
        assert relaxed.row_duals is not None and relaxed.column_duals is not None
        self.blocks, self.ask = blocks, ask
        self.patterns: dict[Block, bytes] = {}
        self.cuts: list[Affine] = []
        self.centre_cuts: list[Affine] = []
        sizes = [len(block.inputs) for block in blocks]
        self.links = {
            b: slice(end - len(b.inputs), end) for b, end in zip(blocks, np.cumsum(sizes), strict=True)
        }
        self._owners = np.repeat(np.arange(len(blocks)), sizes)
        self._inputs = inputs = np.concatenate([block.inputs for block in blocks])
        self._signs = np.concatenate([block.signs for block in blocks])
        readers = np.bincount(inputs, minlength=master.width)
        self.private = ((readers == 1) & (master.lower < master.upper))[inputs]
        self.private[[self.links[block].stop - 1 for block in blocks if block.valued]] = False

        # The blocks' own cuts give way to their columns, and the duals of those cuts are the first prices.
        rows, owners = self._own_cuts(master.matrix, master.height - cuts)
        weights = sparse.csr_array((relaxed.row_duals[rows], (owners, rows)), (len(blocks), master.height))
        prices = sparse.csr_array(weights @ master.matrix)[self._owners, inputs]
        # So do the bounds that the columns imply, whose duals would otherwise blur the prices.
        implied = np.zeros(master.width, bool)
        implied[inputs[self._signs == 0]] = True
        implied &= master.lower < master.upper
        takers = np.maximum(np.bincount(inputs, self._signs == 0, master.width), 1)
        prices = prices + (self._signs == 0) * (implied * relaxed.column_duals / takers)[inputs]
        kept = np.setdiff1d(np.arange(master.height), rows)
        self._master = replace(
            master,
            matrix=master.matrix[kept],
            row_lower=master.row_lower[kept],
            row_upper=master.row_upper[kept],
            lower=np.where(implied, -np.inf, master.lower),
            upper=np.where(implied, np.inf, master.upper),
        )
        self.centre, self.bound = self._tidied(prices), -np.inf
        self._radii = np.full(len(inputs), _FIRST_RADIUS)
        usual = (np.bincount(inputs, np.abs(prices), master.width) / np.maximum(readers, 1))[inputs]
        self.usual_prices = usual + (0.1 * usual.mean() or 1.0)
        assert relaxed.values is not None
        paid = weights @ np.where(np.isfinite(master.row_lower), master.row_lower, 0.0)
        moved = (implied * relaxed.column_duals) @ relaxed.values
        self._first_rest = relaxed.objective - float(paid.sum() + moved)

    def generate(self, clock: Clock, rounds: int, enough: Callable[[float], float]) -> Mix | None:
        """Price until a balanced mix is within `enough(bound)` of the bound, or for so many rounds.

        There is no mix if a block has no column, or the prices grow without end since the links cannot hold.
        """
        if not (self.cuts or self.patterns):
            self._price(self.centre, self._first_rest, clock)
        mix, heading = self._solve(clock), np.zeros(len(self._inputs))
        for _ in range(rounds):
            if mix is None or self._radii.max() > _LAST_RADIUS:
                return None
            step = (mix.prices - self.centre) / (self._radii * self.usual_prices)
            sides = np.sign(step) * (np.abs(step) > 0.99)
            close = np.isfinite(self.bound) and mix.objective - self.bound <= enough(self.bound)
            if close or not self._price(mix.prices, mix.rest, clock):
                if mix.balanced:
                    break
                self._radii[sides != 0] *= 4
            else:
                # A price that keeps pressing on one side of the box gets more room, and one that swings less.
                self._radii = np.maximum(self._radii * 2.0 ** (sides * heading), _LEAST_RADIUS)
                heading = sides
            mix = self._solve(clock)
        return mix

    def _price(self, prices: Floats, rest: float, clock: Clock) -> bool:
        """Say whether any block had a new column. Prices that raise the bound become the centre."""
        requests = {b: Request(prices[self.links[b]], self.patterns.get(b)) for b in self.blocks}
        offers = self.ask(requests, clock)
        new = [block.add(column) for block, offer in offers.items() for column in offer.columns]
        minima = np.array([offers[block].bound for block in self.blocks])
        if not self.patterns:
            self.cuts.append(self._lagrangian_cuts(prices, minima))
        if np.isfinite(minima).all() and (bound := rest + float(minima.sum())) > self.bound:
            self.centre, self.bound, self.centre_cuts = prices, bound, self.cuts[-1:]
        return any(new)

    def _lagrangian_cuts(self, prices: Floats, minima: Floats) -> Affine:
        scales = np.zeros(len(self.blocks))
        np.maximum.at(scales, self._owners, np.abs(prices))
        useful = np.flatnonzero(np.isfinite(minima) & (scales > 0))
        scales[scales == 0] = 1.0
        entries = prices / scales[self._owners], (self._owners, self._inputs)
        matrix = sparse.csr_array(entries, (len(self.blocks), self._master.width))
        matrix.eliminate_zeros()
        return Affine((), matrix[useful], -(minima / scales)[useful])

    def _solve(self, clock: Clock) -> Mix | None:
        columns = [(n, each) for n, block in enumerate(self.blocks) for each in self._allowed(block)]
        if len({n for n, _ in columns}) < len(self.blocks):
            return None
        found = Session(self._restricted_master(columns)).solve(clock)
        if clock.expired:
            raise OutOfTime
        if found.values is None or found.row_duals is None:
            return None
        count = len(self._inputs)
        values, slacks, weights = np.split(found.values, self._master.width + np.array([0, 2 * count]))
        _, prices, minima = np.split(found.row_duals, self._master.height + np.array([0, count]))
        shares: dict[Block, dict[bytes, float]] = {block: {} for block in self.blocks}
        for used in np.flatnonzero(weights > _UNUSED):
            owner, column = columns[used]
            share = shares[self.blocks[owner]]
            share[column.pattern] = share.get(column.pattern, 0.0) + weights[used]
        rest, balanced = found.objective - float(minima.sum()), bool(slacks.max() <= _UNUSED)
        return Mix(values, found.objective, rest, self._tidied(prices), shares, balanced)

    def _allowed(self, block: Block) -> list[Column]:
        pattern = self.patterns.get(block)
        return [column for column in block.columns.values() if pattern in (None, column.pattern)]

    def _restricted_master(self, columns: list[tuple[int, Column]]) -> Program:
        """Its columns are the master's, a slack either way in each link, and the weights of `columns`."""
        master, count, ones = self._master, len(self._inputs), np.ones(len(self.blocks))
        owners, numbers = np.array([n for n, _ in columns]), np.arange(len(columns))
        places = [self.links[self.blocks[n]] for n in owners]
        offered = sparse.csc_array(
            (
                np.concatenate([column.inputs for _, column in columns]),
                np.concatenate([np.arange(place.start, place.stop) for place in places]),
                np.cumsum([0, *(place.stop - place.start for place in places)]),
            ),
            (count, len(columns)),
        )
        offered.data[np.abs(offered.data) < _UNUSED] = 0.0
        points = [float(not column.ray) for _, column in columns]
        convexity = sparse.csr_array((points, (owners, numbers)), (len(ones), len(columns)))
        identity, reach = sparse.eye_array(count), self._radii * self.usual_prices
        matrix = sparse.block_array(
            [
                [master.matrix, None, None, None],
                [selection(self._inputs, master.width), identity, -identity, -offered],
                [None, None, None, convexity],
            ],
            format="csr",
        )
        matrix.eliminate_zeros()
        added = 2 * count + len(columns)
        return Program(
            np.concatenate([master.cost, reach + self.centre, reach - self.centre, np.zeros(len(columns))]),
            matrix,
            np.concatenate([master.row_lower, np.where(self._signs < 0, -np.inf, 0.0), ones]),
            np.concatenate([master.row_upper, np.where(self._signs > 0, np.inf, 0.0), ones]),
            np.append(master.lower, np.zeros(added)),
            np.append(master.upper, np.full(added, np.inf)),
            np.zeros(master.width + added, bool),
            master.offset,
        )

    def _own_cuts(self, matrix: Matrix, first: int) -> tuple[Ints, Ints]:
        """The rows from `first` on that bound a block's cost by its inputs alone, and the block of each."""
        valued = np.flatnonzero([block.valued for block in self.blocks])
        present = sparse.csr_array(matrix[first:] != 0)
        rows, which = present[:, [self.blocks[n].inputs[-1] for n in valued.tolist()]].nonzero()
        if not len(rows):
            return rows, which
        shape = len(self.blocks), matrix.shape[1]
        reads = sparse.csr_array((np.ones(len(self._inputs)), (self._owners, self._inputs)), shape)
        inside: Bools = (present[rows] * reads[valued[which]]).sum(axis=1) == present[rows].sum(axis=1)
        return first + rows[inside], valued[which][inside]

    def _tidied(self, prices: Floats) -> Floats:
        """Noise of the wrong sign would make a subproblem unbounded."""
        noise = (prices * self._signs < 0) | (np.abs(prices) < 1e-10 * np.abs(prices).max())
        return np.where(noise, 0.0, prices)
