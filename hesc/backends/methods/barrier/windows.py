"""From the middle of the optimal face towards a vertex, by the simplex method on short windows of time.

The sizes, the storage levels at a window's ends and its share of each yearly limit stay as they are. So the
windows are independent, and their work grows in proportion to the horizon, where a crossover's is quadratic.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from hesc.backends.methods.barrier.structure import Structure
from hesc.backends.parallel.choice import workers_for
from hesc.backends.parallel.workers import gather
from hesc.backends.settings import Clock, Settings
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Floats, Ints
from hesc.compiler.program import Program

_ROWS_A_WINDOW, _WIDTHS_A_WINDOW, _WIDTHS_A_SEAM = 2000, 16, 3


def purified(program: Program, structure: Structure, values: Floats, settings: Settings) -> Floats:
    """A point that is as good. A second pass, over the seams, frees what the first held at its ends."""
    length = max(_ROWS_A_WINDOW, _WIDTHS_A_WINDOW * structure.width)
    places, reach = np.arange(len(structure.order)), _WIDTHS_A_SEAM * structure.width
    seams = np.where((places + reach) % length < 2 * reach, (places + reach) // length - 1, -1)
    workers, values = workers_for(settings), values.copy()
    for numbers in (places // length, seams):
        window_of = np.full(program.height, -1)
        window_of[structure.order] = numbers
        columns, windows = _windows(program, structure, values, window_of)
        hosts = [workers.place(windows[n :: workers.size]) for n in range(min(workers.size, len(windows)))]
        for n, solved in enumerate(gather([host.start(_vertices, settings.clock) for host in hosts])):
            for own, vertex in zip(columns[n :: workers.size], solved, strict=True):
                if vertex is not None:
                    values[own] = vertex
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
