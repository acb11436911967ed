"""Scenarios that follow the design.

With integer recourse, the worst point lies where two choices cost the same, and moves with the design. A
fixed copy of it bounds little, as a slightly different design escapes it. Any point of the set gives a true
bound, so the master may hold one that is affine in the design. Where that leaves the set, the master picks.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hesc.compiler.arrays import Affine, Floats, selection, stack
from hesc.compiler.builder import counting, spread, times
from hesc.compiler.parametric import Parametric
from hesc.compiler.program_builder import ProgramBuilder, Relation
from hesc.compiler.staged import Ball, Recourse

_ACTIVE = 1e-7


@dataclass(frozen=True, eq=False)
class MovingPoint:
    """The polytope's coordinates `v + rates @ (x - design)`, at the design x."""

    ball: Ball
    v: Floats
    design: Floats
    rates: Floats


def rates_at_kink(
    ball: Ball, v: Floats, in_v: Floats, in_design: Floats, feasible: Floats, free: Floats
) -> Floats | None:
    """How v must move for some planes to stay level with each other, or at zero where not `feasible`.

    The planes have the slopes `in_v` and `in_design`. Only the `free` columns of the design are followed.
    """
    polytope, links = ball.polytope, ball.loss.links
    assert polytope is not None
    # A point that multiplies the design cannot also follow it.
    scaling = np.isin(np.arange(len(polytope.offset)), links.coefficients.indices)
    inner = (v > _ACTIVE) & (v < 1 - _ACTIVE) & (abs(polytope.directions).T @ scaling == 0)
    tight = polytope.matrix[np.flatnonzero(polytope.matrix @ v >= polytope.limit - _ACTIVE)].toarray()
    matrix = np.block([[in_v[:, inner], -feasible[:, None]], [tight[:, inner], np.zeros((len(tight), 1))]])
    wanted = np.vstack([-in_design * free, np.zeros((len(tight), len(free)))])
    rates = np.zeros((len(v), len(free)))
    rates[inner] = np.linalg.lstsq(matrix, wanted, rcond=None)[0][:-1]
    rates[np.abs(rates) < _ACTIVE] = 0.0
    return rates if rates.any() else None


def add_moving_point(builder: ProgramBuilder, moving: MovingPoint) -> Recourse:
    """Add the point's displacement to the master, and return the loss there."""
    ball, polytope, v = moving.ball, moving.ball.polytope, moving.v
    assert polytope is not None
    program, origin, name = builder.build().program, ball.risk.origin, f"{ball.risk.measure}.point"

    def hold(body: Affine, relation: Relation) -> None:
        builder.require(name, replace(body, axes=(counting("row", body.size),)), relation, origin)

    moved = np.flatnonzero(moving.rates.any(axis=1))
    aim = times(moving.rates[moved], Affine.of_columns((), ball.design) - moving.design)
    step = builder.columns(name, (counting("coordinate", len(moved)),), origin, -v[moved], 1 - v[moved])
    identity, slack = sparse.eye_array(len(moved)), np.maximum(polytope.limit - polytope.matrix @ v, 0.0)
    hold(times(polytope.matrix[:, moved], step) - slack, "<=")
    rows = sparse.vstack([polytope.matrix[:, moved], identity, -identity])
    beyond = times(rows, aim) - np.concatenate([slack, 1 - v[moved], v[moved]])
    least, most = beyond.extent(program.lower, program.upper)
    exits = np.flatnonzero(most > _ACTIVE)
    left = builder.columns(f"{name}_left", (counting("row", len(exits)),), origin, 0.0, 1.0, True)
    hold(beyond.take(exits, ()) + (left - 1.0) * np.minimum(least[exits], 0.0), ">=")
    reach = 1 + np.abs(aim.extent(program.lower, program.upper)).max(axis=0)
    for sign in (1.0, -1.0):
        hold((step - aim) * sign - spread(times(np.ones(left.size), left), step.size) * reach, "<=")
    links, last = ball.loss.links, len(polytope.offset)
    effects = (links.constants[:, :-1] @ polytope.directions[:, moved]).tocoo()
    links = Parametric(
        np.append(links.rows, effects.row),
        np.append(links.columns, len(ball.design) + effects.col),
        stack([links.coefficients, selection(np.full(effects.nnz, last), last + 1, effects.data)], last + 1),
        links.constants,
    )
    links = links.entries(np.argsort(links.rows, kind="stable"))
    loss = replace(ball.loss, links=links, design=np.append(ball.loss.design, np.full(step.size, -1)))
    axes = (counting("scenario", 1),)
    return Recourse(loss, polytope.point(v)[None], axes, np.append(ball.design, step.columns), None)
