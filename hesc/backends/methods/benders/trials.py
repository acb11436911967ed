"""Trying designs: the cuts go to the master, and the best verified design is kept."""

from __future__ import annotations

from collections.abc import Sequence

from hesc.backends.methods.benders.cuts import Finding, Oracle
from hesc.backends.methods.benders.integer import IntegerOracle, Valuation
from hesc.backends.methods.benders.master import Master
from hesc.backends.methods.benders.recourse import RecourseOracle, work_of
from hesc.backends.parallel.choice import workers_for
from hesc.backends.parallel.workers import gather
from hesc.backends.settings import Clock, Settings
from hesc.compiler.arrays import Floats
from hesc.compiler.program import Outcome, relative_gap
from hesc.compiler.staged import Staged


class Trials:
    """`operations` has, for each recourse with integer decisions, those at the `best` design."""

    def __init__(self, staged: Staged, master: Master, settings: Settings) -> None:
        self._master, self._settings = master, settings
        workers = workers_for(settings, sum(map(work_of, staged.recourses)))
        self.recourses = [RecourseOracle(recourse, workers) for recourse in staged.recourses]
        whole = [oracle for oracle in self.recourses if oracle.recourse.template.program.integer.any()]
        self.integers = {
            each: IntegerOracle(each, workers, master.program, settings.gap / 10, len(whole))
            for each in whole
        }
        self.rounds = 0
        self.restart((), Outcome("no_solution"))

    def restart(self, others: Sequence[Oracle], best: Outcome) -> None:
        self.others, self.best, self.bound = others, best, best.bound
        self.last: Floats | None = None
        self.operations: dict[RecourseOracle, Floats] = {}

    @property
    def gap(self) -> float:
        return relative_gap(self.best.objective, self.bound)

    def raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)

    def relaxed(self, trial: Floats, clock: Clock) -> tuple[Outcome, int]:
        """Return the point of the relaxation that a trial leads to, and how many new cuts it violates."""
        findings, cuts = self._examine(self.recourses, trial, clock)
        whole = not self.integers and not (trial[self._master.program.integer] % 1).any()
        candidate = self._master.complete(findings, self._settings.gap / 4, relaxed=not whole)
        self._offer(candidate if whole else Outcome("no_solution"), {})
        return candidate, cuts

    def exact(self, trial: Floats, clock: Clock) -> dict[RecourseOracle, Valuation]:
        """Find what a trial with whole integers truly costs."""
        started = [oracle.start(trial, clock) for oracle in self.integers.values()]
        valuations = dict(zip(self.integers, gather(started), strict=True))
        findings, _ = self._examine([each for each in self.recourses if each not in valuations], trial, clock)
        findings += [valuation.finding for valuation in valuations.values()]
        self._offer(self._master.complete(findings, self._settings.gap / 4), valuations)
        return valuations

    def refute(self, trial: Floats, valuations: dict[RecourseOracle, Valuation], clock: Clock) -> bool:
        """Remove a trial whose estimates fall short of the true costs. Say whether anything was added."""
        cuts, extensions = 0, []
        for oracle, valuation in valuations.items():
            planes, more = self.integers[oracle].refute(trial, valuation.bounds, clock)
            cuts += self._master.add(planes, trial)
            extensions += more
        self._master.extend(extensions)
        self._master.choose_cuts(trial)
        return bool(cuts or extensions)

    def report(self) -> None:
        objective = self.best.objective
        self._settings.progress("benders", self.rounds, min(self.bound, objective), objective)

    def _examine(
        self, oracles: list[RecourseOracle], trial: Floats, clock: Clock
    ) -> tuple[list[Finding], int]:
        findings = gather([oracle.start(trial, clock) for oracle in oracles])
        findings += [oracle.examine(trial) for oracle in self.others]
        self.last, self.rounds = trial, self.rounds + 1
        return findings, self._master.add([finding.cuts for finding in findings], trial)

    def _offer(self, candidate: Outcome, valuations: dict[RecourseOracle, Valuation]) -> None:
        if candidate.status == "unbounded" or candidate.objective < self.best.objective:
            self.best = candidate
            self.operations = {oracle: valuation.decisions for oracle, valuation in valuations.items()}
        self.report()
