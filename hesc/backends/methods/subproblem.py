"""One template in a solver, solved for sample after sample by changing only its bounds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hesc.backends.methods.rows_as_bounds import RowsAsBounds
from hesc.backends.solvers.certificate import Certifier, Limits
from hesc.backends.solvers.interface import Ending, Hints, Refused
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Bools, Floats, Ints
from hesc.compiler.templates import Template, elastic

_TOLERANCE, _NO_VIOLATION = 1e-7, 1e-10
_GAP = 1e-7
_PENALTY = 1e3
_SOLVES_A_TRIAL = 16
_USUAL = Hints(algorithm="dual", pricing="devex", presolve="off")
_LAST_RESORTS = (Hints(presolve="on"), Hints(algorithm="primal"), Hints(algorithm="interior"))


class SubproblemFailed(Exception):
    """The solver gave no usable answer for an LP."""


@dataclass(frozen=True, eq=False)
class Replies:
    """A row for each shift of a template's links. `weights` are the slopes of `values` in the links.

    Where a shift is not `feasible`, they belong to the least violation instead, and `decisions` is NaN.
    """

    feasible: Bools
    values: Floats
    weights: Floats
    decisions: Floats | None = None

    def improve(self, positions: Ints, others: Replies) -> None:
        """Take over those of a second try at `positions` that are feasible."""
        found, here = others.feasible, positions[others.feasible]
        self.feasible[here], self.values[here] = True, others.values[found]
        self.weights[here] = others.weights[found]
        if self.decisions is not None and others.decisions is not None:
            self.decisions[here] = others.decisions[found]


class Subproblem:
    """The LP relaxation of a template. Its optimum must be bounded wherever it is feasible."""

    def __init__(self, template: Template) -> None:
        self.template = template
        self._first = self._plain = _Simplex(template)

    def solve(self, shifts: Floats, bases: list[Any] | None = None, keep: bool = False) -> Replies:
        """Solve at each shift. `bases`, one or None for each, are started from and then updated."""
        if bases is not None:
            bases[:] = [{} if each is None else each for each in bases]
        replies = self._first.solve(shifts, bases, keep)
        if len(failed := np.flatnonzero(~replies.feasible)):
            least = self._violations(shifts[failed], bases and [bases[n] for n in failed])
            undecided = failed[np.isnan(replies.values[failed]) & (least.values <= _TOLERANCE)]
            replies.values[failed], replies.weights[failed] = least.values, least.weights
            if len(undecided):
                replies.improve(undecided, self._plain.solve(shifts[undecided], None, keep, insist=True))
            self._first = self._penalised
        return replies

    def _violations(self, shifts: Floats, bases: list[Any] | None) -> Replies:
        shifts[:, -1] = 0.0
        least = self._soft_balances.solve(shifts, bases, keep=False)
        if len(rest := np.flatnonzero(~least.feasible)):
            theirs = bases and [bases[n] for n in rest]
            least.improve(rest, self._soft_links.solve(shifts[rest], theirs, keep=False, insist=True))
        # Rows that no design changes may contradict each other, and then nothing helps.
        least.values[~least.feasible], least.weights[~least.feasible] = 1.0, 0.0
        least.weights[:, -1] = 0.0
        return least

    @cached_property
    def _balances(self) -> Template:
        """Bounds stay hard at first: the LP is smaller, and its cuts are deeper."""
        several = np.diff(self.template.program.matrix.indptr) != 1
        return elastic(self.template, self.template.links.varying[:-1] & several)

    @cached_property
    def _penalised(self) -> _Simplex:
        """On an infeasible LP, HiGHS can take a thousand times as long and still not decide.

        Violations at a price spare it that. An optimum with none is a true one, whatever the price.
        """
        cost, soft = self.template.program.cost, self._balances.program
        prices = np.full(soft.width - len(cost), _PENALTY * (np.abs(cost).max(initial=0.0) or 1.0))
        return _Simplex(
            replace(self._balances, program=replace(soft, cost=np.append(cost, prices))), len(cost)
        )

    @cached_property
    def _soft_balances(self) -> _Simplex:
        return _Simplex(self._balances)

    @cached_property
    def _soft_links(self) -> _Simplex:
        return _Simplex(elastic(self.template))


class _Simplex:
    """An LP in a solver. The value is NaN where it found neither an optimum nor a proof that there is none.

    An optimum counts only if it is zero in the columns beyond the first `width`.
    """

    def __init__(self, template: Template, width: int | None = None) -> None:
        self._name, program = template.name, template.program.relaxed()
        self._width = program.width if width is None else width
        self._bounds = RowsAsBounds(program)
        self._rows = rows = np.flatnonzero(~self._bounds.taken)
        self._program = replace(
            program,
            matrix=program.matrix[rows],
            row_lower=program.row_lower[rows],
            row_upper=program.row_upper[rows],
        )
        self._session = Session(self._program, **_USUAL)
        self._certifier, solver = Certifier(self._program), self._session.backend
        self._row_limits = _Limits(solver.set_row_bounds, self._program.row_lower, self._program.row_upper)
        self._column_limits = _Limits(solver.set_bounds, program.lower, program.upper)
        self._loaded: Any = None
        self._starts = _Starts()

    def solve(self, shifts: Floats, bases: list[Any] | None, keep: bool, insist: bool = False) -> Replies:
        program, count = self._program, len(shifts)
        lower, upper, sources = self._bounds.at(shifts)
        feasible = np.asarray((lower <= upper + _TOLERANCE).all(axis=1))
        upper = np.maximum(lower, upper)
        moved = shifts[:, self._rows]
        limits = program.row_lower - moved, program.row_upper - moved
        values, row_duals = np.zeros(count), np.zeros((count, program.height))
        points, column_duals = np.zeros((2, count, program.width))
        solver = self._session.backend
        if not program.width:
            feasible &= ((limits[0] <= _TOLERANCE) & (limits[1] >= -_TOLERANCE)).all(axis=1)
        for n in np.flatnonzero(feasible).tolist() if program.width else ():
            self._row_limits.set(limits[0][n], limits[1][n])
            self._column_limits.set(lower[n], upper[n])
            status = self._run({} if bases is None else bases[n], insist)
            if status != "optimal":
                feasible[n], values[n] = False, 0.0 if status == "infeasible" else np.nan
                continue
            points[n], (row_duals[n], column_duals[n]) = solver.values(), solver.duals()
        every = np.hstack([lower, limits[0]]), np.hstack([upper, limits[1]])
        optima = self._certify(feasible, points, (row_duals, column_duals), every)
        if insist and np.isnan(optima[feasible]).any():
            raise SubproblemFailed(self._name)
        optima[points[:, self._width :].max(axis=1, initial=0.0) > _NO_VIOLATION] = np.nan
        values[feasible] = optima[feasible]
        feasible &= ~np.isnan(values)
        row_duals[~feasible], column_duals[~feasible] = 0.0, 0.0
        decisions = np.where(feasible[:, None], points[:, : self._width], np.nan) if keep else None
        weights = self._bounds.weights(column_duals, sources)
        weights[:, self._rows], weights[:, -1] = -row_duals, 1.0
        return Replies(feasible, values + shifts[:, -1], weights, decisions)

    def _certify(self, solved: Bools, points: Floats, duals: tuple[Floats, Floats], limits: Limits) -> Floats:
        """A true bound on each optimum, or NaN. Points and duals that do not prove theirs are replaced."""
        certificate, width = self._certifier.weigh(points, duals[0], limits), self._program.width
        values, points[:] = certificate.objective, certificate.values
        for n in np.flatnonzero(solved & ~certificate.closes(_GAP)).tolist():
            (lower, upper), (floor, ceiling) = np.hsplit(np.array([side[n] for side in limits]), [width])
            alone = replace(self._program, lower=lower, upper=upper, row_lower=floor, row_upper=ceiling)
            again = Session(alone, presolve="off").solve(gap=_GAP)
            if again.row_duals is None:
                values[n] = min(values[n], certificate.bound[n])
            else:
                values[n], points[n] = again.bound, again.values
                duals[0][n], duals[1][n] = again.row_duals, again.column_duals
        return np.where(np.isfinite(values), values, np.nan)

    def _run(self, bases: dict[_Simplex, Any], insist: bool) -> Ending:
        session, basis = self._session, bases.get(self)
        choice = basis is not None and self._loaded is not None and basis is not self._loaded
        own = self._starts.own_next() if choice else basis is not None and self._loaded is None
        if own:
            session.set_basis(basis)
        status = session.run()
        if choice:
            self._starts.record(own, session.backend.iterations())
        for hints in _LAST_RESORTS if insist else ():
            if status in ("optimal", "infeasible"):
                break
            session.reset()
            session.tune(**hints)
            status = session.run()
            session.tune(**_USUAL)
        self._loaded = None
        if status == "optimal":
            bases[self] = self._loaded = session.basis()
        elif insist and status != "infeasible":
            raise SubproblemFailed(self._name)
        return status


class _Limits:
    """Tells the solver only what has changed, since it holds Python's lock while it takes that in."""

    def __init__(self, change: Callable[..., Any], lower: Floats, upper: Floats) -> None:
        self._change, self._lower, self._upper = change, lower, upper

    def set(self, lower: Floats, upper: Floats) -> None:
        (changed,) = ((lower != self._lower) | (upper != self._upper)).nonzero()
        if len(changed):
            try:
                self._change(changed, lower[changed], upper[changed])
            except Refused:
                raise SubproblemFailed("a limit is too large for the solver") from None
            self._lower, self._upper = lower, upper


class _Starts:
    """Whether a sample starts from its own last basis, or from the sample before it.

    The first is better once the design has settled, and the second while it leaps. So both are tried.
    """

    def __init__(self) -> None:
        self._iterations, self._count = {True: 0.0, False: 0.0}, 0

    def own_next(self) -> bool:
        self._count += 1
        return (self._iterations[True] <= self._iterations[False]) != (self._count % _SOLVES_A_TRIAL == 0)

    def record(self, own: bool, iterations: int) -> None:
        self._iterations[own] += (iterations - self._iterations[own]) / 2
