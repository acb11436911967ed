"""A whole-number price times a follower's quantity, kept as a product.

Linearised, it moves into the follower's rows, where nothing cancels it.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from hesc.compiler.analysis import level_expressions, mentions
from hesc.compiler.constructs.bilinear import Bilinear
from hesc.compiler.constructs.product import Product
from hesc.compiler.ir import UPPER, Definition, Problem
from hesc.compiler.usage import part_of_definition


def with_whole_prices(problem: Problem, followers: Collection[int]) -> Problem | None:
    """None if no follower's costs are whole decisions of the upper level."""
    owner, products = (
        problem.owner,
        [d for d in problem.definitions if isinstance(d, Product) and not d.scales_design],
    )
    below, kept = np.isin(owner, list(followers)), np.zeros(problem.width, bool)
    if (below & problem.integer).any():
        return None
    for each in products:
        kept[each.target] = below[each.target] & ~mentions(each.left, owner != UPPER)
    for level in followers if kept.any() else ():
        for expression in level_expressions(problem, level)[1:]:
            kept[expression.matrix.indices] = False
    paying = np.isin(owner, owner[kept])
    if not paying.any():
        return None
    for each in products:
        kept[each.target] |= (owner[each.target] == UPPER) & mentions(each.right, paying)
    definitions: list[Definition] = []
    for definition in problem.definitions:
        mask = kept[definition.target]
        if not mask.all():
            definitions.append(part_of_definition(definition, ~mask))
        if mask.any():
            part = part_of_definition(definition, mask)
            definitions.append(Bilinear(part.target, part.arguments[0], part.arguments[1], part.origin))
    return replace(problem, definitions=tuple(definitions))
