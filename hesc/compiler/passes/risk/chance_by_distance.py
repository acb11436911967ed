"""A chance constraint over a Wasserstein set, exactly, where the random variables have fixed coefficients.

At most a share `risk` may fail if and only if the nearest samples of that mass are in all at least the radius
away from failing: `risk * t - mean(max(t - distance, 0)) >= radius` for some t (Chen, Kuhn and Wiesemann,
2024). A binary marks each sample that fails as it is. Its M is the sample's excess over the row's quantile,
which needs no bound on the design (Ho-Nguyen, Kilinc-Karzan, Kucukyavuz and Lee, 2022).

Within a distance d, a row rises by moving its steepest coordinates to their bounds, one slope after another.
That is the least of some affine pieces in d, so where a bound is within reach a binary chooses the piece.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hesc.compiler.affine_losses import affine_event
from hesc.compiler.arrays import Affine, Bools, Floats, Ints, selection
from hesc.compiler.builder import Builder, Site, counting, joined, spread, times
from hesc.compiler.ir import NATURE, UPPER, Definition, Problem, Risk, Samples
from hesc.compiler.parametric import Expansion
from hesc.compiler.passes.rewrite import Rewrite, Step
from hesc.compiler.passes.risk.required_probability import required_probability
from hesc.compiler.sets.empirical import nominal

_MOST_PIECES = 2000
_TIE = 1e-9


@dataclass(frozen=True, eq=False)
class _Row:
    """The random part of a row, in units of its steepest slope, at the `samples` that can be near failing.

    Within a distance d it reaches `min(heights[n] + slopes * d)`, and never more than `highest`.
    """

    unit: float
    quantile: float
    highest: float
    samples: Ints
    slopes: Floats
    heights: Floats


def chance_by_distance(problem: Problem) -> Rewrite:
    builder, steps = Builder(problem), []
    definitions: list[Definition] = []
    for each in problem.definitions:
        if isinstance(each, Risk) and (step := _add_chance(problem, builder, each)):
            # The check reads the event on the samples, so they must still be run.
            zero = builder.columns(Site("probability", UPPER, each.origin), "samples", ())
            each = Risk(
                zero.columns, "expectation", Affine.of_numbers((), 0.0), nominal(each.over), each.origin
            )
            steps.append(step)
        definitions.append(each)
    if not steps:
        return Rewrite(problem)
    exact = replace(builder.build(), definitions=tuple(definitions))
    return Rewrite(exact, tuple(steps), lambda points: points[:, : problem.width])


def _add_chance(problem: Problem, builder: Builder, risk: Risk) -> Step | None:
    event, samples = affine_event(problem, risk), risk.over.samples
    if event is None or samples is None or not 0 < (level := required_probability(problem, risk)) < 1:
        return None
    rows = Expansion(problem)(event)
    if rows.coefficients[:, :-1].count_nonzero():
        return None
    slopes = rows.constants[
        :, np.searchsorted(np.flatnonzero(problem.owner == NATURE), samples.columns)
    ].toarray()
    places = rows.rows, rows.columns
    matrix = sparse.csr_array(
        (rows.coefficients[:, [-1]].toarray()[:, 0], places), (rows.height, problem.width)
    )
    certain = Affine((), matrix, rows.constants[:, [-1]].toarray()[:, 0])
    share, unit = 1 - level, risk.over.radius / (1 - level)
    reach = _reach(samples, slopes.any(axis=0), share, risk.over.radius)
    random = {m: _row(problem, samples, slopes[m], share, reach) for m in np.flatnonzero(slopes.any(axis=1))}
    if sum(np.isfinite(row.heights[:, 1:]).sum() for row in random.values()) > _MOST_PIECES:
        return None
    site, width, count = Site("probability", UPPER, risk.origin), builder.width, len(samples)
    axes, mass = (counting("sample", count),), samples.probability
    fails, threshold = (
        builder.binaries(site, "fails", axes),
        builder.columns(site, "threshold", (), 0.0, reach / unit),
    )
    distances, nearer = (
        builder.columns(site, name, axes, 0.0, reach / unit) for name in ("distance", "nearer")
    )
    builder.require(site, "level", Affine.of_columns((), risk.target) - level, "==")
    builder.require(site, "radius", threshold - times(mass / share, nearer) - 1.0, ">=")
    builder.require(site, "nearer", nearer + distances - spread(threshold, count), ">=")
    builder.require(site, "safe", distances + (fails - 1.0) * (reach / unit), "<=")
    most = np.ceil(share * count - _TIE) - 1 if np.ptp(mass) <= _TIE / count else share * count
    builder.require(site, "share", times(mass * count, fails) - most, "<=")
    bodies = [certain.take(np.flatnonzero(~slopes.any(axis=1)), ())]
    for m, row in random.items():
        design = certain.take(np.array([m]), ()) * (1 / row.unit)
        bodies += _rows(
            builder,
            replace(site, name=f"probability.row{m + 1}"),
            row,
            design,
            fails,
            distances * unit,
            reach,
        )
    body = joined(bodies, ())
    builder.require(site, "holds", replace(body, axes=(counting("row", body.size),)), "<=")
    detail = f"over `{risk.over.name}`, by each sample's distance from failing"
    binaries = int(builder.build().integer[width:].sum())
    return Step(
        "chance-by-distance", "exact", f"{detail}, with {binaries:,} binaries", (f"at {risk.origin.span}",)
    )


def _reach(samples: Samples, felt: Bools, share: float, radius: float) -> float:
    """A limit on the least t that serves. Two samples' distances from failing differ by at most their own."""
    reach, count = radius / share + float(np.ptp(samples.values[:, felt], axis=0).sum()), len(samples)
    if np.ptp(samples.probability) > _TIE / count:
        return reach
    # The left side is concave in t, and this is its least slope above zero.
    return min(reach, radius / (share - (float(np.ceil(share * count - _TIE)) - 1) / count))


