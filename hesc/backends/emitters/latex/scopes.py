"""What the names of a model stand for in its equations, and the equations found so far."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from hesc.backends.emitters.latex.formulas import (
    Dummy,
    Formula,
    Quantifier,
    Symbol,
    index,
    substituted,
)
from hesc.compiler.ir import Problem
from hesc.dsl import syntax


@dataclass(eq=False)
class Section:
    """A level, or the operation that all lower levels share."""

    name: str = ""
    objective: Equation | None = None
    equations: list[Equation] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Equation:
    """`topic` names the instance that it comes from, with its device."""

    formula: Formula
    quantifier: Quantifier
    label: str = ""
    topic: tuple[str, str] | None = None


@dataclass(frozen=True)
class Contribution:
    sign: str
    subscripts: tuple[Formula, ...]
    value: Formula
    scope: Scope


@dataclass(eq=False)
class Paper:
    """All that is known of a model's equations."""

    problem: Problem
    overridden: frozenset[str]
    taken: set[str]
    """The names that an index must not look like."""
    symbols: list[Symbol] = field(default_factory=list)
    definitions: Section = field(default_factory=Section)
    uncertainty: Section = field(default_factory=Section)
    upper: Section = field(default_factory=Section)
    operation: Section = field(default_factory=Section)
    lower: list[Section] = field(default_factory=list)
    accounts: dict[Symbol, tuple[Scope, list[Contribution]]] = field(default_factory=dict)
    notes: dict[str, None] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Owner:
    """An instance or a lower level, seen from outside. `open` are its indices that have no subscript yet."""

    scope: Scope
    open: tuple[tuple[Dummy, Dummy], ...]
    """Each index as the inside knows it, and the axis that it becomes outside."""
    chosen: tuple[Mapping[Dummy, Formula], ...] = ()
    caller: Scope | None = None
    """Where an instance's arguments were written."""
    copy_of: Owner | None = None
    """The lower level through which a shared instance was reached."""

    def subscripted(self, subscripts: list[Formula]) -> Owner:
        values = {inner: each for (inner, _), each in zip(self.open, subscripts, strict=False)}
        return replace(self, open=self.open[len(values) :], chosen=(values, *self.chosen))

    def seen(self, value: Value) -> Value:
        """Something of the inside, with the outside's subscripts."""
        layers = ({inner: index(axis, free=True) for inner, axis in self.open}, *self.chosen)
        if isinstance(value, Owner):
            return replace(value, chosen=(*value.chosen, *layers))
        if isinstance(value, Formula):
            for layer in layers:
                value = substituted(value, layer)
        return value


@dataclass(frozen=True)
class Template:
    """A `func` or a `device`, with the scope in which it was written."""

    declaration: syntax.Func | syntax.Device
    scope: Scope


Value: TypeAlias = Formula | Owner | Template


@dataclass(eq=False)
class Scope:
    """A block. Its names are worked out when first asked for, since their order in the text is free."""

    paper: Paper
    parent: Scope | None = None
    block: syntax.Block = ()
    quantifier: Quantifier = field(default_factory=Quantifier)
    owners: tuple[str, ...] = ()
    level: Section | None = None
    level_indices: tuple[Dummy, ...] = ()
    device: str | None = None
    names: dict[str, Value | Callable[[], Value]] = field(default_factory=dict)
    declared: dict[syntax.Declaration, Value] = field(default_factory=dict)

    def inner(self, block: syntax.Block = ()) -> Scope:
        return replace(self, parent=self, block=block, names={}, declared={})

    def where(self, condition: Formula) -> Scope:
        return replace(self.inner(), quantifier=self.quantifier + Quantifier((), (condition,)))

    def section_for(self, operating: bool) -> Section:
        """Where a statement of this block belongs. What a device says of sizes alone is the upper level's."""
        if self.level is not None and (operating or self.device is None):
            return self.level
        return self.paper.operation if operating else self.paper.upper

    def equation(self, formula: Formula, label: str = "", indices: tuple[Dummy, ...] = ()) -> Equation:
        topic = None if self.device is None else (".".join(self.owners), self.device)
        return Equation(formula, self.quantifier + Quantifier(indices + formula.axes), label, topic)

    def state(self, formula: Formula, label: str = "", indices: tuple[Dummy, ...] = ()) -> None:
        self.section_for(formula.operating).equations.append(self.equation(formula, label, indices))
