"""One solve of a program, guarded against the known failures of solvers."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Unpack

import numpy as np

from hesc.backends.settings import Clock, OutOfTime, Settings
from hesc.backends.solvers.big_m import leverage, tightened
from hesc.backends.solvers.certificate import proves_infeasible
from hesc.backends.solvers.choice import deadline, heeding
from hesc.backends.solvers.interface import Hints
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Floats
from hesc.compiler.program import Outcome, Program, relative_gap

STRICT = Hints(integer_tolerance=1e-9, primal_tolerance=1e-9, presolve="off")
_MOST_LEVERAGE, _MOST_STRICT_LEVERAGE = 1e5, 1e7
"""Up to these, an integer that is off by its tolerance moves a row by a small part of a unit."""
_ROUGH_GAP = 0.1
_MOST_NODES = 200
_POLISHING_SECONDS = 2.0


def solve_program(
    program: Program, settings: Settings | None = None, start: Floats | None = None, **hints: Unpack[Hints]
) -> Outcome:
    """Solve once, to `settings.gap` or else exactly. Integers in the result are whole, not nearly so."""
    if settings is None:
        if (clock := deadline() or Clock()).expired:
            raise OutOfTime
        outcome = solve_program(program, Settings(gap=1e-9, clock=clock), start, **hints)
        if outcome.status in ("feasible", "no_solution") and clock.expired:
            raise OutOfTime
        return outcome
    lower, upper = program.lower[program.integer], program.upper[program.integer]
    if ((lower == upper) & (lower == np.round(lower))).all():
        return _confirmed(program.relaxed(), settings, None, hints)
    if leverage(program).max() > _MOST_LEVERAGE:
        rough = replace(settings, gap=max(settings.gap, _ROUGH_GAP))
        first = _polished(program, _confirmed(program, rough, start, hints), rough)
        return _branched(program, replace(first, bound=-np.inf), settings)
    claimed = _confirmed(program, settings, start, hints)
    first = _polished(program, claimed, settings)
    return _branched(program, first, settings) if claimed.status == "optimal" != first.status else first


def _confirmed(program: Program, settings: Settings, start: Floats | None, hints: Hints) -> Outcome:
    session = Session(program, **Hints(seed=settings.seed) | hints)
    if start is not None:
        session.set_start(start)
    outcome = session.solve(settings.clock, settings.gap)
    if outcome.status == "infeasible":
        outcome = _doubting_infeasibility(program, settings, hints)
    if outcome.status in ("unbounded", "no_solution") and program.cost.any() and not settings.clock.expired:
        any_point = _confirmed(replace(program, cost=np.zeros(program.width)), settings, None, Hints())
        if any_point.values is None:
            return Outcome(any_point.status, bound=np.inf if any_point.status == "infeasible" else -np.inf)
        with suppress(OutOfTime), heeding(settings.clock):
            if has_descent_ray(program):
                return Outcome("unbounded")
        return Outcome("no_solution", bound=outcome.bound)
    return outcome


def _doubting_infeasibility(program: Program, settings: Settings, hints: Hints) -> Outcome:
    """Presolve has called feasible models infeasible, and so has rounding in sums of large figures."""
    session = Session(program, **(STRICT if hints is STRICT else Hints(presolve="off")))
    outcome = session.solve(settings.clock, settings.gap)
    if outcome.status != "infeasible" or program.integer.any() or not (program.width and session.can("rays")):
        return outcome
    if (program.lower > program.upper).any() or (program.row_lower > program.row_upper).any():
        return outcome
    if (ray := session.dual_ray()) is None or proves_infeasible(program, ray):
        return outcome
    looser = Session(program, primal_tolerance=1e-4).solve(settings.clock, settings.gap)
    return Outcome("no_solution") if looser.values is None else looser


def _polished(program: Program, claimed: Outcome, settings: Settings) -> Outcome:
    """The certified LP at the integers found, against the solver's bound."""
    if claimed.values is None:
        return claimed
    integers = np.flatnonzero(program.integer)
    whole, clock = np.round(claimed.values[integers]), settings.clock.overtime(_POLISHING_SECONDS)
    exact = Session(program.fixing(integers, whole).relaxed()).solve(clock)
    if exact.row_duals is None and clock.expired:
        return _unpolished(program, claimed, settings)
    # A point below the bound shows that the solver's own LPs were not optimal.
    refuted = (
        relative_gap(claimed.bound, exact.objective) > settings.gap + 1e-7 and claimed.bound > exact.objective
    )
    return _concluded(exact, -np.inf if refuted else claimed.bound, settings)


