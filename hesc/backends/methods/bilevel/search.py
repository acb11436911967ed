"""What the methods share: the followers' replies, and the verified points that come of them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hesc.backends.methods.bilevel.bracket import Bracket
from hesc.backends.methods.bilevel.replies import Replies, Reply, tolerance
from hesc.backends.methods.bilevel.subproblems import with_integers_of
from hesc.backends.settings import OutOfTime, Settings
from hesc.backends.solvers.guarded import solve_program
from hesc.compiler.arrays import Floats
from hesc.compiler.passes.bilevel.value_function import ValueFunctionForm
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.program import Outcome, Program

_DEAR = 10.0


class Unbounded(Exception):
    """The leader's objective falls without end over bilevel-feasible points."""


class Search(Bracket):
    """The state of one solve, handed from method to method."""

    def __init__(self, form: ValueFunctionForm, settings: Settings) -> None:
        super().__init__(settings, form.unit, "heuristic")
        self.form = form
        self.followers = [Replies(part, settings) for part in form.parts]
        self.steps: list[Step] = list(form.steps)
        self._completed: dict[bytes, float] = {}

    def _accept(self, point: Floats) -> None:
        """Keep a point that is known to be bilevel feasible, if it is the best."""
        program = self.form.relaxation
        objective = float(program.cost @ point + program.offset)
        if objective < self.objective:
            self.values, self.objective = point, objective

    def offer(self, point: Floats, replies: Sequence[Reply]) -> None:
        """Keep the point, with the optimal replies to its design, if the leader's rows allow that."""
        program, trial = self.form.relaxation, point.copy()
        for part, reply in zip(self.form.parts, replies, strict=True):
            trial[part.columns] = reply.values
        trial[program.integer] = trial[program.integer].round()
        levels = program.matrix @ trial
        if (levels >= program.row_lower - 1e-9).all() and (levels <= program.row_upper + 1e-9).all():
            self._accept(trial)

    def solve(self, program: Program, gap: float | None = None, start: Floats | None = None) -> Outcome:
        """Solve a single-level program to `gap`, or else to a quarter of the whole one."""
        if self.settings.clock.expired:
            raise OutOfTime
        gap = self.settings.gap / 4 if gap is None else gap
        return solve_program(program, replace(self.settings, gap=gap), start)

    def replies(self, point: Floats) -> list[Reply] | None:
        """Each part's optimum at the point's design, or None if a part has none."""
        found = []
        for follower in self.followers:
            reply = follower.to(point[follower.part.linking], point[follower.part.columns])
            if reply is None:
                return None
            found.append(reply)
        return found

    def complete(self, point: Floats, enough: float = -np.inf) -> float:
        """Solve the restricted problem: the best bilevel-feasible point with this point's design.

        The integers of the replies are tried first, and that is all if the cutoff then reaches `enough`.
        Returns a bound on the objective at this design.
        """
        program, linking = self.form.relaxation, self.form.linking
        point = np.clip(np.where(program.integer, np.round(point), point), program.lower, program.upper)
        key = point[linking].tobytes()
        replies = None if key in self._completed else self.replies(point)
        if replies is None:
            return self._completed.get(key, -np.inf)
        for part, reply in zip(self.form.parts, replies, strict=True):
            if reply.beats(part.cost_at(point)):
                point[part.columns] = reply.values
        costs = np.array([reply.cost for reply in replies])
        for caps in (costs, costs + [tolerance(cost) for cost in costs]):
            restricted = self._without_penalties(self.form.capped(caps), replies)
            restricted = restricted.fixing(linking, point[linking])
            outcome = self._take(with_integers_of(restricted, point))
            if outcome.values is not None:
                break
        if (restricted.lower < restricted.upper)[program.integer].any():
            if self.cutoff <= max(enough, self.bound):
                return -np.inf
            outcome = self._take(self.solve(restricted, start=outcome.values))
        self._completed[key] = outcome.bound
        return outcome.bound

    def _without_penalties(self, program: Program, replies: Sequence[Reply]) -> Program:
        """No optimum moves a column with a reduced cost. Within its tolerance, a dear one lifts the cap."""
        for part, reply in zip(self.form.parts, replies, strict=True):
            if reply.reduced_costs is not None and (dear := np.abs(reply.reduced_costs) > _DEAR).any():
                program = program.fixing(part.columns[dear], reply.values[dear])
        return program

    def _take(self, restricted: Outcome) -> Outcome:
        if restricted.status == "unbounded":
            raise Unbounded
        if restricted.values is not None:
            self._accept(restricted.values)
        return restricted
