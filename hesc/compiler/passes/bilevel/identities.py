"""What the cancellation made of each row's products, in the terms in which a paper would derive it."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hesc.compiler.arrays import Bools, Floats, Ints, widen
from hesc.compiler.passes.bilevel.kkt_system import KktSystem
from hesc.compiler.passes.rewrite import Step

Kind = Literal["cost", "right side", "lower bound", "upper bound", "decision", "products"]
_WORDS: dict[Kind, str] = {
    "cost": "cost({0}) * {0}",
    "right side": "rhs({0}) * dual({0})",
    "lower bound": "lower({0}) * {0}.dual_lower",
    "upper bound": "upper({0}) * {0}.dual_upper",
    "decision": "{0}",
    "products": "{0}",
}


@dataclass(frozen=True)
class Term:
    """A sum over the elements of `name`, times `factor`. With no factor, each element has a weight."""

    kind: Kind
    name: str
    factor: float | None

    def __str__(self) -> str:
        return f"sum({'w * ' * (self.factor is None)}{_WORDS[self.kind].format(self.name)})"


@dataclass(frozen=True)
class Identity:
    """Wherever the followers are optimal, the `products` in `place` add up to the `terms`."""

    place: str
    products: tuple[Term, ...]
    terms: tuple[Term, ...]

    def __str__(self) -> str:
        return f"in {self.place}: {_added(self.products)} = {_added(self.terms)}"


def _added(terms: tuple[Term, ...]) -> str:
    return " ".join(f"{signed(term.factor, ' * ')}{term}" for term in terms).removeprefix("+ ") or "0"


def signed(factor: float | None, times: str) -> str:
    size = f"{abs(factor or 1.0):.6g}"
    return ("- " if (factor or 1.0) < 0 else "+ ") + (size + times) * (size != "1")


def cancellation_steps(system: KktSystem) -> tuple[Step, ...]:
    found = list(identities(system))
    if not found:
        return ()
    detail = "products are rewritten by strong duality and complementarity"
    weights = any(term.factor is None for each in found for term in (*each.products, *each.terms))
    notes = (*map(str, found), *["`w` is a constant weight for each element"] * weights)
    return (Step("strong-duality", "exact", detail, notes),)


def identities(system: KktSystem) -> Iterator[Identity]:
    """One for the objective, and one for the first row of each constraint, that lost products."""
    names, relaxation = system.names, system.conditions.relaxation
    before, after = system.written, system.remainder
    last, seen = before.linear.size - 1, set()
    for row in (last, *np.flatnonzero(np.diff(before.weights.indptr)[: relaxation.height]).tolist()):
        block = None if row == last else names.block(relaxation.width + row)
        if block in seen or not before.weights[[row]].nnz:
            continue
        seen.add(block)
        sign = -1.0 if row == last and names.named.maximize else 1.0
        stated = relaxation.cost if row == last else relaxation.matrix[[row]].toarray()[0]
        width, weights = system.conditions.width, sign * stated[system.targets]
        added = sign * widen(after.linear.matrix, width)[[row]].toarray()[0] / system.scales[row]
        kept = sign * widen(before.linear.matrix, width)[[row]].toarray()[0]
        added = np.where(np.isclose(added, kept, rtol=1e-9, atol=0.0), 0.0, added - kept)
        terms = list(_linear_terms(system, added))
        left = after.weights[[row]].indices
        if not terms and len(left):
            continue
        pairs = (
            (re.sub(r"\[.*\]", "", names.of_column(c)) for c in (after.first[k], after.second[k]))
            for k in left[:50]
        )
        terms += [Term("products", name, None) for name in dict.fromkeys(" * ".join(pair) for pair in pairs)]
        products = _grouped(system, "products", system.targets, weights, np.ones(len(weights)))
        place = "the objective" if block is None else f"`{names.of(relaxation.width + row)}`"
        yield Identity(place, tuple(products), tuple(terms))


def _linear_terms(system: KktSystem, added: Floats) -> Iterator[Term]:
    conditions = system.conditions
    pairs, start = conditions.pairs, conditions.relaxation.width
    costs = np.zeros(start)
    for part, unit in zip(conditions.parts, conditions.units, strict=True):
        costs[part.columns] = part.program.cost * unit
    weights, rows = added[start:] / conditions.units[pairs.owners], pairs.places >= start
    dual_objective = np.zeros(len(rows))
    for number in range(len(conditions.parts)):
        dual_objective[pairs.owners == number] = conditions.limits(number)
    sides: tuple[tuple[Kind, Bools, Floats], ...] = (
        ("right side", rows, dual_objective * conditions.senses[pairs.owners]),
        ("lower bound", ~rows & (pairs.signs > 0), pairs.limits),
        ("upper bound", ~rows & (pairs.signs < 0), pairs.limits),
    )
    for kind, own, limits in sides:
        yield from _grouped(system, kind, pairs.places[own], weights[own], limits[own])
    senses = np.ones(start)
    for part, sense in zip(conditions.parts, conditions.senses, strict=True):
        senses[part.columns] = sense
    paid = costs != 0
    yield from _grouped(system, "cost", np.flatnonzero(paid), added[:start][paid], (costs * senses)[paid])
    yield from _grouped(
        system, "decision", np.flatnonzero(~paid), added[:start][~paid], np.ones((~paid).sum())
    )


def _grouped(system: KktSystem, kind: Kind, places: Ints, weights: Floats, data: Floats) -> Iterator[Term]:
    """A term for each name, whose factor is the weights' ratio to the `data` if that is one number."""
    blocks: dict[str, list[Ints]] = {}
    for block in system.names.blocks:
        blocks.setdefault(block.name, []).append(block.indices)
    for name, indices in blocks.items():
        own = np.isin(places, np.concatenate(indices)) & (data != 0)
        if (ratios := weights[own] / data[own]).any():
            yield Term(kind, name, float(ratios[0]) if np.allclose(ratios, ratios[0], 1e-9, 0.0) else None)
