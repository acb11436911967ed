"""The syntax tree. Every node has the span of its text, through which comments can be reached."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, TypeAlias, TypeVar, dataclass_transform

from hesc.dsl.diagnostics import Diagnostic, Source, Span

_T = TypeVar("_T")


@dataclass_transform(frozen_default=True, eq_default=False)
def _node(cls: type[_T]) -> type[_T]:
    return dataclass(frozen=True, eq=False, repr=False)(cls)


@_node
class Node:
    span: Span

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.span.text!r})"


@_node
class Number(Node):
    value: float


@_node
class String(Node):
    value: str


@_node
class Name(Node):
    """Also `true`, `false`, `none`, `inf` and `time`, which are built-in names."""

    name: str


@_node
class Group(Node):
    """`(inner)`"""

    inner: Expression


@_node
class Member(Node):
    """`base.member`"""

    base: Expression
    member: Name


@_node
class Subscript(Node):
    base: Expression
    indices: tuple[Expression, ...]


@_node
class Argument(Node):
    """`value` or `name = value`. A size's bounds, `power in 0..5`, are an unnamed `Membership`."""

    name: Name | None
    value: Expression


@_node
class Call(Node):
    function: Name
    arguments: tuple[Argument, ...]


@_node
class Index(Node):
    """`name in over`, or in an index list just `over`."""

    name: Name | None
    over: Expression


@_node
class Loop(Node):
    """`i in I, j in J if condition`"""

    indices: tuple[Index, ...]
    condition: Expression | None


@_node
class Generator(Node):
    """`body for loop`, the only argument of a call or the only item of a set."""

    body: Expression
    loop: Loop


@_node
class ListLiteral(Node):
    items: tuple[Expression, ...]


@_node
class SetLiteral(Node):
    items: tuple[Expression, ...]


@_node
class Range(Node):
    low: Expression
    high: Expression


@_node
class Unary(Node):
    operator: Literal["+", "-", "not"]
    operand: Expression


@_node
class Power(Node):
    base: Expression
    exponent: Expression


@_node
class Chain(Node):
    """Operands of one precedence, left to right. `operators[k]` stands after `operands[k]`."""

    operands: tuple[Expression, ...]
    operators: tuple[str, ...]


class Sum(Chain):
    """`+` and `-`"""


class Product(Chain):
    """`*` and `/`"""


class Comparison(Chain):
    """`<=`, `>=`, `==`, `!=`, `<` and `>`"""


class Logical(Chain):
    """All `and`, or all `or`"""


@_node
class Membership(Node):
    """`item in over`"""

    item: Expression
    over: Expression


@_node
class Implies(Node):
    condition: Expression
    consequence: Expression


Expression: TypeAlias = (
    Number | String | Name | Group | Member | Subscript | Call | Generator | ListLiteral | SetLiteral
    | Range | Unary | Power | Sum | Product | Comparison | Logical | Membership | Implies
)  # fmt: skip


@_node
class Use(Node):
    """`use "parts.hes"`, or with `library` set, `use std.power`."""

    target: str
    library: bool


@_node
class Declaration(Node):
    """A statement that gives something a name."""

    name: Name


@_node
class Set(Declaration):
    value: Expression


@_node
class Time(Declaration):
    value: Expression
    step: Expression | None
    periods: Name | None
    weight: Expression | None


@_node
class Param(Declaration):
    indices: tuple[Index, ...]
    within: Expression | None
    value: Expression


@_node
class Formal(Node):
    name: Name
    default: Expression | None


@_node
class Func(Declaration):
    formals: tuple[Formal, ...]
    body: Expression


@_node
class Variable(Declaration):
    kind: Literal["var", "size", "random"]
    indices: tuple[Index, ...]
    domain: Literal["real", "integer", "binary"]
    low: Expression | None
    high: Expression | None


@_node
class Let(Declaration):
    indices: tuple[Index, ...]
    value: Expression


@_node
class Account(Declaration):
    indices: tuple[Index, ...]


@_node
class Uncertainty(Declaration):
    value: Expression


@_node
class Device(Declaration):
    formals: tuple[Formal, ...]
    body: Block


@_node
class Instance(Declaration):
    indices: tuple[Index, ...]
    call: Call


@_node
class Upper(Node):
    body: Block


@_node
class Lower(Declaration):
    indices: tuple[Index, ...]
    body: Block


@_node
class Entry(Node):
    key: Name
    name: Name | None
    value: Expression


@_node
class Agent(Node):
    name: Name
    entries: tuple[Entry, ...]


@_node
class Objective(Node):
    maximize: bool
    value: Expression


@_node
class Constraint(Node):
    """`body` is a `Comparison`, an `Implies` or a call of `exclusive`, if the model is sound."""

    label: Name | None
    body: Expression


@_node
class Contribution(Node):
    account: Expression
    operator: Literal["+=", "-="]
    value: Expression


@_node
class Require(Node):
    condition: Expression
    message: str


@_node
class If(Node):
    """`else if` is an `otherwise` of one `If`."""

    condition: Expression
    body: Block
    otherwise: Block


@_node
class For(Node):
    loop: Loop
    body: Block


@_node
class Broken(Node):
    """What stands for a statement with a syntax error."""


Statement: TypeAlias = (
    Use | Set | Time | Param | Func | Variable | Let | Account | Uncertainty | Device | Instance
    | Upper | Lower | Agent | Objective | Constraint | Contribution | Require | If | For | Broken
)  # fmt: skip
Block: TypeAlias = tuple[Statement, ...]


@dataclass(frozen=True, eq=False)
class Module:
    """One file. It has `errors` only if it came from a parse that goes on after them."""

    source: Source
    statements: Block
    errors: tuple[Diagnostic, ...] = ()


def children(node: Node) -> Iterator[Node]:
    for value in vars(node).values():
        if isinstance(value, Node):
            yield value
        elif isinstance(value, tuple):
            yield from (item for item in value if isinstance(item, Node))


def walk(node: Node) -> Iterator[Node]:
    """The node and all beneath it, in the order of the text."""
    pending = [node]
    while pending:
        current = pending.pop()
        yield current
        pending += reversed(list(children(current)))
