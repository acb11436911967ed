"""Interval bounds on a function of one number and on its derivative, over many cells at once.

An interval is an array whose first axis has the lower ends and the upper. Where a function may jump, its
derivative has no bound.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from hesc.compiler.arrays import Affine, Bools, Floats, widen
from hesc.compiler.formulas import Operation, greatest


class Enclosure(NamedTuple):
    values: Floats
    slopes: Floats


def can_enclose(operations: Sequence[Operation]) -> bool:
    return all(each.function in _RULES for each in operations)


def enclose(operations: Sequence[Operation], result: Affine, column: int, cells: Floats) -> Enclosure:
    """Of a result that the operations work out from one column, which ranges over each of the cells."""
    width = max((int(each.target[-1]) for each in operations), default=column) + 1
    known = np.zeros((2, 2, cells.shape[1], width - column))
    known[0, ..., 0], known[1, ..., 0] = cells, 1.0

    def affine(expression: Affine) -> Enclosure:
        matrix = widen(expression.matrix, width)[:, column:]
        rising, falling = matrix.maximum(0), matrix.minimum(0)
        rising.eliminate_zeros()
        falling.eliminate_zeros()
        values, slopes = (
            _sound(np.array([(rising @ each[end].T + falling @ each[1 - end].T).T for end in (0, 1)]))
            for each in known
        )
        return Enclosure(values + expression.constant, slopes)

    with np.errstate(all="ignore"):
        for each in operations:
            found = _RULES[each.function](*map(affine, each.arguments))
            known[..., each.target - column] = _sound(found.values), _sound(found.slopes)
        return Enclosure(*(each[..., 0] for each in affine(result)))


def _sound(interval: Floats) -> Floats:
    return _unless(np.isnan(interval[0]) | np.isnan(interval[1]), interval)


def _unless(unknown: Bools, interval: Floats) -> Floats:
    return np.array([np.where(unknown, -np.inf, interval[0]), np.where(unknown, np.inf, interval[1])])


def _hull(*ends: Floats) -> Floats:
    return np.array([np.min(ends, axis=0), np.max(ends, axis=0)])


def _times(a: Floats, b: Floats) -> Floats:
    return _hull(*(np.where((x == 0) | (y == 0), 0.0, x * y) for x in a for y in b))


def _raised(a: Floats, exponent: Floats | float) -> Floats:
    """A power is monotone on either side of zero."""
    a = np.where(np.mod(exponent, 1) == 0, a, np.maximum(a, 0.0))
    crosses = (a[0] < 0) & (a[1] >= 0)
    ends = _hull(*(a + 0.0) ** exponent, np.where(crosses, 0.0, a[0] + 0.0) ** exponent)
    return _unless(crosses & (np.asarray(exponent) < 0), ends)


def _multiply(a: Enclosure, b: Enclosure) -> Enclosure:
    return Enclosure(_times(a.values, b.values), _times(a.slopes, b.values) + _times(a.values, b.slopes))


def _power(base: Enclosure, exponent: Enclosure) -> Enclosure:
    if exponent.slopes.any():
        return _RULES[np.exp](_multiply(exponent, _RULES[np.log](base)))
    return _to_number(base, exponent.values[0])


def _to_number(base: Enclosure, exponent: Floats | float) -> Enclosure:
    rate = _times(np.array([exponent, exponent]), _raised(base.values, exponent - 1))
    return Enclosure(_raised(base.values, exponent), _times(rate, base.slopes))


def _monotone(
    function: Any, rate: Callable[[Floats], Floats], low: float, high: float, a: Enclosure
) -> Enclosure:
    values = np.clip(a.values, low, high)
    return Enclosure(_hull(*function(values)), _times(rate(values), a.slopes))


def _sine(a: Floats) -> Floats:
    def passes(angle: float) -> Bools:
        reached: Bools = np.ceil((a[0] - angle) / (2 * np.pi)) <= np.floor((a[1] - angle) / (2 * np.pi))
        return reached

    low, high = _hull(*np.sin(a))
    return np.array([np.where(passes(-np.pi / 2), -1.0, low), np.where(passes(np.pi / 2), 1.0, high)])


def _wave(phase: float, a: Enclosure) -> Enclosure:
    return Enclosure(_sine(a.values + phase), _times(_sine(a.values + phase + np.pi / 2), a.slopes))


def _divide(a: Enclosure, b: Enclosure) -> Enclosure:
    return _multiply(a, _to_number(b, -1.0))


def _greater(a: Enclosure, b: Enclosure) -> Enclosure:
    first, second = a.values[0] >= b.values[1], b.values[0] >= a.values[1]
    slopes = np.where(first, a.slopes, np.where(second, b.slopes, _hull(*a.slopes, *b.slopes)))
    return Enclosure(np.maximum(a.values, b.values), slopes)


def _step(function: Any, *arguments: Enclosure) -> Enclosure:
    """For a function that is monotone in each argument, and flat but for its jumps."""
    first, last = arguments[0].values, arguments[-1].values
    values = _hull(*(function(*(x, y)[: len(arguments)]) * 1.0 for x in first for y in last))
    return Enclosure(values, _unless(values[0] < values[1], np.zeros_like(values)))


def _where(condition: Enclosure, then: Enclosure, otherwise: Enclosure) -> Enclosure:
    holds, unknown = condition.values[0] != 0, condition.values[0] < condition.values[1]
    values, slopes = (np.where(holds, a, b) for a, b in zip(then, otherwise, strict=True))
    return Enclosure(
        np.where(unknown, _hull(*then.values, *otherwise.values), values), _unless(unknown, slopes)
    )


def _arc_rate(a: Floats) -> Floats:
    return _raised(1 - _raised(a, 2.0)[::-1], -0.5)


_STEPS = (
    np.floor,
    np.ceil,
    operator.lt,
    operator.le,
    operator.gt,
    operator.ge,
    np.logical_and,
    np.logical_or,
)
_RULES: dict[Any, Callable[..., Enclosure]] = {
    np.positive: lambda a: a,
    np.multiply: _multiply,
    np.divide: _divide,
    np.power: _power,
    np.sqrt: lambda a: _to_number(a, 0.5),
    np.exp: partial(_monotone, np.exp, np.exp, -np.inf, np.inf),
    np.expm1: partial(_monotone, np.expm1, np.exp, -np.inf, np.inf),
    np.log: partial(_monotone, np.log, lambda a: _raised(a, -1.0), 0.0, np.inf),
    np.log1p: partial(_monotone, np.log1p, lambda a: _raised(a + 1, -1.0), -1.0, np.inf),
    np.arctan: partial(_monotone, np.arctan, lambda a: _raised(_raised(a, 2.0) + 1, -1.0), -np.inf, np.inf),
    np.arcsin: partial(_monotone, np.arcsin, _arc_rate, -1.0, 1.0),
    np.arccos: partial(_monotone, np.arccos, lambda a: -_arc_rate(a)[::-1], -1.0, 1.0),
    np.sin: partial(_wave, 0.0),
    np.cos: partial(_wave, np.pi / 2),
    np.tan: lambda a: _divide(_wave(0.0, a), _wave(np.pi / 2, a)),
    np.where: _where,
    greatest: lambda *arguments: reduce(_greater, arguments),
    **{function: partial(_step, function) for function in (*_STEPS, np.logical_not)},
}
