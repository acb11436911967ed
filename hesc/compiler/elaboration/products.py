"""Multiplies out products of decisions until each part is one that the IR can hold."""

from __future__ import annotations

import numpy as np

from hesc.compiler import ir
from hesc.compiler.analysis import mentions
from hesc.compiler.arrays import Bools, Floats
from hesc.compiler.constructs.bilinear import Bilinear
from hesc.compiler.constructs.product import Product
from hesc.compiler.elaboration import algebra
from hesc.compiler.elaboration.curves import square
from hesc.compiler.elaboration.definitions import define
from hesc.compiler.elaboration.mistakes import Mistake
from hesc.compiler.elaboration.scopes import Scope
from hesc.compiler.elaboration.terms import Terms, runs
from hesc.compiler.elaboration.values import Array
from hesc.dsl import syntax
from hesc.dsl.diagnostics import Diagnostic

_STEPS_PER_PART = 100


def with_fixed_as_numbers(array: Array, scope: Scope) -> Array:
    """Put its value in place of each decision whose bounds meet."""
    terms = array.terms.tidy
    if not terms:
        return array.holding(array.values) if array.terms else array
    columns = scope.draft.columns[terms.columns]
    fixed = (columns["lower"] == columns["upper"]) & (columns["owner"] != ir.NATURE)
    known = terms.sums(np.where(fixed, terms.factors * columns["lower"], 0), array.values.size)
    return array.holding(array.flat + known, terms.only(~fixed))


def multiply(left: Array, right: Array, names: tuple[str, str], node: syntax.Node, scope: Scope) -> Array:
    if left.terms and right.terms:
        left, right = with_fixed_as_numbers(left, scope), with_fixed_as_numbers(right, scope)
    if not (left.terms and right.terms):
        left, right = algebra.align([left, right])
        terms = left.terms.scaled(right.flat) if left.terms else right.terms.scaled(left.flat)
        return left.holding(left.values * right.values, terms)
    left, right = algebra.align([left, right])
    linear = Terms.join([left.terms.scaled(right.flat), right.terms.scaled(left.flat)])
    try:
        parts = _Expansion(left, node, scope).of(left.terms.tidy, right.terms.tidy, names)
    except Mistake:
        if not scope.draft.reports_only:
            raise
        return scope.draft.operate(np.multiply, [left, right])
    return algebra.add([left.holding(left.values * right.values, linear), *parts])


