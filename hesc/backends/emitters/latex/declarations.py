"""The symbol of each declaration, and the equations that define or bound it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from hesc.backends.emitters.latex.expressions import Expressions, abridged, constant
from hesc.backends.emitters.latex.formulas import (
    Dummy,
    Formula,
    Kind,
    Quantifier,
    Strength,
    Symbol,
    fenced,
    filled,
    fixed,
    index,
    listed,
    substituted,
)
from hesc.backends.emitters.latex.scopes import Equation, Scope, Template
from hesc.backends.emitters.latex.text import escape, word
from hesc.dsl import syntax

_DOMAINS = {"real": r"\mathbb{R}", "integer": r"\mathbb{Z}", "binary": r"\{0, 1\}"}
_VALUES_SHOWN = 48


def new_symbol(
    scope: Scope, node: syntax.Declaration | syntax.Formal, kind: Kind, axes: tuple[Dummy, ...] = ()
) -> Symbol:
    """A symbol for each member of the instance or level. A comment that ends its line is its meaning."""
    text = node.span.source.text
    comment = re.compile(r"[ \t,{]*#(.*)").match(text, node.span.end)
    symbol = Symbol(node.name.name, kind, scope.owners, scope.quantifier.dummies + axes)
    symbol.meaning = comment[1].strip() if comment else ""
    scope.paper.symbols.append(symbol)
    return symbol


def whole(scope: Scope, symbol: Symbol) -> Formula:
    """A symbol as its own block writes it without subscripts."""
    return symbol.at([index(axis, free=axis not in scope.quantifier.dummies) for axis in symbol.axes])


def equal(left: Formula, right: Formula) -> Formula:
    return filled("@ = @", left, right, strength=Strength.RELATION)


def between(low: Formula | None, middle: Formula, high: Formula | None) -> Formula:
    if high is None and low is not None:
        return filled(r"@ \ge @", middle, low)
    return listed([each for each in (low, middle, high) if each is not None], r" \le ")


def declare_set(reader: Expressions, scope: Scope, node: syntax.Set | syntax.Time) -> Formula:
    symbol = new_symbol(scope, node, "set")
    name = node.name.name
    wanted = "t" * isinstance(node, syntax.Time) + name.lower() + "ijklmnpqrsuvwabcdefgh"
    letter = next(
        (c for c in wanted if "a" <= c <= "z" and c not in "eo" and c not in scope.paper.taken), "k"
    )
    scope.paper.taken.add(letter)
    formula = whole(scope, symbol)
    axis = Dummy(letter, formula)
    members = _members(reader, scope, node).write({}).replace(", ", r",\allowbreak{} ")
    symbol.value = rf"${letter} \in {members}$"
    return replace(formula, runs=(axis,))


def _members(reader: Expressions, scope: Scope, node: syntax.Set | syntax.Time) -> Formula:
    if file := _file_read(reader, scope, node.value):
        return fixed(rf"\text{{{file}}}")
    if isinstance(node.value, syntax.SetLiteral) and len(node.value.items) > 1:
        return fenced(abridged([reader.formula(scope, item) for item in node.value.items]), r"\{", r"\}")
    return reader.formula(scope, node.value)


def _file_read(reader: Expressions, scope: Scope, node: syntax.Expression) -> str | None:
    """The name of the file, where an expression is a call of `read`."""
    if not (isinstance(node, syntax.Call) and node.function.name == "read" and node.arguments):
        return None
    path = reader.formula(scope, node.arguments[0].value).known
    return escape(re.split(r"[/\\]", path)[-1]) if isinstance(path, str) else "a file"


def declare_parameter(reader: Expressions, scope: Scope, node: syntax.Param) -> Formula:
    paper, name = scope.paper, node.name.name
    taken = paper.problem.parameters.get(name) if scope.parent is None else None
    given = taken is not None and name in paper.overridden
    file = None if given else _file_read(reader, scope, node.value)
    literal = not any(isinstance(part, syntax.Name) for part in syntax.walk(node.value))
    if given or file or (taken is not None and (literal or node.value.span.text in ("true", "false"))):
        symbol = new_symbol(scope, node, "parameter", reader.looping(scope, node.indices)[2])
    else:
        symbol, definition = _defined(reader, scope, node, "parameter")
        paper.definitions.equations.append(definition)
    if taken is not None and not (file and taken.axes):
        shown = taken.values.ravel()[:_VALUES_SHOWN].tolist()
        values = [constant(float(each) if type(each) is int else each) for each in shown]
        symbol.value = ", ".join(f"${each.write({})}$" for each in values)
        symbol.value += r", \dots" * (taken.values.size > _VALUES_SHOWN)
        symbol.known = None if taken.axes else values[0].known
    elif file:
        symbol.value = f"from {file}"
    if node.within is not None and not isinstance(node.within, syntax.Range):
        symbol.within = next(iter(reader.formula(scope, node.within).runs), None)
    return whole(scope, symbol)


def declare_let(reader: Expressions, scope: Scope, node: syntax.Let) -> Formula:
    symbol, definition = _defined(reader, scope, node, "expression")
    scope.section_for(symbol.operating).equations.append(definition)
    return whole(scope, symbol)


def _defined(
    reader: Expressions, scope: Scope, node: syntax.Param | syntax.Let, kind: Kind
) -> tuple[Symbol, Equation]:
    inner, own, axes = reader.looping(scope, node.indices)
    value = _aligned(reader.formula(inner, node.value), axes, own.dummies)
    symbol = new_symbol(scope, node, kind, axes + value.axes)
    symbol.operating, symbol.known = value.operating, None if scope.quantifier.conditions else value.known
    left = symbol.at([index(each) for each in inner.quantifier.dummies + value.axes])
    return symbol, inner.equation(equal(left, value))


def _aligned(value: Formula, axes: Sequence[Dummy], dummies: Sequence[Dummy]) -> Formula:
    """An array that shares axes with the declaration in which it stands, at that declaration's indices."""
    pairs = zip(axes, dummies, strict=True)
    return substituted(value, {axis: index(dummy) for axis, dummy in pairs if axis in value.axes})


