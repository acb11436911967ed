"""Piecewise linear functions. A binary is spent only on a bend that the model gains from cutting."""

import numpy as np

from hesc.compiler.arrays import Affine, Bools, Floats
from hesc.compiler.builder import Builder, Site, counting, pick, repeated, summed
from hesc.compiler.ir import UPPER, Piecewise
from hesc.compiler.passes.workspace import Workspace, target_of


def require_domain(builder: Builder, site: Site, curve: Piecewise) -> None:
    builder.require(site, "domain", curve.argument - curve.xs[:, 0], ">=")
    builder.require(site, "domain", curve.argument - curve.xs[:, -1], "<=")


def linearise_piecewise(work: Workspace, curve: Piecewise) -> None:
    site, target = work.site_of_definition(curve), target_of(curve)
    down, up = work.pressure.down[curve.target], work.pressure.up[curve.target]
    slopes = np.diff(curve.ys) / np.diff(curve.xs)
    noise = 1e-12 * (np.abs(slopes[:, 1:]) + np.abs(slopes[:, :-1]))
    hard = (down[:, None] & (np.diff(slopes) < -noise)) | (up[:, None] & (np.diff(slopes) > noise))
    # In a sample, only rows that lead to the target are kept, so there its own rows must imply the domain.
    convex = ~hard.any(axis=1) & (not site.random or site.level != UPPER)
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
    for suffix, total, points in (("argument", argument, xs), ("value", value, ys)):
        rise = summed(filled * np.diff(points).ravel(), groups, value.axes)
        builder.require(site, suffix, total - rise - points[:, 0], "==")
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
