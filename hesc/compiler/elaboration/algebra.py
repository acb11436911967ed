"""Broadcasting by set name, and the linear operations on arrays."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from hesc.compiler.arrays import Axes, Axis, Bools, Floats, Ints, shape_of, size_of
from hesc.compiler.elaboration.mistakes import Mistake, within
from hesc.compiler.elaboration.terms import Terms
from hesc.compiler.elaboration.values import Array, is_list, is_unnamed, names_of
from hesc.limits import ARRAY_SIZE


def align(arrays: Sequence[Array]) -> list[Array]:
    """The arrays over the same axes and the same entries."""
    aligned = _aligned(arrays)
    tables = tuple(dict.fromkeys(each for array in arrays for each in array.tables))
    if (
        tables
        and all(map(is_list, aligned[0].axes))
        and all(a.size == aligned[0].size for a in arrays if a.tables)
    ):
        return [replace(array, tables=tables) for array in aligned]
    return aligned


def _aligned(arrays: Sequence[Array]) -> list[Array]:
    axes = arrays[0].axes
    if any(array.axes != axes for array in arrays):
        arrays = _with_lists_named(arrays)
        axes = union([array.axes for array in arrays])
    picks = [array.pick for array in arrays if array.pick is not None]
    if not picks:
        return [arrange(array, axes) for array in arrays]
    if not all(pick is picks[0] or np.array_equal(pick, picks[0]) for pick in picks):
        arrays = [array if array.pick is None else spread(array, len(array.pick)) for array in arrays]
    model = next(array for array in arrays if array.pick is not None)
    return [replace(arrange(array, axes, len(model.values)), pick=model.pick) for array in arrays]


def spread(array: Array, count: int) -> Array:
    """The array with an entry of its own for each of the `count` iterations."""
    if len(array.values) == count and (array.pick is None or (np.diff(array.pick) == 1).all()):
        return array
    within(ARRAY_SIZE, count * array.size, "elements")
    return array.entries(np.zeros(count, np.int64) if array.pick is None else array.pick)


def union(all_axes: Sequence[Axes]) -> Axes:
    """The axes of the operand that has most, after any that it lacks, so that time stays last."""
    widest = max(all_axes, key=len)
    known = {axis.name: axis for axis in widest}
    extra = [axis for axes in all_axes for axis in axes if known.setdefault(axis.name, axis) != axis]
    if extra:
        other = known[extra[0].name]
        if is_list(other):
            raise Mistake(f"lists of {len(other)} and of {len(extra[0])} items do not combine")
        hint = "arrays pair by member, not by position; shift with `prev`, or take the same members of both"
        raise Mistake(f"these run over different members of `{other.name}`", hint)
    names = {axis.name for axis in widest}
    added = tuple(axis for axis in known.values() if axis.name not in names)
    for new, old in product(added, widest):
        if (is_unnamed(new) or is_unnamed(old)) and new.members == old.members:
            hint = "each member of one would meet each of the other; declare both over one named set"
            raise Mistake(f"`{old.name}` and `{new.name}` have the same members, but are two sets", hint)
    return widest + added if len(widest) == 1 and len(all_axes[0]) == 1 else added + widest


def arrange(array: Array, axes: Axes, entries: int | None = None) -> Array:
    """The array over `axes`, which include its own. A single entry is repeated to make `entries`."""
    entries = len(array.values) if entries is None else entries
    if array.axes == axes and entries == len(array.values):
        return array
    within(ARRAY_SIZE, entries * size_of(axes), "elements")
    places = list(range(len(axes))) if array.axes == axes else [place_of(axis, axes) for axis in array.axes]
    if len(set(places)) < len(places):
        raise _repeated(array.axes)
    order = (0, *(1 + np.argsort(places).astype(int)))
    thin = (len(array.values), *(len(axis) if k in places else 1 for k, axis in enumerate(axes)))
    shape = (entries, *shape_of(axes))
    values = np.broadcast_to(array.values.transpose(order).reshape(thin), shape)
    terms = array.terms
    if terms:
        terms = terms.take(
            np.broadcast_to(array.positions().values.transpose(order).reshape(thin), shape).ravel()
        )
    return Array(axes, values, terms, array.pick)


def place_of(axis: Axis, axes: Axes) -> int:
    if axis not in axes:
        has = f"it runs over {names_of(axes)}" if axes else "it is a single value"
        raise Mistake(f"this does not run over {names_of((axis,))}", has)
    if axes.count(axis) > 1:
        raise _repeated(axes)
    return axes.index(axis)


def fit(array: Array, axes: Axes, what: str) -> Array:
    """The array in the shape that `what` was declared with. A list fills the axes that nothing else does."""
    named = tuple(axis for axis in array.axes if not is_list(axis))
    if stray := tuple(axis for axis in named if axis not in axes):
        hint = f"take a member, or sum with `sum(…, {stray[0].name})` or `total(…)`"
        raise Mistake(f"this runs over {names_of(stray)}, which {what} does not", hint)
    if not array.is_list:
        return arrange(array, axes)
    if array.tables and not named:
        return array.tables[0].fit(array, axes)[0]
    listed = tuple(filter(is_list, array.axes))
    free = tuple(axis for axis in axes if axis not in named)
    if size_of(listed) != size_of(free) or (
        len(_long(listed)) > 1 and not _folds(_long(listed), _long(free))
    ):
        given = " × ".join(str(len(axis)) for axis in listed) + " values"
        needed = " × ".join(str(len(axis)) for axis in free) + f" ({names_of(free)})" if free else "1"
        raise Mistake(f"there are {given}, but {what} takes {needed}", "values fill the shape row by row")
    array = arrange(array, listed + named)
    shape = (len(array.values), *shape_of(free + named))
    return arrange(replace(array, axes=free + named, values=array.values.reshape(shape)), axes)


def add(arrays: Sequence[Array]) -> Array:
    arrays = align(arrays)
    values = sum((array.values for array in arrays[1:]), arrays[0].values)
    return arrays[0].holding(values, Terms.join([array.terms for array in arrays]))


def negate(array: Array) -> Array:
    terms = array.terms
    return array.holding(
        0.0 - array.values, Terms(terms.rows, terms.columns, -terms.factors) if terms else terms
    )


def subtract(left: Array, right: Array) -> Array:
    return add([left, negate(right)])


def scale(array: Array, factor: Array) -> Array:
    array, factor = align([array, factor])
    return array.holding(array.values * factor.values, array.terms.scaled(factor.flat))


def masked(array: Array, kept: Bools) -> Array:
    """Zero wherever the flat mask is false, whatever stood there."""
    return array.holding(np.where(kept, array.flat, 0.0), array.terms.only(kept[array.terms.rows]))


def scatter(array: Array, targets: Ints, size: int) -> tuple[Floats, Terms]:
    """The sums, flat, that come of adding element k to `targets[k]`."""
    return np.bincount(targets, array.flat, size).astype(float), array.terms.moved(targets)


def sum_over(array: Array, axes: Axes) -> Array:
    places = range(len(axes)) if axes == array.axes else {place_of(axis, array.axes) for axis in axes}
    kept = tuple(axis for place, axis in enumerate(array.axes) if place not in places)
    values = array.values.sum(tuple(place + 1 for place in places), keepdims=True)
    terms = array.terms
    if terms:
        terms = terms.moved(
            np.broadcast_to(np.arange(values.size).reshape(values.shape), array.values.shape).ravel()
        )
    return Array(kept, values.reshape(len(values), *shape_of(kept)), terms, array.pick)


def interleave(parts: Sequence[tuple[Ints, Array]], count: int) -> Array:
    """One array for `count` iterations, from arrays that each serve some of them."""
    axes = union([array.axes for array in _with_lists_named([array for _, array in parts])])
    within(ARRAY_SIZE, count * size_of(axes), "elements")
    kind = np.result_type(*(array.values for _, array in parts))
    values, terms = np.zeros((count, *shape_of(axes)), kind), []
    for iterations, array in parts:
        array = spread(
            arrange(array, axes) if any(map(is_list, axes)) else fit(array, axes, "the rest"), len(iterations)
        )
        values[iterations] = array.values
        terms.append(array.terms.moved((iterations[:, None] * array.size + np.arange(array.size)).ravel()))
    return Array.each(values, axes, Terms.join(terms))


def _with_lists_named(arrays: Sequence[Array]) -> Sequence[Array]:
    """A list that meets arrays over sets takes their axes."""
    if not any(array.is_list for array in arrays):
        return arrays
    axes = union([tuple(axis for axis in array.axes if not is_list(axis)) for array in arrays])
    return [
        fit(array, axes, "what it is combined with")
        if array.is_list and any(axis not in array.axes for axis in axes)
        else array
        for array in arrays
    ]


def _long(axes: Axes) -> list[int]:
    return [len(axis) for axis in axes if len(axis) != 1]


def _folds(given: list[int], needed: list[int]) -> bool:
    """Whether one shape comes of joining neighbouring axes of the other."""
    cuts = [{math.prod(shape[:k]) for k in range(len(shape))} for shape in (given, needed)]
    return cuts[0] <= cuts[1] or (len(needed) > 1 and cuts[1] <= cuts[0])


def _repeated(axes: Axes) -> Mistake:
    hint = "use subscripts, or give the second a name of its own, as in `set J = I`"
    return Mistake(f"an array over {names_of(axes)} has a set twice, so it cannot combine by name", hint)
