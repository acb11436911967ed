"""The worst point of a polytope at one design: found by alternating LPs, and proven by a MILP.

With integer recourse the loss is the least of one LP for each choice of the integers. The MILP then takes the
choices met so far, and the best choice at its point joins them (Zhao and Zeng, 2012).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hesc.backends.methods.robust.generation.by_complementarity import least_violation
from hesc.backends.methods.robust.generation.by_duality import dual_excess, slope_limits
from hesc.backends.methods.robust.generation.system import Milp, System, system_of
from hesc.backends.methods.subproblem import Subproblem, SubproblemFailed
from hesc.backends.settings import Clock, Settings
from hesc.backends.solvers.guarded import solve_program
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Floats
from hesc.compiler.builder import spread, times
from hesc.compiler.polytope import Polytope
from hesc.compiler.staged import Ball

TOLERANCE = 1e-7
_STALLED = 1e-5
"""A violation this small that leads to no worse point is a solver's noise."""
_BEYOND_FEASIBLE = 3e-6
_OBJECTIVE_SCALE = 1e3
_MOST_STEPS, _RANDOM_STARTS = 20, 4


@dataclass(frozen=True, eq=False)
class Scenario:
    """A point, and the loss there. That is infinite where no operation is feasible."""

    point: Floats
    loss: float


@dataclass(frozen=True, eq=False)
class _Choice:
    """The LP that is left of the loss at some integers. `operation` is feasible at `point`."""

    subproblem: Subproblem
    point: Floats
    operation: Floats


def exceeds(loss: float, limit: float) -> bool:
    return loss > limit + TOLERANCE * max(abs(limit), 1.0) if np.isfinite(limit) else loss > limit