def _unpolished(program: Program, claimed: Outcome, settings: Settings) -> Outcome:
    """The solver's own point, unproven, where time is up and rounding its integers breaks no row."""
    assert claimed.values is not None
    values = np.where(program.integer, np.round(claimed.values), claimed.values)
    if np.abs(program.matrix @ (values - claimed.values)).max(initial=0.0) > 1e-7:
        return Outcome("no_solution", bound=claimed.bound)
    closed = relative_gap(claimed.objective, claimed.bound) <= settings.gap + 1e-7
    return Outcome("feasible", values, claimed.objective, -np.inf if closed else claimed.bound)


def _concluded(best: Outcome, bound: float, settings: Settings) -> Outcome:
    if best.values is None:
        return Outcome("infeasible" if bound == np.inf else "no_solution", bound=bound)
    closed = relative_gap(best.objective, bound) <= settings.gap + 1e-7
    return Outcome(
        "optimal" if closed else "feasible", best.values, best.objective, min(bound, best.objective)
    )


def _branched(program: Program, best: Outcome, settings: Settings) -> Outcome:
    """Branch and bound for a MILP on which the solver's tolerances tell.

    The solver gets a node, under strict tolerances, once no M in it can leak. Until then only the node's
    certified relaxation bounds it.
    """
    if best.status == "unbounded":
        return best
    order, leaves = itertools.count(0, -1), np.inf
    waiting = [(best.bound, next(order), program)]

    def settled(bound: float) -> bool:
        return bound == np.inf or relative_gap(best.objective, bound) <= settings.gap

    for _ in range(_MOST_NODES):
        if not waiting or settled(waiting[0][0]) or settings.clock.expired:
            break
        bound, _, node = heapq.heappop(waiting)
        node = tightened(node, best.objective)
        levers, free = leverage(node), node.integer & (node.lower < node.upper)
        found = relaxed = _confirmed(node.relaxed(), settings, None, Hints())
        bound = max(bound, relaxed.bound)
        if free.any() and not settled(bound):
            found = _polished(node, replace(relaxed, bound=-np.inf), settings)
            if levers.max() <= _MOST_STRICT_LEVERAGE:
                strict = _polished(node, _confirmed(node, settings, None, STRICT), settings)
                known = min(found.objective, best.objective if _holds(node, best) else np.inf)
                if strict.bound <= known + 1e-7 * abs(known):
                    bound = max(bound, strict.bound)
                found = min(strict, found, key=lambda each: each.objective)
        if found.status == "unbounded" and not free.any():
            return found
        if found.objective < best.objective and (found is not relaxed or not free.any()):
            best = found
        if settled(bound) or not free.any():
            leaves = min(leaves, bound)
            continue
        for child in _children(node, free * (1 + levers), relaxed.values):
            heapq.heappush(waiting, (bound, next(order), child))
    return _concluded(best, min(leaves, waiting[0][0] if waiting else np.inf), settings)


def _holds(node: Program, known: Outcome) -> bool:
    point = known.values
    return point is not None and bool(((node.lower <= point) & (point <= node.upper)).all())


def _children(node: Program, weights: Floats, point: Floats | None) -> Iterator[Program]:
    """Below, above and at the nearest whole value of the integer whose fraction moves a row the most."""
    point = np.clip(np.zeros(node.width) if point is None else point, node.lower, node.upper)
    column = int(np.argmax(weights * (np.abs(point - np.round(point)) + 1e-18)))
    whole = np.round(point[column])
    for low, high in ((-np.inf, whole - 1), (whole + 1, np.inf), (whole, whole)):
        lower, upper = node.lower.copy(), node.upper.copy()
        lower[column], upper[column] = max(low, lower[column]), min(high, upper[column])
        if lower[column] <= upper[column]:
            yield replace(node, lower=lower, upper=upper)


def has_descent_ray(program: Program) -> bool:
    """Whether the objective falls without end from any feasible point."""
    return descent_ray(program) is not None


def descent_ray(program: Program) -> Floats | None:
    """A direction in which it does."""

    def cone(bounds: Floats, width: float) -> Floats:
        return np.where(np.isfinite(bounds), 0.0, np.copysign(width, bounds))

    if not len(sizes := np.abs(program.cost[program.cost != 0])):
        return None
    directions = Program(
        program.cost / max(sizes.min(), 1e-12 * sizes.max()),
        program.matrix,
        cone(program.row_lower, np.inf),
        cone(program.row_upper, np.inf),
        cone(program.lower, 1.0),
        cone(program.upper, 1.0),
        np.zeros(program.width, bool),
    )
    steepest = Session(directions).solve()
    ray = steepest.values
    return (
        ray
        if ray is not None and steepest.objective < -1e-9 * (1 + np.abs(directions.cost) @ np.abs(ray))
        else None
    )
