"""The worst point of a polytope at one design: found by alternating LPs, and proven by a MILP.

With integer recourse the loss is the least of one LP for each choice of the integers. The MILP then takes the
choices met so far, and the best choice at its point joins them (Zhao and Zeng, 2012).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hesc.backends.methods.robust.generation.by_complementarity import least_violation
from hesc.backends.methods.robust.generation.by_duality import dual_excess, slope_limits
from hesc.backends.methods.robust.generation.moving_points import MovingPoint, rates_at_kink
from hesc.backends.methods.robust.generation.system import Milp, System, system_of
from hesc.backends.methods.subproblem import Subproblem, SubproblemFailed
from hesc.backends.settings import Clock, Settings
from hesc.backends.solvers.guarded import solve_program
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Bools, Floats
from hesc.compiler.builder import spread, times
from hesc.compiler.polytope import Polytope
from hesc.compiler.staged import Ball

TOLERANCE = 1e-7
_STALLED = 1e-5
"""A violation this small that leads to no worse point is a solver's noise."""
_BEYOND_FEASIBLE = 3e-6
_OBJECTIVE_SCALE = 1e3
_MOST_STEPS, _BEST_STARTS, _RANDOM_STARTS = 20, 2, 2
_MOST_SECANTS, _MOST_APART = 300, 4
_FAR_OFF, _NEARLY = 0.05, 0.5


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
        ranked = sorted(map(self._evaluate, known), key=lambda each: -each.loss)
        planes = self._rng.normal(size=(_RANDOM_STARTS, len(known[0])))
        self._apart = [self._evaluate(point) for point in self._by_secants()]
        for start in (*ranked[:_BEST_STARTS], *self._apart[:_BEST_STARTS]):
            self._climb(start)
        for plane in planes:
            self._climb(self._evaluate(self._summit(plane)))

    def findings(self) -> list[Floats]:
        """The worst point. Where the master is far off, also some nearly as bad in other coordinates."""
        if not _FAR_OFF * abs(self.known_loss) < self.worst.loss - self.known_loss < np.inf:
            return [self.worst.point]
        floor = self.known_loss + _NEARLY * (self.worst.loss - self.known_loss)
        return [
            self.worst.point,
            *(e.point for e in self._apart[1:] if e.loss > floor and e is not self.worst),
        ]

    def moving_point(self, followed: Floats) -> MovingPoint | None:
        """The worst point as it follows some columns of the design, if two choices meet there."""
        if len(self._choices) < 2 or np.isinf(self.worst.loss):
            return None
        planes, feasible, weights = self._planes(self.worst.point)
        if (v := self._kink(planes, feasible)) is None:
            return None
        point = self._polytope.point(v)
        heights = planes @ point
        level = np.where(feasible, heights[feasible].min(initial=np.inf), _BEYOND_FEASIBLE)
        active = np.flatnonzero(heights <= level + TOLERANCE * np.maximum(np.abs(level), 1.0))
        in_design = self.ball.loss.links.slopes(
            weights[active], point[None].repeat(len(active), 0), len(followed)
        )
        in_v = planes[active, :-1] @ self._polytope.directions
        rates = rates_at_kink(self.ball, v, in_v, in_design, feasible[active].astype(float), followed)
        return None if rates is None else MovingPoint(self.ball, v, self._design, rates)

    def _by_secants(self) -> list[Floats]:
        """A tangent misses a kink, such as the start of shedding. So each coordinate is tried at its end.

        Each later point leaves out the coordinates of those before it.
        """
        polytope = self._polytope
        if not 0 < polytope.size <= _MOST_SECANTS:
            return []
        steps = np.vstack([np.zeros(len(polytope.offset)), polytope.directions.T.toarray()])
        points = np.column_stack([polytope.offset + steps, np.ones(len(steps))])
        reply = self._convex.solve(np.ascontiguousarray((self._links @ points.T).T))
        gains = (
            reply.values[1:] - reply.values[0]
            if reply.feasible.all()
            else (reply.values * ~reply.feasible)[1:]
        )
        found: list[Floats] = []
        while len(found) < _MOST_APART and (gains > 0).any():
            self._highest.set_cost(np.arange(polytope.size), -gains)
            if (v := self._highest.solve().values) is None:
                break
            found.append(polytope.point(v))
            gains = np.where(v > TOLERANCE, 0.0, gains)
        return found

    def prove(self, margin: float, share: float, clock: Clock) -> float:
        """A limit on the loss, within `margin` of the worst. It gives up once that has risen by `share`."""
        enough = self.worst.loss + margin + share * max(abs(self.worst.loss), TOLERANCE)
        proven = np.inf
        while np.isfinite(self.worst.loss) and self.worst.loss <= enough and not clock.expired:
            before, choices = self.worst.loss, len(self._choices)
            limit, excess, is_loss, point = self._separate(margin, clock)
            if excess <= TOLERANCE:
                return limit
            proven = min(proven, limit + excess * max(abs(limit), 1.0)) if is_loss else proven
            if point is not None:
                self._climb(self._evaluate(point))
            if not exceeds(proven, self.worst.loss + margin) and np.isfinite(proven):
                return max(min(proven, self.worst.loss + margin), self.worst.loss)
            if not exceeds(self.worst.loss, before) and len(self._choices) == choices:
                return limit if excess <= _STALLED else proven
        return proven

    def _separate(self, margin: float, clock: Clock) -> tuple[float, float, bool, Floats | None]:
        """A limit, a bound on how far it is exceeded, whether that is a share of the loss, and the point."""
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
        by_duality, limit = is_loss, self.worst.loss
        slopes = [slope_limits(system, limit, clock) if by_duality else None for system in systems]
        is_loss = by_duality and all(each is not None for each in slopes)
        # Where the bound is no figure of the loss, only a higher limit can make use of the margin.
        limit += margin * (not is_loss)
        scale = max(abs(limit), 1.0)
        for system, within in zip(systems, slopes, strict=True):
            if by_duality:
                each = dual_excess(model, v, polytope, system, limit, within) * (1 / scale)
            else:
                each = least_violation(model, v, polytope, system, limit)
            model.hold(excess - each * _OBJECTIVE_SCALE, "<=")
        model.optimise(excess, maximize=True)
        gap = max(TOLERANCE / 2, is_loss * margin / scale) * _OBJECTIVE_SCALE
        outcome = Session(model.build().program, integer_tolerance=1e-9, absolute_gap=gap).solve(clock, 0.05)
        self.milps += 1
        point = None if outcome.values is None else polytope.point(v.at(outcome.values))
        # Zero is always feasible, so a solver that says otherwise has proven nothing.
        bound = -outcome.bound / _OBJECTIVE_SCALE
        return limit, bound if bound >= -_STALLED else np.inf, is_loss, point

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
            planes, feasible, _ = self._planes(start.point)
            if choices == 1:
                point: Floats | None = self._summit(planes[0])
            else:
                point = None if (v := self._kink(planes, feasible)) is None else self._polytope.point(v)
            reached = start if point is None else self._evaluate(point)
            if exceeds(reached.loss, start.loss):
                start = reached
            elif len(self._choices) == choices:
                break
        return None

    def _deepen(self) -> None:
        """Of the points with no feasible operation, the master learns most from one far beyond the edge."""
        planes, feasible, _ = self._planes(self.worst.point, [self._convex])
        if not feasible[0] and np.isinf((deeper := self._evaluate(self._summit(planes[0]))).loss):
            self.worst = deeper

    def _planes(self, point: Floats, lps: list[Subproblem] | None = None) -> tuple[Floats, Bools, Floats]:
        """The tangent of each choice's value, or else of its least violation; which it is; and the duals."""
        lps = lps or [each.subproblem for each in self._choices.values()]
        replies = [each.solve((self._links @ point)[None]) for each in lps]
        weights = np.vstack([each.weights for each in replies])
        planes = (self._links.T @ weights.T).T
        planes[:, -1] += np.concatenate([each.values for each in replies]) - planes @ point
        return planes, np.concatenate([each.feasible for each in replies]), weights

    def _summit(self, plane: Floats) -> Floats:
        polytope = self._polytope
        self._highest.set_cost(np.arange(polytope.size), -(polytope.directions.T @ plane[:-1]))
        values = self._highest.solve().values
        return self.ball.centres[0] if values is None else polytope.point(values)

    def _kink(self, planes: Floats, feasible: Bools) -> Floats | None:
        """Where the least plane is highest. The choices that are not feasible are kept so."""
        polytope, model = self._polytope, Milp()
        v, height = (
            model.new(np.zeros(polytope.size), 1.0, polytope.binary),
            model.new(np.array([-np.inf]), np.inf),
        )
        heights = times(planes[:, :-1] @ polytope.directions, v) + planes @ np.append(polytope.offset, 1.0)
        model.hold(times(polytope.matrix, v) - polytope.limit, "<=")
        model.hold(
            heights - spread(height, len(planes)) * feasible.astype(float) - _BEYOND_FEASIBLE * ~feasible,
            ">=",
        )
        model.optimise(height, maximize=True)
        values = Session(model.build().program).solve().values
        return None if values is None else np.clip(v.at(values), 0.0, 1.0)
