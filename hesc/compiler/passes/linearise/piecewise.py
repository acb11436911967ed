"""Piecewise linear functions. A binary is spent only on a bend that the model gains from cutting."""

import numpy as np

from hesc.compiler.arrays import Affine, Bools, Floats
from hesc.compiler.builder import Builder, Site, counting, pick, repeated, summed
from hesc.compiler.ir import UPPER, Piecewise
from hesc.compiler.passes.linearise.workspace import Workspace, target_of


def _is_per_sample(site: Site) -> bool:
    """Such a curve binds only the samples that need its target, so its argument's row mentions that too."""
    return site.random and site.level == UPPER


def require_domain(builder: Builder, site: Site, curve: Piecewise) -> None:
    if _is_per_sample(site):
        return  # The incremental form implies it.
    builder.require(site, "domain", curve.argument - curve.xs[:, 0], ">=")
    builder.require(site, "domain", curve.argument - curve.xs[:, -1], "<=")


def linearise_piecewise(work: Workspace, curve: Piecewise) -> None:
    site, target = work.site_of_definition(curve), target_of(curve)
    down, up = work.pressure.down[curve.target], work.pressure.up[curve.target]
    slopes = np.diff(curve.ys) / np.diff(curve.xs)
    noise = 1e-12 * (np.abs(slopes[:, 1:]) + np.abs(slopes[:, :-1]))
    hard = (down[:, None] & (np.diff(slopes) < -noise)) | (up[:, None] & (np.diff(slopes) > noise))
    convex = ~hard.any(axis=1) & (not _is_per_sample(site))
    for mask, suffix, sign in ((convex & down, "at_least", 1.0), (convex & up, "at_most", -1.0)):
        value, argument = pick(mask, target, curve.argument)
        segment = counting("segment", slopes.shape[1])
        intercepts = (curve.ys[:, :-1] - slopes * curve.xs[:, :-1])[mask].ravel()
        lines = repeated(argument, segment) * slopes[mask].ravel() + intercepts
        work.builder.require(site, suffix, (repeated(value, segment) - lines) * sign, ">=")
    if not convex.all():
        value, argument = pick(~convex, target, curve.argument)
        _fill_segments(
            work.builder, site, value, argument, curve.xs[~convex], curve.ys[~convex], hard[~convex]
        )


def _fill_segments(
    builder: Builder, site: Site, value: Affine, argument: Affine, xs: Floats, ys: Floats, hard: Bools
) -> None:
    """The incremental form: a segment starts to fill only when the one before it is full."""
    count, segments = len(xs), xs.shape[1] - 1
    filled = builder.columns(site, "filled", (*value.axes, counting("segment", segments)), 0.0, 1.0)
    groups = np.repeat(np.arange(count), segments)
    along, above = (
        total - summed(filled * np.diff(points).ravel(), groups, value.axes) - points[:, 0]
        for total, points in ((argument, xs), (value, ys))
    )
    if _is_per_sample(site):
        height = np.ptp(ys, axis=1)
        along += above * (np.ptp(xs, axis=1) / np.where(height > 0, height, 1.0))
    builder.require(site, "argument", along, "==")
    builder.require(site, "value", above, "==")
    positions = np.arange(filled.size).reshape(count, segments)
    bends = (*value.axes, counting("bend", segments - 1))
    before, after = (
        filled.take(positions[:, :-1].ravel(), bends),
        filled.take(positions[:, 1:].ravel(), bends),
    )
    builder.require(site, "order", pick(~hard.ravel(), after - before)[0], "<=")
    before, after = pick(hard.ravel(), before, after)
    passed = builder.binaries(site, "passed", before.axes)
    builder.require(site, "before", passed - before, "<=")
    builder.require(site, "after", after - passed, "<=")