class _Expansion:
    def __init__(self, shape: Array, node: syntax.Node, scope: Scope) -> None:
        self.shape, self.node, self.scope = shape, node, scope
        self.size = shape.values.size

    def of(self, left: Terms, right: Terms, names: tuple[str, str]) -> list[Array]:
        if self._widest_whole_range(right) < self._widest_whole_range(left):
            left, right = right, left
        # A dual has no bounds to linearise with, so even its product with an integer stays one.
        (left_duals, left), (right_duals, rest) = self._split(left, "dual"), self._split(right, "dual")
        parts = self._bilinear(left_duals, right, names) + self._bilinear(right_duals, left, names)
        right = rest
        left_random, left = self._split(left, "random")
        right_random, right = self._split(right, "random")
        (left_binary, left_random), (right_binary, right_random) = (
            self._split(each, "whole") for each in (left_random, right_random)
        )
        self._refuse(left_random, right_random, names)
        for random, binary, other in ((left_random, right_binary, right), (right_random, left_binary, left)):
            design, rest = self._split(other, "design")
            whole, rest = self._split(rest, "whole")
            if random and rest:
                self._refuse(random, rest.only(self._follows_chance()[rest.columns]), names)
            for decisions in (design, rest):
                parts += self._product(random, decisions, scales_design=True)
            parts += self._whole_times(whole, random) + self._whole_times(binary, random)
        parts += self._whole_times(left_binary, right_binary)
        for binary, other in ((left_binary, right), (right_binary, left)):
            whole, real = self._split(other, "whole")
            design, rest = self._split(real, "design")
            parts += self._product(binary, design, scales_design=True)
            parts += self._whole_times(binary, whole) + self._whole_times(binary, rest)
        left_whole, left_real = self._split(left, "whole")
        right_whole, right_real = self._split(right, "whole")
        parts += self._bilinear(left_real, right_real, names)
        return parts + self._whole_times(left_whole, right) + self._whole_times(right_whole, left_real)

    def _split(self, terms: Terms, quality: str) -> tuple[Terms, Terms]:
        columns = self.scope.draft.columns[terms.columns]
        has = columns["owner"] == ir.NATURE if quality == "random" else columns[quality]
        return terms.only(has), terms.only(~has)

    def _follows_chance(self) -> Bools:
        """The random variables, and what is defined from them."""
        draft = self.scope.draft
        follows: Bools = draft.columns["owner"][: draft.width] == ir.NATURE
        for each in draft.definitions:
            for argument in () if isinstance(each, ir.Risk) else each.arguments:
                follows[each.target] |= mentions(argument, follows)
        return follows

    def _widest_whole_range(self, terms: Terms) -> float:
        columns = self.scope.draft.columns[terms.columns]
        return float(np.where(columns["whole"], columns["upper"] - columns["lower"], np.inf).max(initial=0))

    def _meet(self, left: Terms, right: Terms) -> Bools:
        return (left.counts(self.size) > 0) & (right.counts(self.size) > 0)

    def _refuse(self, left: Terms, right: Terms, names: tuple[str, str]) -> None:
        if (mistake := self._refusal(left, right, names)) is not None:
            raise mistake

    def _bilinear(self, left: Terms, right: Terms, names: tuple[str, str]) -> list[Array]:
        """Only a model with prices can hold these, and whether this is one is not yet known."""
        scope, draft = self.scope, self.scope.draft
        if (mistake := self._refusal(left, right, names)) is None:
            return []
        if not draft.reports_only and (twice := self._square(left, right)) is not None:
            return [twice]
        if not scope.run.has_lower or draft.is_stated:
            raise mistake
        first, origin = draft.width, scope.origin(self.node)
        needed, zeros = self._meet(left, right), np.zeros(self.size)
        (left, left_scale), (right, right_scale) = (self._unit(e.only(needed[e.rows])) for e in (left, right))
        factors = [self.shape.holding(zeros, left), self.shape.holding(zeros, right)]
        result = define(
            "bilinear", factors, lambda t, e: Bilinear(t, e[0], e[1], origin), self.node, scope, needed
        )
        draft.refusals |= dict.fromkeys(
            range(first, draft.width), Diagnostic(mistake.message, origin, mistake.hint)
        )
        return [algebra.scale(result, self.shape.holding(left_scale * right_scale * needed))]

    def _square(self, left: Terms, right: Terms) -> Array | None:
        """Where the factors are alike but for a number, as in `c * p * p`."""
        (left, left_scale), (right, right_scale) = self._unit(left), self._unit(right)
        if not all(
            np.array_equal(getattr(left, a), getattr(right, a)) for a in ("rows", "columns", "factors")
        ):
            return None
        squares = square(self.shape.holding(np.zeros(self.size), left), self.node, self.scope)
        return algebra.scale(squares, self.shape.holding(left_scale * right_scale))

    def _refusal(self, left: Terms, right: Terms, names: tuple[str, str]) -> Mistake | None:
        if (both := self._meet(left, right)).any():
            row = both.argmax()
            first, second = (
                self.scope.draft.name_of(each.columns[each.rows == row][0]) for each in (left, right)
            )
            return Mistake(
                f"the product of {' and '.join(names)} is not linear: it multiplies `{first}` by `{second}`",
                "one factor must be a number, a binary or a bounded integer; "
                "a random variable may multiply decisions, as in `sun * (built * capacity)`",
            )
        return None

    def _whole_times(self, whole: Terms, other: Terms) -> list[Array]:
        """If both factors are whole, so is each part of the product, which may then be a factor itself."""
        if not whole:
            return []
        others = (
            self._whole_parts(other) if self.scope.draft.columns["whole"][other.columns].all() else [other]
        )
        return [
            part
            for left in self._whole_parts(whole)
            for right in others
            for part in self._product(left, right)
        ]

    def _whole_parts(self, terms: Terms) -> list[Terms]:
        """A sum with fractional coefficients does not take whole values, so it goes term by term."""
        counts = terms.counts(self.size)
        if not (terms.factors[counts[terms.rows] > 1] % 1).any():
            return [terms]
        offsets = runs(counts)[1]
        return [terms.only(offsets == k) for k in range(counts.max())]

    def _product(self, left: Terms, right: Terms, scales_design: bool = False) -> list[Array]:
        if not (left and right):
            return []
        self.scope.run.spend(_STEPS_PER_PART, self.node)
        needed = self._meet(left, right)
        if not needed.any():
            return []
        (left, left_scale), (right, right_scale) = (
            self._unit(each.only(needed[each.rows])) for each in (left, right)
        )
        origin, zeros = self.scope.origin(self.node), np.zeros(self.size)
        result = define(
            ("product", scales_design),
            [self.shape.holding(zeros, left), self.shape.holding(zeros, right)],
            lambda target, each: Product(target, each[0], each[1], origin, scales_design),
            self.node,
            self.scope,
            needed,
        )
        if not scales_design:
            columns = self.scope.draft.columns
            columns["integer"][left.columns] = True
            if columns["whole"][right.columns].all() and not (right.factors % 1).any():
                columns["whole"][result.terms.columns] = True
        return [algebra.scale(result, self.shape.holding(left_scale * right_scale * needed))]

    def _unit(self, terms: Terms) -> tuple[Terms, Floats]:
        """Take the coefficient out of each lone term, so that multiples of a product share its columns."""
        scale = np.where(terms.counts(self.size) == 1, terms.sums(terms.factors, self.size), 1.0)
        return Terms(terms.rows, terms.columns, terms.factors / scale[terms.rows]), scale