def declare_variable(reader: Expressions, scope: Scope, node: syntax.Variable) -> Formula:
    """The symbol alone, because bounds may mention one another. See `bound_variable`."""
    axes = reader.looping(scope, node.indices)[2]
    symbol = new_symbol(scope, node, "random" if node.kind == "random" else "decision", axes)
    symbol.operating = node.kind != "size" and (scope.level is not scope.paper.upper or node.kind == "random")
    symbol.value = f"${_DOMAINS[node.domain]}$"
    return whole(scope, symbol)


def bound_variable(reader: Expressions, scope: Scope, node: syntax.Variable, array: Formula) -> None:
    inner, own, axes = reader.looping(scope, node.indices)
    low, high = (
        None if end is None else _aligned(reader.formula(inner, end), axes, own.dummies)
        for end in (node.low, node.high)
    )
    element = substituted(array, dict(zip(array.axes, map(index, own.dummies), strict=False)))
    parts = [between(low, element, high)] if low or high else []
    if node.domain != "real":
        parts.append(filled(rf"@ \in {_DOMAINS[node.domain]}", element))
    if parts:
        section = scope.paper.uncertainty if node.kind == "random" else inner.section_for(element.operating)
        section.equations.append(inner.equation(listed(parts, r",\ ")))


def declare_account(reader: Expressions, scope: Scope, node: syntax.Account) -> Formula:
    symbol = new_symbol(scope, node, "expression", reader.looping(scope, node.indices)[2])
    problem, path = scope.paper.problem, ".".join((*scope.owners, symbol.name))
    if problem.lower_levels:  # What operation bears on is reported under each level's name, and not its own.
        upper = any(each.name == path for each in problem.expressions)
        symbol.operating = scope.level in scope.paper.lower or not upper
    else:
        symbol.operating = bool(node.indices)
    scope.paper.accounts[symbol] = (scope, [])
    return whole(scope, symbol)


def declare_uncertainty(reader: Expressions, scope: Scope, node: syntax.Uncertainty) -> Formula:
    symbol, call = new_symbol(scope, node, "uncertainty"), node.value
    if isinstance(call, syntax.Call) and call.function.name == "samples":
        names = [each.name.name for each in call.arguments if each.name and each.name.name != "probability"]
        sets = [each.samples for each in scope.paper.problem.uncertainties if each.name == symbol.name]
        count = f"{len(sets[0]):,} " if sets and sets[0] is not None else ""
        count += "weighted " * (len(names) < len(call.arguments))
        symbol.known = "samples"
        symbol.value = count + "samples of " + ", ".join(f"${word(name, 'bf')}$" for name in names)
    else:
        definition = equal(whole(scope, symbol), reader.formula(scope, call))
        scope.paper.uncertainty.equations.append(scope.equation(definition))
    return whole(scope, symbol)


def declare_function(reader: Expressions, scope: Scope, node: syntax.Func) -> Template:
    template = scope.names[node.name.name] = Template(node, scope)  # Before the body, which may call it.
    inner = scope.inner()
    formals = [fixed(word(each.name.name, "it")) for each in node.formals]
    inner.names.update(zip((each.name.name for each in node.formals), formals, strict=True))
    shown = [
        formal if each.default is None else equal(formal, reader.formula(inner, each.default))
        for formal, each in zip(formals, node.formals, strict=True)
    ]
    head = filled("@(@)", fixed(word(node.name.name, "rm")), listed(shown))
    definition = equal(head, reader.formula(inner, node.body))
    scope.paper.definitions.equations.append(Equation(definition, Quantifier(definition.axes)))
    return template
