"""An evaluation as tables and charts."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hesc.compiler.ir import Problem
from hesc.studies.evaluation import Evaluation
from hesc.studies.views import MOST_SHOWN, Chart, Names, Record, View, with_interval


def evaluation_view(problem: Problem, found: Evaluation) -> View:
    names, figures = Names(problem), found.to_dict()
    design = [{"decision": name, "value": value} for name, value in names.flat(found.variables).items()]
    if not found.operable:
        return View({}, ["This design has no feasible operation."], {"design": design}, [])
    records, limits = list(figure_records(names, figures)), list(limit_records(figures))
    counts = {name: np.size(each["estimate"]) for name, each in found.expressions.items()}
    within = f"on the samples ({found.confidence * 100:g}% interval)" if found.samples else "estimate"
    shown = {
        "Design": design[: 5 * MOST_SHOWN],
        "Figures": [
            {"": each["element"], within: with_interval(each["estimate"], (each["low"], each["high"]), ".6g")}
            | {"as the model states it": each["value"]}
            for each in records
            if counts.get(each["name"], 1) <= MOST_SHOWN
        ],
        "Limits, on the samples": [
            {"": name, "holds": each["holds"], "excess": each["excess"]}
            | {"samples that break it": with_interval(each["share"], each["interval"], ".1%")}
            for name, each in found.limits.items()
            if each["share"] is not None or not each["holds"]
        ],
    }
    outcomes = [
        {"risk": name, "sample": n, "outcome": value}
        for name, values in found.outcomes.items()
        for n, value in enumerate(values, 1)
    ]
    tables = {"design": design, "figures": records, "limits": limits, "outcomes": outcomes}
    return View(shown, _notes(found, counts), tables, list(_spreads(found))[:MOST_SHOWN])


def figure_records(names: Names, figures: Mapping[str, Any]) -> Iterator[Record]:
    groups = {"objective": {"objective": figures["objective"]}, "risk": figures["risks"]}
    for kind, group in (groups | {"expression": figures["expressions"]}).items():
        for name, each in group.items():
            low, high = each["interval"] or (None, None)
            parts = {"estimate": each["estimate"], "low": low, "high": high, "value": each.get("value")}
            flat = {key: dict(names.elements(name, nested)) for key, nested in parts.items()}
            for element in flat["estimate"]:
                yield {"kind": kind, "name": name, "element": element} | {
                    k: v.get(element) for k, v in flat.items()
                }


def limit_records(figures: Mapping[str, Any]) -> Iterator[Record]:
    for name, each in figures["limits"].items():
        low, high = each["interval"] or (None, None)
        yield {
            "limit": name,
            **{key: each[key] for key in ("holds", "excess", "share")},
            "low": low,
            "high": high,
        }


def _notes(found: Evaluation, counts: Mapping[str, int]) -> list[str]:
    notes = []
    for name, each in found.samples.items():
        notes.append(f"`{name}` has {each['count']:,} samples.")
        if each["inoperable"]:
            notes.append(
                f"{each['inoperable']:,} of them have no feasible operation: "
                f"{with_interval(each['share'], each['interval'], '.1%')}. "
                "They break the limits and fail the probabilities; other figures leave them out."
            )
    if large := [name for name, count in counts.items() if count > MOST_SHOWN]:
        notes.append(f"Large arrays are in the JSON and CSV output: {', '.join(large)}.")
    return [
        *notes,
        "The design keeps every limit." if found.acceptable else "The design is not acceptable here.",
    ]


def _spreads(found: Evaluation) -> Iterator[Chart]:
    for name, values in found.outcomes.items():
        if ordered := sorted(value for value in values if value is not None):
            ranks = list(range(1, len(ordered) + 1))
            yield name, "samples, from the least outcome", "outcome", {"outcome": (ranks, ordered)}
