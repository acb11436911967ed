"""Gives each non-linear operation its columns and its definition in the IR."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace

import numpy as np

from hesc.compiler import ir
from hesc.compiler.arrays import Affine, Axes, Axis, Bools, Ints, shape_of
from hesc.compiler.constructs.maximum import Maximum
from hesc.compiler.constructs.shared_sum import SharedSum
from hesc.compiler.elaboration import algebra, operands
from hesc.compiler.elaboration.draft import fingerprint
from hesc.compiler.elaboration.mistakes import Mistake, text_of
from hesc.compiler.elaboration.scopes import Scope
from hesc.compiler.elaboration.terms import Terms
from hesc.compiler.elaboration.values import Array
from hesc.compiler.formulas import greatest
from hesc.dsl import syntax

Maker = Callable[[Ints, list[Affine]], ir.Definition]
_LEAST_TERMS, _LEAST_COEFFICIENTS = 8, 20_000
"""A sum is shared if it has this many terms and as many copies, and they make this many coefficients."""


def define(
    kind: Hashable,
    arguments: Sequence[Array],
    make: Maker,
    node: syntax.Node,
    scope: Scope,
    needed: Bools | None = None,
) -> Array:
    """The result of an operation on aligned arguments. Elements that are not `needed` may be left at zero.

    An operation of the same `kind` on the same arguments gets the same columns.
    """
    arguments = [operands.finite(argument, scope) for argument in arguments]
    undefined = np.any([np.isnan(argument.flat) for argument in arguments], axis=0)
    arguments = [argument.holding(np.nan_to_num(argument.values), argument.terms) for argument in arguments]
    flags = arguments[0].holding(np.where(undefined, np.nan, 1.0 if needed is None else needed))
    design = scope.draft.on_sizes_alone(arguments)
    owners = np.full(len(flags.values), ir.UPPER if design else scope.world.first)
    if not design and len(scope.world.frame) > 1:
        (flags, *arguments), owners = _entry_for_each_level([flags, *arguments], scope)
    rows, axes = _box(flags, scope)
    chosen = [
        Array(axes, each.flat[rows].reshape(1, *shape_of(axes)), each.terms.take(rows)) for each in arguments
    ]
    owners = owners[rows // max(flags.size, 1)]
    key = kind, owners.tobytes(), fingerprint(chosen)
    if key not in scope.draft.defined:
        targets = scope.draft.defined[key] = scope.draft.allocate(len(rows), owners, design)
        affines = [each.affine() for each in chosen]
        scope.draft.variables.append(
            ir.Variable(text_of(node), affines[0].axes, targets, "defined", scope.origin(node))
        )
        scope.draft.definitions += _by_level(targets, affines, owners, make)
    return flags.holding(flags.values * 0.0, Terms.of_columns(scope.draft.defined[key]).moved(rows))


def entry_axes(array: Array, scope: Scope) -> Axes:
    """Axes that name each entry by the first iteration that sees it."""
    if array.pick is None:
        return ()
    if len(array.values) == len(array.pick) and (np.diff(array.pick) == 1).all():
        return scope.frame.axes
    return scope.frame.axes_of(np.unique(array.pick, return_index=True)[1])


def maximum(arguments: Sequence[Array], node: syntax.Node, scope: Scope) -> Array:
    arguments = with_sums_shared(arguments, [node] * len(arguments), scope)
    arguments = algebra.align(
        [each for each in arguments if each.terms or not np.isneginf(each.values).all()] or arguments
    )
    if not any(argument.terms.tidy for argument in arguments):
        return arguments[0].holding(np.max([argument.values for argument in arguments], axis=0))
    if len(arguments) == 1:
        return arguments[0]
    origin = scope.origin(node)
    try:
        return define(
            "max", arguments, lambda target, each: Maximum(target, tuple(each), origin), node, scope
        )
    except Mistake:
        if not scope.draft.reports_only:
            raise
        return scope.draft.operate(greatest, arguments)


def with_sums_shared(arrays: Sequence[Array], nodes: Sequence[syntax.Node], scope: Scope) -> list[Array]:
    """Arrays that are about to be aligned. A long sum that this would copy many times gets a column."""
    if all(len(array.terms) < _LEAST_TERMS * array.values.size for array in arrays):
        return list(arrays)
    lengths = {axis.name: len(axis) for array in arrays if not array.is_list for axis in array.axes}
    size = max(math.prod(lengths.values()), *(array.size for array in arrays))
    elements = size * max(len(array.values) for array in arrays)
    return [_shared(array, elements, node, scope) for array, node in zip(arrays, nodes, strict=True)]


def _shared(array: Array, elements: int, node: syntax.Node, scope: Scope) -> Array:
    terms, size, draft = array.terms.tidy, max(array.values.size, 1), scope.draft
    copies = elements // size
    if min(len(terms) // size, copies) < _LEAST_TERMS or len(terms) * copies < _LEAST_COEFFICIENTS:
        return array
    columns, origin = draft.columns[terms.columns], scope.origin(node)
    if (columns["owner"] == ir.NATURE).any():  # A product must still see which of its factors are random.
        return array
    body = array.holding(np.zeros(size), terms)
    try:
        result = define("sum", [body], lambda target, each: SharedSum(target, each[0], origin), node, scope)
    except Mistake:
        if not draft.reports_only:
            raise
        result = draft.operate(np.positive, [body])
    draft.columns["whole"][result.terms.columns] = columns["whole"].all() and not (terms.factors % 1).any()
    return algebra.add([result, array.holding(array.values)])


def _entry_for_each_level(arrays: list[Array], scope: Scope) -> tuple[list[Array], Ints]:
    """Members of an indexed level may share an entry, but not its columns."""
    count, pick = len(arrays[0].values), arrays[0].pick
    pairs, pick = np.unique(scope.levels * count + (0 if pick is None else pick), return_inverse=True)
    return [
        replace(each.entries(pairs % count), pick=pick if len(pairs) != 1 else None) for each in arrays
    ], pairs // count


def _box(flags: Array, scope: Scope) -> tuple[Ints, Axes]:
    """The flat positions and the axes of the smallest block that holds the elements flagged 1."""
    axes = entry_axes(flags, scope) + flags.axes
    needed = (flags.values == 1).reshape(shape_of(axes))
    if needed.all() or not axes:
        return np.arange(needed.size), axes
    kept = [np.flatnonzero(needed.any(tuple(set(range(len(axes))) - {k}))) for k in range(len(axes))]
    smaller = tuple(
        axis if len(some) == len(axis) else Axis(axis.name, tuple(axis.members[k] for k in some))
        for axis, some in zip(axes, kept, strict=True)
    )
    return np.arange(needed.size).reshape(needed.shape)[np.ix_(*kept)].ravel(), smaller


def _by_level(targets: Ints, arguments: list[Affine], owners: Ints, make: Maker) -> list[ir.Definition]:
    cuts = np.flatnonzero(np.diff(owners)) + 1
    if not len(cuts):
        return [make(targets, arguments)] if len(targets) else []
    definitions = []
    for rows in np.split(np.arange(len(targets)), cuts):
        axes = _axes_of_run(arguments[0].axes, rows)
        definitions.append(make(targets[rows], [argument.take(rows, axes) for argument in arguments]))
    return definitions


def _axes_of_run(axes: Axes, rows: Ints) -> Axes:
    """The axes of a run of elements that makes up whole slices."""
    first, last = np.transpose(np.unravel_index(rows[[0, -1]], shape_of(axes)))
    return tuple(
        Axis(axis.name, axis.members[i : j + 1]) for axis, i, j in zip(axes, first, last, strict=True)
    )
