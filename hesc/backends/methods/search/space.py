"""The decisions that a search moves, and the box that it moves them in."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hesc.backends.settings import Settings
from hesc.backends.solvers.guarded import solve_program
from hesc.backends.solvers.session import Session
from hesc.compiler.analysis import dependencies
from hesc.compiler.arrays import Bools, Floats, Ints, selection
from hesc.compiler.ir import UPPER, Problem
from hesc.compiler.program import Program
from hesc.compiler.staged import Staged
from hesc.dsl.diagnostics import error


@dataclass(frozen=True, eq=False)
class Space:
    """`columns` are the master's."""

    columns: Ints
    lower: Floats
    upper: Floats
    integer: Bools

    @property
    def box(self) -> tuple[Floats, Floats]:
        """Widened for integers, so that the ends are as likely after rounding as the values between."""
        return self.lower - self.integer / 2, self.upper + self.integer / 2

    def design_at(self, point: Floats) -> Floats:
        whole = np.where(self.integer, np.round(point), point)
        design: Floats = np.clip(whole, self.lower, self.upper) + 0.0
        return design


def space_of(problem: Problem, staged: Staged) -> Space:
    """`problem` is the model as written. A missing bound is taken from the upper level's constraints."""
    program, places = staged.master.program, staged.places[: problem.width]
    written = np.flatnonzero(_moved(problem) & (places >= 0) & (problem.lower != problem.upper))
    columns = places[written]
    lower, upper = program.lower[columns], program.upper[columns]
    for ends, sign, side in ((lower, 1.0, "lower"), (upper, -1.0, "upper")):
        for n in np.flatnonzero(np.isinf(ends)):
            ends[n] = _furthest(program, columns[n], sign)
            if np.isinf(ends[n]):
                raise error(
                    f"a search needs a range for `{problem.name_of(written[n])}`, which has no {side} bound",
                    problem.variable_of(written[n]).origin,
                    "give it one, as in `capacity in 0..100`, or leave out `--method search`",
                )
    integer = program.integer[columns]
    lower = np.where(integer, np.ceil(lower - 1e-9), lower)
    upper = np.where(integer, np.floor(upper + 1e-9), upper)
    # Where the bounds cross, no candidate will be feasible.
    return Space(columns, lower, np.maximum(lower, upper), integer)


def _moved(problem: Problem) -> Bools:
    """The decisions that bear on a lower level. If none does, those that do not run over time."""
    decisions: Bools = problem.has_role("decision") & (problem.owner == UPPER)
    bodies = [each.body for each in problem.constraints if each.level != UPPER]
    bodies += [problem.levels[level].objective for level in problem.lower_levels]
    bodies += [body for each in problem.conditions if each.level != UPPER for body in each.arguments]
    for definition in problem.definitions:
        bodies += definition.arguments if (problem.owner[definition.target] != UPPER).any() else ()
    read: Bools = np.zeros(problem.width, bool)
    for body in bodies:
        read |= dependencies(problem, body)
    if (decisions & read).any():
        return decisions & read
    for variable in problem.variables:
        if problem.time is not None and problem.time.axis in variable.axes:
            decisions[variable.columns] = False
    return decisions


def _furthest(program: Program, column: int, sign: float) -> float:
    cost = np.zeros(program.width)
    cost[column] = sign
    outcome = solve_program(replace(program.relaxed(), cost=cost, offset=0.0))
    if outcome.status == "infeasible":
        return 0.0
    return sign * outcome.bound


class Projection:
    """The nearest design that a program allows, by the sum of the moves as shares of their ranges."""

    def __init__(self, program: Program, space: Space) -> None:
        count, self._space = len(space.columns), space
        spans = np.where(space.upper > space.lower, space.upper - space.lower, 1.0)
        moves = sparse.diags_array(spans)
        matrix = sparse.block_array(
            [[program.matrix, None, None], [selection(space.columns, program.width), moves, -moves]],
            format="csr",
        )
        self._rows = program.height + np.arange(count)
        self._session = Session(
            Program(
                np.append(np.zeros(program.width), np.ones(2 * count)),
                matrix,
                np.append(program.row_lower, space.lower),
                np.append(program.row_upper, space.upper),
                np.append(program.lower, np.zeros(2 * count)),
                np.append(program.upper, np.full(2 * count, np.inf)),
                np.append(program.integer, np.zeros(2 * count, bool)),
            ),
            heuristics=False,
        )
        self._width = program.width

    def nearest(self, design: Floats, settings: Settings) -> Floats | None:
        """A point of the program, or None if it has none."""
        self._session.set_row_bounds(self._rows, design, design)
        values = self._session.solve(settings.clock, settings.gap).values
        if values is None:
            return None
        point = values[: self._width]
        point[self._space.columns] = self._space.design_at(point[self._space.columns])
        return point
