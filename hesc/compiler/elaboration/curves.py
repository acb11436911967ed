"""Squares of affine arrays, and the roots of their sums."""

from __future__ import annotations

import numpy as np

from hesc.compiler.arrays import Affine, Bools, Ints
from hesc.compiler.builder import joined
from hesc.compiler.constructs.maximum import Maximum
from hesc.compiler.constructs.norm import Norm
from hesc.compiler.constructs.square import Square
from hesc.compiler.elaboration import algebra
from hesc.compiler.elaboration.definitions import define
from hesc.compiler.elaboration.draft import Draft
from hesc.compiler.elaboration.mistakes import quoted
from hesc.compiler.elaboration.scopes import Scope
from hesc.compiler.elaboration.terms import Terms, runs
from hesc.compiler.elaboration.values import Array
from hesc.dsl import syntax
from hesc.dsl.diagnostics import Diagnostic


def square(base: Array, node: syntax.Node, scope: Scope) -> Array:
    draft, origin, first = scope.draft, scope.origin(node), scope.draft.width
    needed = base.terms.tidy.counts(base.values.size) > 0

    def make(target: Ints, each: list[Affine]) -> Square:
        return Square(target, each[0], np.ones(len(target)), origin, _is_one_sided(each[0], draft))

    squares = define("square", [base], make, node, scope, needed)
    refusal = Diagnostic(f"{quoted(node)} is not linear", origin, "approximate it with `piecewise`")
    draft.refusals |= dict.fromkeys(range(first, draft.width), refusal)
    if needed.all():
        return squares
    return algebra.add(
        [algebra.scale(squares, base.holding(needed * 1.0)), base.holding(base.flat**2 * ~needed)]
    )


def root_of_squares(total: Array, node: syntax.Node, scope: Scope) -> Array | None:
    """The 2-norm, where `total` adds squares and a number, with no negative factor."""
    terms, size = total.terms.tidy, total.values.size
    if not terms or scope.draft.reports_only:
        return None
    squares = [
        d for d in scope.draft.definitions if isinstance(d, Square) and np.isin(d.target, terms.columns).any()
    ]
    targets = np.concatenate([np.zeros(0, np.int64), *(each.target for each in squares)])
    if not np.isin(terms.columns, targets).all() or (terms.factors < 0).any() or (total.flat < 0).any():
        return None
    order = np.argsort(targets)
    sources = order[np.searchsorted(targets, terms.columns, sorter=order)]
    bases = joined([each.argument for each in squares], ()).take(sources, ()) * np.sqrt(terms.factors)
    places = runs(terms.counts(size))[1]
    parts = [total.holding(np.sqrt(total.flat))] * bool(total.flat.any())
    for place in range(places.max() + 1):
        chosen = np.flatnonzero(places == place)
        rows, entries = terms.rows[chosen], bases.matrix[chosen].tocoo()
        values = np.bincount(rows, bases.constant[chosen], size).astype(float)
        parts.append(
            total.holding(values, Terms(rows[entries.row], entries.col.astype(np.int64), entries.data))
        )
    origin = scope.origin(node)
    return define("norm", parts, lambda target, each: Norm(target, tuple(each), origin), node, scope)


def _is_one_sided(base: Affine, draft: Draft) -> bool:
    """Whether it adds what cannot be negative, as `max(x, 0)` and `abs(x)`. Its square then rises with it."""
    matrix = base.matrix
    if (base.constant < 0).any() or (matrix.data < 0).any():
        return False
    positive: Bools = draft.columns["lower"][: draft.width] >= 0
    for each in draft.definitions if not positive[matrix.indices].all() else ():
        if isinstance(each, Maximum):
            for case in (*each.cases, each.cases[0] + each.cases[-1]):
                positive[each.target] |= (abs(case.matrix).sum(axis=1) == 0) & (case.constant >= 0)
        elif each.is_curved:
            positive[each.target] = True
    return bool(positive[matrix.indices].all())
