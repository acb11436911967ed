"""An array in a few rows, for the terminal and the report."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from hesc.compiler.arrays import Axes, Floats, label
from hesc.compiler.ir import UPPER, Problem, Variable
from hesc.results.groups import key_for

_MOST_ELEMENTS = 12
_MOST_GROUPS = 20
Row = tuple[str, float | str]


def is_timed(problem: Problem, axes: Axes) -> bool:
    return problem.time is not None and any(axis.name == problem.time.axis.name for axis in axes)


def is_design(problem: Problem, variable: Variable) -> bool:
    """A decision of the upper level that does not run over time."""
    upper = variable.role == "decision" and bool((problem.owner[variable.columns] == UPPER).all())
    return upper and not is_timed(problem, variable.axes)


def summary_rows(
    problem: Problem,
    name: str,
    axes: Axes,
    values: Floats,
    figure: Callable[[float], str],
    adds: bool = False,
) -> list[Row]:
    """Each element of a small array; else each group, the few that are not zero, or the range.

    A group shows its total if the elements are such as `adds` up, and else its range.
    """

    def spread(some: Floats) -> str:
        if some.min() == some.max():
            return f"all {figure(some.min())}"
        return f"{figure(some.min())} to {figure(some.max())}, mean {figure(some.mean())}"

    known = np.flatnonzero(~np.isnan(values))
    if len(known) <= _MOST_ELEMENTS:
        return [(label(name, axes, int(i)), float(values[i])) for i in known]
    whole = f"{name}[{', '.join(axis.name for axis in axes)}]"
    nonzero = known[np.abs(values[known]) > 1e-9]
    if len(nonzero) <= _MOST_ELEMENTS // (2 if is_timed(problem, axes) else 1):
        rest = (whole, "0 elsewhere" if len(nonzero) else "all 0")
        return [*((label(name, axes, int(i)), float(values[i])) for i in nonzero), rest]
    if is_timed(problem, axes) or (key := key_for(problem, axes, _MOST_GROUPS)) is None:
        return [(whole, spread(values[known]))]
    codes = key.of_elements(axes)[known]
    groups = ((key.groups[code], values[known][codes == code]) for code in np.unique(codes))
    return [
        (f"{name}: {group}, {'sum of ' * adds}{len(some):,}", float(some.sum()) if adds else spread(some))
        for group, some in groups
    ]
