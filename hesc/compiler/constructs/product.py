"""An integer times a bounded decision."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from hesc.compiler.arrays import Affine, Axis, Bools, Floats, Ints
from hesc.compiler.builder import Site, counting, pick, repeated, summed
from hesc.compiler.forms.digits import SMALL_RANGE, Digits, Expansion
from hesc.compiler.forms.short_products import shorten_products
from hesc.compiler.forms.workspace import LinearForm, Workspace, target_of
from hesc.compiler.ir import UPPER, Change, Direction, Function, Magnitudes, Range, Restate
from hesc.compiler.propagation import rows_of_entries
from hesc.compiler.usage import part_of_definition
from hesc.dsl.diagnostics import Origin


@dataclass(frozen=True, eq=False)
class Product(Function, LinearForm):
    """`target = left * right`.

    Where `scales_design` holds, `left` has only random columns and `right` none, nor any defined from
    them: the product is linear once a sample is known, and is never linearised. Otherwise `left`
    takes whole values only (integer columns, whole coefficients and constant).
    """

    target: Ints
    left: Affine
    right: Affine
    origin: Origin
    scales_design: bool = False
    nouns: ClassVar = "product", "products"
    bilinear: ClassVar = True

    @property
    def arguments(self) -> tuple[Affine, ...]:
        return self.left, self.right

    def with_arguments(self, change: Change) -> Self:
        return replace(self, left=change(self.left), right=change(self.right))

    def bounds(self, range_of: Callable[[Affine], Range]) -> Range:
        left, right = range_of(self.left), range_of(self.right)
        with np.errstate(invalid="ignore"):
            corners = np.array([a * b for a in left for b in right])
        corners[np.isnan(corners)] = 0.0
        return corners.min(axis=0), corners.max(axis=0)

    def monotonicity(self, down: Bools, up: Bools, declared: Range) -> Iterator[Direction]:
        least, most = self.left.extent(*declared)
        same, opposite = (most > 0) | (least >= 0), least < 0
        yield self.left, down | up, down | up
        yield self.right, down & same | up & opposite, up & same | down & opposite

    def evaluate(self, points: Floats) -> Floats:
        return self.left.at(points) * self.right.at(points)

    def magnitudes(self, typical: Callable[[Affine], float]) -> Magnitudes:
        factor = typical(self.left) if self.scales_design else 1.0
        return Magnitudes((self.right * factor,), factor=factor)

    def in_units(self, restate: Restate, target: Floats, own: float) -> Self:
        return replace(self, left=restate(self.left, own), right=restate(self.right, target / own))

    def text(self, arguments: list[str], element: int) -> str:
        return f"({arguments[0]}) * ({arguments[1]})"

    @classmethod
    def linearise(cls, work: Workspace, constructs: Sequence[Self]) -> None:
        parts = (part_of_definition(each, _eliminate_fixed_factors(work, each)) for each in constructs)
        products = [_with_fewer_values_left(work, each) for each in parts if len(each.target)]
        short, digits = shorten_products(work, products), Digits(work)
        for product in products:
            rest = part_of_definition(product, ~short[product.target])
            if len(rest.target):
                _multiply_out(work, digits, rest)


def _eliminate_fixed_factors(work: Workspace, product: Product) -> Bools:
    """Write out the elements that have a factor of known value, and return a mask of the others."""
    rest = np.ones(len(product.target), bool)
    for factor, other in (product.arguments, product.arguments[::-1]):
        least, most = work.declared_range(factor)
        fixed = rest & (least == most)
        work.builder.eliminate(product.target[fixed], other.take(np.flatnonzero(fixed), ()) * least[fixed])
        rest &= ~fixed
    return rest


def _with_fewer_values_left(work: Workspace, product: Product) -> Product:
    """Of two integer factors, the one with the shorter range is the cheaper to expand."""
    if not work.problem.integer[product.right.matrix.indices].all():
        return product
    steps = work.problem.upper - work.problem.lower
    left, right = (steps[factor.matrix.indices].sum() for factor in product.arguments)
    return replace(product, left=product.right, right=product.left) if right < left else product


def _multiply_out(work: Workspace, digits: Digits, product: Product) -> None:
    """Multiply out: the constant of the left factor, then each of its integer columns."""
    site, left, right = work.site_of_definition(product), product.left, product.right
    elements, weights = rows_of_entries(left.matrix), left.matrix.data
    single = np.array_equal(elements, np.arange(left.size))
    factors = right.take(elements, left.axes if single else (counting("term", len(elements)),))
    down, up = (
        work.monotonicity.down[product.target][elements],
        work.monotonicity.up[product.target][elements],
    )
    down, up = np.where(weights > 0, down, up), np.where(weights > 0, up, down)
    total, tied = right * left.constant, np.zeros(left.size, bool)
    for mask, expansion in digits.expand(site, left.matrix.indices.astype(np.int64)):
        (factor,), own = pick(mask, factors), elements[mask]
        total += summed(factor * (weights[mask] * expansion.least), own, left.axes)
        if expansion.span == 0:
            continue
        # Where a binary is given to the level and offsets the factor, shares turn four rows into one.
        given = site.level != UPPER and (work.problem.owner[left.matrix.indices[mask]] == UPPER).all()
        offset = given and (down & up)[mask].all() and left.constant[own].any()
        if expansion.span <= SMALL_RANGE and (expansion.span > 1 or offset):
            steps = _split_by_value(work, site, factor, expansion)
        elif expansion.span == 1 and single:
            rest = target_of(product).take(own, factor.axes) - total.take(own, factor.axes)
            _tie_to_bits(work, site, rest * (1 / weights[mask]), factor, expansion, down[mask], up[mask])
            tied[own] = True
            continue
        else:
            steps = _sum_over_bits(work, site, factor, expansion, down[mask], up[mask])
        total += summed(steps * weights[mask], own, left.axes)
    work.builder.eliminate(product.target[~tied], total.take(np.flatnonzero(~tied), ()))


def _range_of_factor(work: Workspace, site: Site, factor: Affine, count: int) -> tuple[Floats, Floats]:
    least, most = -work.big_ms.above(site, "least", -factor), work.big_ms.above(site, "most", factor)
    return np.repeat(least, count), np.repeat(most, count)


def _split_by_value(work: Workspace, site: Site, factor: Affine, expansion: Expansion) -> Affine:
    """Split `factor` into a share for each value of the integer, zero for all but the one that it takes.

    This is the convex hull. For a given integer all its rows but one are mere bounds on the shares.
    """
    builder, count = work.builder, expansion.span + 1
    axes = (*factor.axes, counting("step", count, start=0))
    positions = np.arange(factor.size * count).reshape(-1, count)
    bits = expansion.binaries(factor)
    # The value is k where bit k is set and bit k + 1 is not.
    taken = summed(bits, positions[:, 1:].ravel(), axes) - summed(bits, positions[:, :-1].ravel(), axes)
    taken += (positions.ravel() % count == 0).astype(float)
    least, most = _range_of_factor(work, site, factor, count)
    shares = builder.columns(site, "share", axes, np.where(least == 0, 0.0, -np.inf))
    builder.require(site, "least", pick(least != 0, shares - taken * least)[0], ">=")
    builder.require(site, "most", shares - taken * most, "<=")
    groups, steps = np.divmod(positions.ravel(), count)
    builder.require(site, "shares", summed(shares, groups, factor.axes) - factor, "==")
    return summed(shares * steps.astype(float), groups, factor.axes)


def _sum_over_bits(
    work: Workspace, site: Site, factor: Affine, expansion: Expansion, down: Bools, up: Bools
) -> Affine:
    count = len(expansion.weights)
    parts = work.builder.columns(site, "part", expansion.binaries(factor).axes)
    _tie_to_bits(work, site, parts, factor, expansion, down, up)
    groups = np.repeat(np.arange(factor.size), count)
    return summed(parts * np.tile(expansion.weights, factor.size), groups, factor.axes)


def _tie_to_bits(
    work: Workspace, site: Site, parts: Affine, factor: Affine, expansion: Expansion, down: Bools, up: Bools
) -> None:
    """McCormick's rows for `part = bit * factor`, on the sides that the part is pushed to."""
    bits, count = expansion.binaries(factor), len(expansion.weights)
    least, most = _range_of_factor(work, site, factor, count)
    gap = parts - repeated(factor, Axis("bit", tuple(range(count))))
    down, up = np.repeat(down, count), np.repeat(up, count)
    work.builder.require(site, "off_least", pick(down, parts - bits * least)[0], ">=")
    work.builder.require(site, "on_least", pick(down, gap - (bits - 1.0) * most)[0], ">=")
    work.builder.require(site, "off_most", pick(up, parts - bits * most)[0], "<=")
    work.builder.require(site, "on_most", pick(up, gap - (bits - 1.0) * least)[0], "<=")
