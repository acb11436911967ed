"""Each block's optimum with the rows between blocks left out: a good guess at what matters in the whole."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hesc.backends.methods.network.structure import Networks
from hesc.backends.settings import Clock
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Floats, Ints, Matrix
from hesc.compiler.program import Program

_MOST_SESSIONS = 20


def solve_apart(program: Program, networks: Networks, clock: Clock) -> tuple[Floats, Floats, Floats] | None:
    """Values, row duals and reduced costs, all 0 outside the blocks. Like blocks share a basis."""
    values, row_duals, reduced = np.zeros(program.width), np.zeros(program.height), np.zeros(program.width)
    sessions: dict[bytes, Session] = {}
    for rows, columns, matrix in _blocks(program, networks):
        cost, bounds = program.cost[columns], (program.lower[columns], program.upper[columns])
        sides = program.row_lower[rows], program.row_upper[rows]
        key = b"".join(each.tobytes() for each in (matrix.indptr, matrix.indices, matrix.data))
        if session := sessions.get(key):
            session.set_cost(np.arange(len(columns)), cost)
            session.set_bounds(np.arange(len(columns)), *bounds)
            session.set_row_bounds(np.arange(len(rows)), *sides)
        else:
            if len(sessions) >= _MOST_SESSIONS:
                sessions.clear()
            block = Program(cost, matrix, *sides, *bounds, np.zeros(len(columns), bool))
            session = sessions[key] = Session(block, algorithm="dual", pricing="devex")
        if session.run(clock) != "optimal":
            return None
        values[columns] = session.backend.values()
        row_duals[rows], reduced[columns] = session.backend.duals()
    return values, row_duals, reduced


def _blocks(program: Program, networks: Networks) -> Iterator[tuple[Ints, Ints, Matrix]]:
    rows, columns = (
        np.argsort(each, kind="stable") for each in (networks.row_blocks, networks.column_blocks)
    )
    tops = np.searchsorted(networks.row_blocks[rows], np.arange(networks.count + 1))
    lefts = np.searchsorted(networks.column_blocks[columns], np.arange(networks.count + 1))
    ordered = program.matrix[rows][:, columns]
    for top, bottom, left, right in zip(tops, tops[1:], lefts, lefts[1:], strict=False):
        yield rows[top:bottom], columns[left:right], ordered[top:bottom, left:right]
