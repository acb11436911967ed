"""One reply, extended to the designs around it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from hesc.backends.methods.bilevel.replies import Reply, tolerance
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Bools, Floats
from hesc.compiler.passes.bilevel.value_function import Part
from hesc.compiler.program import Program


@dataclass(frozen=True, eq=False)
class Policy:
    """Wherever `facets @ x <= limits`, the part has a reply that costs `slope @ x + intercept`.

    Where `optimal` holds, no reply there costs less.
    """

    slope: Floats
    intercept: float
    facets: Floats
    limits: Floats
    optimal: bool

    @cached_property
    def name(self) -> bytes:
        """The same for two policies that differ only by rounding."""
        numbers = np.concatenate([[self.intercept], self.slope, self.facets.ravel(), self.limits])
        return bytes((numbers.round(9) + 0.0).tobytes())


def policy_around(part: Part, design: Floats, whole: Bools, reply: Reply) -> Policy:
    """Keep the reply's integers and follow its basis. `whole` marks the integer linking columns.

    Integers follow the design too where the LP's basis moves them by whole steps.
    """
    program = part.given(design)
    integers = np.flatnonzero(program.integer)
    followed = _follow_basis(part, program.relaxed(), reply)
    if followed is not None:
        steps = np.column_stack(followed)[integers]
        if np.allclose(steps, np.round(steps), 0, 1e-9) and not steps[:, 1:][:, ~whole].any():
            return _policy(part, design, *followed, optimal=True)
    fixed = program.fixing(integers, reply.values[integers]).relaxed()
    still = reply.values, np.zeros((program.width, len(design)))
    return _policy(part, design, *(_follow_basis(part, fixed, reply) or still), optimal=not len(design))


def _follow_basis(part: Part, program: Program, reply: Reply) -> tuple[Floats, Floats] | None:
    """An LP's optimum and its derivative in the design, if it is as good as the reply."""
    from scipy.sparse.linalg import splu

    moves = np.zeros((program.width, len(part.linking)))
    moving = program.lower < program.upper
    if not moving.any():
        return None
    # Fixed columns are taken out, so that none of them can be basic.
    constant = program.matrix @ np.where(moving, 0.0, program.lower)
    matrix = program.matrix[:, moving]
    reduced = Program(
        program.cost[moving],
        matrix,
        program.row_lower - constant,
        program.row_upper - constant,
        program.lower[moving],
        program.upper[moving],
        program.integer[moving],
    )
    session = Session(reduced, presolve="off")
    outcome = session.solve()
    if outcome.values is None:
        return None
    values = program.lower.copy()
    values[moving] = outcome.values
    if program.cost @ values > reply.cost + tolerance(reply.cost):
        return None
    loose, basic = session.basic()
    tight = ~loose
    if basic.any() and moves.size:
        factor = splu(sparse.csc_array(matrix[tight][:, basic]))
        moves[np.flatnonzero(moving)[basic]] = factor.solve(-part.link[tight].toarray())
    return values, np.where(np.abs(moves) > 1e-12 * np.abs(moves).max(axis=0), moves, 0.0)


def _policy(part: Part, design: Floats, values: Floats, moves: Floats, optimal: bool) -> Policy:
    program, link = part.given(design), part.link.toarray()
    row_moves = program.matrix @ moves + link
    row_moves[np.abs(row_moves) <= 1e-10 * (abs(program.matrix) @ np.abs(moves) + np.abs(link))] = 0.0
    levels = np.concatenate([values, program.matrix @ values])
    above = np.concatenate([program.upper, program.row_upper]) - levels
    below = levels - np.concatenate([program.lower, program.row_lower])
    facets, room = np.vstack([moves, row_moves, -moves, -row_moves]), np.concatenate([above, below])
    sizes = np.abs(facets).max(axis=1, initial=0.0)
    kept = np.isfinite(room) & (sizes > 0)
    facets, room = facets[kept] / sizes[kept, None], np.maximum(room[kept], 0.0) / sizes[kept]
    slope = program.cost @ moves
    return Policy(
        slope, float(program.cost @ values - slope @ design), facets, facets @ design + room, optimal
    )
