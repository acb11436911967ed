"""The built-in functions, in the notation of a paper."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from hesc.backends.emitters.latex.expressions import Expressions, product
from hesc.backends.emitters.latex.formulas import (
    Dummy,
    Formula,
    Quantifier,
    Strength,
    Symbol,
    at_least,
    axes_of,
    fenced,
    filled,
    fixed,
    index,
    listed,
    reduced,
    substituted,
)
from hesc.backends.emitters.latex.scopes import Owner, Scope
from hesc.backends.emitters.latex.text import word
from hesc.compiler.analysis import monotonicity_of
from hesc.compiler.constructs.exclusive import Exclusive
from hesc.compiler.constructs.piecewise import Piecewise
from hesc.compiler.sets import sets
from hesc.dsl import syntax

LEVEL_VALUE = "value()"
"""Under this key, which no name can be, a lower level's scope holds its optimal value."""

_CASES = r"{\left\{\begin{array}{ll} {}@ & \text{if } @ \\ {}@ & \text{else} \end{array}\right\}}"
_FENCES = {"abs": (r"\lvert", r"\rvert"), "floor": (r"\lfloor", r"\rfloor"), "ceil": (r"\lceil", r"\rceil")}
_NOTES = {
    "shift": r"An index stepped past one end of its set continues from the other end.",
    "exclusive": Exclusive.latex,
    "piecewise": Piecewise.latex,
    "cvar": r"$\operatorname{CVaR}_\alpha[L] = \min_r \{r + \mathbb{E}[\max(L - r, 0)] / (1 - \alpha)\}$.",
    "value_at_risk": r"$\operatorname{VaR}_\alpha[L] = \min \{r : \mathbb{P}[L \le r] \ge \alpha\}$.",
    "shortfall": r"$\operatorname{SR}_a[L] = \min \{r : \mathbb{E}[\ell(L - r)] \le a\}$, where $\ell(z)$ is "
    r"$\max(z, 0)$ or, if pairs $(m, c)$ follow $a$, the largest $m z + c$.",
}
_MEASURES = {"cvar": ("CVaR", "level"), "value_at_risk": ("VaR", "level"), "shortfall": ("SR", "allowed")}


@dataclass(frozen=True)
class _Call:
    reader: Expressions
    scope: Scope
    node: syntax.Call

    @property
    def name(self) -> str:
        return self.node.function.name

    @property
    def positional(self) -> list[syntax.Expression]:
        return [each.value for each in self.node.arguments if each.name is None]

    def optional(self, keyword: str, position: int | None = None) -> Formula | None:
        given = [each.value for each in self.node.arguments if each.name and each.name.name == keyword]
        given += [] if position is None else self.positional[position : position + 1]
        return self.reader.formula(self.scope, given[0]) if given else None

    def argument(self, name: str, position: int) -> Formula | None:
        return self.optional(name, position)

    def fill(self, template: str, *formulas: Formula) -> Formula:
        return filled(template, *formulas)

    def sum(self, formula: Formula) -> Formula:
        return reduced(r"\sum", Quantifier(formula.axes), formula)

    def conjunction(self) -> Formula:
        return listed([reduced(r"\bigwedge", Quantifier(each.axes), each) for each in self.all], r",\ ")

    def __getitem__(self, position: int) -> Formula:
        return self.reader.formula(self.scope, self.node.arguments[position].value)

    @property
    def all(self) -> list[Formula]:
        return [self.reader.formula(self.scope, each.value) for each in self.node.arguments]

    def builtin(self, name: str) -> Formula:
        """What a built-in name stands for, also where the modeller's own hides it."""
        value = self.reader.lookup(self.scope, f"{name}()")
        assert isinstance(value, Formula)
        return value

    def note(self, topic: str) -> None:
        if topic in _NOTES:
            self.scope.paper.notes[_NOTES[topic]] = None


def call_formula(reader: Expressions, scope: Scope, node: syntax.Call, builtin: bool) -> Formula:
    call = _Call(reader, scope, node)
    if builtin and call.name in sets():
        return _set(call)
    form, least = _FORMS.get(call.name, (_named, 0)) if builtin else (_named, 0)
    if builtin:
        call.note(call.name)
    return form(call) if len(node.arguments) >= least else _named(call)


def _named(call: _Call) -> Formula:
    arguments = [
        value if each.name is None else filled("@ = @", fixed(word(each.name.name, "rm")), value)
        for each, value in zip(call.node.arguments, call.all, strict=True)
    ]
    return filled("@@", fixed(word(call.name, "rm")), fenced(listed(arguments)))


