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
    tied = conditions.pairs.owners[pairs[:, 1] - start]
    owners = _owners_of_rows(program, system)
    leaders = np.flatnonzero(owners[:first_tie] < 0)
    owners[first_tie : first_tie + len(pairs)] = tied
    readers = stack([program.matrix[leaders], program.cost[None]], program.width).tocsc()
    one_sided = np.append(np.isinf(program.row_upper - program.row_lower)[leaders], True)
    lower, upper, row_lower, gone = program.lower.copy(), program.upper.copy(), program.row_lower.copy(), []
    for number, each in faces.items():
        own = conditions.parts[number].columns
        multipliers = start + np.flatnonzero(conditions.pairs.owners == number)
        columns = np.concatenate([own, multipliers, pairs[tied == number, 0]])
        if not len(each.duality) or np.isin([rest.first[used], rest.second[used]], columns).any():
            continue
        primal, dual = _carriers(readers, each.cost, own), _carriers(readers, each.slopes, multipliers)
        if primal is None or dual is None:
            continue
        lower[columns] = upper[columns] = 0.0
        lower[np.append(primal, dual)], upper[np.append(primal, dual)] = -np.inf, np.inf
        row_lower[each.duality] = program.row_upper[each.duality]
        gone.append(number)
        # What one inequality alone reads is best at an extreme dual.
        if len(reading := np.unique(readers[:, multipliers].indices)) <= 1 and one_sided[reading].all():
            upper[each.boundaries] = 0.0
    rows = np.flatnonzero(~np.isin(owners, gone))
    smaller = replace(program, matrix=program.matrix[rows], lower=lower, upper=upper)
    return replace(smaller, row_lower=row_lower[rows], row_upper=program.row_upper[rows]) if gone else None


def _owners_of_rows(program: Program, system: KktSystem) -> Ints:
    """The part of each of the followers' rows and each row of stationarity, and else -1."""
    owners, parts, end = np.full(program.height, -1), system.conditions.parts, system.program.height
    for number, part in enumerate(parts):
        owners[part.rows] = number
    stationary = np.repeat(np.arange(len(parts)), [len(part.columns) for part in parts])
    owners[end - len(stationary) : end] = stationary
    return owners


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
