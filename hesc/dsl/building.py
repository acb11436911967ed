"""Builds the syntax tree as the parser reduces. There is one method for each rule of grammar.lark."""

from __future__ import annotations

from typing import Any, NamedTuple

from hesc.dsl import syntax
from hesc.dsl.diagnostics import ModelError, Origin, Span, error
from hesc.dsl.tokens import Token

Parts = list[Any]
"""What a rule matched: nodes, tokens, tuples of those, and None for an optional part that is absent."""


class _Braced(NamedTuple):
    span: Span
    items: syntax.Block


class Builder:
    def start(self, parts: Parts) -> Any:
        return parts[0]

    def statements(self, parts: Parts) -> syntax.Block:
        return tuple(part for part in parts if part is not None)

    def block(self, parts: Parts) -> _Braced:
        return _Braced(_span(parts), parts[1])

    def use(self, parts: Parts) -> syntax.Use:
        target = parts[1]
        if isinstance(target, Token):
            return syntax.Use(_span(parts), target.text[1:-1], library=False)
        return syntax.Use(_span(parts), target.name, library=True)

    def path(self, parts: Parts) -> syntax.Name:
        return syntax.Name(_span(parts), ".".join(part.text for part in parts))

    def set(self, parts: Parts) -> syntax.Set:
        return syntax.Set(_span(parts), _name(parts[1]), parts[2])

    def time(self, parts: Parts) -> syntax.Time:
        return syntax.Time(_span(parts), _name(parts[1]), *parts[2:])

    def param(self, parts: Parts) -> syntax.Param:
        return syntax.Param(_span(parts), _name(parts[1]), _indices(parts[2]), *parts[3:])

    def func(self, parts: Parts) -> syntax.Func:
        return syntax.Func(_span(parts), _name(parts[1]), *parts[2:])

    def variable(self, parts: Parts) -> syntax.Variable:
        keyword, name, indices, *qualifiers = parts
        found: dict[str, Any] = {}
        for word, *rest in qualifiers:
            for role, value in _qualities(word, *rest).items():
                if role in found:
                    raise _refusal(f"`{name.text}` has this kind of bound or type already", word.span)
                found[role] = value
        span = _span([keyword, name, indices, *(qualifiers[-1] if qualifiers else ())])
        domain, low, high = found.get("domain", "real"), found.get("low"), found.get("high")
        return syntax.Variable(span, _name(name), keyword.text, _indices(indices), domain, low, high)

    def qualifier(self, parts: Parts) -> Parts:
        return parts

    def let(self, parts: Parts) -> syntax.Let:
        return syntax.Let(_span(parts), _name(parts[1]), _indices(parts[2]), parts[3])

    def account(self, parts: Parts) -> syntax.Account:
        return syntax.Account(_span(parts), _name(parts[1]), _indices(parts[2]))

    def uncertainty(self, parts: Parts) -> syntax.Uncertainty:
        return syntax.Uncertainty(_span(parts), _name(parts[1]), parts[2])

    def device(self, parts: Parts) -> syntax.Device:
        return syntax.Device(_span(parts), _name(parts[1]), parts[2], parts[3].items)

    def formals(self, parts: Parts) -> tuple[syntax.Formal, ...]:
        return tuple(parts)

    def formal(self, parts: Parts) -> syntax.Formal:
        return syntax.Formal(_span(parts), _name(parts[0]), parts[1])

    def upper(self, parts: Parts) -> syntax.Upper:
        return syntax.Upper(_span(parts), parts[1].items)

    def lower(self, parts: Parts) -> syntax.Lower:
        return syntax.Lower(_span(parts), _name(parts[1]), _indices(parts[2]), parts[3].items)

    def agent(self, parts: Parts) -> syntax.Agent:
        entries = tuple(part for part in parts if isinstance(part, syntax.Entry))
        return syntax.Agent(_span(parts), _name(parts[1]), entries)

    def entry(self, parts: Parts) -> syntax.Entry:
        return syntax.Entry(_span(parts), _name(parts[0]), parts[1] and _name(parts[1]), parts[2])

    def objective(self, parts: Parts) -> syntax.Objective:
        return syntax.Objective(_span(parts), parts[0].text == "maximize", parts[1])

    def require(self, parts: Parts) -> syntax.Require:
        return syntax.Require(_span(parts), parts[1], parts[2].text[1:-1])

    def repeat(self, parts: Parts) -> syntax.For:
        return syntax.For(_span(parts), parts[1], parts[2].items)

    def branch(self, parts: Parts) -> syntax.If:
        _, condition, body, other = parts
        otherwise = () if other is None else (other,) if isinstance(other, syntax.If) else other.items
        return syntax.If(_span(parts), condition, body.items, otherwise)

    def instance(self, parts: Parts) -> syntax.Instance:
        target, call = parts
        name, indices = _head(target)
        if name is None or not isinstance(call, syntax.Call):
            hint = "write `==` for a constraint, or begin with `let` or `param` to name a value"
            raise _refusal("`=` here makes an instance, as in `name = Device(…)`", _span(parts), hint)
        return syntax.Instance(_span(parts), name, indices, call)

    def contribution(self, parts: Parts) -> syntax.Contribution:
        return syntax.Contribution(_span(parts), parts[0], parts[1].text, parts[2])

    def constraint(self, parts: Parts) -> syntax.Constraint:
        label, body = parts
        if label is not None and not isinstance(label, syntax.Name):
            hint = "for one row a member, write `for i in I { label: … }`"
            raise _refusal("a label is a plain name", label.span, hint)
        return syntax.Constraint(_span(parts), label, body)

    def broken(self, parts: Parts) -> syntax.Broken:
        return syntax.Broken(_span(parts))

    def loop(self, parts: Parts) -> syntax.Loop:
        return syntax.Loop(_span(parts), tuple(parts[:-1]), parts[-1])

    def binding(self, parts: Parts) -> syntax.Index:
        return syntax.Index(_span(parts), _name(parts[0]), parts[1])

    def implies(self, parts: Parts) -> syntax.Implies:
        return syntax.Implies(_span(parts), *parts)

    def disjunction(self, parts: Parts) -> syntax.Chain:
        return _chain(syntax.Logical, parts)

    conjunction = disjunction

    def comparison(self, parts: Parts) -> syntax.Chain:
        return _chain(syntax.Comparison, parts)

    def sum(self, parts: Parts) -> syntax.Chain:
        return _chain(syntax.Sum, parts)

    def product(self, parts: Parts) -> syntax.Chain:
        return _chain(syntax.Product, parts)

    def membership(self, parts: Parts) -> syntax.Membership:
        return syntax.Membership(_span(parts), *parts)

    def range(self, parts: Parts) -> syntax.Range:
        return syntax.Range(_span(parts), *parts)

    def unary(self, parts: Parts) -> syntax.Unary:
        return syntax.Unary(_span(parts), parts[0].text, parts[1])

    def power(self, parts: Parts) -> syntax.Power:
        return syntax.Power(_span(parts), *parts)

    def member(self, parts: Parts) -> syntax.Member:
        return syntax.Member(_span(parts), parts[0], _name(parts[1]))

    def subscript(self, parts: Parts) -> syntax.Subscript:
        return syntax.Subscript(_span(parts), parts[0], parts[1].items)

    def call(self, parts: Parts) -> syntax.Call:
        return syntax.Call(_span(parts), parts[0], tuple(parts[1:-1]))

    def argument(self, parts: Parts) -> syntax.Argument:
        return syntax.Argument(_span(parts), parts[0] and _name(parts[0]), parts[1])

    def generator(self, parts: Parts) -> syntax.Argument:
        return syntax.Argument(_span(parts), None, syntax.Generator(_span(parts), *parts))

    def name(self, parts: Parts) -> syntax.Name:
        return _name(parts[0])

    def number(self, parts: Parts) -> syntax.Number:
        return syntax.Number(parts[0].span, float(parts[0].text))

    def string(self, parts: Parts) -> syntax.String:
        return syntax.String(parts[0].span, parts[0].text[1:-1])

    def group(self, parts: Parts) -> syntax.Group:
        return syntax.Group(_span(parts), parts[1])

    def list(self, parts: Parts) -> syntax.ListLiteral:
        return syntax.ListLiteral(_span(parts), tuple(parts[1:-1]))

    indices = list

    def members(self, parts: Parts) -> syntax.SetLiteral:
        return syntax.SetLiteral(_span(parts), tuple(parts[1:-1]))

    def built_set(self, parts: Parts) -> syntax.SetLiteral:
        return syntax.SetLiteral(_span(parts), (parts[1].value,))

    def filtered(self, parts: Parts) -> syntax.Membership:
        """`p in P if c` is short for `p in {p for p in P if c}`."""
        index, span = _index(parts[0]), _span(parts)
        if index.name is None:
            raise _refusal("a condition follows an index with a name", span, "write `[i in Set if …]`")
        generator = syntax.Generator(span, index.name, syntax.Loop(span, (index,), parts[1]))
        return syntax.Membership(span, index.name, syntax.SetLiteral(span, (generator,)))


