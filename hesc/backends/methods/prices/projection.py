"""Parts that the leader sees only through their cost and their dual objective, left out of the MILP.

The faces of a part's critical regions already say which values those can take together.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hesc.backends.methods.prices.faces import Faces
from hesc.compiler.arrays import Affine, Ints, Matrix, stack, widen
from hesc.compiler.passes.bilevel.kkt_system import KktSystem
from hesc.compiler.program import Program


def projected(
    program: Program, system: KktSystem, faces: Mapping[int, Faces], pairs: Ints, first_tie: int
) -> Program | None:
    """The same columns, of which a part keeps just enough to carry those values. None if no part can go.

    The rows from `first_tie` on define the slacks of the `pairs`.
    """
    conditions, rest = system.conditions, system.remainder
    start, used = conditions.relaxation.width, np.unique(rest.weights.indices)
    owners = np.full(program.height, -1)
    for number, part in enumerate(conditions.parts):
        owners[part.rows] = number
    stationary = np.repeat(np.arange(len(conditions.parts)), [len(part.columns) for part in conditions.parts])
    owners[system.program.height - len(stationary) : system.program.height] = stationary
    tied = conditions.pairs.owners[pairs[:, 1] - start]
    owners[first_tie : first_tie + len(pairs)] = tied
    readers = stack(
        [program.matrix[:first_tie][owners[:first_tie] < 0], program.cost[None]], program.width
    ).tocsc()
    lower, upper, row_lower = program.lower.copy(), program.upper.copy(), program.row_lower.copy()
    gone = []
    for number, each in faces.items():
        if not len(each.duality):
            continue
        own, multipliers = (
            conditions.parts[number].columns,
            start + np.flatnonzero(conditions.pairs.owners == number),
        )
        carriers = _carriers(readers, each.cost, own), _carriers(readers, each.slopes, multipliers)
        columns = np.concatenate([own, multipliers, pairs[tied == number, 0]])
        if (
            carriers[0] is None
            or carriers[1] is None
            or np.isin([rest.first[used], rest.second[used]], columns).any()
        ):
            continue
        lower[columns] = upper[columns] = 0.0
        kept = np.append(carriers[0], carriers[1])
        lower[kept], upper[kept] = -np.inf, np.inf
        row_lower[each.duality] = program.row_upper[each.duality]
        gone.append(number)
    rows = np.flatnonzero(~np.isin(owners, gone))
    return (
        replace(
            program,
            matrix=program.matrix[rows],
            row_lower=row_lower[rows],
            row_upper=program.row_upper[rows],
            lower=lower,
            upper=upper,
        )
        if gone
        else None
    )


def _carriers(readers: Matrix, values: Affine, columns: Ints) -> Ints | None:
    """Columns that can give the values any size, if all that reads these columns reads only the values."""
    from scipy.linalg import qr

    read = readers[:, columns].tocsr()
    read = read[np.diff(read.indptr) > 0].toarray()
    forms = widen(values.matrix, readers.shape[1])[:, columns].toarray()
    forms = forms[forms.any(axis=1)]
    if not len(forms):
        return None if len(read) else columns[:0]
    forms /= np.abs(forms).max(axis=1, keepdims=True)
    _, triangle, order = qr(forms, mode="economic", pivoting=True)
    basis = order[: np.count_nonzero(np.abs(triangle.diagonal()) > 1e-12)]
    shares = np.linalg.lstsq(forms[:, basis].T, read[:, basis].T)[0].T
    fits = np.abs(shares @ forms - read) <= 1e-9 * (np.abs(shares) @ np.abs(forms))
    return columns[basis] if fits.all() else None
