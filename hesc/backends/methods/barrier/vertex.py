"""From the middle of the optimal face to its edge, where the simplex method's answers lie.

Time is split into windows. The sizes, the storage levels at a window's ends and its share of each yearly
limit stay as they are, so the windows are independent, and their work grows in proportion to the horizon.
That of a crossover on the whole LP grows with its square.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from hesc.backends.methods.barrier.structure import Structure
from hesc.backends.parallel.choice import workers_for
from hesc.backends.parallel.workers import gather
from hesc.backends.settings import Clock, Settings
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Bools, Floats, Ints
from hesc.compiler.program import Program

_ROWS_A_WINDOW, _WIDTHS_A_WINDOW, _WIDTHS_A_SEAM = 3000, 16, 3
_ACTIVE = 1e-11


def face_of(program: Program, values: Floats) -> Program:
    """The LP in which each bound and each row that the point meets is an equation."""

    def held(levels: Floats, terms: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        low = levels - lower <= _ACTIVE * (1 + terms)
        high = ~low & (upper - levels <= _ACTIVE * (1 + terms))
        return np.where(high, upper, lower), np.where(low, lower, upper)

    levels, terms = program.matrix @ values, abs(program.matrix) @ np.abs(values)
    lower, upper = held(values, np.abs(values), program.lower, program.upper)
    row_lower, row_upper = held(levels, terms, program.row_lower, program.row_upper)
    return replace(program, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)


def vertex(face: Program, values: Floats, held: Bools, clock: Clock) -> Floats:
    """A vertex of the face, with the `held` columns at their values. Failing that, the point as it was."""
    session = Session(face.fixing(np.flatnonzero(held), values[held]), pricing="devex")
    found = session.backend.values() if session.run(clock) == "optimal" else None
    return values if found is None else found


def by_windows(program: Program, structure: Structure, values: Floats, settings: Settings) -> Floats:
    """The best of each window. A second pass, over the seams, frees what the first held at its ends."""
    length = max(_ROWS_A_WINDOW, _WIDTHS_A_WINDOW * structure.width)
    places, reach = np.arange(len(structure.order)), _WIDTHS_A_SEAM * structure.width
    seams = np.where((places + reach) % length < 2 * reach, (places + reach) // length - 1, -1)
    pool, values = workers_for(settings), values.copy()
    for numbers in (places // length, seams):
        window_of = np.full(program.height, -1)
        window_of[structure.order] = numbers
        columns, windows = _windows(program, structure, values, window_of)
        count = min(pool.size, len(windows))
        workers = [pool.place(windows[n::count]) for n in range(count)]
        for n, solved in enumerate(gather([each.start(_vertices, settings.clock) for each in workers])):
            for own, found in zip(columns[n::count], solved, strict=True):
                if found is not None:
                    values[own] = found
    return values


def _vertices(windows: list[Program], clock: Clock) -> list[Floats | None]:
    found = []
    for window in windows:
        session = Session(window, presolve="off", pricing="devex", primal_tolerance=1e-9)
        found.append(session.backend.values() if session.run(clock) == "optimal" else None)
    return found


def _windows(
    program: Program, structure: Structure, values: Floats, window_of: Ints
) -> tuple[list[Ints], list[Program]]:
    """Each window's columns, which are in no other's rows, and its LP."""
    entries = program.matrix.tocoo()
    local = ~structure.totals[entries.row]
    first, last = np.full(program.width, np.iinfo(np.int64).max), np.full(program.width, -1)
    np.minimum.at(first, entries.col[local], window_of[entries.row[local]])
    np.maximum.at(last, entries.col[local], window_of[entries.row[local]])
    owners = np.where((first == last) & ~structure.sizes & (program.lower < program.upper), last, -1)
    order = np.argsort(owners, kind="stable")[np.count_nonzero(owners < 0) :]
    groups = np.split(order, np.flatnonzero(np.diff(owners[order])) + 1) if len(order) else []
    levels, shares = program.matrix @ values, np.where(structure.totals, max(len(groups), 1), 1)
    below = np.maximum(levels - program.row_lower, 0.0) / shares
    above = np.maximum(program.row_upper - levels, 0.0) / shares
    transposed, windows = sparse.csr_array(program.matrix.T), []
    for own in groups:
        part = transposed[own]
        rows, renumbered = np.unique(part.indices, return_inverse=True)
        matrix = sparse.csc_array((part.data, renumbered, part.indptr), shape=(len(rows), len(own))).tocsr()
        share = matrix @ values[own]
        limits = share - below[rows], share + above[rows], program.lower[own], program.upper[own]
        windows.append(Program(program.cost[own], matrix, *limits, np.zeros(len(own), bool)))
    return groups, windows