def _span(parts: Parts) -> Span:
    first = next(part for part in parts if part is not None).span
    last = next(part for part in reversed(parts) if part is not None).span
    return Span(first.source, first.start, last.end)


def _name(token: Token) -> syntax.Name:
    return syntax.Name(token.span, token.text)


def _chain(kind: type[syntax.Chain], parts: Parts) -> syntax.Chain:
    return kind(_span(parts), tuple(parts[::2]), tuple(token.text for token in parts[1::2]))


def _indices(listed: syntax.ListLiteral | None) -> tuple[syntax.Index, ...]:
    return () if listed is None else _index_list(listed.items)


def _index_list(items: tuple[syntax.Expression, ...]) -> tuple[syntax.Index, ...]:
    indices = tuple(map(_index, items))
    names = {index.name.name for index in indices if index.name}
    for index in indices:
        if index.name and isinstance(index.over, syntax.SetLiteral):
            parts = list(syntax.walk(index.over))
            bound = {each.name.name for each in parts if isinstance(each, syntax.Index) and each.name}
            for each in parts:
                if bound and isinstance(each, syntax.Name) and each.name in names - bound:
                    hint = "for some pairs only, declare a set of them, with a parameter for each end"
                    raise _refusal("the condition on one index cannot use another", each.span, hint)
    return indices


def _index(item: syntax.Expression) -> syntax.Index:
    if isinstance(item, syntax.Membership) and isinstance(item.item, syntax.Name):
        return syntax.Index(item.span, item.item, item.over)
    return syntax.Index(item.span, None, item)


def _head(target: syntax.Expression) -> tuple[syntax.Name | None, tuple[syntax.Index, ...]]:
    if isinstance(target, syntax.Subscript) and isinstance(target.base, syntax.Name):
        return target.base, _index_list(target.indices)
    return target if isinstance(target, syntax.Name) else None, ()


def _qualities(word: Token, value: syntax.Expression | None = None) -> dict[str, Any]:
    if value is None:
        return {"domain": word.text}
    if word.text != "in":
        return {"low" if word.text == ">=" else "high": value}
    if not isinstance(value, syntax.Range):
        raise _refusal("bounds are a range", value.span, "write `in low..high`")
    return {"low": value.low, "high": value.high}


def _refusal(message: str, span: Span, hint: str = "") -> ModelError:
    return error(message, Origin(span), hint)
