"""The cone of directions that harm nothing in a problem, from any of its points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hesc.compiler.analysis import mentions, monotonicity_of, random_columns
from hesc.compiler.arrays import Affine, Bools, Floats, Ints, Matrix, selection, stack, widen
from hesc.compiler.constructs.exclusive import Exclusive
from hesc.compiler.ir import UPPER, Problem, Risk
from hesc.compiler.propagation import Inequalities, rows_of_entries
from hesc.compiler.usage import given_to_lower_levels, without_reports


@dataclass(frozen=True, eq=False)
class HarmlessDirections:
    """A direction `d` is harmless if `rows @ d <= 0` and each column moves only the way that it may.

    Element e of the exclusives has the sides `first[e]` and `second[e]`, and moves columns whose `owner` is
    `levels[e]`. It alone may also move a column the way that `stops[e]` points: the bound there is not
    reached before one of its sides is zero.
    """

    rows: Matrix
    may_fall: Bools
    may_rise: Bools
    owner: Ints
    first: Matrix
    second: Matrix
    levels: Ints
    stops: Matrix


_NO_LEVEL = -2


def harmless_moves(problem: Problem, first: Affine, second: Affine, levels: Ints) -> HarmlessDirections:
    problem, width = without_reports(problem), problem.width
    inequalities = Inequalities.of(problem.constraints, width)
    lower, upper, coupling = _fold_into_bounds(problem, inequalities)
    movable = _movable(problem)
    stops = sum(_own_limits(side, lower, upper) for side in (first, second))
    stops = widen(stops, width) @ selection(np.arange(width), width, movable)
    stops.eliminate_zeros()
    # Every level's objective and rows count, so a repair also keeps whatever the upper level reads.
    kept = [level.objective.matrix * level.sign for level in problem.levels] + _losses(problem)
    rows = stack([inequalities.matrix[coupling], *kept, first.matrix, second.matrix], width)
    # One upper-level decision serves all samples, so it cannot move by a distance that differs among them.
    random = random_columns(problem)
    levels = np.where(
        (levels == UPPER) & (mentions(first, random) | mentions(second, random)), _NO_LEVEL, levels
    )
    may_fall, may_rise = movable & np.isinf(lower), movable & np.isinf(upper)
    _forbid_lone_moves(rows, may_fall, may_rise, stops)
    sides = widen(first.matrix, width), widen(second.matrix, width)
    return HarmlessDirections(rows, may_fall, may_rise, problem.owner, *sides, levels, stops)


def _movable(problem: Problem) -> Bools:
    movable = problem.has_role("decision") & ~problem.integer & ~given_to_lower_levels(problem)
    for construct in (*problem.definitions, *(c for c in problem.conditions if not isinstance(c, Exclusive))):
        if not isinstance(construct, Risk):
            for argument in construct.arguments:
                movable[argument.matrix.indices] = False
    return movable


def _losses(problem: Problem) -> list[Matrix]:
    """Rows that must not rise if no risk measure is to suffer."""
    if not problem.risks:
        return []
    monotonicity, rows = monotonicity_of(problem), []
    for risk in problem.risks:
        down, up = bool(monotonicity.down[risk.target].any()), bool(monotonicity.up[risk.target].any())
        if risk.measure == "probability":
            down, up = True, False
        rows += [risk.loss.matrix] * bool(down or not up) + [-risk.loss.matrix] * bool(up)
        if risk.lipschitz is not None:
            rows += [risk.lipschitz.matrix, -risk.lipschitz.matrix]
    return rows


def _fold_into_bounds(problem: Problem, rows: Inequalities) -> tuple[Floats, Floats, Ints]:
    """The bounds with the rows of one column among them, and the numbers of the other rows."""
    counts = np.diff(rows.matrix.indptr)
    entries = rows.matrix.indptr[:-1][counts == 1]
    columns, data = rows.matrix.indices[entries], rows.matrix.data[entries]
    limits = rows.limit[counts == 1] / data
    lower, upper = problem.lower.copy(), problem.upper.copy()
    np.maximum.at(lower, columns[data < 0], limits[data < 0])
    np.minimum.at(upper, columns[data > 0], limits[data > 0])
    return lower, upper, np.flatnonzero(counts > 1)


def _own_limits(side: Affine, lower: Floats, upper: Floats) -> Matrix:
    """For a side of one column whose bound lets it reach zero, the sign of the move that lowers it."""
    reaches_zero = (np.diff(side.matrix.indptr) == 1) & (side.extent(lower, upper)[0] <= 0)
    return widen(-(side * reaches_zero.astype(float)).matrix.sign(), len(lower))


def _forbid_lone_moves(rows: Matrix, may_fall: Bools, may_rise: Bools, stops: Matrix) -> None:
    """A row that no move can lower allows no move that raises it. This keeps the LPs small."""
    row, column, positive = rows_of_entries(rows), rows.indices, rows.data > 0
    falls, rises = np.zeros((2, len(may_fall)), bool)
    falls[stops.indices[stops.data < 0]] = rises[stops.indices[stops.data > 0]] = True
    for _ in range(3):
        lowers = np.where(positive, (may_fall | falls)[column], (may_rise | rises)[column])
        alone = np.bincount(row, lowers, rows.shape[0])[row] == lowers
        may_rise[column[alone & positive]] = False
        may_fall[column[alone & ~positive]] = False
