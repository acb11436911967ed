"""Closing the gap that integer subproblems leave, while they stay out of the master."""

from __future__ import annotations

from collections import Counter

import numpy as np

from hesc.backends.methods.benders.dantzig_wolfe import Block, DantzigWolfe
from hesc.backends.methods.benders.diving import STRATEGIES, dive, restore
from hesc.backends.methods.benders.master import Master
from hesc.backends.methods.benders.pricing import Offer, Request
from hesc.backends.methods.benders.trials import Trials
from hesc.backends.parallel.workers import gather
from hesc.backends.settings import Clock, Settings
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Floats
from hesc.compiler.program import Outcome, Program, relative_gap

_MOST_RESTORES, _MOST_PASSES, _MOST_ROUNDS = 5, 25, 40
_HEADWAY = 0.8
_ROUGH_GAP = 0.02


class Hulls:
    """Each pass raises the bound by column generation, and then dives for a design."""

    def __init__(self, master: Master, trials: Trials, settings: Settings) -> None:
        self._master, self._trials, self._settings = master, trials, settings
        self._restores = self._passes = 0
        self._dives, self._exhausted = Counter[bytes](), set[bytes]()

    def restore(self, trial: Floats, clock: Clock) -> None:
        """Look for a valid design near a trial that some subproblem refuses."""
        self._restores += 1
        if self._restores > _MOST_RESTORES:
            return
        program, relaxed = self._relaxation(trial, clock)
        if relaxed.row_duals is not None:
            tolerance = _ROUGH_GAP * abs(relaxed.objective)
            self._try(restore(self._generation(program, relaxed), trial, tolerance, clock), program, clock)

    def tighten(self, trial: Floats) -> bool:
        """Work with the integers of a trial. Say whether that is still worth another trial."""
        choice = trial[self._master.program.integer].tobytes()
        while choice not in self._exhausted and self._passes < _MOST_PASSES:
            self._passes, dives = self._passes + 1, self._dives[choice]
            if self._pass(trial, choice):
                return True
            if self._dives[choice] == dives:
                self._exhausted.add(choice)
        return False

    def _pass(self, trial: Floats, choice: bytes) -> bool:
        """Say whether it made headway. Each dive for one `choice` of integers has another strategy."""
        master, trials, gap, clock = self._master, self._trials, self._settings.gap, self._settings.clock
        program, relaxed = self._relaxation(trial, clock)
        if relaxed.row_duals is None:
            return False
        generation = self._generation(program, relaxed)
        best, closeness = trials.best.objective, gap / (20 if self._dives[choice] else 4)

        def enough(bound: float) -> float:
            if relative_gap(best, bound) <= 0.9 * gap:
                return np.inf
            return max(closeness * abs(bound), min((best - bound) / 20, 0.01 * abs(bound)))

        mix = generation.generate(clock, _MOST_ROUNDS, enough)
        # The other rounds' cuts slow the master's LP, and pay only for a shared or an integer design.
        lean = generation.private.any() and not master.program.integer.any()
        master.add(generation.centre_cuts if lean and generation.centre_cuts else generation.cuts, trial)
        with master.within(program.lower, program.upper):
            low = master.solve(clock)
        if low.values is not None:
            master.choose_cuts(low.values)
        trials.raise_bound(-np.inf if master.program.integer.any() else low.bound)
        trials.report()
        # Strategies differ only in inputs that a block has to itself.
        untried = STRATEGIES[self._dives[choice] : None if generation.private.any() else 1]
        if untried and mix is not None and self._is_open(low.bound):
            self._dives[choice] += 1
            values = dive(generation, mix, untried[0], max(gap, 1e-6) / 4 * abs(mix.objective), clock)
            self._try(values, program, clock)
        if not self._is_open(low.bound):
            return True
        if np.isinf(trials.best.objective):
            return relative_gap(low.bound, relaxed.objective) > max(gap, 1e-3)
        return trials.best.objective - low.bound < _HEADWAY * (best - relaxed.objective)

    def _relaxation(self, trial: Floats, clock: Clock) -> tuple[Program, Outcome]:
        """The master's own rows and its cuts, at the trial's integers, and their optimum."""
        program, pool = self._master.program, self._master.pool
        integers, cuts = np.flatnonzero(program.integer), pool.active
        program = program.fixing(integers, trial[integers]).relaxed()
        program = program.with_rows(pool.matrix[cuts], pool.limits[cuts], np.full(len(cuts), np.inf))
        return program, Session(program, algorithm="interior").solve(clock)

    def _generation(self, program: Program, relaxed: Outcome) -> DantzigWolfe:
        blocks = [block for oracle in self._trials.integers.values() for block in oracle.blocks]
        return DantzigWolfe(blocks, self._ask, program, relaxed, program.height - self._master.program.height)

    def _try(self, values: Floats | None, program: Program, clock: Clock) -> None:
        if values is not None:
            self._trials.exact(np.clip(values, program.lower, program.upper), clock)

    def _is_open(self, bound: float) -> bool:
        return bound < np.inf and relative_gap(self._trials.best.objective, bound) > self._settings.gap

    def _ask(self, requests: dict[Block, Request], clock: Clock) -> dict[Block, Offer]:
        started = [oracle.start_pricing(requests, clock) for oracle in self._trials.integers.values()]
        return {block: offer for part in gather(started) for block, offer in part.items()}
