"""What the upper level sees of lower levels and of chance: `value`, and the risk operators."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, cast

import numpy as np

from hesc.compiler import ir
from hesc.compiler.arrays import Affine, Axis
from hesc.compiler.elaboration import algebra, operands
from hesc.compiler.elaboration.built_ins import built_in
from hesc.compiler.elaboration.definitions import entry_axes
from hesc.compiler.elaboration.distributions import uncertainty
from hesc.compiler.elaboration.draft import fingerprint
from hesc.compiler.elaboration.mistakes import Mistake, WrongLevel, quoted, text_of
from hesc.compiler.elaboration.relations import inequalities
from hesc.compiler.elaboration.scopes import Handle, Scope, kind_of
from hesc.compiler.elaboration.terms import Terms
from hesc.compiler.elaboration.values import Array
from hesc.dsl import syntax
from hesc.dsl.diagnostics import Diagnostic

OPTIONS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "expectation": ((), ()),
    "worst": ((), ()),
    "cvar": (("level",), ()),
    "value_at_risk": (("level",), ()),
    "shortfall": (("allowed",), ("pain",)),
    "probability": ((), ()),
}
"""Each operator's required and optional arguments, beside the loss, the set and `lipschitz`."""
_STEPS_PER_RISK = 20


@built_in("value")
def optimal_value(call: syntax.Call, scope: Scope) -> Array:
    levels = _levels(operands.bind(call, ("level",))["level"], scope)
    columns = np.array([level.value or 0 for level in scope.draft.levels], np.int64)
    return levels.holding(np.zeros(levels.values.size), Terms.of_columns(columns[levels.values.reshape(-1)]))


@built_in(*OPTIONS)
def measure(call: syntax.Call, scope: Scope) -> Array:
    """One risk for each element of the loss, or for each iteration's event."""
    name = cast(ir.Measure, call.function.name)
    if not scope.world.is_upper:
        hint = "a lower level sees the random variables themselves; write this inside `upper { … }`"
        raise WrongLevel(Diagnostic(f"`{name}` belongs to the upper level", scope.origin(call), hint))
    required, optional = OPTIONS[name]
    bound = operands.bind(call, ("loss", "over", *required), (*optional, "lipschitz"))
    over = uncertainty(bound["over"], scope)
    if over.measures is not None and name not in over.measures:
        served = ", ".join(f"`{each}`" for each in over.measures)
        raise Mistake(f"`{name}` cannot be taken over a `{over.kind}` set", f"`{over.kind}` serves {served}")
    options = {
        key: _option(key, bound[key], scope) for key in ("level", "allowed", "lipschitz") if key in bound
    }
    given: dict[str, Array] = {key: value for key, value in options.items() if value is not None}
    if name == "value_at_risk" and not given["level"].values.all():
        raise scope.error("the quantile at level 0 has no value", bound["level"], "write 0.9 for 90%")
    if name == "probability":
        loss, given["feasible"] = _event(bound["loss"], scope)
        shape = Array((), np.zeros(len(loss.values)), pick=loss.pick)
    else:
        shape = loss = operands.finite(operands.numbers(bound["loss"], scope), scope)
    places, *aligned = algebra.align([shape.positions(), *given.values()])
    template = ir.Risk(np.zeros(0, np.int64), name, Affine.of_numbers((), 0), over, scope.origin(call))
    if "pain" in bound:
        template = replace(template, pain=_pain(bound["pain"], scope))
    return _define(template, loss, places, dict(zip(given, aligned, strict=True)), call, scope)


def _define(
    template: ir.Risk, loss: Array, places: Array, options: dict[str, Array], call: syntax.Call, scope: Scope
) -> Array:
    draft, count = scope.draft, places.values.size
    scope.run.spend(_STEPS_PER_RISK * count, call)
    key = (
        template.measure,
        template.over,
        template.pain,
        *options,
        fingerprint([loss, places, *options.values()]),
    )
    if key not in draft.defined:
        targets = draft.defined[key] = draft.allocate(count, ir.UPPER)
        axes = entry_axes(places, scope) + places.public_axes
        draft.variables.append(ir.Variable(text_of(call), axes, targets, "defined", template.origin))
        if template.over not in draft.uncertainties:
            draft.uncertainties.append(template.over)
        losses, each = loss.affine(), {name: value.affine() for name, value in options.items()}
        joint = template.measure == "probability"
        width, loss_axes = (loss.size, losses.axes) if joint else (1, ())
        for k, place in enumerate(places.values.reshape(-1)):
            settings = {name: _setting(name, value, k) for name, value in each.items()}
            rows = losses.take(place * width + np.arange(width), loss_axes)
            draft.definitions.append(replace(template, target=targets[k : k + 1], loss=rows, **settings))
    return places.holding(np.zeros(count), Terms.of_columns(draft.defined[key]))


