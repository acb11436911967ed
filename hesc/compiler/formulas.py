"""The `let`s that are not linear and only reported. No solver sees them: they are worked out afterwards."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hesc.compiler.arrays import Affine, Floats, Ints


@dataclass(frozen=True, eq=False)
class Operation:
    """`target = function(*arguments)`, element by element. The targets follow the problem's last column."""

    target: Ints
    function: Callable[..., Any]
    arguments: tuple[Affine, ...]


def greatest(*arguments: Floats) -> Any:
    return np.max(arguments, axis=0)


def extended(point: Floats, operations: Sequence[Operation]) -> Floats:
    """The point with the operations' results after it: NaN where one is undefined, as 0 / 0 is."""
    results = np.zeros((*point.shape[:-1], sum(len(each.target) for each in operations)))
    point = np.concatenate([point, results], axis=-1)
    with np.errstate(all="ignore"):
        for each in operations:
            arguments = [argument.at(point) for argument in each.arguments]
            values = np.asarray(each.function(*arguments), float)
            undefined = ~np.isfinite(values)
            for argument in arguments[: 1 if each.function is np.where else None]:
                undefined |= np.isnan(argument)
            point[..., each.target] = np.where(undefined, np.nan, values)
    return point
