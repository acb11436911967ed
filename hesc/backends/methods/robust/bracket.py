"""From above, a design that is safe against every ball; from below, a bound from the worst cases found."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hesc.backends.methods.answer import Answer
from hesc.backends.methods.benders import Benders
from hesc.backends.methods.benders.cuts import Finding, Oracle
from hesc.backends.methods.registry import methods
from hesc.backends.methods.robust.blockwise import blockwise_form
from hesc.backends.methods.robust.ceilings import steepest_chord
from hesc.backends.methods.robust.enumeration import Enumeration
from hesc.backends.methods.robust.fixed_loss import loss_at
from hesc.backends.methods.robust.lipschitz import Constant, steepest_rise, with_constants
from hesc.backends.methods.robust.pieces import find_pieces
from hesc.backends.methods.robust.search import Search
from hesc.backends.methods.robust.separation import Ceiling, Separation
from hesc.backends.methods.robust.sharing import BallWorkers
from hesc.backends.methods.subproblem import SubproblemFailed
from hesc.backends.parallel.choice import workers_for
from hesc.backends.settings import Clock, OutOfTime, Settings
from hesc.backends.solvers.choice import heeding, is_native
from hesc.compiler.arrays import Floats, Ints
from hesc.compiler.passes.chain import Plan
from hesc.compiler.passes.decompose.extensive import extensive_form
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.program import Outcome, Status
from hesc.compiler.staged import Staged
from hesc.dsl.diagnostics import error

_MOST_ESTIMATES, _MOST_PROOFS = 30, 6
_MARGIN = 1.02


@dataclass(frozen=True, eq=False)
class _Trusted:
    """A search, taken at its word where it finds nothing."""

    search: Search

    def examine(self, trial: Floats) -> Finding:
        finding = self.search.examine(trial)
        return finding if finding.cuts.size else replace(finding, values=trial[finding.columns])


class Bracket:
    """The phases of a solve. They share one master, so that no cut is found twice."""

    def __init__(self, plan: Plan, method: str, settings: Settings) -> None:
        self.plan, self.method, self.settings = plan, method, settings
        with heeding(settings.clock):
            self.staged, self.constants = with_constants(plan)
        self.searches = {ball: Search(ball, settings.seed) for ball in self.staged.balls}
        self.without_radius = [search for ball, search in self.searches.items() if not ball.radius]
        self.can_cut = not plan.followers and is_native(settings.solver)
        self.steps: list[Step] = []
        pool = workers_for(settings)
        self._workers = {ball: BallWorkers(ball, pool) for ball in self.searches}

    @cached_property
    def benders(self) -> Benders:
        if not self.can_cut:
            raise error(
                "this worst case takes cutting planes, which need HiGHS, SCIP or Gurobi "
                "and a model whose levels merge",
                self.staged.balls[0].risk.origin,
                'use a Wasserstein set with `lipschitz = ...`, or with `support = "samples"`',
            )
        if self.method == "benders":
            return Benders(self.staged, self.settings)
        return Benders(
            replace(self.staged, master=extensive_form(self.staged).named, recourses=(), transports=()),
            self.settings,
        )

    @property
    def has_cut(self) -> bool:
        return "benders" in vars(self)

    def set_limits(self, rows: Ints, lower: float, upper: float) -> None:
        """Change the limits of some of the master's own rows."""
        master = self.staged.master
        floors, ceilings = master.program.row_lower.copy(), master.program.row_upper.copy()
        floors[rows], ceilings[rows] = lower, upper
        program = replace(master.program, row_lower=floors, row_upper=ceilings)
        self.staged = replace(self.staged, master=replace(master, program=program))
        if self.has_cut:
            self.benders.master.set_limits(rows, lower, upper)

    def safe(self) -> Outcome:
        """The best design whose multipliers are above the constants. Its bound is for those designs alone."""
        for constant in self.constants:
            constant.source = "estimated" if constant.source == "local" else constant.source
        outcome = self.estimated()
        estimates = {each: each.estimate for each in self.constants if each.source == "estimated"}
        if outcome.values is None or not estimates:
            return outcome
        with suppress(OutOfTime, SubproblemFailed), heeding(self.settings.clock):
            if proven := self._proven(outcome, list(estimates)):
                return proven
        for constant, estimate in estimates.items():
            constant.estimate = estimate
        return outcome

    def estimated(self) -> Outcome:
        """The same, with constants that a search does not refute."""
        for _ in range(_MOST_ESTIMATES):
            outcome = self._solve([_Trusted(search) for search in self.without_radius])
            values = outcome.values
            if values is None or not [each for each in self.constants if not self._stands(each, values)]:
                return outcome
        return Outcome("no_solution")

    def below(self, best: Outcome) -> Outcome:
        """Let the multipliers fall, and cut with the worst cases that the search finds."""
        master = self.benders.master
        for constant in self.constants:
            master.set_limits(constant.rows, -np.inf, np.inf)
        if best.values is not None:
            # The moves that pay at a slightly lower multiplier are those that hold the multiplier up.
            cheaper = best.values.copy()
            cheaper[[ball.multiplier for ball in self.searches]] *= 0.999
            for search in self.searches.values():
                master.add(search.examine(cheaper).cuts)
        return self.benders.run(list(self.searches.values()), replace(best, bound=-np.inf))

    def exact(self, best: Outcome, clock: Clock) -> Outcome:
        oracles = [Separation(search, clock, self._workers[ball]) for ball, search in self.searches.items()]
        return self.benders.run(oracles, best)

    def certified(self, best: Outcome, clock: Clock) -> Outcome:
        """The master's last design, at the risk that LPs prove for it, if that is better than `best`."""
        trials, trial = self.benders.trials, self.benders.trial
        if trial is None:
            return best
        trials.restart(
            [Ceiling(each, clock, self._workers[ball]) for ball, each in self.searches.items()], best
        )
        with suppress(OutOfTime, SubproblemFailed), heeding(clock):
            trials.relaxed(trial, clock)
        if trials.best is best:
            return best
        status: Status = "optimal" if trials.gap <= self.settings.gap else "feasible"
        return Outcome(
            status, trials.best.values, trials.best.objective, min(best.bound, trials.best.objective)
        )

    def blockwise(self) -> Answer | None:
        """The exact answer in one solve, where every loss is a sum over small blocks."""
        floors = self.staged.master.program.row_lower.copy()
        for constant in self.constants:
            floors[constant.rows] = -np.inf
        if (staged := blockwise_form(self._with_floors(floors))) is None:
            return None
        whole = self.method == "benders" and self.settings.method != "benders"
        found = methods()["extensive" if whole else self.method].solve(
            replace(self.plan, staged=staged), self.settings
        )
        if (values := found.outcome.values) is not None:
            with heeding(None):
                for ball, search in self.searches.items():
                    design, loss = values[ball.design], loss_at(ball, values[ball.design])
                    moves = Enumeration(self._workers[ball], loss, ball.centres, Clock())
                    # The worst distribution mixes the moves that are best on either side of the multiplier.
                    for multiplier in np.outer(values[ball.multiplier] / ball.slopes, (0.999, 1.001)).ravel():
                        search.probe(design, moves.best(multiplier).points)
        return replace(found, starts=(), oracles=())  # They are for the recourses that it kept.

    def add_pieces(self, values: Floats) -> None:
        program = self.staged.master.program
        for ball, search in self.searches.items():
            bounds = program.lower[ball.design], program.upper[ball.design]
            find_pieces(search, values[ball.design], *bounds, self.settings.clock)

    def _proven(self, outcome: Outcome, constants: list[Constant]) -> Outcome | None:
        """Prove estimated constants at a design. Where a proof needs a higher one, solve again with that."""
        chords: dict[Constant, tuple[Floats, float]] = {}
        clock = self.settings.clock.within(self.settings.clock.remaining / 2)  # The bound needs time too.
        for attempt in range(_MOST_PROOFS):
            if (values := outcome.values) is None:
                return None
            settled = True
            for constant in list(constants):
                ball, design = constant.ball, values[constant.ball.design]
                if constant not in chords or not np.allclose(chords[constant][0], design, 1e-12, 1e-12):
                    losses, hope = self.searches[ball].at_centres(design).losses, constant.estimate
                    chord = steepest_chord(self._workers[ball], design, losses, hope, clock)
                    chords[constant] = design, chord
                chord = chords[constant][1]
                if np.isinf(chord):
                    constants.remove(constant)
                elif chord > constant.estimate * (1 + 1e-6) + 1e-7 or (
                    not attempt and chord * _MARGIN**2 < constant.estimate
                ):
                    # The next design differs a little, and the margin lets the proof hold there too.
                    constant.estimate, settled = chord * _MARGIN ** (1 + attempt), False
            others = [each for each in self.constants if each not in constants and attempt]
            if not [each for each in others if not self._stands(each, values)] and settled:
                for constant in constants:
                    constant.source = "local"
                return outcome
            outcome = self._solve([_Trusted(search) for search in self.without_radius])
        return None

    def _solve(self, others: list[Oracle]) -> Outcome:
        outcome = Outcome("no_solution")
        if self.method == "benders" or others or self.has_cut:
            for constant in self.constants:
                self.benders.master.set_limits(constant.rows, constant.row_floors, np.inf)
            outcome = self.benders.run(others)
            if others or outcome.status not in ("feasible", "no_solution") or self.settings.clock.expired:
                return outcome
        found = methods()["extensive" if self.method == "benders" else self.method].solve(
            replace(self.plan, staged=self.with_estimates()), self.settings
        )
        if found.outcome.status != "unbounded" and found.outcome.objective > outcome.objective:
            return outcome
        self.steps = list(found.steps)
        return found.outcome

    def with_estimates(self) -> Staged:
        floors = self.staged.master.program.row_lower.copy()
        for constant in self.constants:
            floors[constant.rows] = constant.row_floors
        return self._with_floors(floors)

    def _with_floors(self, floors: Floats) -> Staged:
        master = self.staged.master
        return replace(self.staged, master=replace(master, program=replace(master.program, row_lower=floors)))

    def _stands(self, constant: Constant, values: Floats) -> bool:
        """Test a constant at a design. If it fails, mend the master for another solve."""
        if constant.source == "proven" and constant.ball.declared is None:
            return True
        search = self.searches[constant.ball]
        steepest = steepest_rise(search, values, self.plan.problem)
        walls = search.wall_cuts(values[constant.ball.design])
        if walls.size:
            self.benders.master.add(walls)
        if constant.source == "estimated" and steepest > constant.estimate * (1 + 1e-6) + 1e-9:
            # Small rises would go on for many solves, each moving the design a little.
            constant.estimate = max(steepest, constant.estimate * _MARGIN)
            return False
        return not walls.size
