"""Coefficients so large that an integer within a solver's tolerance of whole still opens its row."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from hesc.compiler.arrays import Floats, stack
from hesc.compiler.program import Program
from hesc.compiler.propagation import DECLARED, Box, Inequalities, propagate, rows_of_entries


def leverage(program: Program) -> Floats:
    """For each integer that is not fixed, the most that a unit of it moves the other columns of a row."""
    matrix, free = program.matrix, program.lower < program.upper
    rows, columns, sizes = rows_of_entries(matrix), matrix.indices, np.abs(matrix.data)
    counted = free[columns] & (sizes > 0)
    whole = program.integer[columns] & counted
    others = np.bincount(rows, sizes * (counted & ~whole), program.height)
    least = np.full(program.height, np.inf)
    np.minimum.at(least, rows[whole], sizes[whole])
    most = np.zeros(program.width)
    np.maximum.at(most, columns[whole], sizes[whole] / np.where(others > 0, others, least)[rows[whole]])
    return most


def tightened(program: Program, ceiling: float) -> Program:
    """The program with each row's largest M cut to what points with an objective up to `ceiling` need."""
    box, matrix = _box(program, ceiling), program.matrix.astype(float)
    rows, columns = rows_of_entries(matrix), matrix.indices
    # Each one-sided row is read as `data @ v <= limit`.
    signs = np.isinf(program.row_lower).astype(float) - np.isinf(program.row_upper)
    data = matrix.data * signs[rows]
    limits = np.where(signs > 0, program.row_upper, -program.row_lower)
    binary = program.integer & (program.lower == 0) & (program.upper == 1)
    entries = np.flatnonzero(binary[columns] & (data != 0))
    entries = entries[np.argsort(-np.abs(data[entries]), kind="stable")]
    row, first = np.unique(rows[entries], return_index=True)
    entries = entries[first]
    big, data[entries] = data[entries], 0.0
    reach = np.where(data > 0, box.upper[columns], np.where(data < 0, box.lower[columns], 0.0))
    rest = np.bincount(rows, data * reach, program.height)[row]
    strict = limits[row] - np.maximum(big, 0.0)
    # A wide margin leaves the solver's tolerances nothing to cut off.
    needed = 2 * np.maximum(rest - strict, 0.0) + np.bincount(rows, np.abs(data), program.height)[row]
    cut = (needed > 0) & (needed < np.abs(big) / 2)
    row, entries, big = row[cut], entries[cut], np.copysign(needed[cut], big[cut])
    matrix.data[entries] = big * signs[row]
    limits[row] = strict[cut] + np.maximum(big, 0.0)
    lower, upper = (
        np.where(signs < 0, -limits, program.row_lower),
        np.where(signs > 0, limits, program.row_upper),
    )
    return replace(program, matrix=matrix, row_lower=lower, row_upper=upper)


def _box(program: Program, ceiling: float) -> Box:
    cost = sparse.csr_array(program.cost[None])
    limits = np.concatenate(
        [program.row_upper, -program.row_lower, [ceiling + abs(ceiling) - program.offset]]
    )
    matrix = stack([program.matrix, -program.matrix, cost], program.width)[np.isfinite(limits)]
    matrix.eliminate_zeros()
    reasons = np.full((2, program.width), DECLARED)
    box = Box(
        program.lower.astype(float), program.upper.astype(float), reasons[0], reasons[1], program.integer
    )
    limits = limits[np.isfinite(limits)]
    propagate(box, Inequalities(matrix, limits, np.zeros(len(limits), np.int64)), ())
    return box
