"""A set of points of the relaxation: what one branch of column-and-constraint generation looks at."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hesc.backends.methods.bilevel.size_cell import Cell
from hesc.backends.methods.bilevel.subproblems import up_to
from hesc.backends.settings import Clock
from hesc.backends.solvers.guarded import STRICT
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Floats, Matrix, extent, stack
from hesc.compiler.passes.bilevel.value_function import ValueFunctionForm
from hesc.compiler.program import Program

MARGIN = 1e-5
"""How far beyond a facet points are looked for. No bound depends on it."""


@dataclass(frozen=True, eq=False)
class Row:
    """`matrix @ v <= limit`. A strict row has a `scale`, the unit in which its slack is measured."""

    matrix: Matrix
    limit: float
    scale: float = 0.0

    def beyond(self, form: ValueFunctionForm) -> Row:
        """`matrix @ v > limit`, which for whole multiples of integers needs no strict row."""
        unit = np.abs(self.matrix.data).min()
        multiples = self.matrix.data / unit
        if form.relaxation.integer[self.matrix.indices].all() and np.allclose(
            multiples, multiples.round(), 0, 1e-9
        ):
            return Row(-self.matrix / unit, -np.floor(self.limit / unit + 1e-7) - 1)
        # A step beyond must be large enough for a follower's rows to notice.
        felt = np.abs(self.matrix.data) / np.maximum(form.leverage[self.matrix.indices], 1e-9)
        return Row(-self.matrix, -self.limit, max(1.0, abs(self.limit), float(felt.min())))


@dataclass(frozen=True, eq=False)
class Region:
    """`used` names the plans and policies branched on. In all of it the parts in `exact` are optimal."""

    form: ValueFunctionForm
    cell: Cell | None = None
    rows: tuple[Row, ...] = ()
    used: frozenset[tuple[int, bytes]] = frozenset()
    exact: frozenset[int] = frozenset()

    @property
    def relaxation(self) -> Program:
        return self.form.relaxation

    def using(self, part: int, name: bytes) -> Region:
        return replace(self, used=self.used | {(part, name)})

    def with_row(self, row: Row) -> Region:
        cell = None if self.cell is None else self.cell.with_row(row.matrix, row.limit)
        return replace(self, cell=cell, rows=(*self.rows, row))

    def split(self, facets: list[Row]) -> list[Region]:
        """The part inside all the facets, and then one beyond each."""
        inside, beyond = self, []
        for facet in facets:
            beyond.append(inside.with_row(facet.beyond(self.form)))
            inside = inside.with_row(facet)
        return [inside, *beyond]

    def program(self, margin: float = 0.0) -> Program:
        """The relaxation's columns and rows, the region's rows, and then what the cell adds."""
        matrix = stack([row.matrix for row in self.rows], self.relaxation.width)
        limits = np.array([row.limit - margin * row.scale for row in self.rows])
        program = self.relaxation.with_rows(matrix, np.full(len(limits), -np.inf), limits)
        return program if self.cell is None else self.cell.restrict(program)

    def depth_of(self, point: Floats) -> float:
        """How far the point is inside the strict rows."""
        slacks = [(row.limit - (row.matrix @ point)[0]) / row.scale for row in self.rows if row.scale]
        return float(min(slacks, default=np.inf))

    def deepest(self, cutoff: float, clock: Clock) -> tuple[float, Floats | None]:
        """A limit on the depth of the points that reach the cutoff, and a deep one."""
        closure = up_to(self.program(), cutoff)
        scales = np.zeros(closure.height)
        scales[self.relaxation.height :][: len(self.rows)] = [row.scale for row in self.rows]
        program = Program(
            np.append(np.zeros(closure.width), -1 / MARGIN),
            sparse.hstack([closure.matrix, sparse.csr_array(scales[:, None])], format="csr"),
            closure.row_lower,
            closure.row_upper,
            np.append(closure.lower, 0.0),
            np.append(closure.upper, 1.0),
            np.append(closure.integer, False),
        )
        outcome = Session(program, **STRICT).solve(clock, gap=0.5)
        point = None if outcome.values is None else outcome.values[: self.relaxation.width]
        return -outcome.bound * MARGIN, point

    def needed(self, facets: Matrix, limits: Floats, clock: Clock) -> list[Row]:
        """The facets that the region and the other facets do not imply."""
        crossed = np.flatnonzero(extent(facets, self.relaxation.lower, self.relaxation.upper)[1] > limits)
        if not len(crossed):
            return []
        program = self.program().relaxed()
        whole = program.with_rows(facets[crossed], np.full(len(crossed), -np.inf), limits[crossed])
        session = Session(replace(whole, cost=np.zeros(whole.width), offset=0.0), presolve="off")
        columns = np.unique(facets.indices).astype(np.int64)
        normals, needed = facets[:, columns].toarray(), []
        for row, i in enumerate(crossed.tolist(), program.height):
            session.set_row_bounds(np.array([row]), -np.inf, limits[i] + 1.0)
            session.set_cost(columns, -normals[i])
            furthest = session.solve(clock)
            if furthest.status != "optimal" or -furthest.objective > limits[i] + 1e-9:
                needed.append(Row(facets[[i]], float(limits[i])))
                session.set_row_bounds(np.array([row]), -np.inf, limits[i])
        return needed
