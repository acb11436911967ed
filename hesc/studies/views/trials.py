"""Comparisons and sweeps as tables and charts."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from hesc.compiler.ir import Problem
from hesc.studies.comparison import Comparison
from hesc.studies.sweeps import Sweep
from hesc.studies.views import MOST_SHOWN, Chart, Names, Record, View, telling, with_interval
from hesc.studies.views.evaluation import figure_records, limit_records

_TESTS = {"in_sample": "In sample", "out_of_sample": "Out of sample", "validation": "Cross-validation"}


def comparison_view(problem: Problem, found: Comparison) -> View:
    keys = [
        {"plan": plan["name"], "radius": ", ".join(f"{r:g}" for r in plan["radii"]) or None}
        for plan in found.plans
    ]
    view = _view(problem, "Plans", keys, found.plans)
    if found.skipped:
        view.notes.append(
            f"Left out, since the model has no radius: {', '.join(found.skipped)}. Give --radius."
        )
    if not any("out_of_sample" in plan for plan in found.plans):
        view.notes.append("To judge out of sample, give --test NAME=VALUE or --holdout SHARE.")
    view.charts.extend(_cost_against_risk(found.plans))
    return view


def sweep_view(problem: Problem, found: Sweep) -> View:
    view = _view(problem, "Points", [_cells(point["params"]) for point in found.points], found.points)
    if found.resumed:
        view.notes.append(f"{found.resumed:,} points come from an earlier run.")
    if found.chosen is not None:
        view.notes.append(
            f"Cross-validation in {found.folds} folds chooses {_spelt(found.points[found.chosen]['params'])}."
        )
    elif found.folds is not None and found.complete:
        view.notes.append("No point keeps every limit in cross-validation, so none is chosen.")
    view.charts.extend(_sweep_charts(found))
    return view


def _view(
    problem: Problem, title: str, keys: Sequence[Record], outcomes: Sequence[Mapping[str, Any]]
) -> View:
    names, rows = Names(problem), list(zip(keys, outcomes, strict=True))
    designs = [names.design(outcome["variables"]) for outcome in outcomes]
    columns, notes = telling(designs)
    shown = {
        title: [
            _joined(
                key, {k: outcome[k] for k in ("status", "objective")} | {c: design.get(c) for c in columns}
            )
            for (key, outcome), design in zip(rows, designs, strict=True)
        ]
    }
    facts = ("status", "objective", "bound", "method", "seconds", "error")
    tables = {
        title.lower(): [_joined(key, {fact: outcome.get(fact) for fact in facts}) for key, outcome in rows],
        "values": [_joined(key, each) for key, outcome in rows for each in names.long({}, outcome)],
    }
    for test, heading in _TESTS.items():
        tested = [(key, outcome[test]) for key, outcome in rows if test in outcome]
        shown[f"{heading}, with 95% intervals"] = [_joined(key, _verdict(figures)) for key, figures in tested]
        if operable := [(key, figures) for key, figures in tested if figures]:
            tables[test] = [_joined(key, each) for key, f in operable for each in figure_records(names, f)]
            tables[f"{test}_limits"] = [
                _joined(key, each) for key, f in operable for each in limit_records(f)
            ]
    notes += [f"{_spelt(key)}: {outcome['error']}" for key, outcome in rows if "error" in outcome]
    return View(shown, notes, tables, [])


def _verdict(figures: Mapping[str, Any] | None) -> Record:
    if figures is None:
        return {"acceptable": False}
    objective = figures["objective"]
    record = {"acceptable": figures["acceptable"]}
    record["objective"] = with_interval(objective["estimate"], objective["interval"], ".6g")
    kinds = [name.partition("(")[0] for name in figures["risks"]]
    for kind, (name, each) in list(zip(kinds, figures["risks"].items(), strict=True))[: MOST_SHOWN // 2]:
        record[kind if kinds.count(kind) == 1 else name] = with_interval(each["estimate"], each["interval"])
    for name, each in figures["limits"].items():
        if each["share"] is not None:
            record[f"samples that break {name}"] = with_interval(each["share"], each["interval"], ".1%")
    if inoperable := sum(each["inoperable"] for each in figures["samples"].values()):
        record["inoperable samples"] = inoperable
    return record


def _cost_against_risk(plans: Sequence[Mapping[str, Any]]) -> Iterator[Chart]:
    for test, heading in _TESTS.items():
        tested = {plan["name"]: plan[test] for plan in plans if plan.get(test)}
        for risk in list(next(iter(tested.values()))["risks"])[:MOST_SHOWN] if tested else ():
            pairs = {
                name: (f["risks"][risk]["estimate"], f["objective"]["estimate"]) for name, f in tested.items()
            }
            yield (
                heading,
                risk,
                "objective",
                {n: ([x], [y]) for n, (x, y) in pairs.items() if None not in (x, y)},
            )


def _sweep_charts(found: Sweep) -> Iterator[Chart]:
    """Lines along the first parameter that is a number, one for each combination of the others."""
    numeric = [n for n, values in found.parameters.items() if all(type(v) in (int, float) for v in values)]
    if not numeric:
        return
    charts: dict[tuple[str, str], dict[str, list[tuple[float, float]]]] = {}
    for point in found.points:
        others = _spelt({name: value for name, value in point["params"].items() if name != numeric[0]})
        heights = {("The objective", "objective"): point["objective"]}
        for test, heading in _TESTS.items():
            for name, each in list((point.get(test) or {}).get("risks", {}).items())[:MOST_SHOWN]:
                heights[heading, name] = each["estimate"]
        for chart, height in heights.items():
            if height is not None:
                line = charts.setdefault(chart, {}).setdefault(others or chart[1], [])
                line.append((point["params"][numeric[0]], height))
    for (title, upright), lines in charts.items():
        yield (
            title,
            numeric[0],
            upright,
            {n: ([x for x, _ in sorted(ps)], [y for _, y in sorted(ps)]) for n, ps in lines.items()},
        )


def _joined(keys: Record, record: Record) -> Record:
    """A parameter may share its name with a column."""
    return {f"{name} (set)" if name in record else name: value for name, value in keys.items()} | record


def _cells(params: Mapping[str, Any]) -> Record:
    return {name: str(value) if isinstance(value, list | dict) else value for name, value in params.items()}


def _spelt(params: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value}" for name, value in params.items() if value is not None)
