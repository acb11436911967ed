"""`piecewise`, from given points or from a function."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from hesc.compiler.arrays import Affine, Floats, Ints, shape_of
from hesc.compiler.breakpoints import breakpoints
from hesc.compiler.constructs.piecewise import Piecewise
from hesc.compiler.elaboration import algebra, operands
from hesc.compiler.elaboration.built_ins import built_in
from hesc.compiler.elaboration.definitions import define
from hesc.compiler.elaboration.frames import ROOT
from hesc.compiler.elaboration.functions import apply_function
from hesc.compiler.elaboration.mistakes import Mistake, quoted
from hesc.compiler.elaboration.scopes import Scope
from hesc.compiler.elaboration.values import Array, is_list
from hesc.compiler.intervals import Enclosure, can_enclose, enclose
from hesc.dsl import syntax
from hesc.dsl.diagnostics import ModelError

_STEPS_PER_POINT = 10


@built_in("piecewise")
def piecewise(call: syntax.Call, scope: Scope) -> Array:
    function = scope.evaluate(call.arguments[0].value) if call.arguments else None
    if isinstance(function, syntax.Func):
        return _of_function(function, call, scope)
    bound = operands.bind(call, ("x", "xs", "ys"))
    xs, ys = _points(bound["xs"], scope), _points(bound["ys"], scope)
    if len(xs) != len(ys) or len(xs) < 2:
        raise Mistake(f"there are {len(xs)} xs and {len(ys)} ys", "give as many of each, and at least two")
    return _interpolate(operands.numbers(bound["x"], scope), xs, ys, None, call, scope)


def _points(node: syntax.Expression, scope: Scope) -> list[Array]:
    """The slices along the list, or else along the last axis."""
    points = operands.finite(operands.constant_numbers(node, scope), scope)
    if not points.axes:
        raise scope.error("the points are a list, or an array over a set", node)
    place = max((k for k, axis in enumerate(points.axes) if is_list(axis)), default=len(points.axes) - 1)
    rest = points.axes[:place] + points.axes[place + 1 :]
    scope.run.spend(_STEPS_PER_POINT * len(points.axes[place]), node)
    return [Array(rest, values, pick=points.pick) for values in np.moveaxis(points.values, place + 1, 0)]


def _interpolate(
    x: Array,
    xs: list[Array],
    ys: list[Array],
    tolerance: float | None,
    call: syntax.Call,
    scope: Scope,
    is_proven: bool = False,
) -> Array:
    x, *points = algebra.align([x, *xs, *ys])
    across, up = (
        np.column_stack([each.flat for each in half]) for half in (points[: len(xs)], points[len(xs) :])
    )
    if (np.diff(across) <= 0).any():
        raise Mistake("the xs of `piecewise` must rise strictly")
    if not x.terms.tidy:
        rows = np.arange(len(across))
        piece = np.clip((across <= x.flat[:, None]).sum(1) - 1, 0, len(xs) - 2)
        share = (x.flat - across[rows, piece]) / np.diff(across)[rows, piece]
        values = np.where(
            (share < 0) | (share > 1), np.nan, up[rows, piece] + share * np.diff(up)[rows, piece]
        )
        return operands.finite(
            x.holding(values), scope, "the argument of `piecewise` lies outside its points"
        )

    if scope.lenient:
        hint = "it would confine its argument where it is not chosen too; put the `where` inside the argument"
        raise Mistake("`piecewise` cannot be a branch of a `where` over an array", hint)

    def make(target: Ints, arguments: list[Affine]) -> Piecewise:
        table = np.column_stack([each.constant for each in arguments[1:]])
        return Piecewise(
            target,
            arguments[0],
            table[:, : len(xs)],
            table[:, len(xs) :],
            scope.origin(call),
            tolerance,
            is_proven,
        )

    return define(("piecewise", tolerance, is_proven), [x, *points], make, call, scope)


def _of_function(function: syntax.Func, call: syntax.Call, scope: Scope) -> Array:
    bound = operands.bind(call, ("f", "x", "tolerance"))
    x, tolerance = operands.numbers(bound["x"], scope), operands.number(bound["tolerance"], scope)
    if not 0 < tolerance < np.inf:
        raise scope.error("the tolerance must be above zero", bound["tolerance"])
    if not function.formals or any(formal.default is None for formal in function.formals[1:]):
        raise scope.error(f"`{function.name.name}` must take one argument", bound["f"])
    name = function.formals[0].name.name
    if not x.terms.tidy:
        return operands.as_array(apply_function(function, {name: x}, call, scope), call, scope)
    low, high = _extent(x, bound["x"], scope)
    plain = scope.run.worlds[0].top.inner(frame=ROOT, instances=scope.instances, depth=scope.depth)

    def curve(points: Floats) -> Floats:
        argument = Array.listing(points.ravel())
        value = operands.as_constant(at(argument), call, plain)
        if value.axes not in ((), argument.axes):
            raise Mistake(f"`{function.name.name}` must give one number for one number")
        return np.broadcast_to(value.values, (1, *shape_of(argument.axes))).reshape(points.shape)

    def at(argument: Array) -> Array:
        value = operands.as_array(apply_function(function, {name: argument}, call, plain), call, plain)
        return operands.as_numbers(value, call, plain)

    curve(np.array([low]))  # This works out the parameters that it reads, as numbers.
    found = breakpoints(curve, _enclosure(at, scope), low, high if high > low else low + tolerance, tolerance)
    if found is None:
        hint = "raise it, narrow the bounds, or check for a jump"
        raise Mistake("`piecewise` cannot meet this tolerance", hint)
    xs, is_proven = found
    return _interpolate(
        x, list(map(Array.of, xs)), list(map(Array.of, curve(xs))), tolerance, call, scope, is_proven
    )


def _enclosure(function: Callable[[Array], Array], scope: Scope) -> Callable[[Floats], Enclosure] | None:
    """Interval bounds, from the operations that the function does on an unknown. None if one has no rule."""
    draft = scope.draft
    saved = draft.width, draft.solved_width, draft.operations
    draft.solved_width, draft.operations = draft.width, []
    try:
        result = function(draft.operate(np.positive, [Array.of(0.0)])).affine()
        operations = draft.operations[1:]
    except (Mistake, ModelError):
        return None
    finally:
        draft.width, draft.solved_width, draft.operations = saved
    return partial(enclose, operations, result, saved[0]) if can_enclose(operations) else None


def _extent(x: Array, node: syntax.Node, scope: Scope) -> tuple[float, float]:
    least, most = x.affine().extent(*scope.draft.implied_bounds())
    if not (np.isfinite(least).all() and np.isfinite(most).all()):
        raise scope.error(
            f"{quoted(node)} needs bounds for `piecewise` to cover", node, "declare them with `in a..b`"
        )
    return float(least.min()), float(most.max())