def _terms(call: _Call) -> tuple[Quantifier, Formula]:
    """What a reduction runs over, and its body."""
    first = call.node.arguments[0].value
    if isinstance(first, syntax.Generator):
        inner, quantifier, _ = call.reader.looping(call.scope, first.loop.indices, first.loop.condition)
        return quantifier, call.reader.formula(inner, first.body)
    body, *over = call.all
    return Quantifier(tuple(axis for each in over for axis in each.runs) or body.axes), body


def _reduction(call: _Call) -> Formula:
    sign = r"\operatorname*{mean}" if call.name == "mean" else "\\" + call.name
    if (keys := call.optional("by")) is not None:
        return _grouped(call, sign, keys)
    if len(call.node.arguments) > 1 and not call[1].runs:
        return filled(sign + "@", fenced(listed(call.all), r"\{", r"\}"))
    return reduced(sign, *_terms(call))


def _grouped(call: _Call, sign: str, keys: Formula) -> Formula:
    """Over the members whose key is the result's index."""
    body, *sets = call.all
    group = (keys.element and keys.element[0].within) or Dummy("k", filled(r"\operatorname{im} @", keys))
    if len(keys.axes) == 1 and keys.axes[0] not in body.axes and body.axes:  # The body runs over a part.
        keys = substituted(keys, {keys.axes[0]: index(body.axes[0], free=True)})
    chosen = filled("@ = @", keys, index(group), strength=Strength.RELATION)
    over = Quantifier((*keys.axes, *(axis for each in sets for axis in each.runs)), (chosen,))
    result = reduced(sign, over, body)
    return replace(result, axes=(group, *result.axes))


def _cumulative(call: _Call) -> Formula:
    axis = _direction(call)[0]
    earlier = Dummy(r"\tau", axis.over)
    before = filled(r"@ \le @", index(earlier), index(axis), strength=Strength.RELATION)
    total = reduced(r"\sum", Quantifier((earlier,), (before,)), substituted(call[0], {axis: index(earlier)}))
    return replace(total, axes=tuple(dict.fromkeys((*total.axes, axis))))


def _count(call: _Call) -> Formula:
    quantifier, body = _terms(call)
    if isinstance(call.node.arguments[0].value, syntax.Generator):
        return reduced(r"\sum", quantifier, fixed("1"))
    if body.runs:
        return product([fenced(axis.over, *_FENCES["abs"]) for axis in body.runs])
    return reduced(r"\operatorname*{count}", quantifier, body)


def _total(call: _Call) -> Formula:
    time, (quantifier, body) = call.builtin("time").runs, _terms(call)
    factors = [call.builtin("weight")] * (len(time) > 1) + [call.builtin("dt"), body]
    return reduced(r"\sum", quantifier + Quantifier(body.axes + time), product(factors))


def _direction(call: _Call) -> tuple[Dummy, Formula]:
    """The axis of a shift, and its number of steps. The two may come in either order."""
    given = [each for each in (call.optional("steps", 1), call.optional("along", 2)) if each is not None]
    over = [each for each in (*given, call[0], call.builtin("time")) if each.runs]
    axis = over[0].runs[-1] if over else Dummy("k", fixed("1"))
    return axis, next((each for each in given if not each.runs), fixed("1", 1.0))


def _shift(call: _Call) -> Formula:
    return _shifted(call, *_direction(call), "+" if call.name == "next" else "-")


def _window(call: _Call) -> Formula:
    axis, steps = _direction(call)
    lag = Dummy(r"\tau", filled(r"\{0, \dots, @-1\}", steps))
    total = reduced(r"\sum", Quantifier((lag,)), _shifted(call, axis, index(lag), "-"))
    return replace(total, axes=axes_of([total, steps]))


def _shifted(call: _Call, axis: Dummy, steps: Formula, sign: str) -> Formula:
    there = filled(f"@{sign}@", index(axis, free=True), at_least(Strength.PRODUCT, steps))
    shifted, edge = substituted(call[0], {axis: there}), call.optional("initial")
    if edge is None:
        call.note("shift")
        return shifted
    return filled(_CASES, shifted, filled(r"@ \in @", there, axis.over), edge)


def _end(call: _Call) -> Formula:
    axis = _direction(call)[0]
    end = filled(rf"\operatorname{{{call.name}}}(@)", axis.over)
    return end if call[0].runs else substituted(call[0], {axis: end})


def _position(call: _Call) -> Formula:
    member = index(call[0].runs[-1], free=True) if call[0].runs else call[0]
    return filled(r"\operatorname{position}(@)", member)


def _where(call: _Call) -> Formula:
    if call[0].known is not None:
        return call[1 if call[0].known else 2]
    return filled(_CASES, call[1], call[0], call[2])


def _exclusive(call: _Call) -> Formula:
    sides = (at_least(Strength.PREFIX, call[side]) for side in (0, 1))
    return filled(r"@ \perp @", *sides, strength=Strength.RELATION)


