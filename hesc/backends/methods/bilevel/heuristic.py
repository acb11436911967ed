"""The relaxation for a design and a bound, the followers' values there, and the restricted problem."""

from dataclasses import dataclass, field, replace

import numpy as np

from hesc.backends.methods.bilevel.search import Search
from hesc.backends.methods.bilevel.subproblems import with_integers_of
from hesc.backends.settings import Clock, OutOfTime
from hesc.backends.solvers.guarded import solve_program
from hesc.backends.solvers.interface import Callbacks
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Floats
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.program import Outcome, relative_gap

_START_GAP = 1e-3


def run_heuristic(search: Search) -> Floats | None:
    """Returns the relaxation's point."""
    detail = "the relaxation gives the bound and a design; the lower levels' optima there give a point"
    search.steps.append(Step("heuristic", "conservative", detail))
    program = search.form.relaxation
    relaxed = _Watch(search).solve() if program.integer.any() else Outcome("no_solution")
    if relaxed.values is None and not search.settings.clock.expired:
        relaxed = search.solve(program)
    search.raise_bound(relaxed.bound)
    if relaxed.status == "unbounded":
        relaxed = search.solve(replace(program, cost=np.zeros(program.width)))
    if relaxed.values is not None and not search.closed:
        search.complete(relaxed.values)
    search.rounds += 1
    search.raise_bound(search.bound)
    return relaxed.values


@dataclass
class _Within(Clock):
    """A clock that can be stopped alone, and also stops when `whole` does."""

    whole: Clock = field(default_factory=Clock)

    @property
    def remaining(self) -> float:
        return min(super().remaining, self.whole.remaining)


class _Watch:
    """Completes the relaxation's points during its solve, to stop it as soon as more is of no use.

    A fixed share of the gap would be too much where the levels agree, and too little where they nearly do.
    """

    def __init__(self, search: Search) -> None:
        self._search, self._clock = search, _Within(whole=search.settings.clock)
        self._reserve = search.settings.clock.remaining / 2
        self._waiting: Floats | None = None

    def solve(self) -> Outcome:
        settings = self._search.settings
        session = Session(self._search.form.relaxation, seed=settings.seed)
        self._waiting = self._start()
        if self._waiting is not None:
            session.set_start(self._waiting)
        outcome = session.solve(self._clock, settings.gap / 10, Callbacks(self._keep, self._poll))
        return replace(outcome, values=self._polished(outcome.values))

    def _start(self) -> Floats | None:
        """A good point with the design of the LP. A solver is slow to find one while sizes are free."""
        form, settings = self._search.form, self._search.settings
        program, operating = form.relaxation, np.zeros(form.relaxation.width, bool)
        for part in form.parts:
            operating[part.columns] = part.program.integer
        if program.integer[form.linking].all() or not operating.any():
            return None
        rough = replace(
            settings,
            gap=max(settings.gap, _START_GAP),
            clock=_Within(self._reserve / 2, whole=settings.clock),
        )
        sized = solve_program(replace(program, integer=program.integer & ~operating), rough).values
        if sized is None:
            return None
        return self._polished(solve_program(program.fixing(form.linking, sized[form.linking]), rough).values)

    def _polished(self, point: Floats | None) -> Floats | None:
        """A MILP's point may miss a row by more than the LPs that fix its design would allow."""
        return None if point is None else with_integers_of(self._search.form.relaxation, point).values

    def _keep(self, point: Floats) -> None:
        self._waiting = point

    def _poll(self, objective: float, bound: float) -> None:
        try:
            self._review(objective, bound)
        except OutOfTime:
            self._clock.stop()

    def _review(self, objective: float, bound: float) -> None:
        search = self._search
        close = relative_gap(objective, bound) <= search.settings.gap
        if close or search.settings.clock.remaining < self._reserve:
            point, self._waiting = self._polished(self._waiting), None
            if point is not None:
                search.complete(point, bound)
        if bound >= search.cutoff or (close and objective < search.cutoff):
            self._clock.stop()
