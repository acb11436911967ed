"""The master problem, kept alive in HiGHS as its cuts grow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hesc.backends.algorithms.benders.cuts import Finding
from hesc.backends.highs import Session, solve_program
from hesc.backends.settings import Clock, Settings
from hesc.compiler.arrays import Affine, Floats, Ints, widen
from hesc.compiler.builder import joined
from hesc.compiler.program import Outcome, Program
from hesc.compiler.staged import Staged
from hesc.compiler.value_range import value_floor

_TRANSPORT_TOLERANCE = 2e-7


class Master:
    """`program` has the master's own rows, and the rows of transports that were needed. Cuts come on top."""

    def __init__(self, staged: Staged, settings: Settings) -> None:
        self.program = _with_value_floors(staged)
        self._transports, self._settings = staged.transports, settings
        self._session = Session(self.program.relaxed(), random_seed=settings.seed % 2**31)
        self._listed = [np.eye(len(each.samples), dtype=bool) for each in staged.transports]
        self.whole = False

    def add(self, cuts: Affine) -> None:
        if cuts.size:
            self._session.add_rows(widen(cuts.matrix, self.program.width), -cuts.constant, np.inf)

    def set_limits(self, rows: Ints, lower: Floats | float, upper: Floats | float) -> None:
        """Change the limits of some of the master's own rows. The cuts stay valid."""
        row_lower, row_upper = self.program.row_lower.copy(), self.program.row_upper.copy()
        row_lower[rows], row_upper[rows] = lower, upper
        self.program = replace(self.program, row_lower=row_lower, row_upper=row_upper)
        self._session.set_row_bounds(rows, lower, upper)

    def set_whole(self, whole: bool) -> None:
        """Switch the integrality of the master's columns on or off."""
        self.whole = whole
        self._session.set_integer(self.program.integer & whole)

    def solve(self, gap: float) -> Outcome:
        clock = self._settings.clock
        while True:
            outcome = self._session.solve(clock, gap)
            if outcome.status == "infeasible":
                self._session.set_options(presolve="off")
                outcome = self._session.solve(clock, gap)
                self._session.set_options(presolve="choose")
            if outcome.values is None or clock.expired or not self._add_transport_rows(outcome.values):
                return self._rounded(outcome)

    def solve_within(self, radius: float, gap: float) -> Outcome:
        """Solve with a stand-in for each missing bound. The result bounds nothing."""
        lower, upper = self.program.lower, self.program.upper
        centre = np.clip(0.0, lower, upper)
        columns = np.arange(self.program.width)
        self._session.set_bounds(
            columns,
            np.where(np.isinf(lower), centre - radius, lower),
            np.where(np.isinf(upper), centre + radius, upper),
        )
        outcome = self.solve(gap)
        self._session.set_bounds(columns, lower, upper)
        return replace(outcome, bound=-np.inf)

    def complete(self, findings: Sequence[Finding], gap: float) -> Outcome:
        """The best point of the master's own rows, given what the oracles found."""
        columns = np.concatenate([np.zeros(0, np.int64), *(finding.columns for finding in findings)])
        values = np.concatenate([np.zeros(0), *(f.values for f in findings if f.values is not None)])
        if len(values) < len(columns) or (values[self.program.integer[columns]] % 1).any():
            return Outcome("no_solution")
        while True:
            program = self.program.fixing(columns, values)
            if (program.integer & (program.lower < program.upper)).any():
                clock = Clock(max(self._settings.clock.remaining, 1.0))
                outcome = solve_program(program, Settings(gap=gap, clock=clock))
            else:
                outcome = Session(program.relaxed(), primal_feasibility_tolerance=3e-7).solve()
            if outcome.values is None or not self._add_transport_rows(outcome.values):
                return outcome

    def _rounded(self, outcome: Outcome) -> Outcome:
        if outcome.values is None:
            return outcome
        values = np.clip(outcome.values, self.program.lower, self.program.upper)
        close = self.program.integer & (np.abs(values - np.round(values)) < (0.5 if self.whole else 1e-9))
        return replace(outcome, values=np.where(close, np.round(values), values))

    def _add_transport_rows(self, values: Floats) -> bool:
        """Add the most violated move of each sample, and say whether there was any."""
        found = []
        for transport, listed in zip(self._transports, self._listed, strict=True):
            reached = transport.losses.at(values) - transport.price.at(values) * transport.distance
            reached[listed] = -np.inf
            targets = reached.argmax(axis=1)
            sources = np.flatnonzero(reached.max(axis=1) > transport.peaks.at(values) + _TRANSPORT_TOLERANCE)
            listed[sources, targets[sources]] = True
            found += [transport.rows(sources, targets[sources])] if len(sources) else []
        if found:
            rows = joined(found, ())
            self.add(rows)
            self.program = self.program.with_rows(rows.matrix, -rows.constant, np.full(rows.size, np.inf))
        return bool(found)


def _with_value_floors(staged: Staged) -> Program:
    program = staged.master.program
    lower, upper = program.lower.copy(), program.upper.copy()
    for recourse in staged.recourses:
        if recourse.values is not None:
            box = program.lower[recourse.design], program.upper[recourse.design]
            floor = value_floor(recourse.template, recourse.points, *box, solve_program)
            if recourse.sign > 0:
                lower[recourse.values] = np.maximum(lower[recourse.values], floor)
            else:
                upper[recourse.values] = np.minimum(upper[recourse.values], -floor)
    return replace(program, lower=lower, upper=upper)
