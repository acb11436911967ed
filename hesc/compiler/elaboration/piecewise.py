"""`piecewise`, from given points or from a function."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from hesc.compiler.arrays import Affine, Floats, Ints, shape_of
from hesc.compiler.constructs.piecewise import Piecewise
from hesc.compiler.elaboration import algebra, operands
from hesc.compiler.elaboration.built_ins import built_in
from hesc.compiler.elaboration.definitions import define
from hesc.compiler.elaboration.frames import ROOT
from hesc.compiler.elaboration.functions import apply_function
from hesc.compiler.elaboration.mistakes import Mistake, quoted
from hesc.compiler.elaboration.scopes import Scope
from hesc.compiler.elaboration.values import Array, is_list
from hesc.dsl import syntax

_PROBES = 257
"""The points at which each piece is compared with the function."""
_MARGIN = 0.99
"""The share of the tolerance that the probes may show, which leaves room for what lies between them."""
_MOST_PIECES = 4096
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
    x: Array, xs: list[Array], ys: list[Array], tolerance: float | None, call: syntax.Call, scope: Scope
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
            target, arguments[0], table[:, : len(xs)], table[:, len(xs) :], scope.origin(call), tolerance
        )

    return define(("piecewise", tolerance), [x, *points], make, call, scope)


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
        value = operands.as_array(apply_function(function, {name: argument}, call, plain), call, plain)
        value = operands.as_numbers(operands.as_constant(value, call, plain), call, plain)
        if value.axes not in ((), argument.axes):
            raise Mistake(f"`{function.name.name}` must give one number for one number")
        return np.broadcast_to(value.values, (1, *shape_of(argument.axes))).reshape(points.shape)

    xs = _breakpoints(curve, low, high if high > low else low + tolerance, tolerance)
    return _interpolate(x, list(map(Array.of, xs)), list(map(Array.of, curve(xs))), tolerance, call, scope)


def _extent(x: Array, node: syntax.Node, scope: Scope) -> tuple[float, float]:
    least, most = x.affine().extent(*scope.draft.implied_bounds())
    if not (np.isfinite(least).all() and np.isfinite(most).all()):
        raise scope.error(
            f"{quoted(node)} needs bounds for `piecewise` to cover", node, "declare them with `in a..b`"
        )
    return float(least.min()), float(most.max())


def _breakpoints(curve: Callable[[Floats], Floats], low: float, high: float, tolerance: float) -> Floats:
    """Split each piece where it strays most, until none strays too far."""
    xs, shares = np.array([low, high]), np.linspace(0, 1, _PROBES)
    while len(xs) <= _MOST_PIECES:
        probes = xs[:-1, None] * (1 - shares) + xs[1:, None] * shares
        values = curve(np.clip(probes, low, high))
        errors = np.abs(values - (values[:, :1] * (1 - shares) + values[:, -1:] * shares))
        loose = errors.max(1) > _MARGIN * tolerance
        if not loose.any():
            return xs
        finer = np.union1d(xs, probes[loose, errors[loose].argmax(1)])
        if len(finer) == len(xs):
            break
        xs = finer
    raise Mistake(
        "`piecewise` cannot meet this tolerance", "raise it, narrow the bounds, or check for a jump"
    )
