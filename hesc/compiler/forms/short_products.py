"""A binary times a decision inside an inequality, with no new column.

`p <= on * capacity` becomes `p <= M * on` and `p <= capacity - least * (1 - on)`: the row as it reads with
the binary off, and as it reads with it on, each slackened in the other case.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hesc.compiler.arrays import Affine, Bools, Ints, widen
from hesc.compiler.builder import Site, joined, part_of, summed
from hesc.compiler.forms.workspace import Workspace
from hesc.compiler.ir import Constraint, Definition, Restatement
from hesc.compiler.propagation import rows_of_entries


def shorten_products(work: Workspace, products: Sequence[Definition]) -> Bools:
    """Rewrite the rows of each product that only inequalities use. Returns a mask of their targets."""
    short = _short_targets(work, products)
    if not short.any():
        return short
    left, right = (joined([product.arguments[side] for product in products], ()) for side in (0, 1))
    element_of = np.zeros(work.problem.width, np.int64)
    element_of[np.concatenate([product.target for product in products])] = np.arange(left.size)
    for number, constraint in enumerate(work.problem.constraints):
        entries = np.flatnonzero(short[constraint.body.matrix.indices])
        if len(entries):
            elements = element_of[constraint.body.matrix.indices[entries]]
            factors = left.take(elements, ()), right.take(elements, ())
            work.builder.constraints[number] = _split_rows(work, number, entries, *factors)
    work.builder.eliminate(
        np.flatnonzero(short), Affine.of_numbers((), 0.0).take(np.zeros(short.sum(), int), ())
    )
    return short


def _short_targets(work: Workspace, products: Sequence[Definition]) -> Bools:
    problem = work.problem
    is_product, short = np.zeros((2, problem.width), bool)
    two_valued = (problem.upper - problem.lower == 1) & (problem.lower == np.round(problem.lower))
    for product in products:
        matrix = product.arguments[0].matrix
        single = np.flatnonzero(np.diff(matrix.indptr) == 1)
        is_product[product.target] = True
        short[product.target[single]] = two_valued[matrix.indices[matrix.indptr[single]]]
    elsewhere = [level.objective for level in problem.levels]
    elsewhere += [a for each in (*problem.definitions, *problem.conditions) for a in each.arguments]
    for expression in elsewhere:
        short[expression.matrix.indices] = False
    for constraint in problem.constraints:
        rows, columns = rows_of_entries(constraint.body.matrix), constraint.body.matrix.indices
        crowded = np.bincount(rows, is_product[columns])[rows] > 1
        foreign = problem.owner[columns] != constraint.level
        short[columns[crowded | foreign | (constraint.relation == "==")]] = False
    return short


def _split_rows(work: Workspace, number: int, entries: Ints, left: Affine, right: Affine) -> Constraint:
    """Add the rows for the binary on, and return the constraint with the rows for the binary off."""
    constraint = work.problem.constraints[number]
    site, body = Site(constraint.name, constraint.level, constraint.origin), constraint.body
    sign = 1.0 if constraint.relation == "<=" else -1.0
    rows = rows_of_entries(body.matrix)[entries]
    axes = part_of(body.axes, rows)
    others = widen(body.matrix, work.problem.width).copy()
    others.data[entries] = 0.0
    others.eliminate_zeros()
    rest = replace(body, matrix=others)

    binaries, weights = left.matrix.indices.astype(np.int64), sign * body.matrix.data[entries]
    least = work.problem.lower[binaries]
    on = Affine.of_columns(axes, binaries) - least
    when_off = rest.take(rows, axes) * sign + right * (weights * (left.constant + left.matrix.data * least))
    change = right * (weights * left.matrix.data)
    when_on = when_off + change
    # Each form is at most zero in its own case, so in the other case it is at most the change between them.
    off_row = when_off - on * work.big_ms.above(site, "off", -change, when_off)
    on_row = when_on + (on - 1.0) * work.big_ms.above(site, "on", change, when_on)
    same = Restatement(np.arange(len(rows)), number, rows, np.full(len(rows), sign))
    work.builder.require(site, "on", on_row, "<=", same)
    untouched = np.ones(body.size)
    untouched[rows] = 0.0
    return replace(constraint, body=rest * untouched + summed(off_row * sign, rows, body.axes))