class WorstPoint:
    """`worst` is the worst scenario known at the design. `milps` counts those solved, over all designs."""

    def __init__(self, ball: Ball, settings: Settings) -> None:
        assert ball.polytope is not None
        self.ball, self.milps, self._settings = ball, 0, settings
        self._polytope, self._vertices = ball.polytope, ball.polytope.vertices()
        self._integers = np.flatnonzero(ball.loss.program.integer)
        self._convex, self._rng = Subproblem(ball.loss), np.random.default_rng(settings.seed)
        self._highest = Session(self._polytope.program)

    def search(self, design: Floats, known: list[Floats]) -> None:
        """Start on a design, by climbing from the `known` points and from some others."""
        self._design, self._links = design, self.ball.loss.links.given(design)
        self._choices: dict[bytes, _Choice] = {}
        self._seen: dict[bytes, Scenario] = {}
        self.worst = Scenario(known[0], -np.inf)
        self.known_loss = max(self._evaluate(point).loss for point in known)
        planes = self._rng.normal(size=(_RANDOM_STARTS, len(known[0])))
        for point in (*known, *map(self._summit, planes)):
            self._climb(self._evaluate(point))

    def prove(self, margin: float, enough: float, clock: Clock) -> float:
        """A limit on the loss, within `margin` of the worst. It gives up once the loss is above `enough`."""
        proven = np.inf
        while np.isfinite(self.worst.loss) and self.worst.loss <= enough and not clock.expired:
            before, choices, limit = self.worst.loss, len(self._choices), self.worst.loss + margin
            excess, is_loss, point = self._separate(limit, clock)
            scale = max(abs(limit), 1.0)
            if excess <= TOLERANCE:
                return limit
            proven = min(proven, limit + excess * scale) if is_loss else proven
            if point is not None:
                self._climb(self._evaluate(point))
            if not exceeds(proven, self.worst.loss + margin) and np.isfinite(proven):
                return max(min(proven, self.worst.loss + margin), self.worst.loss)
            if not exceeds(self.worst.loss, before) and len(self._choices) == choices:
                return limit if excess <= _STALLED else proven
        return proven

    def _separate(self, limit: float, clock: Clock) -> tuple[float, bool, Floats | None]:
        """A bound on how far `limit` is exceeded, whether that is a share of the loss, and the point."""
        # The loss of one LP is convex, and so worst at a vertex.
        polytope = self._vertices if len(self._choices) == 1 else self._polytope
        systems = [self._system(each, polytope) for each in self._choices.values()]
        continuous = np.any([each.felt for each in systems], axis=0) & ~polytope.binary
        mixed = (polytope.sharing_with(continuous) & polytope.binary).any()
        model, is_loss = Milp(), not (mixed or (len(systems) > 1 and continuous.any()))
        v, excess = (
            model.new(np.zeros(polytope.size), 1.0, polytope.binary),
            model.new(np.array([-np.inf]), np.inf),
        )
        model.hold(times(polytope.matrix, v) - polytope.limit, "<=")
        by_duality = is_loss
        for system in systems:
            if by_duality:
                slopes = slope_limits(system, clock)
                is_loss &= slopes is not None
                each = dual_excess(model, v, polytope, system, limit, slopes) * (1 / max(abs(limit), 1.0))
            else:
                each = least_violation(model, v, polytope, system, limit)
            model.hold(excess - each * _OBJECTIVE_SCALE, "<=")
        model.optimise(excess, maximize=True)
        gap = TOLERANCE * _OBJECTIVE_SCALE / 2
        outcome = Session(model.build().program, integer_tolerance=1e-9, absolute_gap=gap).solve(clock, 0.05)
        self.milps += 1
        point = None if outcome.values is None else polytope.point(v.at(outcome.values))
        # Zero is always feasible, so a solver that says otherwise has proven nothing.
        bound = -outcome.bound / _OBJECTIVE_SCALE
        return bound if bound >= -_STALLED else np.inf, is_loss, point

    def _system(self, choice: _Choice, polytope: Polytope) -> System:
        return system_of(self.ball.loss.program, self._links, polytope, choice.point, choice.operation)

    def _evaluate(self, point: Floats) -> Scenario:
        if (key := point.tobytes()) not in self._seen:
            scenario = self._seen[key] = Scenario(point, self._loss(point))
            if scenario.loss > self.worst.loss:
                self.worst = scenario
        return self._seen[key]

    def _loss(self, point: Floats) -> float:
        loss, shift = self.ball.loss, self._links @ point
        if not len(self._integers):
            reply = self._convex.solve(shift[None], keep=not self._choices)
            if reply.feasible[0] and reply.decisions is not None:
                self._choices[b""] = _Choice(self._convex, point, reply.decisions[0])
            return float(reply.values[0]) if reply.feasible[0] else np.inf
        settings = replace(
            self._settings, gap=min(self._settings.gap / 10, 1e-6), clock=self._settings.clock.overtime()
        )
        outcome = solve_program(loss.shifted(shift), settings)
        if outcome.status not in ("optimal", "infeasible") and (
            outcome.values is None or settings.clock.expired
        ):
            raise SubproblemFailed(loss.name)
        if outcome.values is not None:
            whole = np.round(outcome.values[self._integers]) + 0.0
            if whole.tobytes() not in self._choices:
                fixed = Subproblem(replace(loss, program=loss.program.fixing(self._integers, whole)))
                self._choices[whole.tobytes()] = _Choice(fixed, point, outcome.values)
        return outcome.objective

    def _climb(self, start: Scenario) -> None:
        """Go to where the least of the choices' tangent planes is highest, while that raises the loss."""
        for _ in range(_MOST_STEPS):
            if np.isinf(self.worst.loss):
                return self._deepen()
            choices = len(self._choices)
            planes, feasible = zip(
                *(self._plane(c.subproblem, start.point) for c in self._choices.values()), strict=True
            )
            point = (
                self._summit(planes[0]) if choices == 1 else self._kink(np.array(planes), np.array(feasible))
            )
            reached = start if point is None else self._evaluate(point)
            if exceeds(reached.loss, start.loss):
                start = reached
            elif len(self._choices) == choices:
                break
        return None

    def _deepen(self) -> None:
        """Of the points with no feasible operation, the master learns most from one far beyond the edge."""
        plane, feasible = self._plane(self._convex, self.worst.point)
        if not feasible and np.isinf((deeper := self._evaluate(self._summit(plane))).loss):
            self.worst = deeper

    def _plane(self, subproblem: Subproblem, point: Floats) -> tuple[Floats, bool]:
        """The tangent of an LP's value, or else of its least violation."""
        reply = subproblem.solve((self._links @ point)[None])
        plane: Floats = self._links.T @ reply.weights[0]
        plane[-1] += reply.values[0] - plane @ point
        return plane, bool(reply.feasible[0])

    def _summit(self, plane: Floats) -> Floats:
        polytope = self._polytope
        self._highest.set_cost(np.arange(polytope.size), -(polytope.directions.T @ plane[:-1]))
        values = self._highest.solve().values
        return self.ball.centres[0] if values is None else polytope.point(values)

    def _kink(self, planes: Floats, feasible: Floats) -> Floats | None:
        """The choices that are not feasible here are kept so."""
        polytope, model = self._polytope, Milp()
        v, height = (
            model.new(np.zeros(polytope.size), 1.0, polytope.binary),
            model.new(np.array([-np.inf]), np.inf),
        )
        heights = times(planes[:, :-1] @ polytope.directions, v) + planes @ np.append(polytope.offset, 1.0)
        model.hold(times(polytope.matrix, v) - polytope.limit, "<=")
        model.hold(
            heights - spread(height, len(planes)) * (1.0 * feasible) - _BEYOND_FEASIBLE * ~feasible, ">="
        )
        model.optimise(height, maximize=True)
        values = Session(model.build().program).solve().values
        return None if values is None else polytope.point(v.at(values))
