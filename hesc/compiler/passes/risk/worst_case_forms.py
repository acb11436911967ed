"""The worst expectation over a Wasserstein set, in its dual form.

For a loss that is the greatest of some pieces, it is the least `multiplier * radius + mean(epigraph)`.
A sample's epigraph variable is the most that a piece reaches, less the multiplier times the distance
(Mohajerin Esfahani and Kuhn, 2018).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from scipy import sparse

from hesc.compiler.arrays import Affine, Axes, Axis, Floats
from hesc.compiler.builder import substitution
from hesc.compiler.ir import NATURE, UPPER, Constraint, Risk
from hesc.compiler.passes.decompose.frames import Frame, Frames
from hesc.compiler.passes.risk.dualise import has_dual
from hesc.compiler.passes.risk.uncertain_costs import add_saddle
from hesc.compiler.polytope import Polytope, polytope_of
from hesc.compiler.sets.box import Box
from hesc.compiler.staged import Ball, Recourse, Saddle, Transport
from hesc.compiler.tangents import Contacts, Curve, Tangents
from hesc.compiler.templates import Rows, Template, elastic, recession, template_of
from hesc.dsl.diagnostics import ModelError, error

_ON_SAMPLES = 'use `support = "samples"`, or a set that stays on the samples'


class Adversary:
    """What nature may do to one risk, as columns of the master."""

    def __init__(self, frames: Frames, frame: Frame, risk: Risk, side: float, tangents: Tangents) -> None:
        assert frame.samples is not None
        self._tangents, self.fineness = tangents, tangents.fineness
        self.saddles: list[Saddle] = []
        self.frames, self.frame, self.risk, self.side = frames, frame, risk, side
        self.samples = frame.samples
        self.target = frames.at(Affine.of_columns((), risk.target), frames.base) * side
        self.transports: list[Transport] = []
        self.balls: list[Ball] = []
        self._premium = Affine.of_numbers((), 0.0)

    def columns(
        self, suffix: str, lower: float = -np.inf, upper: float = np.inf, whole: bool = False
    ) -> Affine:
        """A new column for each sample."""
        name = f"{self.risk.measure}.{suffix}"
        return self.frames.builder.columns(name, self.frame.axes, self.risk.origin, lower, upper, whole)

    def array(self, suffix: str, axes: Axes, lower: float = -np.inf) -> Affine:
        return self.frames.builder.columns(f"{self.risk.measure}.{suffix}", axes, self.risk.origin, lower)

    def scalar(self, suffix: str, lower: float = -np.inf, upper: float = np.inf) -> Affine:
        return self.frames.builder.columns(
            f"{self.risk.measure}.{suffix}", (), self.risk.origin, lower, upper
        )

    def require(self, suffix: str, body: Affine, relation: Literal["<=", ">=", "=="]) -> None:
        self.frames.builder.require(f"{self.risk.measure}.{suffix}", body, relation, self.risk.origin)

    def everywhere(self, scalar: Affine) -> Affine:
        return scalar.take(np.zeros(len(self.samples), np.int64), self.frame.axes)

    def tangents(self, curve: Curve) -> Contacts:
        return self._tangents.of(int(self.risk.target[0]), curve)

    def losses(self) -> Affine:
        """The loss of each sample, with the side that hurts above."""
        if self.risk.feasible is not None:
            return self.violations(self.risk.feasible)
        return replace(self.frames.at(self.risk.loss, self.frame), axes=self.frame.axes) * self.side

    def violations(self, level: int) -> Affine:
        """How far a lower level is from having a feasible point, in each sample."""
        template, values = elastic(self.frames.template(level)), self.columns("violation", 0.0)
        self._add_recourse(template, self.frame.points, values)
        return values

    def epigraphs(self, losses: Affine, slopes: Sequence[float]) -> list[Affine]:
        """What stands for each multiple of the losses in a worst expectation. Call it once, before `mean`."""
        support = self.risk.over.moves_to
        if self.risk.measure == "worst" and support != "box":
            if support == "hull":
                self._require_convex(self._loss())  # Only a convex loss is worst at a corner of the hull.
            support = None
        if support is None:
            return [losses * slope for slope in slopes]
        radius = self.risk.over.radius if self.samples is self.risk.over.samples else 0.0
        multiplier = self.scalar("price", 0.0, np.inf if radius else 0.0)
        self._premium = multiplier * radius
        epigraphs = [self.columns("peak") for _ in slopes]
        for epigraph, slope in zip(epigraphs, slopes, strict=True):
            self.require("stay", epigraph - losses * slope, ">=")
            if support == "samples":
                self.transports.append(
                    Transport(self.risk, epigraph, losses * slope, multiplier, self.samples)
                )
        if support != "samples" and slopes:
            self._add_ball(epigraphs, np.array(slopes), multiplier, radius, support == "hull")
        return epigraphs

    def mean(self, values: Affine) -> Affine:
        """The worst mean of epigraph variables, or of what is at least them."""
        return self.risk.over.worst_mean(self, values) + self._premium

    def nominal_mean(self, values: Affine) -> Affine:
        weights = sparse.csr_array(self.samples.probability[None])
        return Affine((), weights @ values.matrix, weights @ values.constant)

    def _add_recourse(self, template: Template, points: Floats, values: Affine) -> None:
        design = self.frames.base.places.first[template.design]
        self.frames.recourses.append(Recourse(template, points, values.axes, design, values.columns))

    def _add_ball(
        self, epigraphs: list[Affine], slopes: Floats, multiplier: Affine, radius: float, hull: bool
    ) -> None:
        frames, centres, loss = self.frames, self.frame.points, self._loss()
        polytope = self._polytope(loss) if not radius else None
        if polytope is None:
            self._require_convex(loss, concave_will_do=not hull)
        elif self.risk.feasible is None:
            loss = self._loss_template(inline=True)  # The row of a level's value would tie all its hours.
        self._require_own_choices()
        lower, upper = centres.min(axis=0), centres.max(axis=0)
        if not hull:
            # Only the set's own variables move.
            moving = np.flatnonzero(np.isin(frames.expand.nature, self.samples.columns))
            lower[moving] = frames.problem.lower[frames.expand.nature[moving]]
            upper[moving] = frames.problem.upper[frames.expand.nature[moving]]
        felt = loss.felt
        lower, upper = np.where(felt, lower, centres.min(axis=0)), np.where(felt, upper, centres.max(axis=0))
        if polytope is not None:
            lower[:-1], upper[:-1] = (
                side[frames.expand.nature] for side in (frames.problem.lower, frames.problem.upper)
            )
        elif loss.terms is None:
            self._guard_open_ends(loss, lower, upper, multiplier * (1 / slopes.max()))
        declared = None if self.risk.lipschitz is None else frames.at(self.risk.lipschitz, frames.base)
        ball = Ball(
            self.risk,
            self.side,
            loss,
            frames.base.places.first[loss.design],
            centres,
            self.samples.probability,
            radius,
            lower,
            upper,
            hull,
            slopes,
            np.array([epigraph.columns for epigraph in epigraphs]),
            int(multiplier.columns[0]),
            declared,
            polytope,
        )
        if loss.terms is None:
            self.balls.append(ball)
        else:
            self.saddles.append(add_saddle(frames.builder, ball, self.frame.axes))

    def _polytope(self, loss: Template) -> Polytope | None:
        """Where mass moves for free. An LP's worst case on continuous bounds alone is found without it."""
        frames, risk = self.frames, self.risk
        over = risk.over if risk.over.region is not None else Box(risk.over.name, risk.over.origin)
        nature, felt = frames.expand.nature, np.flatnonzero(loss.felt[:-1])
        integer = loss.program.integer.any() or frames.problem.integer[nature[felt]].any()
        if not (integer or loss.terms is not None or (over.region is not None and over.region.size)):
            return None
        polytope = polytope_of(frames.written, over, frames.solve)
        if loss.terms is not None:
            self._require_convex(loss, concave_will_do=True)
            if not has_dual(polytope, felt):
                raise self._unknown(
                    "binary random variables are tied to this loss's random prices",
                    "state the prices in a set of their own",
                )
            return polytope
        moves = abs(polytope.directions[felt]).sum(axis=0) > 0
        endless = polytope.sharing_with(moves) & np.isinf(polytope.upper)
        if endless.any():
            name = frames.problem.name_of(int(nature[(abs(polytope.directions) @ endless).argmax()]))
            raise self._unknown(f"`{name}` is unbounded", "give it bounds")
        return polytope.part(polytope.sharing_with(moves), self.frame.points[0, :-1])

    def _unknown(self, reason: str, hint: str) -> ModelError:
        message = f"{reason}, and its worst case over `{self.risk.over.name}` is unknown"
        return error(message, self.risk.origin, hint)

    def _require_own_choices(self) -> None:
        """Off the samples each loss picks the operation that suits it, so no other loss may read that."""
        frames, problem, risk = self.frames, self.frames.problem, self.risk
        chosen = frames.reach(risk).columns & (problem.owner > UPPER)
        operation = np.isin(problem.owner, problem.owner[chosen])
        for other in problem.risks if chosen.any() else ():
            shared = np.flatnonzero(frames.reach(other).columns & operation)
            if other is not risk and len(shared):
                name = problem.levels[problem.owner[shared[0]]].name
                raise error(
                    f"this and the `{other.measure}` at {other.origin.span} both read decisions of `{name}`, "
                    f"and one operation that suits both all over `{risk.over.name}` is unknown",
                    risk.origin,
                    f"give `{name}` an objective and use `value({name})`; or {_ON_SAMPLES}",
                )

    def _guard_open_ends(self, loss: Template, lower: Floats, upper: Floats, multiplier: Affine) -> None:
        """Where mass can move for ever, the multiplier must be at least the loss's slope far out."""
        ends = [(k, sign) for sign, b in ((-1.0, lower), (1.0, upper)) for k in np.flatnonzero(np.isinf(b))]
        if ends:
            directions = np.zeros((len(ends), len(lower)))
            directions[np.arange(len(ends)), [k for k, _ in ends]] = [sign for _, sign in ends]
            axes = (Axis("direction", tuple(range(1, len(ends) + 1))),)
            far = self.frames.builder.columns(f"{self.risk.measure}.far_slope", axes, self.risk.origin)
            self._add_recourse(recession(loss), directions, far)
            self.require("open_end", multiplier.take(np.zeros(len(ends), np.int64), axes) - far, ">=")

    def _loss(self) -> Template:
        """The loss as one program. Random prices belong in its cost, not in the row of a level's value."""
        if self.risk.feasible is not None:
            return elastic(self.frames.template(self.risk.feasible))
        loss = self._loss_template()
        return loss if loss.terms is None else self._loss_template(inline=True)

    def _require_convex(self, loss: Template, concave_will_do: bool = False) -> None:
        """An LP is convex in its right sides, and concave in its costs."""
        problem, felt = self.frames.problem, self.frames.expand.nature[loss.felt[:-1]]
        around = self.risk.over.samples is not None
        on_samples = _ON_SAMPLES if around else "use `samples`"
        if loss.terms is not None and not (concave_will_do and loss.has_random_cost_alone):
            raise self._unknown(
                "a random variable multiplies a decision, so this loss is not convex in the random variables",
                f"{on_samples}; on the bounds or a polyhedron, "
                "an LP may have random costs or random right sides, but not both",
            )
        if len(whole := loss.own[loss.program.integer[: len(loss.own)]]):
            nested = "; or use `budget` or `polyhedron`" * (loss.terms is None)
            raise self._unknown(
                f"this loss needs the integer decision `{problem.variable_of(int(whole[0])).name}`, "
                "so it is not convex in the random variables",
                f"{on_samples}{nested}; or make the operation continuous, as with time-shared storage",
            )
        if around and problem.integer[felt].any():
            name = problem.variable_of(int(felt[problem.integer[felt]][0])).name
            raise self._unknown(f"this loss reads the binary `{name}`", f"{_ON_SAMPLES}; or use `budget`")

    def _loss_template(self, inline: bool = False) -> Template:
        frames, problem, risk = self.frames, self.frames.problem, self.risk
        reach = frames.reach(risk)
        own, constraints, loss = reach.columns & (problem.owner != NATURE), [], risk.loss * self.side
        for level in frames.levels_in(reach.columns):
            each = problem.levels[level]
            if any(r.level == level and r.follower for r in frames.recourses):
                raise error(
                    f"the upper level needs more of `{each.name}` than a good optimal value, so this loss "
                    "is not convex in the random variables, "
                    f"and its worst case over `{risk.over.name}` is unknown",
                    risk.origin,
                    f"write the loss with `value({each.name})`; or {_ON_SAMPLES}",
                )
            own[problem.owner == level] = own[each.value] = True
            value = Affine.of_columns((), np.array([each.value])) - each.objective
            constraints += [c for c in problem.constraints if c.level == level]
            if inline and each.value not in frames.rows.body.take(np.flatnonzero(reach.rows), ()).columns:
                loss = substitution(np.array([each.value]), each.objective, problem.width)(loss)
                if each.value not in frames.expand(loss).columns:
                    continue
            constraints.append(Constraint(f"{each.name}.value", UPPER, value, "==", each.origin))
        rows = Rows([*frames.rows.constraints, *constraints])
        kept = np.append(reach.rows, np.ones(rows.body.size - len(reach.rows), bool))
        return template_of(risk.measure, problem, frames.expand, own, rows, kept, loss)
