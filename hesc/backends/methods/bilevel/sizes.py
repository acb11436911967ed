"""The few numbers through which the leader reaches the followers, and a part's cost as a function of them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hesc.backends.methods.bilevel.polytope import Halfspace
from hesc.backends.settings import Clock, OutOfTime
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Bools, Floats, Ints, Matrix, selection, stack
from hesc.compiler.passes.bilevel.value_function import Part, ValueFunctionForm

_MOST_SIZES = 8
"""Each one more doubles the corners of a box."""
_REMEMBERED = 20_000


@dataclass(frozen=True, eq=False)
class Sizes:
    """The sizes are `matrix @ v`. Linking columns that only ever appear in one sum make one size.

    Size j acts on the parts as column `columns[j]` does. `whole` marks those that are an integer column.
    """

    matrix: Matrix
    columns: Ints
    whole: Bools

    @staticmethod
    def of(form: ValueFunctionForm) -> Sizes | None:
        """None where there are too many, or none."""
        width = form.relaxation.width
        links = stack([part.link @ selection(part.linking, width) for part in form.parts], width).tocsc()
        groups: dict[bytes, dict[int, float]] = {}
        for column in form.linking.tolist():
            entries = slice(links.indptr[column], links.indptr[column + 1])
            rows, weights = links.indices[entries], links.data[entries]
            shape = rows.tobytes() + (weights / weights[0]).round(12).tobytes()
            groups.setdefault(shape, {})[column] = weights[0]
        if not 0 < len(groups) <= _MOST_SIZES:
            return None
        columns, matrix = np.array([min(group) for group in groups.values()]), np.zeros((len(groups), width))
        for row, first, group in zip(matrix, columns, groups.values(), strict=True):
            row[list(group)] = np.array(list(group.values())) / group[first]
        whole = form.relaxation.integer[columns] & (np.count_nonzero(matrix, axis=1) == 1)
        return Sizes(sparse.csr_array(matrix), columns, whole)


@dataclass(frozen=True, eq=False)
class Tangent:
    cost: float
    slope: Floats


class PartLp:
    """A part as a warm-started LP over the sizes, with its integers held at given values or else relaxed."""

    def __init__(self, part: Part, sizes: Sizes, clock: Clock) -> None:
        self._program, self._clock = part.program, clock
        link = part.link @ (part.linking[:, None] == sizes.columns).astype(float)
        self._rows = np.flatnonzero(link.any(axis=1))
        self._link = link[self._rows]
        self._limits = np.array([part.program.row_lower, part.program.row_upper])[:, self._rows]
        self._session = Session(part.program.relaxed(), presolve="off")
        self._known: dict[tuple[int, bytes], Tangent | Halfspace | None] = {}
        self._bounds = part.program.lower, part.program.upper
        self._plans: dict[bytes, int] = {}
        self._held = -1

    def hold(self, integers: Floats) -> None:
        columns = np.flatnonzero(self._program.integer)
        fixed = self._program.fixing(columns, integers)
        self._session.set_bounds(columns, integers, integers)
        self._bounds = fixed.lower, fixed.upper
        self._held = self._plans.setdefault((integers + 0.0).tobytes(), len(self._plans))

    def at(self, sizes: Floats) -> Tangent | Halfspace | None:
        """The optimum, or a halfspace that holds all feasible sizes but not these, or None on a failure."""
        if len(self._known) > _REMEMBERED:
            self._known.clear()
        key = self._held, sizes.tobytes()
        if key not in self._known:
            self._known[key] = self._solve(sizes)
        return self._known[key]

    def _solve(self, sizes: Floats) -> Tangent | Halfspace | None:
        self._session.set_row_bounds(self._rows, *(self._limits - self._link @ sizes))
        outcome = self._session.solve(self._clock)
        if outcome.row_duals is not None:
            return Tangent(outcome.objective, -outcome.row_duals[self._rows] @ self._link)
        if self._clock.expired:
            raise OutOfTime
        ray = self._session.dual_ray() if outcome.status == "infeasible" else None
        halfspace = None if ray is None or not ray.any() else self._refutation(ray / np.abs(ray).max())
        return halfspace if halfspace is not None and halfspace.excess(sizes) > 0 else None

    def _refutation(self, ray: Floats) -> Halfspace | None:
        """The sum of the rows, weighted by the ray, with each column at its most helpful bound."""
        program = self._program
        limits = np.where(ray > 0, program.row_lower, program.row_upper)
        ray = np.where(np.isfinite(limits) & (np.abs(ray) > 1e-12), ray, 0.0)
        weights = ray @ program.matrix
        used = np.abs(weights) > 1e-10 * (np.abs(ray) @ abs(program.matrix))
        most = weights[used] @ np.where(weights > 0, self._bounds[1], self._bounds[0])[used]
        normal, limit = -ray[self._rows] @ self._link, most - ray[ray != 0] @ limits[ray != 0]
        size = np.abs(normal).max(initial=0.0)
        normal[np.abs(normal) < 1e-12 * size] = 0.0
        return Halfspace(normal / size, float(limit / size)) if size and np.isfinite(limit) else None
