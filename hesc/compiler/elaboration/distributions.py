"""Reads the arguments of a set of distributions, for its file in `compiler/sets`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hesc.compiler import ir
from hesc.compiler.arrays import Affine, Floats, Ints
from hesc.compiler.builder import joined
from hesc.compiler.constructs.maximum import Maximum
from hesc.compiler.elaboration import algebra, names, operands
from hesc.compiler.elaboration.definitions import maximum
from hesc.compiler.elaboration.mistakes import Mistake, quoted, text_of
from hesc.compiler.elaboration.relations import inequalities
from hesc.compiler.elaboration.scopes import Scope, Wanted, kind_of
from hesc.compiler.elaboration.values import Array, names_of
from hesc.compiler.sets import sets
from hesc.compiler.sets.empirical import Empirical
from hesc.dsl import syntax
from hesc.dsl.diagnostics import did_you_mean

_ROUNDING = 1e-6
"""How far probabilities may miss a sum of 1."""


def uncertainty(node: syntax.Expression, scope: Scope) -> ir.Uncertainty:
    value = scope.evaluate(node)
    if not isinstance(value, ir.Uncertainty):
        hint = "make one with " + _either([f"`{name}`" for name in sorted(sets())])
        raise scope.error(f"{quoted(node)} is {kind_of(value)}, not a set of distributions", node, hint)
    return value


def make_set(call: syntax.Call, scope: Scope) -> ir.Uncertainty:
    return sets()[call.function.name].read(_Call(call, scope))


class _Call:
    def __init__(self, call: syntax.Call, scope: Scope) -> None:
        self.name, self.origin = text_of(call), scope.origin(call)
        self._call, self._scope = call, scope
        self._bound: dict[str, syntax.Expression] = {}

    def bind(self, required: Sequence[str] = (), optional: Sequence[str] = ()) -> None:
        self._bound = operands.bind(self._call, required, optional)

    def has(self, name: str) -> bool:
        return name in self._bound

    def centre(self, name: str) -> ir.Samples:
        centre = uncertainty(self._bound[name], self._scope)
        if not isinstance(centre, Empirical) or centre.samples is None:
            raise self.error("the centre must be made by `samples`", name)
        return centre.samples

    def size(self, name: str, noun: str = "a radius") -> float:
        size = operands.number(self._bound[name], self._scope)
        if not 0 <= size < np.inf:
            raise self.error(f"{noun} is zero or more, not {size:g}", name)
        return size

    def choice(self, name: str, allowed: Sequence[str]) -> str:
        node, scope = self._bound[name], self._scope
        given = operands.uniform(operands.as_single(operands.constant(node, scope), node, scope), node, scope)
        if given not in allowed:
            options = _either([f'"{each}"' for each in allowed])
            raise self.error(f"the {name} is {options}", name, did_you_mean(str(given), allowed))
        return str(given)

    def number(self, name: str) -> float:
        return operands.number(self._bound[name], self._scope)

    def figures(self, name: str, like: str | None = None) -> Floats:
        node, scope = self._bound[name], self._scope
        with scope.blaming(node):
            given = operands.finite(operands.constant_numbers(node, scope), scope)
            if like is not None:
                shape = self._affine(like)
                places, given = algebra.align([shape.positions(), given])
                if places.size != shape.size:
                    raise Mistake(f"`{name}` has more axes than the random variables")
                return given.flat[np.argsort(places.flat)].astype(float)
        return given.flat.astype(float)

    def variables(self, name: str) -> Ints:
        given = self.linear(name)
        plain = (np.diff(given.matrix.indptr) == 1).all() and (given.matrix.data == 1).all()
        if not plain or given.constant.any() or len(given.columns) != given.size:
            raise self.error(
                "these must be random variables, each once", name, "scale or shift them in the loss"
            )
        return np.asarray(given.matrix.indices, np.int64)

    def linear(self, name: str) -> Affine:
        return self._affine(name).affine()

    def bounds(self, columns: Ints) -> tuple[Floats, Floats]:
        return self._scope.draft.columns["lower"][columns], self._scope.draft.columns["upper"][columns]

    def absolute(self, name: str) -> Affine:
        given = self._affine(name)
        return maximum([given, algebra.negate(given)], self._bound[name], self._scope).affine()

    def _affine(self, name: str) -> Array:
        node, scope = self._bound[name], self._scope
        with scope.blaming(node):
            given = operands.finite(operands.numbers(node, scope), scope)
        self._require_convex(given.affine(), node, kinks=False)
        return given

    def comparisons(self) -> Affine:
        if not self._call.arguments or any(each.name for each in self._call.arguments):
            raise self.error(
                f"`{self._call.function.name}` takes comparisons", hint="write `sum(z) <= 2, z[1] <= z[2]`"
            )
        rows = []
        for node in (each.value for each in self._call.arguments):
            for body in inequalities(node, self._scope):
                rows.append(body.affine())
                self._require_convex(rows[-1], node, kinks=True)
        return joined(rows, ())

    def _require_convex(self, body: Affine, node: syntax.Expression, kinks: bool) -> None:
        """Random variables alone may make it up, and with `kinks` the maxima of such, added."""
        draft, matrices = self._scope.draft, [body.matrix]
        if len(self._scope.frame) > 1:
            raise self.error(
                "a set of distributions cannot be made in a loop", hint="declare it with `uncertainty`"
            )
        added = np.zeros(draft.width, bool)
        for each in reversed(draft.definitions) if kinks else ():
            if isinstance(each, Maximum):
                added[each.target] = True
                used = np.flatnonzero(np.isin(each.target, np.concatenate([m.indices for m in matrices])))
                matrices += [case.matrix[used] for case in each.cases if len(used)]
        columns, factors = (
            np.concatenate([getattr(m, part) for m in matrices]) for part in ("indices", "data")
        )
        strays = columns[(draft.columns["owner"][columns] != ir.NATURE) & ~(added[columns] & (factors > 0))]
        if len(strays):
            name = draft.name_of(int(strays[0]))
            if added[strays[0]]:
                message, hint = (
                    f"this is not convex in `{name}`",
                    "limit `abs` and `max` from above, and `min` from below",
                )
            else:
                message = f"a set of distributions cannot depend on `{name}`"
                hint = (
                    "use sums of random variables"
                    + ", with `abs`, `max` and `min`" * kinks
                    + "; let a decision scale them in the loss"
                )
            raise self._scope.error(message, node, hint)

    def samples(self) -> ir.Samples:
        return _samples(self._call, self._scope)

    def error(self, message: str, name: str | None = None, hint: str = "") -> Exception:
        return self._scope.error(message, self._call if name is None else self._bound[name], hint)


def _either(options: Sequence[str]) -> str:
    return f"{', '.join(options[:-1])} or {options[-1]}"


def _samples(call: syntax.Call, scope: Scope) -> ir.Samples:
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
    return found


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
    given = operands.constant_numbers(
        node, scope.inner(wanted=Wanted(variable.axes, scope.frame, as_samples=True))
    )
    table, positions = next(iter(given.tables), None), np.zeros(0, np.intp)
    with scope.blaming(node):
        if table is not None:
            given, positions = table.fit(given, variable.axes, as_samples=True)
        values = _rows(operands.finite(given, scope), variable, name.name, node, scope)
    columns = variable.terms.columns
    lower, upper = scope.draft.columns["lower"][columns], scope.draft.columns["upper"][columns]
    if (outside := (values < lower) | (values > upper)).any():
        sample, k = np.argwhere(outside)[0]
        place = f" ({table.place(positions.flat[sample * len(columns) + k])})" if table else ""
        message = (
            f"sample {sample + 1} of `{scope.draft.name_of(columns[k])}` is {values[sample, k]:.12g}{place}, "
            f"outside its support {lower[k]:.12g}..{upper[k]:.12g}"
        )
        raise scope.error(message, node, "check the data's units, or widen the bounds of the variable")
    if (fractional := scope.draft.columns["whole"][columns] & (values % 1 != 0)).any():
        sample, k = np.argwhere(fractional)[0]
        element = scope.draft.name_of(columns[k])
        message = f"sample {sample + 1} of `{element}` is {values[sample, k]:.12g}, not 0 or 1"
        raise scope.error(message, node, "declare it with `in 0..1` in place of `binary`")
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
    width = values[0].size if values.ndim > 1 and len(values) else 1
    if not values.size or not size or values.size % size or (width % size and size % width):
        raise Mistake(f"there are {values.size} numbers in rows of {width}, but {takes}")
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
