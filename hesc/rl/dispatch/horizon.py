"""A level over a whole episode as one program, whose columns and rows each belong to a step."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hesc.backends.settings import Settings
from hesc.backends.solvers.guarded import solve_program
from hesc.compiler.analysis import evaluate_definitions
from hesc.compiler.arrays import Affine, Bools, Floats, Ints, Matrix, label, widen
from hesc.compiler.ir import NATURE, UPPER, Problem
from hesc.compiler.parametric import Expansion
from hesc.compiler.program import Block, Program
from hesc.compiler.propagation import Box, Inequalities, propagate
from hesc.compiler.templates import level_template
from hesc.dsl.diagnostics import error
from hesc.pipeline import Pipeline, linear_ir
from hesc.rl.dispatch.layout import Layout
from hesc.rl.dispatch.timeline import BEFORE, latest, with_helpers


@dataclass(frozen=True, eq=False)
class Part:
    """Some rows of a horizon, over the columns `own` and then `given`. These count the horizon's columns."""

    program: Program
    own: Ints
    given: Ints
    rows: Ints


class Horizon:
    """`columns` are the problem's behind the program's. The random ones come last, free on their support.

    `start` has a value for all that is settled before the episode, and NaN elsewhere.
    """

    def __init__(self, layout: Layout, start: Floats) -> None:
        self.layout, width = layout, layout.problem.width
        linear = linear_ir(
            _settled(layout.problem, start, layout.problem.owner == UPPER), relax_exclusive=False
        )
        expand = Expansion(linear)
        template = level_template(linear, layout.level, expand)
        if template.terms is not None:
            raise error(
                f"a dispatch agent cannot operate `{template.name}`, which has a random price or coefficient",
                linear.levels[layout.level].origin,
                "make it a parameter, and vary it with the agent's `noise`",
            )
        design = np.nan_to_num(start)[None]
        evaluate_definitions(layout.problem, design)
        own, links = template.program, template.links.given(design[0, template.design])
        shift = links[:, [-1]].toarray()[:, 0]
        self.columns = np.append(template.own, expand.nature)
        self.random = linear.owner[self.columns] == NATURE
        self.written = self.columns < width
        whole = Program(
            np.append(own.cost, links[[-1], :-1].toarray()),
            sparse.hstack([own.matrix, links[:-1, :-1]], format="csr"),
            own.row_lower - shift[:-1],
            own.row_upper - shift[:-1],
            linear.lower[self.columns],
            linear.upper[self.columns],
            linear.integer[self.columns],
            float(shift[-1]),
        )
        self.start = np.append(start, np.nan)[np.minimum(self.columns, width)]
        self.settled = ~np.isnan(self.start)
        self.program = whole.fixing(np.flatnonzero(self.settled), self.start[self.settled])
        known = np.append(layout.timeline.known, BEFORE)[np.minimum(self.columns, width)]
        self.steps = np.where(
            self.settled, BEFORE, np.maximum(with_helpers(whole.matrix, known, ~self.written), 0)
        )
        self.row_steps = np.maximum(latest(whole.matrix, self.steps), 0)
        self._row_blocks, self._linear = template.rows, linear

    def part(self, rows: Bools, own: Bools, also: Ints | None = None) -> Part:
        """Settled columns become constants. `also` are given even if no row reads them."""
        program, matrix = self.program, self.program.matrix[rows]
        read = np.zeros(program.width, bool)
        read[matrix.indices] = True
        read[[] if also is None else also] = True
        given = np.flatnonzero(read & ~own & ~self.settled)
        kept, shift = np.append(np.flatnonzero(own), given), matrix @ np.nan_to_num(self.start)
        part = Program(
            np.where(own, program.cost, 0.0)[kept],
            matrix[:, kept],
            program.row_lower[rows] - shift,
            program.row_upper[rows] - shift,
            program.lower[kept],
            program.upper[kept],
            (program.integer & own)[kept],
        )
        return Part(part, np.flatnonzero(own), given, np.flatnonzero(rows))

    def places(self, columns: Ints) -> Ints:
        """Where some of the problem's columns are in the program."""
        order = np.argsort(self.columns)
        return order[np.searchsorted(self.columns, columns, sorter=order)]

    def over_columns(self, expression: Affine) -> Matrix:
        """The coefficients of an expression of the problem, in the program's columns."""
        return widen(expression.matrix, self._linear.width)[:, self.columns]

    def knowing(self, nature: Floats) -> Program:
        """The program with all random values known: perfect foresight."""
        return self.program.fixing(np.flatnonzero(self.random), np.nan_to_num(nature))

    def write(self, values: Floats, point: Floats) -> None:
        point[self.columns[self.written]] = values[self.written]

    def bounds(self) -> tuple[Floats, Floats]:
        """Bounds that the rows imply for each column."""
        program, reasons = self.program, np.zeros(self.program.width, np.int64)
        limit = np.append(program.row_upper, -program.row_lower)
        rows, finite = sparse.vstack([program.matrix, -program.matrix], format="csr"), np.isfinite(limit)
        box = Box(program.lower.copy(), program.upper.copy(), reasons, reasons.copy(), program.integer)
        propagate(box, Inequalities(rows[finite], limit[finite], np.zeros(finite.sum(), np.int64)), ())
        return box.lower, box.upper

    def row_names(self, rows: Iterable[int], subscripts: bool = True) -> list[str]:
        return [_name_in(self._row_blocks, row, subscripts) for row in rows]

    def column_names(self, columns: Ints) -> list[str]:
        return [self._linear.variable_of(int(column)).name for column in self.columns[columns]]


def starting_point(layout: Layout, mean: Floats) -> Floats:
    """The sizes at the model's optimum, and the state that wraps round at the mean episode's optimum."""
    problem = layout.problem
    before = problem.has_role("decision") & (layout.timeline.known == BEFORE)
    start = np.where(before & (problem.lower == problem.upper), problem.lower, np.nan)
    if layout.level != UPPER and (sizes := before & np.isnan(start) & (problem.owner == UPPER)).any():
        answer = Pipeline(problem, Settings()).solve()
        if answer.solution is None:
            raise error(
                f"the model is {answer.status}, so it gives no sizes to operate", problem.levels[0].origin
            )
        start[sizes] = answer.solution.point[sizes]
    if (state := before & np.isnan(start) & (problem.owner == layout.level)).any():
        horizon, point = Horizon(layout, start), np.zeros(problem.width)
        outcome = solve_program(horizon.knowing(mean), Settings(gap=1e-6))
        if outcome.values is None:
            origin = problem.levels[layout.level].origin
            raise error(f"the mean episode is {outcome.status}, so it gives no state to start from", origin)
        horizon.write(outcome.values, point)
        start[state] = point[state]
    return start


def _settled(problem: Problem, start: Floats, columns: Bools) -> Problem:
    fixed = columns & ~np.isnan(start)
    return replace(
        problem, lower=np.where(fixed, start, problem.lower), upper=np.where(fixed, start, problem.upper)
    )


def _name_in(blocks: Iterable[Block], index: int, subscripts: bool) -> str:
    block = next(each for each in blocks if (each.indices == index).any())
    return label(block.name, block.axes if subscripts else (), int((block.indices == index).argmax()))
