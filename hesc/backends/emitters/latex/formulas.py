"""Formulas whose index letters are chosen last, so that no sum captures a letter that is in use."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Literal, TypeAlias

from hesc.backends.emitters.latex.text import word

Letters: TypeAlias = Mapping["Dummy", str]
"""What stands for each index at some place in an equation."""
Known: TypeAlias = bool | float | str | tuple[()]
"""A value that can decide an `if`. The empty tuple is `none`."""


class Strength(IntEnum):
    """How tightly a formula holds together. A weaker operand gets brackets."""

    LOGIC = 0
    RELATION = 1
    SUM = 2
    PREFIX = 3
    PRODUCT = 4
    ATOM = 5


@dataclass(frozen=True, eq=False)
class Dummy:
    """An index. A set has one of its own, which its arrays share; `i in I` makes another."""

    letter: str
    over: Formula


@dataclass(frozen=True, eq=False)
class Formula:
    """`axes` are the indices of which it is an array. `operating` says that it depends on more than sizes."""

    write: Callable[[Letters], str]
    axes: tuple[Dummy, ...] = ()
    strength: Strength = Strength.ATOM
    operating: bool = False
    known: Known | None = None
    dummy: Dummy | None = None
    """The index that this is, if it is nothing else."""
    runs: tuple[Dummy, ...] = ()
    """For a set, its index. `time` may have two."""
    element: tuple[Symbol, tuple[Formula, ...]] | None = None
    """The symbol and the subscripts that this is, if it is nothing else."""


Kind: TypeAlias = Literal["set", "parameter", "random", "uncertainty", "decision", "expression"]
_SHAPES = {"set": "sf", "parameter": "rm", "random": "bf", "uncertainty": "sf"}


@dataclass(eq=False)
class Symbol:
    """A row of the table of symbols. `owners` is the path of instances or of a level that it belongs to."""

    name: str
    kind: Kind
    owners: tuple[str, ...] = ()
    axes: tuple[Dummy, ...] = ()
    operating: bool = False
    meaning: str = ""
    value: str = ""
    known: Known | None = field(default=None, repr=False)
    within: Dummy | None = None
    """The index of the set whose members its values are."""

    def at(self, subscripts: Sequence[Formula]) -> Formula:
        def write(letters: Letters) -> str:
            above = ",".join(word(owner, "rm") for owner in self.owners)
            below = ",".join(each.write(letters) for each in subscripts)
            scripts = "".join(f"{mark}{{{text}}}" for mark, text in (("^", above), ("_", below)) if text)
            return word(self.name, _SHAPES.get(self.kind, "it")) + scripts

        element = (self, tuple(subscripts))
        return Formula(
            write, axes_of(subscripts), operating=self.operating, known=self.known, element=element
        )


def fixed(text: str, known: Known | None = None) -> Formula:
    return Formula(lambda letters: text, known=known)


def index(dummy: Dummy, free: bool = False) -> Formula:
    """An index that some quantifier or sum binds or, if `free`, the axis of an array."""
    return Formula(lambda letters: letters.get(dummy, dummy.letter), (dummy,) * free, dummy=dummy)


def axes_of(parts: Iterable[Formula]) -> tuple[Dummy, ...]:
    return tuple(dict.fromkeys(axis for part in parts for axis in part.axes))


def filled(template: str, *parts: Formula, strength: Strength = Strength.ATOM) -> Formula:
    """The template with a part in place of each `@`. No text of the modeller's may be in a template."""
    first, *gaps = template.split("@")

    def write(letters: Letters) -> str:
        return first + "".join(part.write(letters) + gap for part, gap in zip(parts, gaps, strict=True))

    return Formula(write, axes_of(parts), strength, any(part.operating for part in parts))


def listed(parts: Sequence[Formula], separator: str = ", ", strength: Strength = Strength.ATOM) -> Formula:
    if len(parts) == 1:
        return parts[0]
    return filled(separator.join("@" * len(parts)), *parts, strength=strength)


def fenced(inner: Formula, opening: str = "(", closing: str = ")") -> Formula:
    """Brackets of a fixed size, because a line cannot end between `\\left` and `\\right`."""

    def write(letters: Letters) -> str:
        text = inner.write(letters)
        if any(tall in text for tall in (r"\sum", r"\frac", r"\begin")):
            return rf"\Bigl{opening} {text}\Bigr{closing} "
        return f"{opening} {text}{closing} " if opening[-1].isalpha() else f"{opening}{text}{closing}"

    return Formula(write, inner.axes, operating=inner.operating, known=inner.known)


def at_least(strength: Strength, formula: Formula) -> Formula:
    return formula if formula.strength >= strength else fenced(formula)


def added(terms: Sequence[tuple[str, Formula]]) -> Formula:
    """The sum of terms, each with its sign."""
    if not terms:
        return fixed("0")
    if len(terms) == 1 and terms[0][0] == "+":
        return terms[0][1]
    template = "".join(f" {sign} @" for sign, _ in terms)
    parts = [at_least(Strength.PREFIX if sign == "-" else Strength.SUM, term) for sign, term in terms]
    template = template[3:] if terms[0][0] == "+" else "-" + template[3:]
    return filled(template, *parts, strength=Strength.SUM)


def substituted(formula: Formula, values: Mapping[Dummy, Formula]) -> Formula:
    """The formula with other indices. The axes that these bring come first."""
    if not values:
        return formula
    if formula.dummy is not None:
        return values.get(formula.dummy, formula)
    if formula.element is not None:
        symbol, subscripts = formula.element
        return symbol.at([substituted(each, values) for each in subscripts])

    def write(letters: Letters) -> str:
        texts = {dummy: value.write(letters) for dummy, value in values.items()}
        still_taken = {replace(dummy): letters[dummy] for dummy in values if dummy in letters}
        return formula.write({**letters, **still_taken, **texts})

    axes = (*axes_of(values.values()), *(axis for axis in formula.axes if axis not in values))
    return replace(formula, write=write, axes=tuple(dict.fromkeys(axes)))


@dataclass(frozen=True)
class Quantifier:
    """For all of some indices, where some conditions hold."""

    dummies: tuple[Dummy, ...] = ()
    conditions: tuple[Formula, ...] = ()

    def __add__(self, other: Quantifier) -> Quantifier:
        return Quantifier(
            tuple(dict.fromkeys(self.dummies + other.dummies)), self.conditions + other.conditions
        )

    def bind(self, outer: Letters) -> tuple[Letters, list[str], list[str]]:
        """Letters for the indices, primed where taken, and then the texts of the ranges and conditions."""
        letters, ranges = dict(outer), []
        for dummy in self.dummies:
            letter, over = dummy.letter, dummy.over.write(letters)
            while letter in letters.values():
                letter += "'"
            letters[dummy] = letter
            ranges.append(rf"{letter} \in {over}")
        return letters, ranges, [at_least(Strength.RELATION, c).write(letters) for c in self.conditions]


def reduced(operator: str, quantifier: Quantifier, body: Formula) -> Formula:
    """`\\sum`, `\\max` or the like."""
    if quantifier == Quantifier():
        return body
    operand = at_least(Strength.PREFIX, body)

    def write(outer: Letters) -> str:
        letters, ranges, conditions = quantifier.bind(outer)
        below = r" \\ ".join(ranges + conditions)
        below = rf"\substack{{{below}}}" if len(ranges + conditions) > 1 else below
        return f"{operator}_{{{below}}} {operand.write(letters)}"

    axes = tuple(axis for axis in body.axes if axis not in quantifier.dummies)
    return Formula(write, axes, Strength.PREFIX, body.operating)
