"""The safe form of a Wasserstein ball: a multiplier so high that no move pays.

That is the samples' own risk plus the radius times a Lipschitz constant. The constant is proven for all
designs, or else declared, or else estimated by search and then, if possible, proven at the design found.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import sparse

from hesc.backends.methods.robust.search import Search
from hesc.backends.methods.robust.slopes import SlopeBounds, prove_slopes
from hesc.compiler.arrays import Affine, Floats, Ints
from hesc.compiler.builder import counting
from hesc.compiler.ir import NATURE, Problem
from hesc.compiler.passes.chain import Plan
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.program_builder import ProgramBuilder
from hesc.compiler.staged import Ball, Staged
from hesc.dsl.diagnostics import error

_CLIMBS = 3
_MOST_TERMS_SHOWN = 4


@dataclass(eq=False)
class Constant:
    """The greatest element of `limit`, plus `estimate`. The master's `rows` hold the multiplier above it.

    A `local` one is proven at the design found, for moves from the centres.
    """

    ball: Ball
    source: Literal["proven", "declared", "estimated", "local"]
    limit: Affine
    rows: Ints
    text: str
    estimate: float = 0.0

    def at(self, values: Floats) -> float:
        return float(self.limit.at(values).max(initial=0.0)) + self.estimate

    @property
    def row_floors(self) -> Floats:
        return float(self.ball.slopes.max()) * (self.limit.constant + self.estimate)

    @property
    def step(self) -> Step:
        sources = {
            "proven": f"{self.text}, proven over the loss's dual polyhedron",
            "local": f"{self.estimate:.6g} for moves from the samples, proven at the design found",
            "declared": f"{self.text}, as declared",
            "estimated": "estimated by search, as no limit on the loss's dual prices could be proven",
        }
        risk = self.ball.risk
        detail = f"the constant of the `{risk.measure}` over `{risk.over.name}` is {sources[self.source]}"
        return Step("lipschitz", "conservative", detail, (f"at {risk.origin.span}",))

    @property
    def assumptions(self) -> tuple[str, ...]:
        what = f"the loss at {self.ball.risk.origin.span} has the Lipschitz constant"
        if self.source == "declared":
            return (f"{what} {self.text}, as declared; a search did not refute it",)
        estimated = f"{what} {self.estimate:.6g} and is finite on its support, as estimated by search"
        return (estimated,) if self.source == "estimated" else ()


def with_constants(plan: Plan) -> tuple[Staged, list[Constant]]:
    """The master with rows that hold each multiplier above its constant. A ball with no radius gets none."""
    builder, constants = ProgramBuilder(plan.staged.master), []
    program = plan.staged.master.program
    for ball in plan.staged.balls:
        if not ball.radius:
            continue
        proven = prove_slopes(ball, program.lower[ball.design], program.upper[ball.design])
        source: Literal["proven", "declared", "estimated"]
        if proven is not None:
            source, limit = "proven", _proven_limit(builder, ball, proven)
        else:
            source, limit = (
                ("declared", ball.declared) if ball.declared else ("estimated", Affine.of_numbers((), 0))
            )
        multiplier = Affine.of_columns(limit.axes, np.full(limit.size, ball.multiplier))
        name = f"{ball.risk.measure}.lipschitz"
        rows = builder.require(name, multiplier - limit * float(ball.slopes.max()), ">=", ball.risk.origin)
        constants.append(Constant(ball, source, limit, rows, _text(plan, limit)))
    return replace(plan.staged, master=builder.build()), constants


def _proven_limit(builder: ProgramBuilder, ball: Ball, bounds: SlopeBounds) -> Affine:
    axes = (counting("slope", len(bounds.constant)),)

    def times(weights: Floats, columns: Affine) -> Affine:
        return Affine(axes, sparse.csr_array(weights) @ columns.matrix, np.zeros(len(weights)))

    limit = times(bounds.signed, Affine.of_columns((), ball.design)) + bounds.constant
    either = np.flatnonzero(bounds.unsigned.any(axis=0))
    if len(either):
        name, origin = f"{ball.risk.measure}.magnitude", ball.risk.origin
        magnitudes = builder.columns(name, (counting("size", len(either)),), origin)
        for sign in (1.0, -1.0):
            builder.require(
                name, magnitudes - Affine.of_columns((), ball.design[either]) * sign, ">=", origin
            )
        limit += times(bounds.unsigned[:, either], magnitudes)
    return limit


def _text(plan: Plan, limit: Affine) -> str:
    def name(column: int) -> str:
        found = np.flatnonzero(plan.staged.places == column)
        return plan.problem.name_of(int(found[0])) if len(found) else "|size|"

    plain = np.diff(limit.matrix.indptr) == 0
    rows = [f"{limit.constant[plain].max(initial=0.0):.6g}"] if plain.any() or not limit.size else []
    for row in np.flatnonzero(~plain)[:_MOST_TERMS_SHOWN]:
        entries = limit.matrix[[row]]
        terms = [
            f"{a:.6g} * {name(j)}".removeprefix("1 * ")
            for a, j in zip(entries.data, entries.indices, strict=True)
        ]
        rows.append(" + ".join(terms + [f"{limit.constant[row]:.6g}"] * bool(limit.constant[row])))
    rows += ["..."] * bool((~plain).sum() > _MOST_TERMS_SHOWN)
    return rows[0] if len(rows) == 1 else f"max({', '.join(rows)})"


def steepest_rise(search: Search, values: Floats, problem: Problem) -> float:
    """The greatest slope found at a design. Stops with the counter-example if it refutes a declared one."""
    ball, design = search.ball, values[search.ball.design]
    probes = [search.at_centres(design), search.probe(design, search.support.scatter(search.rng))]
    steepest = 0.0
    for climb in range(_CLIMBS):
        points, losses, planes = (
            np.concatenate([getattr(p, f) for p in probes]) for f in ("points", "losses", "planes")
        )
        points, losses, planes = (each[np.isfinite(losses)] for each in (points, losses, planes))
        if not len(points):
            break
        rates, reached = search.support.steepest(points, planes)
        best = np.argsort(-rates)[: 1 + len(rates) // 8]
        probes = [search.probe(design, np.vstack([reached[best], search.support.summits(planes[best])]))]
        for start, loss in zip(best, probes[0].losses, strict=False):
            distance = float(np.abs(reached[start] - points[start]).sum())
            if np.isfinite(loss) and distance:
                steepest = max(steepest, (loss - losses[start]) / distance)
                _refute(ball, values, problem, (points[start], reached[start]), (losses[start], loss))
        if ball.hull and not climb:
            # Chords between samples understate the slope inside their hull.
            steepest = max(steepest, float(np.abs(planes[:, ball.lower < ball.upper]).max(initial=0.0)))
    return steepest


def _refute(
    ball: Ball, values: Floats, problem: Problem, points: tuple[Floats, Floats], losses: tuple[float, float]
) -> None:
    if ball.declared is None:
        return
    declared, distance = float(ball.declared.at(values)[0]), float(np.abs(points[1] - points[0]).sum())
    if losses[1] - losses[0] <= declared * distance + 1e-6 * (abs(losses[0]) + abs(losses[1]) + distance):
        return
    moved = int(np.abs(points[1] - points[0]).argmax())
    name = problem.name_of(int(np.flatnonzero(problem.owner == NATURE)[moved]))
    samples = np.flatnonzero((ball.centres == points[0]).all(axis=1))
    start = f"sample {samples[0] + 1}" if len(samples) else "a point of the support"
    others = ", with other variables," if np.count_nonzero(points[1] - points[0]) > 1 else ""
    rate = (losses[1] - losses[0]) / distance
    raise error(
        f"the declared Lipschitz constant, {declared:.6g} at the design found, is wrong: from {start}, "
        f"moving `{name}` from {points[0][moved]:.6g} to {points[1][moved]:.6g}{others} takes the loss "
        f"from {ball.side * losses[0]:.6g} to {ball.side * losses[1]:.6g}, a slope of {rate:.6g}",
        ball.risk.origin,
        "raise `lipschitz`, or leave it out and let the compiler find it",
    )
