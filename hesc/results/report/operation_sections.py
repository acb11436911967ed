"""The report's charts of operation: balances and stores."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hesc.backends.solution import Solution
from hesc.compiler.analysis import monotonicity_of
from hesc.compiler.arrays import Affine, Floats, label, widen
from hesc.compiler.ir import Problem
from hesc.dsl.loader import LIBRARY
from hesc.results.arrays import expressions_at
from hesc.results.groups import Key, key_for
from hesc.results.report import structure
from hesc.results.report.charts import MOST_LINES, MOST_SERIES
from hesc.results.report.markup import Markup, folded, note
from hesc.results.report.timelines import TimeRows
from hesc.results.report.uncertainty import losses_of

_MOST_MEMBERS = 10
_MOST_LETS = 12


def balances(problem: Problem, solution: Solution) -> Iterator[Markup]:
    for balance in structure.balances(problem):
        layout = TimeRows(problem, balance.axes)
        for number, (case, point) in enumerate(cases_of(problem, solution, balance.whole)):
            parts: dict[str, Floats] = {}
            for author, part in balance.parts:
                for name, values in _by_kind(problem, author, part, point):
                    parts[name] = parts.get(name, 0.0) + layout.rows(values)
            charts = _stacks(layout, balance.name, case, parts, in_detail=number == 0)
            yield from charts if number == 0 else [folded(f"{balance.name}{case}", charts)]


def stores(problem: Problem, solution: Solution) -> Iterator[Markup]:
    for variable in structure.stores(problem):
        layout, body = TimeRows(problem, variable.axes), Affine.of_columns(variable.axes, variable.columns)
        levels = {
            f"{name}{case}": row
            for case, point in cases_of(problem, solution, body)
            for name, row in _few(problem, layout, variable.name, layout.rows(body.at(point))).items()
        }
        if used := {name: row for name, row in levels.items() if row.any()}:
            yield layout.chart(variable.name, {}, used)
            yield from layout.long_views(variable.name, used)
        elif levels:
            yield note(f"{variable.name} stays at zero.")


def timed_lets(problem: Problem, solution: Solution) -> Iterator[Markup]:
    """Those that the modeller wrote. The library's own are in the CSV files."""
    charts, ratios = 0, expressions_at(problem, solution.point)
    for each in (*problem.expressions, *problem.formulas):
        axes, path = each.body.axes, each.origin.span.source.path
        if (
            each.kind == "let"
            and structure.time_places(problem, axes)
            and not (path and path.parent == LIBRARY)
        ):
            cases = [("", ratios[each.name].values)]
            if each in problem.expressions:
                cases = [
                    (case, each.body.at(point)) for case, point in cases_of(problem, solution, each.body)
                ]
            for case, values in cases[: charts < _MOST_LETS]:
                if np.isfinite(values).any():
                    charts += 1
                    yield from TimeRows(problem, axes).member_charts(f"{each.name}{case}", values)


def _by_kind(problem: Problem, author: str, part: Affine, point: Floats) -> Iterator[tuple[str, Floats]]:
    """An indexed instance's share of a balance, split by a key of its set, or among its few members."""
    rest = part.at(point)
    for variable in structure.variables_in(problem, part):
        own = tuple(axis for axis in variable.axes if axis not in part.axes)
        key = key_for(problem, own, MOST_SERIES, places=False)
        if key is None and len(own) == 1 and len(own[0]) <= MOST_LINES:
            key = Key(
                author,
                own[0],
                tuple(label(author, own, n) for n in range(len(own[0]))),
                np.arange(len(own[0])),
            )
        if key is None:
            continue
        matrix, codes = widen(part.matrix, problem.width)[:, variable.columns], key.of_elements(variable.axes)
        for code, group in enumerate(key.groups):
            share = matrix @ np.where(codes == code, point[variable.columns], 0.0)
            rest = rest - share
            yield group, share
    yield author, rest


def _few(problem: Problem, layout: TimeRows, name: str, rows: Floats) -> dict[str, Floats]:
    """Each member's row, or if there are many, the sums by a key."""
    if len(rows) <= MOST_LINES:
        return dict(zip(layout.names(name), rows, strict=True))
    if (key := key_for(problem, layout.others, MOST_LINES)) is None:
        return {f"all {len(rows):,} together": rows.sum(axis=0)}
    codes = key.of_elements(layout.others)
    return {group: rows[codes == code].sum(axis=0) for code, group in enumerate(key.groups)}


def _stacks(
    layout: TimeRows, name: str, case: str, parts: dict[str, Floats], in_detail: bool
) -> Iterator[Markup]:
    def stack(title: str, areas: dict[str, Floats]) -> Markup:
        return layout.chart(title, areas, {"sum": np.sum(list(areas.values()), axis=0)})

    names, totals = layout.names(name), {part: rows.sum(axis=0) for part, rows in parts.items()}
    yield stack(f"{name}{', all members together' * (len(names) > 1)}{case}", totals)
    yield from layout.long_views(name, totals) if in_detail else ()
    if in_detail and len(names) > 1:
        turnover = np.sum([np.abs(rows).sum(axis=1) for rows in parts.values()], axis=0)
        chosen = np.sort(np.argsort(-turnover, kind="stable")[:_MOST_MEMBERS])
        charts = [stack(f"{names[n]}{case}", {part: rows[n] for part, rows in parts.items()}) for n in chosen]
        which = (
            "Each member"
            if len(charts) == len(names)
            else f"The {len(charts)} largest of {len(names):,} members"
        )
        yield folded(which, charts)


def cases_of(problem: Problem, solution: Solution, body: Affine) -> list[tuple[str, Floats]]:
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
