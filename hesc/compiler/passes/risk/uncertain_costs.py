"""The worst case of an LP whose random variables are all in its costs.

Its value is concave in them, so by the minimax theorem the operation may be chosen before nature moves.
The cost of that operation is affine, and is dualised (Mohajerin Esfahani and Kuhn, 2018, corollary 5.4).
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import sparse

from hesc.compiler.arrays import Affine, Axes, Ints
from hesc.compiler.builder import counting, spread, summed, times
from hesc.compiler.parametric import Parametric
from hesc.compiler.passes.decompose.extensive import add_copies
from hesc.compiler.passes.risk.dualise import Slopes, greatest
from hesc.compiler.program_builder import ProgramBuilder
from hesc.compiler.staged import Ball, Recourse, Saddle


def add_saddle(builder: ProgramBuilder, ball: Ball, axes: Axes) -> Saddle:
    """Rows that hold the ball's epigraphs up against all of its support."""
    loss, name, origin = ball.loss, ball.risk.measure, ball.risk.origin
    cost = loss.body(sparse.csr_array((loss.links.height, loss.program.width))).take(
        np.array([loss.program.height])
    )
    felt = np.union1d(cost.coefficients[:, :-1].indices, cost.constants[:, :-1].indices).astype(np.int64)
    along, count = (*axes, counting("random", len(felt))), len(ball.centres)
    samples = np.repeat(np.arange(count), len(felt))
    slope_rows, epigraph_rows = [], []
    for slope, epigraphs in zip(ball.slopes, ball.epigraphs, strict=True):
        values = builder.columns(f"{name}.cost", axes, origin)
        copies, _ = add_copies(builder, Recourse(loss, ball.centres, axes, ball.design, values.columns))
        # The duals of the rows that define these are nature's moves.
        slopes = builder.columns(f"{name}.slope", along, origin)
        slope_rows.append(
            builder.require(f"{name}.slope", slopes - _slopes(cost, felt, copies, ball.design), "==", origin)
        )
        if ball.polytope is None:
            gains = _net_gains(builder, ball, slopes, felt, 1 / slope)
            rise = summed(gains, samples, axes)
        else:
            rise = greatest(
                ball.polytope,
                Slopes(count, samples, felt, slopes),
                lambda suffix, over: builder.columns(f"{name}.{suffix}", over, origin, 0.0),
                partial(builder.require, f"{name}.dual", relation=">=", origin=origin),
            ) - summed(slopes * ball.centres[0, felt], samples, axes)
        epigraph_rows.append(
            builder.require(
                f"{name}.moved", Affine.of_columns(axes, epigraphs) - (values + rise) * slope, ">=", origin
            )
        )
    return Saddle(ball, felt, np.reshape(slope_rows, (-1, count, len(felt))), np.array(epigraph_rows))


def _slopes(cost: Parametric, felt: Ints, copies: Ints, design: Ints) -> Affine:
    """The cost's slope in each felt random variable, for each copy of the operation."""
    count, weights = len(copies), sparse.csr_array(cost.coefficients[:, felt].T)
    columns = np.column_stack([copies, np.tile(design, (count, 1))])[:, cost.columns]
    terms = times(sparse.kron(sparse.eye_array(count), weights), Affine.of_columns((), columns.ravel()))
    return terms + np.tile(cost.constants[:, felt].toarray()[0], count)


def _net_gains(builder: ProgramBuilder, ball: Ball, slopes: Affine, felt: Ints, share: float) -> Affine:
    """A coordinate goes to a bound where its slope exceeds the Wasserstein multiplier."""
    name, origin = ball.risk.measure, ball.risk.origin
    multiplier, gains = (
        spread(Affine.of_columns((), np.array([ball.multiplier])), slopes.size) * share,
        slopes * 0.0,
    )
    for suffix, sign, end in (("rise", 1.0, ball.upper), ("fall", -1.0, ball.lower)):
        room = (sign * (end - ball.centres))[:, felt].ravel()
        excess = builder.columns(
            f"{name}.{suffix}", slopes.axes, origin, 0.0, np.where(np.isinf(room), 0.0, np.inf)
        )
        builder.require(f"{name}.{suffix}", excess - slopes * sign + multiplier, ">=", origin)
        gains += excess * np.where(np.isinf(room), 0.0, room)
    return gains