def _setting(name: str, values: Affine, element: int) -> Any:
    if name == "lipschitz":
        return values.take(np.array([element]), ())
    value = float(values.constant[element])
    return (int(value) or None) if name == "feasible" else value


def _option(name: str, node: syntax.Expression, scope: Scope) -> Array | None:
    if name == "lipschitz" and scope.evaluate(node) is None:
        return None
    with scope.blaming(node):
        value = operands.finite(
            (operands.numbers if name == "lipschitz" else operands.constant_numbers)(node, scope), scope
        )
    if name == "level" and not ((value.values >= 0) & (value.values < 1)).all():
        raise scope.error(
            "`level` is at least 0 and below 1", node, "write 0.9 for 90%, and use `worst` for 100%"
        )
    if name == "lipschitz" and not scope.draft.on_sizes_alone([value]):
        raise scope.error("`lipschitz` may depend on decisions of the upper level only", node)
    if name == "lipschitz" and not value.terms and (value.values < 0).any():
        raise scope.error("`lipschitz` cannot be negative", node)
    return value


def _pain(node: syntax.Expression, scope: Scope) -> tuple[tuple[float, float], ...]:
    rows = np.asarray(operands.uniform(operands.constant_numbers(node, scope), node, scope))
    if (
        not rows.size
        or rows.size % 2
        or (rows.ndim > 1 and rows.shape[-1] != 2)
        or not np.isfinite(rows).all()
    ):
        raise scope.error("`pain` is a list of [slope, intercept] pairs", node)
    slopes = rows.ravel()[::2]
    if (slopes < 0).any() or not slopes.any():
        raise scope.error(
            "pain must rise with the loss", node, "no slope may be negative, and one must be positive"
        )
    return tuple((slope, intercept) for slope, intercept in rows.reshape(-1, 2).tolist())


def _levels(node: syntax.Expression, scope: Scope) -> Array:
    handle = scope.evaluate(node)
    if not isinstance(handle, Handle) or handle.scope.kind != "level":
        raise scope.error(f"{quoted(node)} is {kind_of(handle)}, not a lower level", node)
    return handle.places.holding(handle.places.values + handle.scope.world.first)


def _event(node: syntax.Expression, scope: Scope) -> tuple[Array, Array]:
    """For each iteration, all that must be at most zero, and the level that must be feasible, or 0."""
    node = operands.bare(node)
    parts = node.operands if isinstance(node, syntax.Logical) and node.operators[0] == "and" else (node,)
    levels, bodies = [], []
    for part in map(operands.bare, parts):
        if isinstance(part, syntax.Call) and part.function.name == "feasible":
            levels.append(
                operands.as_single(_levels(operands.bind(part, ("level",))["level"], scope), part, scope)
            )
        else:
            bodies += inequalities(part, scope)
    if len(levels) > 1:
        raise scope.error("an event may have one `feasible` at most", node)
    feasible = levels[0] if levels else Array.of(0.0)
    if len(bodies) == 1:
        return bodies[0], feasible
    count, width = len(scope.frame), sum(body.size for body in bodies)
    values, terms, start = np.zeros((count, width)), [], 0
    for body in (algebra.spread(each, count) for each in bodies):
        values[:, start : start + body.size] = body.values.reshape(count, body.size)
        terms.append(
            body.terms.moved((np.arange(count)[:, None] * width + start + np.arange(body.size)).ravel())
        )
        start += body.size
    return Array.each(values, (Axis("condition", tuple(range(1, width + 1))),), Terms.join(terms)), feasible
