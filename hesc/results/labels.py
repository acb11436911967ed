"""What a result stores beside its numbers: sets, axes, duals and samples."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np

from hesc.backends.solution import LazyDuals, Solution
from hesc.compiler.arrays import Axes, Axis, size_of
from hesc.compiler.ir import Problem, Time
from hesc.dsl.diagnostics import did_you_mean, error
from hesc.results import arrays
from hesc.results.arrays import Labelled
from hesc.results.report.uncertainty import run_names

KEYS = ("sets", "axes", "time", "duals", "dual_note", "samples")
SAMPLE, DISTRIBUTION = "sample", "distribution"
_BEFORE_DUALS = "it was stored by a version that kept no duals; solve again"
_LEFT_OUT = "the duals and samples of a large model are stored by `--out`, and not by `--json`"


class Detail(IntEnum):
    """Each level holds the earlier ones, and costs more: the duals may take a solve."""

    AXES = 0
    SAMPLES = 1
    DUALS = 2


def labels_of(problem: Problem, solution: Solution, detail: Detail) -> dict[str, Any]:
    """The values of `KEYS`, with NumPy arrays where JSON has nested lists."""
    keys: dict[Axis, str] = {}

    def named(axes: Axes) -> list[str]:
        for axis in axes:
            if axis not in keys:
                alike = sum(each.name == axis.name for each in keys)
                keys[axis] = f"{axis.name}#{alike + 1}" if alike else axis.name
        return [keys[axis] for axis in axes]

    def entries(found: Mapping[str, Labelled]) -> dict[str, Any]:
        return {name: {"axes": named(each.axes), "values": each.shaped} for name, each in found.items()}

    certain = arrays.variables_at(problem, solution.point) | arrays.expressions_at(problem, solution.point)
    # A whole set comes before its parts, and so keeps its plain name.
    named(tuple(sorted((axis for each in certain.values() for axis in each.axes), key=len, reverse=True)))
    time, worst = problem.time, [case.moved for case in solution.worst_cases]
    note = solution.dual_note if detail == Detail.DUALS else _LEFT_OUT
    solution = solution if detail == Detail.DUALS else replace(solution, duals=LazyDuals())
    duals = arrays.duals_of(problem, solution, None)
    labels = {
        "axes": {name: named(each.axes) for name, each in certain.items() if each.axes},
        "time": time
        and {
            "steps": named((time.axis,))[0],
            "durations": time.durations,
            "periods": time.periods and named((time.periods,))[0],
            "weights": time.weights,
        },
        "duals": entries({name: Labelled(axes, values[0]) for name, (axes, values) in duals.items()}),
        "dual_note": note,
        "samples": {
            name: {
                "numbers": list(samples.numbers),
                "probability": samples.probability,
                "worst_case": samples in worst,
                "arrays": entries(arrays.random_arrays(problem, solution, samples)),
                "duals": entries(arrays.duals_of(problem, solution, samples)),
            }
            for samples, name in run_names(problem, solution).items()
        }
        if detail >= Detail.SAMPLES
        else None,
    }
    return {"sets": {key: list(axis.members) for axis, key in keys.items()}, **labels}


def nested(values: np.ndarray, whole: bool = False) -> Any:
    """Nested lists, with None for what is not finite."""
    known = np.isfinite(values)
    numbers = np.where(known, values, 0.0) + 0.0
    cells = np.asarray(np.frompyfunc(round, 1, 1)(numbers) if whole else numbers)
    return (cells if known.all() else np.where(known, cells, np.array(None))).tolist()


def plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    return nested(value) if isinstance(value, np.ndarray) else value


@dataclass(frozen=True, eq=False)
class Catalogue:
    """Finds a result's arrays by name. `certain` has the nested lists of all that is not random."""

    certain: Mapping[str, Any]
    labels: Mapping[str, Any]

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.certain, *self._sampled_names("arrays")]))

    @property
    def dual_names(self) -> list[str]:
        return list(dict.fromkeys([*self.labels.get("duals", ()), *self._sampled_names("duals")]))

    @property
    def time(self) -> Time | None:
        if not (time := self.labels.get("time")):
            return None
        periods = None if time["periods"] is None else self._axis(time["periods"])
        durations, weights = np.array(time["durations"], float), np.array(time["weights"], float)
        return Time(self._axis(time["steps"]), durations, periods, weights)

    def array(self, name: str, over: str | None = None) -> Labelled:
        if (found := self._sampled("arrays", name, over)) is not None:
            return found
        if name not in self.certain:
            left_out = f"; {_LEFT_OUT}" * (self.labels.get("samples", {}) is None)
            raise error(f"this result has no `{name}`", hint=_choices(name, self.names) + left_out)
        values = np.array(self.certain[name], float)
        if name in self.labels.get("axes", ()):
            return self._labelled(name, self.labels["axes"][name], values)
        # A result that was stored without its sets has only positions.
        axes = (Axis(f"{name} {n}", tuple(range(1, size + 1))) for n, size in enumerate(values.shape, 1))
        return Labelled(tuple(axes), values.ravel())

    def dual(self, label: str, over: str | None) -> Labelled:
        if (found := self._sampled("duals", label, over)) is not None:
            return found
        if (entry := self.labels.get("duals", {}).get(label)) is None:
            hints = [
                _choices(label, self.dual_names) if self.dual_names else "",
                self.labels.get("dual_note", _BEFORE_DUALS),
            ]
            hint = "; ".join(filter(None, hints)) or "label the constraint, as in `supply: x >= 1`"
            raise error(f"this result has no dual of `{label}`", hint=hint)
        return self._labelled(label, entry["axes"], entry["values"])

    def per_hour(self, duals: Labelled) -> Labelled:
        hours = None if (time := self.time) is None else time.hours_of(duals.axes)
        return duals if hours is None else Labelled(duals.axes, arrays.per_hour(duals.values, hours))

    def _sampled_names(self, kind: str) -> Iterator[str]:
        return (name for run in (self.labels.get("samples") or {}).values() for name in run[kind])

    def _sampled(self, kind: str, name: str, over: str | None) -> Labelled | None:
        """Over the model's own samples; a worst case only if it is asked for, or is all there is."""
        runs = self.labels.get("samples") or {}
        if over is not None and over not in runs:
            raise error(f"this result has no samples `{over}`", hint=_choices(over, list(runs)))
        holding = [each for each, run in runs.items() if name in run[kind]]
        if not holding:
            return None
        if over is not None and over not in holding:
            raise error(f"`{name}` has no value over `{over}`", hint=f"it has one over {', '.join(holding)}")
        chosen = [over] if over else [each for each in holding if not runs[each]["worst_case"]] or holding
        parts = []
        for each in chosen:
            entry, samples = runs[each][kind][name], Axis(SAMPLE, tuple(runs[each]["numbers"]))
            parts.append(self._labelled(name, entry["axes"], entry["values"], samples))
        if over or (len(parts) == 1 and sum(not run["worst_case"] for run in runs.values()) <= 1):
            return parts[0]
        apart = [part.over(Axis(DISTRIBUTION, (each,))) for each, part in zip(chosen, parts, strict=True)]
        return arrays.joined(apart)

    def _labelled(self, name: str, keys: list[str], values: Any, *first: Axis) -> Labelled:
        found = Labelled((*first, *map(self._axis, keys)), np.array(values, float).ravel() + 0.0)
        if len(found.values) != size_of(found.axes):
            raise error(f"`{name}` does not fit its sets in the stored result", hint="solve again")
        return found

    def _axis(self, key: str) -> Axis:
        return Axis(key.partition("#")[0], tuple(self.labels["sets"][key]))


def _choices(name: str, names: list[str]) -> str:
    listed = ", ".join(names[:12]) + ", ..." * (len(names) > 12)
    return did_you_mean(name, names) or f"it has: {listed or 'none'}"
