"""A cell of sizes, and limits on the followers' costs in all of it.

With its integers held, a part's optimal cost is convex in the sizes. So wherever the sizes are a mix of
the cell's vertices, the part's cost is at most the same mix of its costs there.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hesc.backends.methods.bilevel.polytope import Halfspace, Polytope
from hesc.backends.methods.bilevel.sizes import Sizes
from hesc.compiler.arrays import Floats, Matrix, stack
from hesc.compiler.program import Program


@dataclass(frozen=True, eq=False)
class Plan:
    """Values for the integers of a part."""

    part: int
    integers: Floats

    @property
    def name(self) -> bytes:
        return (self.integers + 0.0).tobytes()


@dataclass(frozen=True, eq=False)
class Envelope:
    """Row p of `costs` is the cost of a part. At vertex v it need not exceed `values[p, v]`, and
    `slopes[p, v]` is how that changes with the sizes."""

    vertices: Floats
    costs: Matrix
    values: Floats
    slopes: Floats

    def errors(self, shares: Floats) -> Floats:
        """For each size, a measure of how far it lifts this mix of the vertices above the true costs."""
        bends = np.abs(self.slopes - (shares @ self.slopes)[:, None]).sum(axis=0)
        errors: Floats = shares @ (bends * np.abs(self.vertices - shares @ self.vertices))
        return errors


@dataclass(frozen=True, eq=False)
class Cell:
    """The sizes in a box and in all of the `cuts`. Each of the `plans` is feasible for those that matter."""

    sizes: Sizes
    lower: Floats
    upper: Floats
    plans: tuple[Plan, ...]
    cuts: tuple[Halfspace, ...] = ()
    envelope: Envelope | None = None
    halvings: int = 0

    @property
    def widths(self) -> Floats:
        return self.upper - self.lower

    def polytope(self) -> Polytope | None:
        """None where the cell is unbounded, or its vertices are of no use."""
        polytope = Polytope.box(self.lower, self.upper) if np.isfinite(self.widths).all() else None
        for cut in self.cuts:
            polytope = polytope and polytope.within(cut)
        return polytope

    def with_row(self, row: Matrix, limit: float) -> Cell:
        """Take in a row over the relaxation's columns, if it is one on the sizes."""
        dense = row.toarray()[0]
        normal = dense[self.sizes.columns]
        if not np.allclose(normal @ self.sizes.matrix, dense, 1e-12, 0):
            return self
        return replace(self, cuts=(*self.cuts, Halfspace(normal, limit)))

    def halves(self, size: int, near: float) -> list[Cell]:
        """Split close to a value, but not close to an end. The value's side comes first."""
        low, high = self.lower[size], self.upper[size]
        at = np.clip(near, low + 0.2 * (high - low), high - 0.2 * (high - low))
        lower, upper = self.lower.copy(), self.upper.copy()
        upper[size], lower[size] = (np.floor(at), np.floor(at) + 1) if self.sizes.whole[size] else (at, at)
        counted = replace(self, halvings=self.halvings + 1)
        halves = [replace(counted, upper=upper), replace(counted, lower=lower)]
        return halves if near <= upper[size] else halves[::-1]

    def restrict(self, program: Program) -> Program:
        """The program in this cell. The shares of the envelope's vertices are its last columns."""
        program = program.with_rows(self.sizes.matrix, self.lower, self.upper)
        if self.envelope is None:
            return program
        envelope = self.envelope
        levels = np.vstack([envelope.vertices.T, envelope.values])
        least, count = levels.min(axis=1), len(envelope.vertices)
        shares = sparse.csr_array(np.vstack([least[:, None] - levels, np.ones(count)]))
        own = stack([self.sizes.matrix, envelope.costs, sparse.csr_array((1, 0))], program.width)
        # Where the envelope is exact, rounding must not make the optimal replies infeasible.
        noise = 1e-9 * np.abs(envelope.values).max(axis=1)
        corner, costs = np.split(least, [len(self.lower)])
        return Program(
            np.append(program.cost, np.zeros(count)),
            sparse.block_array([[program.matrix, None], [own, shares]], format="csr"),
            np.concatenate([program.row_lower, corner, np.full(len(costs), -np.inf), [1.0]]),
            np.concatenate([program.row_upper, corner, costs + noise, [1.0]]),
            np.append(program.lower, np.zeros(count)),
            np.append(program.upper, np.full(count, np.inf)),
            np.append(program.integer, np.zeros(count, bool)),
            program.offset,
        )
