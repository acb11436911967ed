"""Walks a model's statements, writing out each instance of a device once for all of its members."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from hesc.backends.emitters.latex import declarations
from hesc.backends.emitters.latex.accounts import state_accounts
from hesc.backends.emitters.latex.calls import LEVEL_VALUE, call_formula
from hesc.backends.emitters.latex.declarations import between, equal, new_symbol, whole
from hesc.backends.emitters.latex.expressions import Expressions, constant
from hesc.backends.emitters.latex.formulas import Formula, Symbol, fenced, filled, fixed, index
from hesc.backends.emitters.latex.scopes import Contribution, Owner, Paper, Scope, Section, Template, Value
from hesc.backends.emitters.latex.text import figure, word
from hesc.dsl import syntax
from hesc.dsl.diagnostics import Origin, error
from hesc.dsl.loader import is_standard
from hesc.limits import RECURSION

_CONSTANTS = {
    "true": constant(True),
    "false": constant(False),
    "inf": constant(float("inf")),
    "pi": fixed(r"{\pi}"),
    "none": fixed(r"\text{none}", ()),
}
_DECLARE: dict[type, Callable[[Expressions, Scope, Any], Value]] = {
    syntax.Set: declarations.declare_set,
    syntax.Time: declarations.declare_set,
    syntax.Param: declarations.declare_parameter,
    syntax.Let: declarations.declare_let,
    syntax.Variable: declarations.declare_variable,
    syntax.Account: declarations.declare_account,
    syntax.Uncertainty: declarations.declare_uncertainty,
    syntax.Func: declarations.declare_function,
    syntax.Device: lambda reader, scope, node: Template(node, scope),
}


class Reader(Expressions):
    """Fills a paper from the modules of a model that has compiled without errors."""

    def __init__(self, paper: Paper, modules: Sequence[syntax.Module]) -> None:
        self._paper, self._main = paper, modules[-1].source
        statements = [each for module in modules for each in module.statements]
        self._top = Scope(paper, block=tuple(each for each in statements if not is_standard(each)))
        self._standard = self._top.inner(tuple(filter(is_standard, statements)))
        uppers = [each.body for each in self._top.block if isinstance(each, syntax.Upper)]
        self._upper = replace(self._top.inner(uppers[0] if uppers else ()), level=paper.upper)
        self._top.names.update({f"{name}()": partial(self._time, name) for name in ("time", "dt", "weight")})

    def read(self) -> None:
        self._run(self._top, self._top.block)
        state_accounts(self._paper)

    def lookup(self, scope: Scope, name: str) -> Value:
        found = self._find(scope, name) or self._own(self._upper, name) or self._find(scope, f"{name}()")
        return found or _CONSTANTS.get(name) or fixed(word(name, "rm"))

    def call(self, scope: Scope, call: syntax.Call) -> Formula:
        builtin = not isinstance(self._find(scope, call.function.name), Template)
        return call_formula(self, scope, call, builtin)

    def member(self, owner: Owner, name: str) -> Value:
        own = self._own(owner.scope, name)
        value = owner.seen(own or self.lookup(owner.scope, name))
        if own is None and owner.scope.device is None:  # A level's copy of something that all levels share.
            return _copied(value, owner)
        return value if owner.copy_of is None else _copied(value, owner.copy_of)

    def _find(self, scope: Scope, name: str) -> Value | None:
        outer = partial(self._find, scope.parent) if scope.parent else partial(self._own, self._standard)
        return self._own(scope, name) or outer(name)

    def _own(self, scope: Scope, name: str) -> Value | None:
        if name not in scope.names:
            found = list(self._declarations(scope, scope.block, name))
            if not found:
                return None
            scope.names[name] = fixed(word(name, "it"))  # Only a branch that is not taken can be circular.
            for number, (place, node) in enumerate(found):
                if not number or isinstance(node, syntax.Let | syntax.Param | syntax.Instance):
                    scope.declared[node] = self._declare(place, node)
            scope.names[name] = scope.declared[found[0][1]]
        value = scope.names[name]
        if callable(value):
            value = scope.names[name] = value()
        return value

    def _declarations(
        self, scope: Scope, block: syntax.Block, name: str
    ) -> Iterator[tuple[Scope, syntax.Declaration]]:
        """There are several where an `if` takes different branches for different members."""
        for node in block:
            if isinstance(node, syntax.Declaration) and node.name.name == name:
                yield scope, node
            elif isinstance(node, syntax.If) and _declares(node, name):
                for place, branch in self._branches(scope, node):
                    yield from self._declarations(place, branch, name)

    def _branches(self, scope: Scope, node: syntax.If) -> list[tuple[Scope, syntax.Block]]:
        """The branch that is taken or, where that differs from member to member, both under conditions."""
        condition = self.formula(scope, node.condition)
        if condition.known is not None:
            return [(scope, node.body if condition.known else node.otherwise)]
        opposite = filled(r"\lnot @", fenced(condition))
        return [(scope.where(condition), node.body), (scope.where(opposite), node.otherwise)]

    def _declare(self, scope: Scope, node: syntax.Declaration) -> Value:
        if isinstance(node, syntax.Instance):
            return self._instance(scope, node)
        if isinstance(node, syntax.Lower):
            return self._lower_level(node)
        return _DECLARE[type(node)](self, scope, node)

    def _time(self, name: str) -> Formula:
        """The built-in `time`, `dt` or `weight`."""
        node = next((each for each in self._top.block if isinstance(each, syntax.Time)), None)
        time = self._paper.problem.time
        if node is None or time is None:
            return fixed("1")
        sets = [self.formula(self._top, each) for each in (node.periods, node.name) if each is not None]
        if name == "time":
            return replace(sets[-1], runs=tuple(axis for each in sets for axis in each.runs))
        if name == "weight":
            return fixed("1") if node.weight is None else self._weight(node.weight, sets[0])
        if not time.is_even:
            self._paper.notes[r"$\Delta_t$ is the length of the time step $t$, in hours."] = None
            return filled(r"\Delta_{@}", index(sets[-1].runs[0], free=True))
        self._paper.notes[rf"$\Delta t = {figure(time.step)}$ is the length of a time step, in hours."] = None
        return fixed(r"\Delta t", time.step)

    def _weight(self, node: syntax.Expression, periods: Formula) -> Formula:
        """The periods' weights, which get a symbol if they have none."""
        value = self.formula(self._top, node)
        if value.element is not None and value.axes:
            return value
        symbol = Symbol("weight", "parameter", axes=periods.runs, meaning="how often a period counts")
        self._paper.symbols.append(symbol)
        self._paper.definitions.equations.append(self._top.equation(equal(whole(self._top, symbol), value)))
        return whole(self._top, symbol)

    def _lower_level(self, node: syntax.Lower) -> Owner:
        inner, own, axes = self.looping(self._upper, node.indices)
        name = node.name.name
        scope = replace(
            inner, block=node.body, owners=(name,), level=Section(name), level_indices=own.dummies
        )
        symbol = new_symbol(scope, node, "expression")
        symbol.name, symbol.operating = "Q", True
        symbol.meaning = symbol.meaning or f"optimal value of the lower level {name}"
        scope.names[LEVEL_VALUE] = whole(scope, symbol)
        return Owner(scope, tuple(zip(own.dummies, axes, strict=True)))

    def _instance(self, outer: Scope, node: syntax.Instance) -> Value:
        template = self.lookup(outer, name := node.call.function.name)
        if not isinstance(template, Template):  # A set may share its name with a standard device.
            template = self._own(self._standard, name) or template
        if not (isinstance(template, Template) and isinstance(template.declaration, syntax.Device)):
            return self.call(outer, node.call)
        if len(outer.owners) > RECURSION.value:
            raise error(
                "devices nest too deeply to be written as equations", Origin(node.span), RECURSION.hint
            )
        caller, own, axes = self.looping(outer, node.indices)
        device, owners = template.declaration, (*outer.owners, node.name.name)
        scope = replace(
            caller, parent=template.scope, block=device.body, owners=owners, device=device.name.name, names={}
        )
        given = _arguments(node.call, device)
        for formal in device.formals:
            argument = given.get(formal.name.name)
            place, value = (scope, formal.default) if argument is None else (caller, argument)
            if value is not None:
                scope.names[formal.name.name] = partial(self._argument, scope, formal, place, value)
        return Owner(scope, tuple(zip(own.dummies, axes, strict=True)), caller=caller)

    def _argument(self, scope: Scope, formal: syntax.Formal, place: Scope, node: syntax.Expression) -> Value:
        """A plain number becomes a parameter of the instance. Anything else is written out in place."""
        value = self.value(place, node)
        if not (isinstance(node, syntax.Number) and isinstance(value, Formula)):
            return value
        symbol = new_symbol(scope, formal, "parameter")
        symbol.axes, symbol.value, symbol.known = (), f"${value.write({})}$", value.known
        return symbol.at([])

    def _run(self, scope: Scope, block: syntax.Block, home: Scope | None = None) -> None:
        """`home` holds the names of a block that is the branch of an `if`."""
        home = home or scope
        for node in block:
            match node:
                case syntax.If():
                    for place, branch in self._branches(scope, node):
                        self._run(place, branch, home)
                case syntax.For():
                    inner = self.looping(scope, node.loop.indices, node.loop.condition)[0]
                    inner.block = node.body
                    self._run(inner, node.body)
                case syntax.Upper():
                    self._run(self._upper, node.body)
                case syntax.Objective():
                    self._objective(scope, node)
                case syntax.Constraint(body=syntax.Call(function=syntax.Name(name="warn"))):
                    pass
                case syntax.Constraint():
                    scope.state(self.formula(scope, node.body), node.label.name if node.label else "")
                case syntax.Contribution():
                    self._contribute(scope, node)
                case syntax.Declaration() if self._is_shown(home, node):
                    value = self.lookup(home, node.name.name)
                    self._run_declaration(scope, node, home.declared.get(node, value))

    def _is_shown(self, home: Scope, node: syntax.Declaration) -> bool:
        """What a library or a device declares and nothing mentions is left out, if it decides nothing."""
        decides = isinstance(node, syntax.Variable | syntax.Instance | syntax.Lower)
        return decides or (node.span.source is self._main and home.device is None)

    def _run_declaration(self, scope: Scope, node: syntax.Declaration, value: Value) -> None:
        if isinstance(node, syntax.Variable) and isinstance(value, Formula):
            declarations.bound_variable(self, scope, node, value)
        elif isinstance(value, Owner):
            inside = value.scope
            if isinstance(node, syntax.Lower) and inside.level is not None:
                self._paper.lower.append(inside.level)
            self._run(inside, inside.block)
            if isinstance(node, syntax.Instance) and value.caller is not None:
                self._limit_sizes(value.caller, inside, node.call)

    def _limit_sizes(self, caller: Scope, inside: Scope, call: syntax.Call) -> None:
        """The arguments `power = 5` and `power in 0..200`."""
        for each in call.arguments:
            value = each.value
            if each.name is not None:
                found = self._declarations(inside, inside.block, each.name.name)
                if any(isinstance(node, syntax.Variable) for _, node in found):
                    inside.state(equal(self.formula(inside, each.name), self.formula(caller, value)))
            elif isinstance(value, syntax.Membership) and isinstance(value.over, syntax.Range):
                low, high = self.formula(caller, value.over.low), self.formula(caller, value.over.high)
                inside.state(between(low, self.formula(inside, value.item), high))

    def _objective(self, scope: Scope, node: syntax.Objective) -> None:
        section = scope.level or self._paper.upper
        formula = filled(r"\max\ @" if node.maximize else r"\min\ @", self.formula(scope, node.value))
        value = self._find(scope, LEVEL_VALUE)
        section.objective = scope.equation(equal(value, formula) if isinstance(value, Formula) else formula)

    def _contribute(self, scope: Scope, node: syntax.Contribution) -> None:
        account = self.formula(scope, node.account)
        if account.element is not None and account.element[0] in self._paper.accounts:
            symbol, subscripts = account.element
            entry = Contribution(node.operator[0], subscripts, self.formula(scope, node.value), scope)
            self._paper.accounts[symbol][1].append(entry)


def _declares(node: syntax.If, name: str) -> bool:
    return any(isinstance(each, syntax.Declaration) and each.name.name == name for each in syntax.walk(node))


def _arguments(call: syntax.Call, device: syntax.Device) -> dict[str, syntax.Expression]:
    plain = [a.value for a in call.arguments if a.name is None and not isinstance(a.value, syntax.Membership)]
    named = {each.name.name: each.value for each in call.arguments if each.name is not None}
    return dict(zip((formal.name.name for formal in device.formals), plain, strict=False)) | named


def _copied(value: Value, level: Owner) -> Value:
    """A shared symbol as it stands in one lower level: with that level's name and indices."""
    if isinstance(value, Owner):
        return replace(value, copy_of=level)
    if not isinstance(value, Formula) or value.element is None:
        return value
    symbol, subscripts = value.element
    copy = replace(symbol, owners=(*level.scope.owners, *symbol.owners))
    leading = [level.seen(index(dummy)) for dummy in level.scope.level_indices]
    return copy.at([*(each for each in leading if isinstance(each, Formula)), *subscripts])
