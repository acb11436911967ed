"""A result as text that a planner can read."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from rich.cells import cell_len

from hesc.compiler.arrays import Axes
from hesc.compiler.ir import Problem
from hesc.diagnosis.text import diagnosis_text
from hesc.results.result import Result
from hesc.results.summaries import is_design, summary_rows

_MOST_LINES = 40
_MEANINGS = {
    "optimal": "the gap is closed",
    "feasible": "the design is valid, but not proven best",
    "infeasible": "no design satisfies the model",
    "unbounded": "the objective improves without end",
    "no_solution": "no valid design was found, though one may exist",
}


def result_text(problem: Problem, result: Result) -> str:
    variables = {v.name: v for v in problem.variables if v.name in result.variables and v.role == "decision"}
    axes = {name: v.axes for name, v in variables.items()} | {
        e.name: e.body.axes for e in (*problem.expressions, *problem.formulas)
    }
    design = {name for name, v in variables.items() if is_design(problem, v)}
    sections: dict[str, Sequence[Sequence[str]]] = {
        "Design": _arrays(problem, {n: v for n, v in result.variables.items() if n in design}, axes, True),
        "Operation": _arrays(problem, {n: v for n, v in result.variables.items() if n not in design}, axes),
        "Expressions": _arrays(
            problem, result.expressions | {f"value({n})": v for n, v in result.values.items()}, axes
        ),
        "Risks": _arrays(problem, result.risks, {}),
        "Steps": [(step["pass"], step["effect"], step["detail"]) for step in result.steps],
        "Assumed, not proven": [(assumption,) for assumption in result.assumptions],
    }
    parts = [aligned(list(_summary(result)), indent="")]
    parts += [diagnosis_text(result.diagnosis)] if result.diagnosis else []
    parts += [f"{title}\n{aligned(rows)}" for title, rows in sections.items() if rows]
    return "\n\n".join(parts)


def aligned(rows: Sequence[Sequence[str]], indent: str = "  ") -> str:
    rows = [["".join(c if c.isprintable() else " " for c in cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(c + " " * (w - cell_len(c)) for c, w in zip(row, widths, strict=True)) for row in rows)
    return "\n".join(indent + line.rstrip() for line in lines)


def figure(value: float) -> str:
    return f"{value:,.0f}" if 1e6 <= abs(value) < 1e15 else f"{round(value, 10) + 0:.7g}"


def _summary(result: Result) -> Iterator[tuple[str, str]]:
    caveat = ", under the assumptions below" if result.assumptions else ""
    yield "Status", f"{result.status}: {_MEANINGS[result.status]}{caveat}"
    if result.objective is not None:
        yield "Objective", figure(result.objective)
    if result.objective is not None or result.bound is not None:
        gap = "" if result.gap is None else f" (gap {result.gap:.4%})"
        yield "Bound", "none proven" if result.bound is None else figure(result.bound) + gap
    yield "Method", f"{result.method}, {sum(result.seconds.values()):.2f} s"


def _arrays(
    problem: Problem, arrays: Mapping[str, Any], axes: Mapping[str, Axes], adds: bool = False
) -> list[tuple[str, ...]]:
    rows = [
        row
        for name, nested in arrays.items()
        for row in _array(problem, name, axes.get(name, ()), nested, adds)
    ]
    if len(rows) > _MOST_LINES:
        return [*rows[:_MOST_LINES], ("...", f"{len(rows) - _MOST_LINES:,} more; see --json or --out")]
    return rows


def _array(problem: Problem, name: str, axes: Axes, nested: Any, adds: bool) -> Iterator[tuple[str, ...]]:
    for shown, value in summary_rows(problem, name, axes, np.array(nested, float).ravel(), figure, adds):
        yield shown, value if isinstance(value, str) else figure(value)
