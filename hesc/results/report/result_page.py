"""The report of one solve."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from hesc.backends.solution import Solution
from hesc.compiler.ir import UPPER, Problem
from hesc.diagnosis.text import diagnosis_text
from hesc.results.arrays import expressions_at, per_hour
from hesc.results.report import operation_sections, risk_sections, structure
from hesc.results.report.charts import Curve, curve_chart
from hesc.results.report.markup import Markup, cards, figure, folded, note, page, table, tag
from hesc.results.report.network import networks
from hesc.results.report.timelines import TimeRows
from hesc.results.result import Result
from hesc.results.summaries import is_design, is_timed, summary_rows

_MOST_PRICE_CHARTS = 8


def result_page(title: str, problem: Problem, result: Result) -> str:
    summary = {
        "Status": result.status.replace("_", " "),
        "Objective": result.objective,
        "Proven bound": result.bound,
        "Gap": None if result.gap is None else f"{result.gap:.3%}",
        "Method": result.method,
        "Time": f"{sum(result.seconds.values()):.2f} s",
    }
    caveats = [f"Assumed, not proven: {each}" for each in result.assumptions] + result.warnings
    lead = [cards(summary.items()), *(tag("p", each, class_="warning") for each in caveats)]
    sections: list[tuple[str, Iterator[Markup]]] = []
    if result.diagnosis:
        sections.append(("Why there is no solution", iter([tag("pre", diagnosis_text(result.diagnosis))])))
    if result._solution is not None:
        parts = {
            "Design": _design,
            "Costs": _costs,
            "Network": networks,
            "Balances": operation_sections.balances,
            "Storage": operation_sections.stores,
            "Operation": _operation,
            "Risk": risk_sections.losses,
            "Worst case": risk_sections.worst_cases,
            "Expressions": _expressions,
            "Shadow prices": _prices,
        }
        sections += [(heading, part(problem, result._solution)) for heading, part in parts.items()]
    return page(title, lead, [*sections, ("Convergence", _convergence(result)), ("Passes", _steps(result))])


def _design(problem: Problem, solution: Solution) -> Iterator[Markup]:
    sizes = (each for each in problem.variables if is_design(problem, each))
    rows = [
        row
        for v in sizes
        for row in summary_rows(problem, v.name, v.axes, solution.point[v.columns], figure, True)
    ]
    if rows:
        yield table(["Decision", "Value"], rows)


def _operation(problem: Problem, solution: Solution) -> Iterator[Markup]:
    flows = (each for each in problem.variables if each.role == "decision" and not is_design(problem, each))
    rows = [
        row for v in flows for row in summary_rows(problem, v.name, v.axes, solution.point[v.columns], figure)
    ]
    if rows:
        yield folded("The values of the other decisions", [table(["Decision", "Value"], rows)])


def _expressions(problem: Problem, solution: Solution) -> Iterator[Markup]:
    rows = [
        row
        for name, (axes, values) in expressions_at(problem, solution.point).items()
        if not is_timed(problem, axes)
        for row in summary_rows(problem, name, axes, values, figure)
    ]
    if rows:
        yield table(["Name", "Value"], rows)
    yield from operation_sections.timed_lets(problem, solution)


def _costs(problem: Problem, solution: Solution) -> Iterator[Markup]:
    costs = structure.costs(problem, solution)
    largest = max(map(abs, costs.values()), default=0.0) or 1.0
    rows = []
    for name, cost in sorted(costs.items(), key=lambda item: -abs(item[1])):
        bar = tag(
            "span", class_="bar negative" if cost < 0 else "bar", style=f"width: {abs(cost) / largest:.1%}"
        )
        rows.append((name, cost, bar))
    if rows:
        sense = "maximised" if problem.levels[UPPER].maximize else "minimised"
        yield table(["Term in", "Amount", ""], rows, total=(f"Objective, {sense}", sum(costs.values()), ""))


def _prices(problem: Problem, solution: Solution) -> Iterator[Markup]:
    rows: list[tuple[Any, ...]] = []
    charts: list[Markup] = []
    for prices in solution.prices:
        constraint = problem.constraints[prices.constraint]
        name, axes = constraint.name, constraint.body.axes
        mean = prices.mean
        if constraint.labelled or (constraint.level == UPPER and mean.any()):
            level = problem.levels[constraint.level].name
            of = "the objective" if constraint.level == UPPER else f"value({level})"
            of += "" if prices.samples is None else f", mean over {prices.samples.name}"
            rows += [(*row, of) for row in summary_rows(problem, name, axes, mean, figure)]
            hours = (
                problem.time.hours_of(axes) if problem.time and structure.time_places(problem, axes) else None
            )
            if hours is not None and mean.any() and len(charts) < _MOST_PRICE_CHARTS:
                drawn = TimeRows(problem, axes).member_charts(name, np.nan_to_num(per_hour(mean, hours)))
                charts.append(tag("div", *drawn))
    if rows:
        yield note("The change for each unit by which a constraint's right side rises.")
        yield table(["Constraint", "Dual", "Change in"], rows)
    if solution.dual_note:
        yield note(solution.dual_note)
    if charts:
        yield folded("Over time, divided by weight × dt", charts)


def _convergence(result: Result) -> Iterator[Markup]:
    rounds = result._rounds
    if len(rounds) > 1:
        numbers = list(range(1, len(rounds) + 1))
        values = np.array([(each.objective, each.bound) for each in rounds])
        values[~np.isfinite(values)] = np.nan
        series = {"best objective": (numbers, values[:, 0]), "bound": (numbers, values[:, 1])}
        methods = ", ".join(dict.fromkeys(each.method for each in rounds))
        yield curve_chart(Curve(f"{methods}: {len(rounds):,} rounds", "round", "objective", series))


def _steps(result: Result) -> Iterator[Markup]:
    rows = [
        (step["pass"], step["effect"], tag("div", step["detail"], *map(note, step["notes"])))
        for step in result.steps
    ]
    if rows:
        yield table(["Pass", "Effect", "What it did"], rows)
    if not result.assumptions:
        yield note("The result rests on no unproven assumption.")
