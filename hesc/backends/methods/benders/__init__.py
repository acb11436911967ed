"""Multi-cut Benders decomposition: first on the relaxation, then with the integers."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from hesc.backends.methods.benders.cuts import Oracle
from hesc.backends.methods.benders.hulls import Hulls
from hesc.backends.methods.benders.integer import Valuation, summary_of
from hesc.backends.methods.benders.level import Level
from hesc.backends.methods.benders.master import Master
from hesc.backends.methods.benders.recourse import RecourseOracle
from hesc.backends.methods.benders.trials import Trials
from hesc.backends.methods.subproblem import SubproblemFailed
from hesc.backends.settings import Clock, OutOfTime, Settings
from hesc.backends.solvers.interface import Refused
from hesc.compiler.arrays import Floats
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.program import Outcome, relative_gap
from hesc.compiler.staged import Staged

_FIRST_RADIUS, _LAST_RADIUS = 1e3, 1e11
_RELAXED_GAP = 2e-3
_COARSEST_GAP = 0.01
_REPAIR_LEVELS = (0.03, 0.1, 0.2, 0.4, 1.0, 2.0, *[np.inf] * 6)
_POLISHING_ROUNDS = 2
_PLAIN_ROUNDS = 5
_CUTS_A_SIZE = 2000


class Benders:
    """A master and its oracles. Cuts are kept from one `run` to the next."""

    def __init__(self, staged: Staged, settings: Settings) -> None:
        self.settings = settings
        self.master = Master(staged, settings)
        self.trials = Trials(staged, self.master, settings)
        self.recourses = self.trials.recourses
        self._hulls = Hulls(self.master, self.trials, settings)
        self._radius, self._repaired = _FIRST_RADIUS, False
        self._steer_from = 0

    @property
    def trial(self) -> Floats | None:
        return self.trials.last

    @property
    def step(self) -> Step:
        count = sum(len(oracle.recourse.points) for oracle in self.recourses)
        detail = f"{count:,} subproblems, {self.trials.rounds:,} rounds, {len(self.master.pool):,} cuts"
        notes = (summary_of(self.trials.integers.values()),) if self.trials.integers else ()
        return Step("benders", "exact", detail, notes)

    def run(self, others: Sequence[Oracle] = (), best: Outcome | None = None, near: bool = False) -> Outcome:
        """Cut until the gap closes, time is up or no cut is left. `best` is a point known to be feasible.

        Where the cuts so far were made `near` the optimum, the master's own optima are the best first trials.
        """
        clock, self._repaired = self.settings.clock, False
        self._steer_from = self.trials.rounds + _PLAIN_ROUNDS * near
        self.trials.restart(others, best or Outcome("no_solution"))
        whole = bool(self.master.integer.any() or self.trials.integers)
        low = Outcome("no_solution")
        with suppress(OutOfTime, SubproblemFailed, Refused):
            low = self._descend(max(self.settings.gap, _RELAXED_GAP * whole), everywhere=True)
            if whole and low.values is not None:
                self.master.choose_cuts(low.values)
                self._search()
            if self.trials.rounds >= self._steer_from:
                self._polish()
        if clock.expired and self.trial is not None:
            with suppress(OutOfTime, SubproblemFailed, Refused):
                self._repair(clock.overtime())
        return self._concluded(None if whole else low.row_duals)

    @property
    def _finished(self) -> bool:
        settled = self.trials.bound == np.inf or self.trials.best.status == "unbounded"
        return settled or self.trials.gap <= self.settings.gap or self.settings.clock.expired

    def _descend(self, gap: float, everywhere: bool = False) -> Outcome:
        """Cut the relaxation until it is solved to `gap`, or cannot beat the best design.

        Return the master's last optimum. That bounds the whole model where the master ranges `everywhere`.
        """
        clock, trials, level = self.settings.clock, self.trials, Level(far=everywhere)
        steer = False
        while True:
            if everywhere and clock.remaining < clock.elapsed:
                self._repair_once()
            low = self.master.solve(clock)
            trials.raise_bound(low.bound if everywhere else -np.inf)
            ceiling = min(level.best.objective, trials.best.objective)
            # Integers that are worse than the master hoped need not be studied closely.
            enough = max(gap, relative_gap(low.bound, trials.bound) / 2) if np.isfinite(low.bound) else gap
            if self._finished or low.status == "infeasible" or relative_gap(ceiling, low.bound) <= enough:
                return low
            if low.values is None:
                if self._explore():
                    continue
                return low
            centre = self.master.centre(clock, level.between(low.bound, ceiling)) if steer else None
            candidate, cuts = trials.relaxed(self._own(low.values if centre is None else centre), clock)
            improved = level.record(candidate)
            if not cuts and centre is None:
                return low
            steer = (cuts > 0 or improved) and self._steering_pays

    @property
    def _steering_pays(self) -> bool:
        """Other oracles pay dearly to prove a point safe, so they get none but the master's optima.

        With few sizes and very many cuts, a centre takes longer to find than the rounds that it saves.
        """
        sizes = max((len(oracle.recourse.design) for oracle in self.recourses), default=0)
        affordable = len(self.master.pool.active) <= _CUTS_A_SIZE * max(sizes, 1)
        return affordable and not self.trials.others and self.trials.rounds >= self._steer_from

    def _explore(self) -> bool:
        """Cut within a growing box, while too few cuts leave the master unbounded."""
        clock, program = self.settings.clock, self.master.program
        centre = np.clip(0.0, program.lower, program.upper)
        while self._radius <= _LAST_RADIUS and not self._finished:
            with self.master.within(centre - self._radius, centre + self._radius):
                values = self.master.solve(clock).values
            if values is not None and self.trials.relaxed(self._own(values), clock)[1]:
                return True
            self._radius *= 100
        return False

    def _search(self) -> None:
        """Let the master choose its integers, and find the best design that has them, again and again."""
        finest = self.settings.gap / 2
        gap = max(finest, _RELAXED_GAP)
        while not self._finished:
            known = self.master.pool.chosen.sum()
            whole = self.master.solve_whole(self.settings.clock, gap)
            self.trials.raise_bound(whole.bound)
            self.trials.report()
            if whole.values is None or self._finished:
                return
            learnt = self._try_integers(whole.values, max(finest, gap / 2))
            learnt |= self.master.pool.chosen.sum() > known
            if not learnt and gap <= finest:
                return
            gap = max(finest, min(_COARSEST_GAP, self.trials.gap / 4) if learnt else gap / 4)
            self._repair_once()

    def _try_integers(self, values: Floats, gap: float) -> bool:
        """Descend with the integers of a solution. Say whether integer subproblems had more to add."""
        clock, trials = self.settings.clock, self.trials
        with self.master.with_integers_of(values):
            low = self._descend(gap)
        if low.values is None:
            return False
        self.master.choose_cuts(low.values)
        hopeless = relative_gap(trials.best.objective, low.bound) <= self.settings.gap / 2
        if not trials.integers or hopeless or self._finished:
            return False
        trial = self._own(low.values)
        valuations = self._value(trial, clock)
        return not self._finished and (self._hulls.tighten(trial) or trials.refute(trial, valuations, clock))

    def _value(self, trial: Floats, clock: Clock) -> dict[RecourseOracle, Valuation]:
        """Find what a trial truly costs. While there is no design, restore one from it."""
        valuations = self.trials.exact(trial, clock)
        if self.trials.best.values is None:
            self._hulls.restore(trial, clock)
        return valuations

    def _repair_once(self) -> None:
        if not self._repaired and self.trial is not None:
            self._repaired = True
            self._repair(self.settings.clock)

    def _repair(self, clock: Clock) -> None:
        """Find a first feasible design, by spending ever more above the bound."""
        trials = self.trials
        for excess in _REPAIR_LEVELS:
            if trials.best.values is not None or trials.others or trials.bound == np.inf or clock.expired:
                return
            known = np.isfinite(trials.bound) and trials.bound != 0
            level = trials.bound + excess * abs(trials.bound) if known else np.inf
            if (values := self._whole_centre(clock, level)) is not None:
                relaxed, _ = trials.relaxed(self._own(values), clock)
                if trials.integers and relaxed.values is not None:
                    self._value(self._own(values), clock)

    def _whole_centre(self, clock: Clock, level: float) -> Floats | None:
        """Whole integers near the centre, and the rest with as much again to spend."""
        master = self.master
        values = master.centre(clock, level)
        if values is None or not master.integer.any():
            return values
        if (values := master.rounded(values, clock)) is None:
            return None
        with master.with_integers_of(values):
            return master.centre(clock, 2 * level - self.trials.bound)

    def _polish(self) -> None:
        """A design from deep inside has a little of everything, and the master's optimum may be exact."""
        trials, clock = self.trials, self.settings.clock
        if trials.best.values is None or trials.integers or trials.others:
            return
        with self.master.with_integers_of(trials.best.values):
            for _ in range(_POLISHING_ROUNDS):
                low = self.master.solve(clock)
                trials.raise_bound(-np.inf if self.master.integer.any() else low.bound)
                if low.values is None or relative_gap(trials.best.objective, low.bound) <= 1e-9:
                    return
                trials.relaxed(self._own(low.values), clock)

    def _own(self, values: Floats) -> Floats:
        return values[: self.master.program.width]

    def _concluded(self, duals: Floats | None) -> Outcome:
        best, bound = self.trials.best, self.trials.bound
        self.trials.report()
        if best.status == "unbounded":
            return best
        if best.values is None:
            return Outcome("infeasible" if bound == np.inf else "no_solution", bound=bound)
        bound = min(bound, best.objective)
        closed = relative_gap(best.objective, bound) <= self.settings.gap + 1e-8
        return Outcome("optimal" if closed else "feasible", best.values, best.objective, bound, duals)
