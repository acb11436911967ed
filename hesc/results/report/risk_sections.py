"""The report's account of each risk: its losses, its limit and its worst distribution."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hesc.backends.solution import Solution
from hesc.compiler.arrays import Floats
from hesc.compiler.ir import Problem, Risk
from hesc.results.report.charts import Curve, curve_chart
from hesc.results.report.markup import Markup, figure, folded, note, table, tag
from hesc.results.report.timelines import TimeRows
from hesc.results.report.uncertainty import TransportPlan, limits_of, losses_of, moves_of, risk_name

_MOST_CHARTS = 12
_MOST_MOVES = 12
_MOST_PLACES = 4


def losses(problem: Problem, solution: Solution) -> Iterator[Markup]:
    limits = {risk: dict(limits_of(problem, risk, solution.point)) for risk in problem.risks}
    rows = [
        (risk_name(problem, risk), solution.point[risk.target[0]], *limit)
        for risk in problem.risks
        for limit in limits[risk].items() or [(None, None)]
    ]
    if rows:
        yield table(["Risk", "Value", "Constraint", "Limit"], rows)
    worst = {moves.risk: moves for moves in moves_of(problem, solution)}
    for risk in problem.risks[:_MOST_CHARTS]:
        if series := _distributions(risk, solution, worst.get(risk)):
            marks = _marks(risk, float(solution.point[risk.target[0]]), limits[risk])
            curve = Curve(risk_name(problem, risk), "cumulative probability", "loss", series, marks, "steps")
            yield curve_chart(curve)
            if risk.measure == "shortfall":
                yield note(f"The shortfall is the level above which the mean pain is {figure(risk.allowed)}.")


def worst_cases(problem: Problem, solution: Solution) -> Iterator[Markup]:
    for moves in moves_of(problem, solution):
        order = np.argsort(-moves.mass * np.nan_to_num(moves.distance, nan=1.0), kind="stable")
        order = order[moves.distance[order] != 0]
        if not len(order):
            continue
        before, after = losses_of(moves.risk, moves.observed), losses_of(moves.risk, moves.moved)
        rows = [
            (
                moves.sample(n),
                moves.mass[n],
                moves.distance[n],
                before[n],
                after[n],
                _changes(problem, moves, n),
            )
            for n in order
        ]
        header = ["Sample", "Mass moved", "Distance", "Loss before", "Loss after", "Largest changes"]
        yield tag("h3", risk_name(problem, moves.risk))
        yield table(header, rows[:_MOST_MOVES])
        if rows[_MOST_MOVES:]:
            yield folded(f"{len(rows) - _MOST_MOVES:,} smaller moves", [table(header, rows[_MOST_MOVES:])])
        yield from _profiles(problem, moves, int(order[0]))


def _marks(risk: Risk, value: float, limits: dict[str, float]) -> dict[str, float]:
    if risk.measure == "probability":
        return {"the event holds up to here": 0.0}
    return {risk.measure: value} | {f"limit of {name}": limit for name, limit in limits.items()}


def _distributions(
    risk: Risk, solution: Solution, moves: TransportPlan | None
) -> dict[str, tuple[Floats, Floats]]:
    samples = risk.over.samples
    if samples is None or samples not in solution.runs:
        return {}
    observed = losses_of(risk, solution.runs[samples])
    if np.isnan(observed).all():
        return {}
    series = {samples.name: _quantiles(observed, samples.probability)}
    if moves is not None and moves.sources is not None:
        left = samples.probability - np.bincount(moves.sources, moves.mass, len(samples))
        both = np.append(observed, losses_of(risk, moves.moved))
        series["worst distribution"] = _quantiles(both, np.append(left, moves.mass))
    return series


def _quantiles(values: Floats, mass: Floats) -> tuple[Floats, Floats]:
    order = np.argsort(values, kind="stable")
    order = order[mass[order] > 1e-12]
    return np.append(0.0, np.cumsum(mass[order])), np.append(values[order[:1]], values[order])


def _changes(problem: Problem, moves: TransportPlan, move: int) -> str:
    change = np.nan_to_num(moves.moved[move] - moves.observed[move])[moves.columns]
    order = np.argsort(-np.abs(change), kind="stable")[: np.count_nonzero(change)]
    named = [f"{problem.name_of(moves.columns[k])} {change[k]:+.3g}" for k in order[:_MOST_PLACES]]
    return ", ".join(named + [f"and {len(order) - len(named)} more"] * (len(order) > len(named)))


def _profiles(problem: Problem, moves: TransportPlan, move: int) -> Iterator[Markup]:
    """The random variables before and after one move, summed over any axes but time."""
    for variable in problem.variables:
        observed, moved = moves.observed[move, variable.columns], moves.moved[move, variable.columns]
        known = variable.role == "random" and len(moved) > 1 and not np.isnan(moved).any()
        if known and (observed != moved).any():
            layout = TimeRows(problem, variable.axes)
            lines = {} if moves.sources is None else {f"sample {moves.sample(move)}": observed}
            rows = {
                name: layout.rows(row).sum(axis=0) for name, row in (lines | {"worst case": moved}).items()
            }
            yield layout.chart(f"{variable.name} in the largest move", {}, rows)
