"""Finding, for each exclusive pair, a harmless direction that lowers both of its sides.

Each pair gets a small LP over the columns near it, and all of these are solved as one. Pairs whose LPs are
alike share a solution. The solver only proposes: a direction counts once it is verified on the rows.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hesc.compiler.arrays import Bools, Floats, Ints, Matrix, selection
from hesc.compiler.passes.exclusive.harmless_moves import HarmlessDirections
from hesc.compiler.program import Program, Solve
from hesc.compiler.propagation import rows_of_entries

_FARTHEST = 4
"""How many rows away from a pair its direction may reach."""
_CROWDED = 40
"""A row or column with more entries than this does not widen a search, and nor does a search this large."""
_ROUNDING = 1e-11


def find_exchanges(moves: HarmlessDirections, solve: Solve) -> Matrix:
    """A row for each pair: its direction, or nothing."""
    count, width = moves.first.shape
    by_column = moves.rows.T.tocsr()
    free = moves.may_fall | moves.may_rise
    helpers = selection(np.arange(width), width, free & (np.diff(by_column.indptr) <= _CROWDED))
    links = abs(moves.rows) @ helpers
    links = _only_rows(links, np.diff(links.indptr) <= _CROWDED)
    near = (abs(moves.first) + abs(moves.second)) @ selection(np.arange(width), width, free) + abs(
        moves.stops
    )
    near = _within_level(near, moves)
    found = sparse.csr_array((count, width))
    searched = np.zeros(count, np.int64)
    for _ in range(_FARTHEST + 1):
        sizes = np.diff(near.indptr)
        near = _only_rows(near, (sizes > searched) & (searched <= _CROWDED) & (np.diff(found.indptr) == 0))
        if not near.nnz:
            break
        found += _search(moves, by_column, near, solve)
        searched = sizes
        near = _only_rows(near, np.diff(found.indptr) == 0)
        near = _within_level(near + (near @ abs(by_column)) @ links, moves)
    return found


def _only_rows(matrix: Matrix, kept: Bools) -> Matrix:
    return _only_entries(matrix, np.repeat(kept, np.diff(matrix.indptr)))


def _only_entries(matrix: Matrix, kept: Bools) -> Matrix:
    matrix = matrix.copy()
    matrix.data[~kept] = 0.0
    matrix.eliminate_zeros()
    return matrix


def _within_level(near: Matrix, moves: HarmlessDirections) -> Matrix:
    near = _only_entries(near.sign(), moves.owner[near.indices] == moves.levels[rows_of_entries(near)])
    near.sort_indices()
    return near


@dataclass(frozen=True, eq=False)
class _Blocks:
    """The LPs side by side: `matrix @ d <= limit`. Each row and each column belongs to one pair."""

    matrix: Matrix
    limit: Floats
    lower: Floats
    upper: Floats
    pair_of_row: Ints
    pair_of_column: Ints


def _search(moves: HarmlessDirections, by_column: Matrix, near: Matrix, solve: Solve) -> Matrix:
    blocks, count = _blocks(moves, by_column, near), near.shape[0]
    place = np.arange(near.nnz) - near.indptr[blocks.pair_of_column]
    model = _first_alike(blocks, place, np.diff(near.indptr))
    steps = _solve_blocks(blocks, (model == np.arange(count)) & (np.diff(near.indptr) > 0), solve)
    steps = np.clip(steps[near.indptr[model[blocks.pair_of_column]] + place], blocks.lower, blocks.upper)
    steps[np.abs(steps) < _ROUNDING] = 0.0
    harm = blocks.matrix @ steps - blocks.limit / 2 > _ROUNDING * (abs(blocks.matrix) @ np.abs(steps))
    directions = sparse.csr_array((steps, near.indices, near.indptr), near.shape)
    return _only_rows(directions, np.bincount(blocks.pair_of_row, harm, count) == 0)


def _blocks(moves: HarmlessDirections, by_column: Matrix, near: Matrix) -> _Blocks:
    pair, column = rows_of_entries(near), near.indices
    entries = by_column[column].tocoo()
    height = moves.rows.shape[0]
    keys, row = np.unique(pair[entries.row] * height + entries.col, return_inverse=True)
    harms = sparse.csr_array((entries.data, (row, entries.row)), (len(keys), near.nnz))
    active, slot = np.unique(pair, return_inverse=True)
    sides = [
        sparse.csr_array((side[pair, column], (slot, np.arange(near.nnz))), (len(active), near.nnz))
        for side in (moves.first, moves.second)
    ]
    matrix = sparse.vstack([harms, *sides], format="csr")
    matrix.eliminate_zeros()
    # Scaled, the least penalty weighs as much as the greatest, and no tolerance hides it.
    rows = rows_of_entries(matrix)
    matrix.data /= np.bincount(rows, np.abs(matrix.data))[rows]
    stop = moves.stops[pair, column]
    return _Blocks(
        matrix,
        np.repeat([0.0, -1.0], [len(keys), 2 * len(active)]),
        np.where(moves.may_fall[column] | (stop < 0), -np.inf, 0.0),
        np.where(moves.may_rise[column] | (stop > 0), np.inf, 0.0),
        np.concatenate([keys // height, active, active]),
        pair,
    )


def _first_alike(blocks: _Blocks, place: Ints, sizes: Ints) -> Ints:
    """For each pair, the first whose LP has the same fingerprint, whatever the order of its rows."""
    probe = np.sqrt(2.0 + place)
    # Without a phase, the two opposite rows of an equation would cancel.
    rows = np.sin(7 * (blocks.matrix @ probe) + blocks.limit + 0.7)
    columns = np.sin(probe * (1 + np.isinf(blocks.lower) + 2 * np.isinf(blocks.upper)))
    marks = np.bincount(blocks.pair_of_row, rows, len(sizes)) + np.bincount(
        blocks.pair_of_column, columns, len(sizes)
    )
    _, first, group = np.unique(sizes + 1j * np.round(marks, 12), return_index=True, return_inverse=True)
    model: Ints = first[group]
    return model


def _solve_blocks(blocks: _Blocks, chosen: Bools, solve: Solve) -> Floats:
    """Lower each chosen pair's sides by as much as possible, up to 1. In a cone that is 1 or nothing."""
    rows, columns = np.flatnonzero(chosen[blocks.pair_of_row]), np.flatnonzero(chosen[blocks.pair_of_column])
    count = int(chosen.sum())
    gains = selection((np.cumsum(chosen) - 1)[blocks.pair_of_row[rows]], count, -blocks.limit[rows])
    gains.eliminate_zeros()
    program = Program(
        np.repeat([0.0, -1.0], [len(columns), count]),
        sparse.hstack([blocks.matrix[rows][:, columns], gains], format="csr"),
        np.full(len(rows), -np.inf),
        np.zeros(len(rows)),
        np.append(blocks.lower[columns], np.zeros(count)),
        np.append(blocks.upper[columns], np.ones(count)),
        np.zeros(len(columns) + count, bool),
    )
    steps, values = np.zeros(len(blocks.lower)), solve(program).values
    if values is not None:
        steps[columns] = values[: len(columns)]
    return steps
