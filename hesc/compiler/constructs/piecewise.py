"""Piecewise linear functions. A binary is spent only on a bend that the model gains from cutting."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from hesc.compiler.arrays import Affine, Axes, Bools, Floats, Ints
from hesc.compiler.breakpoints import PROBES
from hesc.compiler.builder import Builder, Site, counting, pick, repeated, summed
from hesc.compiler.forms.workspace import LinearForm, Workspace, target_of
from hesc.compiler.ir import UPPER, Change, Direction, Function, Magnitudes, Range, Restate
from hesc.dsl.diagnostics import Origin


@dataclass(frozen=True, eq=False)
class Piecewise(Function, LinearForm):
    """`target` interpolates the points `(xs, ys)` at `argument`, which must lie between the end points.

    `xs` and `ys` have a row for each element, and `xs` rises strictly. `tolerance` is the greatest
    error where the points approximate a `func`, and None where the modeller gave them.
    """

    target: Ints
    argument: Affine
    xs: Floats
    ys: Floats
    origin: Origin
    tolerance: float | None = None
    is_proven: bool = False
    nouns: ClassVar = "curve", "curves"
    latex: ClassVar = (
        r"$\operatorname{piecewise}$ interpolates linearly between given points, or a function's."
    )

    @property
    def arguments(self) -> tuple[Affine, ...]:
        return (self.argument,)

    @property
    def domain(self) -> tuple[Affine, ...]:
        return -self.argument + self.xs[:, 0], self.argument - self.xs[:, -1]

    def with_arguments(self, change: Change) -> Self:
        return replace(self, argument=change(self.argument))

    def part(self, positions: Ints, axes: Axes) -> Self:
        return replace(super().part(positions, axes), xs=self.xs[positions], ys=self.ys[positions])

    def bounds(self, range_of: Callable[[Affine], Range]) -> Range:
        return self.ys.min(axis=1), self.ys.max(axis=1)

    def monotonicity(self, down: Bools, up: Bools, declared: Range) -> Iterator[Direction]:
        # The argument must stay between the end points, whatever becomes of the result.
        yield self.argument, True, True

    def evaluate(self, points: Floats) -> Floats:
        values = np.array(self.argument.at(points))
        for i, (xs, ys) in enumerate(zip(self.xs, self.ys, strict=True)):
            values[:, i] = np.interp(values[:, i], xs, ys)
        return values

    def magnitudes(self, typical: Callable[[Affine], float]) -> Magnitudes:
        return Magnitudes(figures_like_target=self.ys, apart=self.argument, figures_apart=self.xs)

    def in_units(self, restate: Restate, target: Floats, own: float) -> Self:
        xs, ys = self.xs / own, self.ys / target[:, None]
        return replace(self, argument=restate(self.argument, own), xs=xs, ys=ys)

    def text(self, arguments: list[str], element: int) -> str:
        xs, error = self.xs[element], "" if self.tolerance is None else f", within {self.tolerance:g}"
        return f"piecewise({arguments[0]}; {len(xs)} points on {xs[0]:g} .. {xs[-1]:g}{error})"

    def approximations(self, name: str) -> Iterator[str]:
        if self.tolerance is not None:
            segments = self.xs.shape[1] - 1
            basis = (
                "proven by interval bounds"
                if self.is_proven
                else f"at {PROBES} probes in each, with no proof"
            )
            yield f"`{name}` is within {self.tolerance:g} of its function, in {segments:,} segments, {basis}"

    def require_domain(self, builder: Builder, site: Site) -> None:
        if not _is_per_sample(site):  # Else the incremental form implies it.
            builder.require(site, "domain", self.argument - self.xs[:, 0], ">=")
            builder.require(site, "domain", self.argument - self.xs[:, -1], "<=")

    @classmethod
    def linearise(cls, work: Workspace, constructs: Sequence[Self]) -> None:
        for each in constructs:
            _add_rows(work, each)


def _is_per_sample(site: Site) -> bool:
    """Such a curve binds only the samples that need its target, so its argument's row mentions that too."""
    return site.random and site.level == UPPER


def _add_rows(work: Workspace, curve: Piecewise) -> None:
    site, target = work.site_of_definition(curve), target_of(curve)
    down, up = work.monotonicity.down[curve.target], work.monotonicity.up[curve.target]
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
