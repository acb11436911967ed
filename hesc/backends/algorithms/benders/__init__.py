"""Multi-cut Benders decomposition."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hesc.backends.algorithms.benders.cuts import Oracle
from hesc.backends.algorithms.benders.master import Master
from hesc.backends.algorithms.benders.recourse import RecourseOracle
from hesc.backends.algorithms.subproblem import SubproblemFailed
from hesc.backends.settings import Settings
from hesc.compiler.arrays import Floats
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.program import Outcome, Status, relative_gap
from hesc.compiler.staged import Staged

_FIRST_RADIUS = 1e3
_LAST_RADIUS = 1e11


class Benders:
    """A master and its oracles. Cuts are kept from one `run` to the next."""

    def __init__(self, staged: Staged, settings: Settings) -> None:
        self.settings = settings
        self.master = Master(staged, settings)
        self.recourses = [RecourseOracle(recourse) for recourse in staged.recourses]
        self.rounds = self.cuts = 0
        self.trial: Floats | None = None
        self._radius = _FIRST_RADIUS
        self._duals: Floats | None = None

    @property
    def step(self) -> Step:
        count = sum(len(oracle.recourse.points) for oracle in self.recourses)
        return Step("benders", "exact", f"{count:,} subproblems, {self.rounds:,} rounds, {self.cuts:,} cuts")

    def run(self, others: Sequence[Oracle] = (), best: Outcome | None = None) -> Outcome:
        """Cut until the gap closes, time is up or no cut is left. `best` is a point known to be feasible."""
        settings, master = self.settings, self.master
        best = best or Outcome("no_solution")
        bound, self.trial = best.bound, None
        master.set_whole(False)
        while not settings.clock.expired:
            outcome = master.solve(settings.gap / 4)
            if outcome.status == "infeasible":
                return outcome if best.values is None else self._concluded(best, best.objective)
            bound, self._duals = max(bound, outcome.bound), outcome.row_duals
            if relative_gap(best.objective, bound) <= settings.gap:
                break
            boxed = outcome.values is None
            trial = self._boxed_trial() if boxed else outcome.values
            if trial is None or settings.clock.expired:
                break
            try:
                candidate, learnt = self._examine(trial, others)
            except SubproblemFailed:
                break
            if candidate.status == "unbounded":
                return candidate
            best = min(best, candidate, key=lambda each: each.objective)
            settings.progress("benders", self.rounds, bound, best.objective)
            if relative_gap(best.objective, bound) <= settings.gap or not (learnt or self._widen(boxed)):
                break
        return self._concluded(best, bound)

    def _examine(self, trial: Floats, others: Sequence[Oracle]) -> tuple[Outcome, bool]:
        """Learn from a trial point. Return the feasible point that it leads to, and whether it was cut off."""
        findings = [oracle.examine(trial) for oracle in (*self.recourses, *others)]
        repeated = self.trial is not None and np.array_equal(trial, self.trial)
        self.trial, self.rounds = trial, self.rounds + 1
        count = 0 if repeated else sum(finding.cuts.size for finding in findings)
        for finding in findings if count else ():
            self.master.add(finding.cuts)
        self.cuts += count
        return self.master.complete(findings, self.settings.gap / 4), count > 0

    def _boxed_trial(self) -> Floats | None:
        """A point to cut at, while too few cuts leave the master unbounded."""
        while self._radius <= _LAST_RADIUS and not self.settings.clock.expired:
            values = self.master.solve_within(self._radius, self.settings.gap / 4).values
            if values is not None:
                return values
            self._radius *= 100
        return None

    def _widen(self, boxed: bool) -> bool:
        """Take the next step once cuts have run out, and say whether there was one."""
        if boxed:
            self._radius *= 100
        elif self.master.program.integer.any() and not self.master.whole:
            self.master.set_whole(True)
        else:
            return False
        return True

    def _concluded(self, best: Outcome, bound: float) -> Outcome:
        if best.values is None:
            return Outcome("no_solution", bound=bound)
        closed = relative_gap(best.objective, bound) <= self.settings.gap + 1e-8
        status: Status = "optimal" if closed else "feasible"
        return Outcome(status, best.values, best.objective, min(bound, best.objective), self._duals)
