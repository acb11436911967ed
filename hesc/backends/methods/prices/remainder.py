"""Columns for the products that no identity cancels: convex ones as squares, the others as they are."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hesc.compiler.arrays import Affine, Ints, selection, stack
from hesc.compiler.passes.bilevel.kkt_system import KktSystem
from hesc.compiler.passes.bilevel.quadratic import spectra
from hesc.compiler.program import Program


@dataclass(frozen=True, eq=False)
class Lifted:
    """A row of `squares` is a column that is at least the square of another, and that other.

    A row of `products` is a column and its two factors.
    """

    program: Program
    squares: Ints
    products: Ints


def lifted(system: KktSystem) -> Lifted:
    program, rest = system.program, system.remainder
    width, last = program.width, rest.linear.size - 1
    forms, squares, kept = [], [], sparse.lil_array(rest.weights.shape)
    sides = _Sides(system)
    for row in np.flatnonzero(np.diff(rest.weights.indptr)).tolist():
        side, own = 1.0 if row == last else sides.of(row), rest.weights[[row]]
        for columns, weights, block in spectra(rest.hessian(row, width) / 2):
            if not (side * weights <= 0).any():
                forms.append(sparse.csr_array(block) @ selection(columns, width))
                squares += [(row, weight) for weight in weights]
            else:
                inside = np.isin(rest.first[own.indices], columns)
                kept[[row], own.indices[inside]] = own.data[inside]
    kept = sparse.csr_array(kept)
    monomials, count = np.unique(kept.indices).astype(np.int64), len(squares)
    rows, weights = np.reshape(squares, (-1, 2)).T
    added = sparse.hstack(
        [
            sparse.csr_array((last + 1, count)),
            selection(rows.astype(np.int64), last + 1, weights).T,
            kept[:, monomials],
        ],
        format="csr",
    )
    size = added.shape[1]
    lower = np.full(size, -np.inf)
    lower[count : 2 * count] = 0.0
    wide = program.with_columns(lower, np.full(size, np.inf), np.zeros(size, bool))
    below = sparse.csr_array((program.height - last, size))
    matrix = sparse.hstack([program.matrix, sparse.vstack([added[:-1], below])], format="csr")
    wide = replace(wide, matrix=matrix, cost=np.append(program.cost, added[[-1]].toarray()[0]))
    arguments = width + np.arange(count)
    ties = Affine((), stack(forms, width), np.zeros(count)) - Affine.of_columns((), arguments)
    return Lifted(
        wide.with_rows(ties.matrix, ties.constant, ties.constant),
        np.column_stack([arguments + count, arguments]),
        np.column_stack(
            [width + 2 * count + np.arange(len(monomials)), rest.first[monomials], rest.second[monomials]]
        ),
    )


class _Sides:
    """Whether a row acts as an upper limit (1), a lower one (-1) or both (0).

    An equation acts as one limit if it defines a free column that all else pushes one way, such as a risk.
    If nothing pushes it, the side is NaN: either will do.
    """

    def __init__(self, system: KktSystem) -> None:
        self._program, rest = system.program, system.remainder
        self._by_column = self._program.matrix.tocsc()
        self._free = np.isinf(self._program.lower) & np.isinf(self._program.upper) & ~self._program.integer
        used = np.unique(rest.weights.indices)
        self._free[np.concatenate([rest.first[used], rest.second[used], system.conditions.own])] = False
        self._free[system.conditions.relaxation.width :] = False
        for part in system.conditions.parts:
            self._free[part.linking] = False
        self._known: dict[int, float] = {}

    def of(self, row: int) -> float:
        program = self._program
        side = float(np.isinf(program.row_lower[row])) - float(np.isinf(program.row_upper[row]))
        if side or row in self._known:
            return side or self._known[row]
        self._known[row], own = 0.0, program.matrix[[row]]
        for column, weight in zip(own.indices, own.data, strict=True):
            if self._free[column] and (push := self._push(column, row)):
                self._known[row] = -push * np.sign(weight)
                break
        return self._known[row]

    def _push(self, column: int, apart_from: int) -> float:
        """1 if the objective and the other rows only ever want the column lower, and -1 if higher."""
        own = self._by_column[:, [column]]
        pushes = {
            self.of(row) * np.sign(w)
            for row, w in zip(own.indices.tolist(), own.data, strict=True)
            if row != apart_from
        }
        pushes |= {np.sign(self._program.cost[column])} - {0.0}
        pushes = {each for each in pushes if not np.isnan(each)}
        return 0.0 if len(pushes) > 1 else float(pushes.pop()) if pushes else np.nan
