"""A loss's LP at one design, as inequalities in the operation and in the coordinates of a polytope."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hesc.compiler.arrays import Affine, Bools, Floats, Matrix, selection
from hesc.compiler.builder import counting
from hesc.compiler.polytope import Polytope
from hesc.compiler.program import Program
from hesc.compiler.program_builder import ProgramBuilder, Relation

_FIXED = 1e-9


@dataclass(frozen=True, eq=False)
class System:
    """The loss at v is at most `limit` where some y has `own @ y + random @ v + constant + e * limit >= 0`.

    `e` picks the last row, which is the cost's. Rows that are `equal` hold with equality. y counts from an
    operation that is feasible at some point, so y = 0 satisfies every row that has no random term.
    """

    own: Matrix
    random: Matrix
    constant: Floats
    equal: Bools

    @property
    def height(self) -> int:
        return len(self.constant)

    @property
    def felt(self) -> Bools:
        """The coordinates that the loss depends on."""
        return np.asarray(abs(self.random).sum(axis=0) > 0)

    def at_limit(self, limit: float) -> Floats:
        return np.asarray(self.constant + limit * (np.arange(self.height) == self.height - 1))


def system_of(program: Program, links: Matrix, polytope: Polytope, point: Floats, known: Floats) -> System:
    """`links` takes a point to the shifts of the rows and the cost. `known` is feasible at `point`."""
    random = sparse.csr_array(links[:, :-1] @ polytope.directions)
    random.eliminate_zeros()
    matrix = sparse.vstack([program.matrix, sparse.csr_array(program.cost[None])], format="csr")
    matrix = sparse.csr_array(matrix @ sparse.diags_array(1.0 * ~program.integer))
    matrix.eliminate_zeros()
    at_known = np.append(program.matrix @ known, program.cost @ known) + links @ point
    # What rounding leaves of a violation would read as a proof that no point is feasible.
    floors, ceilings = np.append(program.row_lower, -np.inf), np.append(program.row_upper, np.inf)
    constant = np.clip(at_known, floors, ceilings) + links @ (np.append(polytope.offset, 1.0) - point)
    ceilings[-1] = 0.0
    lower, upper = np.minimum(program.lower - known, 0), np.maximum(program.upper - known, 0)
    plain = np.append(np.diff(random.indptr)[:-1] == 0, False)
    bounds = np.flatnonzero(plain & (np.diff(matrix.indptr) == 1))
    columns, factors = matrix.indices[matrix.indptr[bounds]], matrix.data[matrix.indptr[bounds]]
    ends = np.array([(side - constant)[bounds] / factors for side in (floors, ceilings)])
    np.maximum.at(lower, columns, ends.min(axis=0))
    np.minimum.at(upper, columns, ends.max(axis=0))
    free = np.flatnonzero((upper - lower > _FIXED) & ~program.integer)
    matrix = matrix[:, free]
    kept = ~plain | (np.diff(matrix.indptr) > 0)
    kept[bounds] = False
    own = sparse.vstack([sparse.eye_array(len(free)), matrix], format="csr")
    random = sparse.vstack([sparse.csr_array((len(free), polytope.size)), random], format="csr")
    constant, kept = np.append(np.zeros(len(free)), constant), np.append(np.ones(len(free), bool), kept)
    floors, ceilings = np.append(lower[free], floors), np.append(upper[free], ceilings)
    above, below = kept & np.isfinite(floors), kept & np.isfinite(ceilings) & (floors < ceilings)
    rows = np.append(np.flatnonzero(above), np.flatnonzero(below))
    signed = selection(rows, len(kept), np.repeat([1.0, -1.0], [above.sum(), below.sum()]))
    constant = signed @ constant + np.append(-floors[above], ceilings[below])
    return System(signed @ own, signed @ random, constant, (floors == ceilings)[rows])


class Milp(ProgramBuilder):
    """A program whose columns and rows need no names."""

    def new(self, lower: Floats, upper: Floats | float, integer: Bools | bool = False) -> Affine:
        count = len(lower)
        first = self.add_columns((), lower, np.full(count, upper, float), np.full(count, integer, bool))
        return Affine.of_columns((), first + np.arange(count))

    def hold(self, body: Affine, relation: Relation) -> None:
        self.require("", replace(body, axes=(counting("", body.size),)), relation, None)