def _row(problem: Problem, samples: Samples, slopes: Floats, share: float, reach: float) -> _Row:
    unit, columns = float(np.abs(slopes).max()), samples.columns[slopes != 0]
    values, slopes = samples.values[:, slopes != 0], slopes[slopes != 0] / unit
    ends, heights = np.where(slopes > 0, problem.upper[columns], problem.lower[columns]), values @ slopes
    order = np.argsort(-heights)
    quantile = heights[
        order[np.searchsorted(np.cumsum(samples.probability[order]), share - _TIE / len(order))]
    ]
    near = np.flatnonzero(heights + reach > quantile)
    rooms, levels = np.abs(ends - values[near]), np.unique(np.abs(slopes))[::-1]
    pieces = np.full((len(near), len(levels)), np.inf)
    for j, level in enumerate(levels):
        steeper = np.abs(slopes) > level
        reached = rooms[:, steeper].sum(axis=1) < reach
        pieces[reached, j] = heights[near[reached]] + rooms[reached][:, steeper] @ (
            np.abs(slopes[steeper]) - level
        )
    highest = float(slopes @ ends) if (rooms.sum(axis=1) < reach).any() else np.inf
    return _Row(unit, float(quantile), highest, near, levels, pieces)


def _rows(
    builder: Builder, site: Site, row: _Row, design: Affine, fails: Affine, distances: Affine, reach: float
) -> list[Affine]:
    """What is at most zero if the row holds within its distance of each sample."""
    sample, piece = np.nonzero(np.isfinite(row.heights))
    later, count = np.flatnonzero(piece), len(sample)
    chosen = builder.binaries(site, "piece", (counting("piece", len(later)),))
    everywhere = Affine.of_numbers((), 0.0)
    quantile = design + row.quantile
    if np.isfinite(row.highest):
        everywhere = builder.binaries(site, "always", ())
        quantile += everywhere * (row.highest - row.quantile)
    # A sample's first piece holds unless a later one is chosen.
    instead = (
        selection(sample, len(row.samples), 1.0 * (piece == 0)) @ selection(sample[later], len(row.samples)).T
    )
    waived = (
        times(instead - selection(later, count).T, chosen)
        + (piece > 0).astype(float)
        + spread(everywhere, count)
    )
    heights, slopes, numbers = row.heights[sample, piece], row.slopes[piece], row.samples[sample]
    excess = heights - row.quantile
    reached = spread(design, count) + distances.take(numbers, ()) * slopes + heights
    relief = fails.take(numbers, ()) * np.maximum(excess, 0.0) + waived * np.maximum(
        excess + slopes * reach, 0.0
    )
    return [quantile, reached - relief]
