"""The few helpers that build Pyomo components from arrays. Each emitted module carries a copy."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

inf = float("inf")


class Term(NamedTuple):
    """Adds `coefficient[k] * variable[at[k]]` to the row `rows[k]`, for each k.

    `at` and `rows` are positions, counted from 0 in index order. Without `rows` each row has one entry, and
    without `at` entry k takes element k. Here as in bounds and limits, one number stands for a list of it.
    """

    coefficient: Any
    variable: Any
    at: Any = None
    rows: Any = None


def each(values: Any) -> Iterable[Any]:
    return values if isinstance(values, list) else itertools.repeat(values)


def keys(sets: Sequence[Any]) -> list[Any]:
    return list(itertools.product(*sets)) if len(sets) > 1 else list(sets[0]) if sets else [None]


def subset(sets: Sequence[Any], positions: Any) -> Any:
    """Some elements of a product of sets."""
    every = keys(sets)
    chosen = pyo.Set(initialize=[every[position] for position in positions], dimen=len(sets))
    chosen.construct()
    return chosen


def variables(*sets: Any, lower: Any = -inf, upper: Any = inf, integer: Any = False, doc: Any = None) -> Any:
    facts = dict(zip(keys(sets), zip(each(lower), each(upper), each(integer), strict=False), strict=False))

    def bounds(block: Any, *key: Any) -> Any:
        return facts[key if len(key) > 1 else key[0] if key else None][:2]

    def domain(block: Any, *key: Any) -> Any:
        low, high, whole = facts[key if len(key) > 1 else key[0] if key else None]
        return pyo.Reals if not whole else pyo.Binary if (low, high) == (0, 1) else pyo.Integers

    return pyo.Var(*sets, bounds=bounds, domain=domain, doc=doc)


def cones(variable: Any, size: int) -> Any:
    """`argument^2 <= height * scale` for each run of `size` elements. A run of two has no scale."""
    elements = list(variable.values())

    def rule(block: Any, number: int) -> Any:
        height, argument, *scale = elements[number * size : (number + 1) * size]
        return argument**2 <= (height * scale[0] if scale else height)

    return pyo.Constraint(range(len(elements) // size), rule=rule)


def sums(terms: Sequence[Term], count: int) -> list[Any]:
    """The sum of the terms in each of `count` rows."""
    parts: list[list[Any]] = [[] for _ in range(count)]
    for coefficient, variable, at, rows in terms:
        elements = list(variable.values())
        positions = itertools.count() if at is None else each(at)
        entries = zip(
            range(count) if rows is None else each(rows), positions, each(coefficient), strict=False
        )
        for row, position, factor in entries:
            element = elements[position]
            parts[row].append(element if factor == 1 else MonomialTermExpression((factor, element)))
    return [LinearExpression(row) for row in parts]


def constraints(
    *sets: Any, terms: Sequence[Term], lower: Any = -inf, upper: Any = inf, doc: Any = None
) -> Any:
    """The rows `lower <= sum of terms <= upper`, less those that say nothing."""
    index, rows = keys(sets), {}
    for key, body, low, high in zip(index, sums(terms, len(index)), each(lower), each(upper), strict=False):
        if not body.nargs():
            rows[key] = pyo.Constraint.Skip if low <= 1e-9 and high >= -1e-9 else pyo.Constraint.Infeasible
        elif low == high:
            rows[key] = body == low
        elif low == -inf:
            rows[key] = pyo.Constraint.Skip if high == inf else body <= high
        else:
            rows[key] = body >= low if high == inf else (low, body, high)
    return pyo.Constraint(*sets, rule=rows if sets else rows[None], doc=doc)
