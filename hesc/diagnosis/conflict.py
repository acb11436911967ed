"""A small set of a program's rows, bounds and integralities that cannot hold together."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hesc.backends.settings import Clock, Settings
from hesc.backends.solvers.guarded import solve_program
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Bools, Ints, selection
from hesc.compiler.program import Program, Status

_MOST_TO_SIFT = 150
_ZERO = 1e-9


@dataclass(frozen=True, eq=False)
class Conflict:
    """Masks of the rows and columns that take part. If it is `minimal`, the rest can hold without any one."""

    rows: Bools
    lower: Bools
    upper: Bools
    integer: Bools
    minimal: bool


def find_conflict(program: Program, given: Bools, clock: Clock) -> Conflict | Status:
    """A conflict, or else what is known of the program. The `given` columns keep their bounds and type."""
    program = replace(program, cost=np.zeros(program.width))
    items = _linear_conflict(program, clock)
    sift = items is None or items.sum() <= _MOST_TO_SIFT
    if items is None:
        ends = np.isfinite(program.lower), np.isfinite(program.upper)
        items = np.concatenate([np.ones(program.height, bool), *ends, program.integer])
    fixed = np.append(np.zeros(program.height, bool), np.tile(given, 3))
    if (status := _status(program, items | fixed, clock)) != "infeasible":
        return status
    items &= ~fixed
    minimal = sift and _sift(program, items, fixed, np.flatnonzero(items), clock)
    rows, lower, upper, integer = _split(program, items)
    return Conflict(rows, lower, upper, integer, minimal)


def _linear_conflict(program: Program, clock: Clock) -> Bools | None:
    """Loosen all rows by the least common amount. A vertex of that LP's dual is a minimal conflict."""
    below, above = (np.flatnonzero(np.isfinite(side)) for side in (program.row_lower, program.row_upper))
    rows, signs = np.append(below, above), np.repeat([1.0, -1.0], [len(below), len(above)])
    matrix = selection(rows, program.height, signs) @ program.matrix
    loosened = Program(
        np.append(program.cost, 1.0),
        sparse.hstack([matrix, sparse.csr_array(np.ones((len(rows), 1)))], format="csr"),
        np.append(program.row_lower[below], -program.row_upper[above]),
        np.full(len(rows), np.inf),
        np.append(program.lower, 0.0),
        np.append(program.upper, np.inf),
        np.zeros(program.width + 1, bool),
    )
    outcome = Session(loosened).solve(clock)
    if outcome.row_duals is None or outcome.column_duals is None or outcome.objective <= _ZERO:
        return None
    used, reduced = np.zeros(program.height, bool), outcome.column_duals[:-1]
    used[rows[outcome.row_duals > _ZERO]] = True
    return np.concatenate([used, reduced > _ZERO, reduced < -_ZERO, np.zeros(program.width, bool)])


def _sift(program: Program, items: Bools, fixed: Bools, tried: Ints, clock: Clock) -> bool:
    """Strike out of `items` what the conflict can do without, by halves. Say whether all was decided."""
    if not len(tried) or clock.expired:
        return not len(tried)
    items[tried] = False
    status = _status(program, items | fixed, clock.within(clock.remaining / 4))
    if status == "infeasible":
        return True
    items[tried] = True
    if len(tried) == 1:
        return status != "no_solution"
    decided = [_sift(program, items, fixed, half, clock) for half in np.array_split(tried, 2)]
    return all(decided)


def _split(program: Program, items: Bools) -> list[Bools]:
    return np.split(items, program.height + program.width * np.arange(3))


def _status(program: Program, items: Bools, clock: Clock) -> Status:
    rows, lower, upper, integer = _split(program, items)
    matrix = program.matrix[np.flatnonzero(rows)]
    columns = np.unique(matrix.indices)
    part = Program(
        program.cost[columns],
        matrix[:, columns],
        program.row_lower[rows],
        program.row_upper[rows],
        np.where(lower, program.lower, -np.inf)[columns],
        np.where(upper, program.upper, np.inf)[columns],
        integer[columns] & program.integer[columns],
    )
    return solve_program(part, Settings(clock=clock)).status
