"""The sets of distributions: `samples`, `wasserstein`, `kl` and `box`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hesc.compiler import ir
from hesc.compiler.arrays import Floats, Ints
from hesc.compiler.elaboration import algebra, names, operands
from hesc.compiler.elaboration.built_ins import built_in
from hesc.compiler.elaboration.mistakes import Mistake, quoted, text_of
from hesc.compiler.elaboration.scopes import Scope, kind_of
from hesc.compiler.elaboration.values import Array, names_of
from hesc.dsl import syntax
from hesc.dsl.diagnostics import did_you_mean

_SUPPORTS = ("box", "samples", "hull")
_ROUNDING = 1e-6
"""How far probabilities may miss a sum of 1."""


def uncertainty(node: syntax.Expression, scope: Scope) -> ir.Uncertainty:
    value = scope.evaluate(node)
    if not isinstance(value, ir.Uncertainty):
        hint = "make one with `samples`, `wasserstein`, `kl` or `box`"
        raise scope.error(f"{quoted(node)} is {kind_of(value)}, not a set of distributions", node, hint)
    return value


@built_in("samples")
def samples(call: syntax.Call, scope: Scope) -> ir.Uncertainty:
    given = [argument.name.name for argument in call.arguments if argument.name]
    if len(given) < len(call.arguments) or not set(given) - {"probability"}:
        raise Mistake("`samples` takes random variables by name", 'write `samples(sun = read("sun.csv"))`')
    bound = operands.bind(call, list(dict.fromkeys(given)))
    variables = {
        each.value: each.name for each in call.arguments if each.name and each.name.name != "probability"
    }
    drawn = operands.each(variables, scope, lambda node, _: _draws(variables[node], node, scope))
    if len({len(values) for _, values in drawn}) > 1:
        counts = ", ".join(
            f"`{name.name}` {len(values)}"
            for name, (_, values) in zip(variables.values(), drawn, strict=True)
        )
        raise Mistake(f"the variables differ in their number of samples: {counts}")
    columns, values = np.concatenate([each[0] for each in drawn]), np.hstack([each[1] for each in drawn])
    chances = _probabilities(bound.get("probability"), len(values), scope)
    found = ir.Samples(text_of(call), columns, values, chances)
    if not chances.all():
        found = replace(found, values=values[chances > 0], probability=chances[chances > 0], listed=found)
    return ir.Uncertainty(found.name, "samples", found, scope.origin(call))


@built_in("wasserstein", "kl")
def ball(call: syntax.Call, scope: Scope) -> ir.Uncertainty:
    """`wasserstein` and `kl`."""
    is_kl = call.function.name == "kl"
    bound = operands.bind(call, ("samples", "radius"), () if is_kl else ("support",))
    centre, radius = uncertainty(bound["samples"], scope), operands.number(bound["radius"], scope)
    if centre.kind != "samples":
        raise scope.error("the centre must be made by `samples`", bound["samples"])
    if not 0 <= radius < np.inf:
        raise scope.error(f"a radius is zero or more, not {radius:g}", bound["radius"])
    result = ir.Uncertainty(
        text_of(call), "kl" if is_kl else "wasserstein", centre.samples, scope.origin(call), radius
    )
    if (node := bound.get("support")) is None:
        return result
    support = operands.uniform(operands.as_single(operands.constant(node, scope), node, scope), node, scope)
    if support not in _SUPPORTS:
        raise scope.error(
            'the support is "box", "samples" or "hull"', node, did_you_mean(str(support), _SUPPORTS)
        )
    if support != "box" and radius and centre.samples is not None:
        # Mass may move to a sample that has none.
        result = replace(result, samples=centre.samples.listed or centre.samples)
    return replace(result, support=support)


@built_in("box")
def box(call: syntax.Call, scope: Scope) -> ir.Uncertainty:
    operands.bind(call, ())
    return ir.Uncertainty(text_of(call), "box", None, scope.origin(call))


def _draws(name: syntax.Name, node: syntax.Expression, scope: Scope) -> tuple[Ints, Floats]:
    """A random variable's columns, and a row of values for each sample."""
    top = scope.run.worlds[0].top
    variable = names.look_up(name, top)
    declared = next((symbol.node for symbol in top.own(name.name)), None)
    if not (
        isinstance(variable, Array) and isinstance(declared, syntax.Variable) and declared.kind == "random"
    ):
        raise scope.error(
            f"`{name.name}` is not a random variable", name, f"declare it with `random {name.name}`"
        )
    given = operands.constant_numbers(node, scope)
    with scope.blaming(node):
        values = _rows(operands.finite(given, scope), variable, name.name, node, scope)
    columns = variable.terms.columns
    lower, upper = scope.draft.columns["lower"][columns], scope.draft.columns["upper"][columns]
    if (outside := (values < lower) | (values > upper)).any():
        sample, k = np.argwhere(outside)[0]
        place = f" ({given.table.place(sample * len(columns) + k)})" if given.table else ""
        message = (
            f"sample {sample + 1} of `{scope.draft.name_of(columns[k])}` is {values[sample, k]:.12g}{place}, "
            f"outside its support {lower[k]:.12g}..{upper[k]:.12g}"
        )
        raise scope.error(message, node, "check the data's units, or widen the bounds of the variable")
    return columns, values


def _rows(given: Array, variable: Array, name: str, node: syntax.Node, scope: Scope) -> Floats:
    size = variable.size
    takes = f"each sample of `{name}` takes {size}" + (
        f" ({names_of(variable.axes)})" if variable.axes else ""
    )
    if not given.is_list:
        leading = tuple(axis for axis in given.axes if axis not in variable.axes)
        if leading and (lacking := tuple(axis for axis in variable.axes if axis not in given.axes)):
            raise Mistake(f"this does not run over {names_of(lacking)}, but {takes}")
        given = algebra.arrange(given, leading + variable.axes)
    values = np.asarray(operands.uniform(given, node, scope))
    width = (
        given.table.values.shape[1]
        if given.table
        else values[0].size
        if values.ndim > 1 and len(values)
        else 1
    )
    if not values.size or not size or values.size % size or (width % size and size % width):
        source = f", from {given.table.place(0)}" if given.table and values.size else ""
        raise Mistake(f"there are {values.size} numbers in rows of {width}{source}, but {takes}")
    return values.reshape(-1, size)


def _probabilities(node: syntax.Expression | None, count: int, scope: Scope) -> Floats:
    if node is None or scope.evaluate(node) is None:
        return np.full(count, 1 / count)
    chances: Floats = np.ravel(operands.uniform(operands.constant_numbers(node, scope), node, scope))
    if len(chances) != count:
        raise scope.error(f"there are {count} samples, but {len(chances)} probabilities", node)
    if (chances < 0).any() or not abs(chances.sum() - 1) <= _ROUNDING:
        message = f"probabilities are not negative and sum to 1, but these sum to {chances.sum():.9g}"
        raise scope.error(message, node, "divide weights by their sum")
    return chances / float(chances.sum())
