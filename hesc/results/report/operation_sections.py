"""The report's charts of operation: balances and stores."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hesc.backends.solution import Solution
from hesc.compiler.analysis import monotonicity_of
from hesc.compiler.arrays import Affine, Floats
from hesc.compiler.ir import Problem
from hesc.results.report import structure
from hesc.results.report.charts import MOST_SERIES
from hesc.results.report.markup import Markup, folded, note
from hesc.results.report.timelines import TimeRows
from hesc.results.report.uncertainty import losses_of

_MOST_MEMBERS = 40


def balances(problem: Problem, solution: Solution) -> Iterator[Markup]:
    for balance in structure.balances(problem):
        whole = sum((part for _, part in balance.parts), Affine.of_numbers(balance.axes, 0.0))
        for number, (case, point) in enumerate(_cases(problem, solution, whole)):
            layout = TimeRows(problem, balance.axes)
            parts: dict[str, Floats] = {}
            for name, part in balance.parts:
                parts[name] = parts.get(name, 0.0) + layout.rows(part.at(point))
            charts = _stacks(layout, balance.name, case, parts, each_member=number == 0)
            yield from charts if number == 0 else [folded(f"{balance.name}{case}", charts)]


def stores(problem: Problem, solution: Solution) -> Iterator[Markup]:
    for variable in structure.stores(problem):
        layout, body = TimeRows(problem, variable.axes), Affine.of_columns(variable.axes, variable.columns)
        levels = {
            f"{name}{case}": row
            for case, point in _cases(problem, solution, body)
            for name, row in zip(layout.names(variable.name), layout.rows(body.at(point)), strict=True)
        }
        used = [name for name, row in levels.items() if row.any()]
        for first in range(0, min(len(used), _MOST_MEMBERS), MOST_SERIES):
            yield layout.chart(variable.name, {}, {n: levels[n] for n in used[first : first + MOST_SERIES]})
        if len(used) > _MOST_MEMBERS:
            yield note(f"The other members of {variable.name} are in the CSV files.")
        if levels and not used:
            yield note(f"{variable.name} stays at zero.")


def _stacks(
    layout: TimeRows, name: str, case: str, parts: dict[str, Floats], each_member: bool
) -> Iterator[Markup]:
    def stack(title: str, members: slice) -> Markup:
        areas = {part: rows[members].sum(axis=0) for part, rows in parts.items()}
        return layout.chart(title, areas, {"sum": np.sum(list(areas.values()), axis=0)})

    names = layout.names(name)
    yield stack(f"{name}{', all members together' * (len(names) > 1)}{case}", slice(None))
    if each_member and len(names) > 1:
        charts = [stack(f"{each}{case}", slice(n, n + 1)) for n, each in enumerate(names[:_MOST_MEMBERS])]
        yield folded(f"{len(charts)} of the {len(names)} members, one by one", charts)


def _cases(problem: Problem, solution: Solution, body: Affine) -> list[tuple[str, Floats]]:
    """The points to show an array at: the design, or else the hardest and the median sample."""
    if not np.isnan(body.at(solution.point)).any():
        return [("", solution.point)] if body.size else []
    monotonicity, cases = monotonicity_of(problem), []
    for samples, points in solution.runs.items():
        ran = np.flatnonzero(~np.isnan(body.at(points)).any(axis=1))
        risks = [risk for risk in problem.risks if risk.over.samples is samples]
        if len(ran) and risks:
            order = ran[
                np.argsort(monotonicity.side(risks[0]) * losses_of(risks[0], points)[ran], kind="stable")
            ]
            chosen = {order[-1]: "the hardest"}
            chosen.setdefault(order[(len(order) - 1) // 2], "the median")
            cases += [
                (f" in sample {n + 1} of {samples.name}, {why}", points[n]) for n, why in chosen.items()
            ]
    return cases or [
        (" in the worst case", points[0])
        for points in solution.runs.values()
        if not np.isnan(body.at(points[0])).any()
    ]