def _level(call: _Call) -> Formula:
    level = call.reader.value(call.scope, call.node.arguments[0].value)
    value = level.seen(call.reader.lookup(level.scope, LEVEL_VALUE)) if isinstance(level, Owner) else None
    if not isinstance(value, Formula):
        return _named(call)
    return value if call.name == "value" else filled(r"@ \text{ exists}", value, strength=Strength.RELATION)


def _dual(call: _Call) -> Formula:
    """A symbol with the indices of the constraint, and of the level or instance that states it."""
    path = call.node.arguments[0].value
    owner = call.reader.value(call.scope, path.base) if isinstance(path, syntax.Member) else None
    if not isinstance(path, syntax.Member) or not isinstance(owner, Owner):
        return _named(call)
    home, label = owner.scope, path.member.name
    if (key := f"{call.name}({label})") not in home.names:
        nodes = (node for each in home.block for node in syntax.walk(each))
        body = next(
            (n.body for n in nodes if isinstance(n, syntax.Constraint) and n.label and n.label.name == label),
            None,
        )
        axes = () if body is None else call.reader.formula(home, body).axes
        name, per = ("lambda", "") if call.name == "dual" else ("pi", ", for each unit of weighted time")
        symbol = Symbol(name, "expression", (*home.owners, label), home.quantifier.dummies + axes)
        symbol.meaning = f"dual of {path.span.text}{per}"
        home.paper.symbols.append(symbol)
        home.names[key] = symbol.at([index(axis, free=axis in axes) for axis in symbol.axes])
    value = owner.seen(call.reader.lookup(home, key))
    return value if isinstance(value, Formula) else _named(call)


def _risk(call: _Call) -> Formula:
    """A measure under the one distribution of a set of samples, or at its worst over a set."""
    loss, over = call[0], call[1]
    upward = call.name != "probability" and _large_values_hurt(call)
    if call.name == "worst":
        extreme = (r"\max" if upward else r"\min") + r"_{\operatorname{supp} @} @"
        measure = filled(extreme, over, at_least(Strength.PREFIX, loss), strength=Strength.PREFIX)
        return replace(measure, operating=False)
    law = over if over.known == "samples" else fixed(r"\mathbb{P}")
    if call.name in _MEASURES:
        name, keyword = _MEASURES[call.name]
        settings = [each for each in (call.optional(keyword, 2), call.optional("pain")) if each is not None]
        head = filled(rf"\operatorname{{{name}}}^{{@}}_{{@}}", law, listed(settings))
    else:
        head = filled(r"\mathbb{E}_{@}", law) if call.name == "expectation" else law
    if call.name == "probability" and loss.axes:
        loss = reduced(r"\bigwedge", Quantifier(loss.axes), loss)
    measure = filled("@@", head, fenced(loss, "[", "]"))
    if law is not over:
        extreme = (r"\sup" if upward else r"\inf") + r"_{\mathbb{P} \in @} @"
        measure = filled(extreme, over, measure, strength=Strength.PREFIX)
    return replace(measure, operating=False)


def _large_values_hurt(call: _Call) -> bool:
    problem = call.scope.paper.problem
    monotonicity = monotonicity_of(problem)
    return all(monotonicity.side(risk) > 0 for risk in problem.risks if risk.origin.span == call.node.span)


def _set(call: _Call) -> Formula:
    kind = sets()[call.name]
    if kind.note:
        call.scope.paper.notes[kind.note] = None
    members = kind.latex(call)
    return _named(call) if members is None else fenced(members, r"\{", r"\}")


_FORMS: dict[str, tuple[Callable[[_Call], Formula], int]] = {
    **dict.fromkeys(("sum", "mean", "min", "max"), (_reduction, 1)),
    **dict.fromkeys(("prev", "next"), (_shift, 1)),
    **dict.fromkeys(("first", "last"), (_end, 1)),
    **dict.fromkeys(("dual", "price"), (_dual, 1)),
    **dict.fromkeys(("value", "feasible"), (_level, 1)),
    **dict.fromkeys(("expectation", "worst", "probability", *_MEASURES), (_risk, 2)),
    **dict.fromkeys(_FENCES, (lambda call: fenced(call[0], *_FENCES[call.name]), 1)),
    "sqrt": (lambda call: filled(r"\sqrt{@}", call[0]), 1),
    "expm1": (lambda call: filled("e^{@} - 1", call[0], strength=Strength.SUM), 1),
    "log1p": (lambda call: filled(r"\ln(1 + @)", call[0]), 1),
    "checked": (lambda call: call[0], 3),
    "cumsum": (_cumulative, 1),
    "total": (_total, 1),
    "count": (_count, 1),
    "window": (_window, 2),
    "position": (_position, 1),
    "where": (_where, 3),
    "exclusive": (_exclusive, 2),
}
"""How each function is written, and how many arguments that takes."""
