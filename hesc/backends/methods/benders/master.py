"""The master problem, kept alive in HiGHS as its cuts grow."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace

import numpy as np
from scipy import sparse

from hesc.backends.methods.benders.aggregation import solve_aggregated
from hesc.backends.methods.benders.cuts import Extension, Finding, without_big_ms
from hesc.backends.methods.benders.pool import Pool
from hesc.backends.methods.benders.transports import TransportCuts
from hesc.backends.settings import Clock, Settings
from hesc.backends.solvers.guarded import solve_program
from hesc.backends.solvers.interface import Hints
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Affine, Bools, Floats, Ints, selection
from hesc.compiler.builder import joined
from hesc.compiler.program import Outcome, Program
from hesc.compiler.staged import Staged
from hesc.compiler.value_range import value_floor

_VIOLATED, _BINDING = -1e-10, 1e-7
_MOST_CUTS_FOR_SIMPLEX = 1500
_FEW_INTEGERS = 200
# On a few integers under dense cuts, HiGHS's heuristics and restarts take most of the time.
_PLAIN_SEARCH = Hints(restarts=False, heuristics=False)


class Master:
    """`program` has the master's own rows, and the rows of transports that were needed. Cuts come on top.

    A solution has the columns of `program`, and then those of the extensions.
    """

    def __init__(self, staged: Staged, settings: Settings) -> None:
        self.program = self._rigid = _with_value_floors(staged)
        self._unsolved, self._last = 0, np.zeros(0)
        self._settings, self._moves, self.pool = (
            settings,
            TransportCuts(staged.transports),
            Pool(self.program.width),
        )
        self._load()

    @property
    def integer(self) -> Bools:
        return self._rigid.integer

    def add(self, cuts: Affine | Sequence[Affine], trial: Floats | None = None) -> int:
        """Keep some cuts. Return how many are new and, if there is a `trial`, cut it off."""
        parts = [cuts] if isinstance(cuts, Affine) else list(cuts)
        if not any(part.size for part in parts):
            return 0
        new = self.pool.add(without_big_ms(joined(parts, ()), self.program))
        if trial is not None:
            new = new[self.pool.slacks(trial)[new] < 10 * _VIOLATED]
        self._activate(np.isin(np.arange(len(self.pool)), new))
        return len(new)

    def extend(self, extensions: Sequence[Extension]) -> None:
        for each in extensions:
            own, program, first = len(each.columns), each.program, self._rigid.width
            wider = self._rigid.with_columns(program.lower[own:], program.upper[own:], program.integer[own:])
            places = selection(np.append(each.columns, np.arange(first, wider.width)), wider.width)
            self._rigid = wider.with_rows(program.matrix @ places, program.row_lower, program.row_upper)
        if extensions:
            self._load()

    def set_limits(self, rows: Ints, lower: Floats | float, upper: Floats | float) -> None:
        """Change the limits of some of the master's own rows. The cuts stay valid."""
        self.program, self._rigid = (_with_limits(p, rows, lower, upper) for p in (self.program, self._rigid))
        self._session.set_row_bounds(rows, lower, upper)

    @contextmanager
    def within(self, lower: Floats, upper: Floats) -> Iterator[None]:
        """Narrow the bounds of the first columns for a while."""
        before, columns = self._rigid, np.arange(len(lower))
        lower = np.append(np.maximum(lower, before.lower[columns]), before.lower[len(columns) :])
        upper = np.append(np.minimum(upper, before.upper[columns]), before.upper[len(columns) :])
        changed = np.flatnonzero((lower != before.lower) | (upper != before.upper))
        self._rigid = replace(before, lower=lower, upper=upper)
        self._session.set_bounds(changed, lower[changed], upper[changed])
        try:
            yield
        finally:
            self._rigid = before
            self._session.set_bounds(changed, before.lower[changed], before.upper[changed])

    def with_integers_of(self, values: Floats) -> AbstractContextManager[None]:
        return self.within(np.where(self.integer, values, -np.inf), np.where(self.integer, values, np.inf))

    def solve(self, clock: Clock) -> Outcome:
        """Solve the relaxation, with all the cuts."""
        while True:
            outcome = self._solve_active(clock)
            if outcome.status == "infeasible":
                self._session.tune(presolve="off")
                outcome = self._session.solve(clock)
                self._session.tune(presolve="auto")
            if outcome.status == "infeasible":
                self.pool.chosen[self.pool.active] = True
            if outcome.status == "unbounded" and self._activate(np.ones(len(self.pool), bool)):
                continue
            if outcome.values is None:
                return outcome
            slacks, self._last = self.pool.slacks(outcome.values), outcome.values
            if not (self._activate(slacks < _VIOLATED) or self._add_moves(outcome.values)):
                self._session.delete_rows(self._rigid.height + self.pool.retire(slacks))
                return replace(outcome, values=self._tidied(outcome.values))

    def centre(self, clock: Clock, level: float) -> Floats | None:
        """A point deep inside the cuts and the bounds, whose objective is at most `level`.

        An interior-point method finds one when it has no objective, and is not taken on to a vertex.
        """
        while True:
            program = self._with_cuts(self.pool.active).relaxed()
            cost, limit = sparse.csr_array(program.cost[None]), np.array([level - program.offset])
            program = replace(
                program.with_rows(cost, np.array([-np.inf]), limit), cost=np.zeros(program.width)
            )
            values = (
                Session(program, algorithm="interior", crossover=False, presolve="off").solve(clock).values
            )
            if values is None:
                return None
            if not (self._activate(self.pool.slacks(values) < -_BINDING) or self._add_moves(values)):
                return self._tidied(values)

    def rounded(self, values: Floats, clock: Clock) -> Floats | None:
        """A solution whose integers are near those of `values`."""
        program, shares = self._with_cuts(self.pool.active), values - np.floor(values)
        lower = np.where(self.integer, np.floor(values), program.lower)
        upper = np.where(self.integer, np.ceil(values), program.upper)
        near = replace(program, cost=self.integer * (1 - 2 * shares), lower=lower, upper=upper, offset=0.0)
        return solve_program(near, Settings(gap=0.5, clock=clock)).values

    def choose_cuts(self, values: Floats) -> None:
        """Let the MILP see the cuts that bind or are violated at a solution."""
        self.pool.chosen |= self.pool.slacks(values) < _BINDING

    def solve_whole(self, clock: Clock, gap: float) -> Outcome:
        """Solve with integers, and with the chosen cuts alone."""
        program = self._with_cuts(np.flatnonzero(self.pool.chosen))
        options = _PLAIN_SEARCH if self.integer.sum() <= _FEW_INTEGERS else Hints()
        outcome = solve_program(program, replace(self._settings, gap=gap, clock=clock), None, **options)
        if outcome.values is None:
            return outcome
        self._add_moves(outcome.values)
        self.choose_cuts(outcome.values)
        return replace(outcome, values=self._tidied(outcome.values))

    def complete(self, findings: Sequence[Finding], gap: float, relaxed: bool = False) -> Outcome:
        """The best point of the master's own rows, given what the oracles found."""
        columns = np.concatenate([np.zeros(0, np.int64), *(finding.columns for finding in findings)])
        values = np.concatenate([np.zeros(0), *(f.values for f in findings if f.values is not None)])
        refused = any(finding.values is None for finding in findings)
        if refused or (not relaxed and (values[self.program.integer[columns]] % 1).any()):
            return Outcome("no_solution")
        while True:
            program = self.program.fixing(columns, values)
            if not relaxed and (program.integer & (program.lower < program.upper)).any():
                clock = self._settings.clock.overtime(1.0)
                outcome = solve_program(program, Settings(gap=gap, clock=clock))
            else:
                outcome = Session(program.relaxed(), primal_tolerance=3e-7).solve()
            if outcome.values is None or not self._add_moves(outcome.values):
                return outcome

    def _solve_active(self, clock: Clock) -> Outcome:
        """The simplex method pivots once for each new cut, and each pivot touches every sample."""
        many = len(self.pool.active) > 4 * _MOST_CUTS_FOR_SIMPLEX
        if self._unsolved > (0 if many else _MOST_CUTS_FOR_SIMPLEX):
            program = self._with_cuts(self.pool.active).relaxed()
            start = np.append(self._last, np.zeros(program.width - len(self._last)))
            if (outcome := solve_aggregated(program, start, clock)) is not None:
                return outcome
            self._session.reset()
            self._session.tune(algorithm="interior")
        outcome, self._unsolved = self._session.solve(clock), 0
        self._session.tune(algorithm="dual")
        return outcome

    def _load(self) -> None:
        program = self._with_cuts(self.pool.active).relaxed()
        self._session = Session(program, seed=self._settings.seed)
        self._unsolved = 0

    def _with_cuts(self, cuts: Ints) -> Program:
        return self._rigid.with_rows(
            self.pool.matrix[cuts], self.pool.limits[cuts], np.full(len(cuts), np.inf)
        )

    def _activate(self, wanted: Bools) -> bool:
        new = self.pool.activate(wanted)
        self._unsolved += len(new)
        if len(new):
            self._session.add_rows(self.pool.matrix[new], self.pool.limits[new], np.inf)
        return len(new) > 0

    def _add_moves(self, values: Floats) -> bool:
        rows = self._moves.violated(values)
        if rows is not None:
            self.add(rows)
            self.pool.chosen[self.pool.active[-rows.size :]] = True
            self.program = self.program.with_rows(rows.matrix, -rows.constant, np.full(rows.size, np.inf))
        return rows is not None

    def _tidied(self, values: Floats) -> Floats:
        values = np.clip(values, self._rigid.lower, self._rigid.upper)
        close = self.integer & (np.abs(values - np.round(values)) < 1e-9)
        return np.where(close, np.round(values), values)


def _with_limits(program: Program, rows: Ints, lower: Floats | float, upper: Floats | float) -> Program:
    row_lower, row_upper = program.row_lower.copy(), program.row_upper.copy()
    row_lower[rows], row_upper[rows] = lower, upper
    return replace(program, row_lower=row_lower, row_upper=row_upper)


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
