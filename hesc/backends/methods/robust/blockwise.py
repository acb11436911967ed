"""The exact finite form of a ball whose loss is a sum over small blocks, whatever the design.

The master gets a copy of the loss for each choice of moves, as `enumeration` tries them, and an epigraph
variable for each centre and block. Cuts on the sum would need a round for each of very many combinations.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from hesc.backends.methods.robust.enumeration import Choices
from hesc.backends.methods.robust.fixed_loss import FixedLoss, without_definitions
from hesc.compiler.arrays import Affine, Floats, Ints, selection
from hesc.compiler.builder import counting, spread, times
from hesc.compiler.parametric import Places
from hesc.compiler.program_builder import ProgramBuilder
from hesc.compiler.staged import Ball, Recourse, Staged

_MOST_NONZEROS = 300_000


def blockwise_form(staged: Staged) -> Staged | None:
    """The same problem with no balls, if each has several blocks, all small, and the copies are few."""
    builder = ProgramBuilder(staged.master)
    if not all(_add_copies(builder, ball) for ball in staged.balls):
        return None
    kept = tuple(
        each for each in staged.recourses if not any(_repeats(staged, each, b) for b in staged.balls)
    )
    return replace(staged, master=builder.build(), recourses=kept, balls=())


def _repeats(staged: Staged, recourse: Recourse, ball: Ball) -> bool:
    """Whether a recourse serves only for the ball's loss at the centres, which the copies now give."""
    if recourse.values is None or recourse.decisions is not None or recourse.follower:
        return False
    program = staged.master.program
    reading, staying = (
        abs(program.matrix[:, c]).sum(axis=1) > 0 for c in (recourse.values, ball.epigraphs.ravel())
    )
    alone = reading.any() and staying[reading].all() and not program.cost[recourse.values].any()
    return bool(alone) and recourse.points is ball.centres and not staged.transports


def _add_copies(builder: ProgramBuilder, ball: Ball) -> bool:
    # A declared constant is to be tested, which the other way does.
    if ball.hull or ball.declared is not None:
        return False
    program, links, (count, size) = ball.loss.program, ball.loss.links, ball.centres.shape
    # With the identity for its links, the presolved loss shows which rows each of its own is made of.
    loss = without_definitions(FixedLoss.of(program, sparse.eye_array(links.height, format="csr")))
    reach = abs(links.constants) + selection(links.rows, links.height).T @ abs(links.coefficients)
    _, columns, blocks = replace(loss, links=sparse.csr_array(abs(loss.links) @ reach)).blocks
    choices = Choices(ball, blocks)
    if len(choices.large) or len(np.intersect1d(columns, blocks)) < 2:
        return False
    tried = choices.points()
    felt = np.where(ball.loss.felt, tried, ball.centres[0])
    points, where = np.unique(felt.reshape(-1, size), axis=0, return_inverse=True)
    if len(points) * loss.matrix.nnz + len(tried) * count * size > _MOST_NONZEROS:
        return False
    name, origin = f"{ball.risk.measure}.block", ball.risk.origin
    width = int(np.append(columns, blocks).max()) + 1
    losses, shared = _copies(builder, ball, loss, points, columns, blocks, width)
    losses = losses.take((where.reshape(-1, 1) * width + np.arange(width)).ravel(), ())
    distances = np.abs(tried - ball.centres)[..., :-1].reshape(-1, size - 1) @ selection(blocks, width)
    paid = Affine.of_columns((), np.full(losses.size, ball.multiplier)) * distances.ravel()
    axes = counting("choice", len(tried)), counting("sample", count), counting("block", width)
    for slope, epigraphs in zip(ball.slopes, ball.epigraphs, strict=True):
        parts = builder.columns(f"{name}_epigraph", axes[1:], origin)
        every = parts.take(np.tile(np.arange(parts.size), len(tried)), axes)
        builder.require(name, every - losses * slope + paid, ">=", origin)
        sums = (
            times(selection(np.arange(parts.size) // width, count).T, parts) + spread(shared, count) * slope
        )
        builder.require(f"{name}_sum", Affine.of_columns(axes[1:2], epigraphs) - sums, ">=", origin)
    return True


def _copies(
    builder: ProgramBuilder,
    ball: Ball,
    loss: FixedLoss,
    points: Floats,
    columns: Ints,
    blocks: Ints,
    width: int,
) -> tuple[Affine, Affine]:
    """Add an operation for each point. Returns each point's loss in each block, and the term of no block."""
    program, places = loss.program, Places(ball.design, np.zeros_like(ball.design))
    name, origin, each = f"{ball.risk.measure}.copy", ball.risk.origin, sparse.eye_array(len(points))
    axes = (counting("point", len(points)),)
    lower, upper = (np.tile(side, len(points)) for side in (program.lower, program.upper))
    own = builder.columns(name, (*axes, counting("column", program.width)), origin, lower, upper)
    shifts = times(sparse.kron(each, loss.links[:-1]), ball.loss.links.tile(points, places))
    builder.add_tiled(
        (), times(sparse.kron(each, program.matrix), own) + shifts, loss.floors, loss.ceilings, axes
    )
    units = np.eye(points.shape[1])
    direct = times(sparse.kron(units, loss.links[[-1]]), ball.loss.links.tile(units, places))
    at_points = sparse.vstack([selection(blocks, width, point[:-1]).T for point in points])
    losses = times(sparse.kron(each, selection(columns, width, program.cost).T), own)
    return losses + times(at_points, direct.take(np.arange(len(blocks)), ())), direct.take(
        np.array([len(blocks)]), ()
    )
