"""What a solve returns, and its stored form."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hesc.backends.methods.answer import Answer
from hesc.backends.solution import Solution
from hesc.compiler.arrays import Floats
from hesc.compiler.ir import UPPER, Problem
from hesc.compiler.program import Status, relative_gap
from hesc.data.stored import file_in, read_object, refuse_newer
from hesc.errors import HescError
from hesc.results import labels
from hesc.results.arrays import expressions_at, variables_at
from hesc.results.labels import Detail

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

FORMAT = 1
_KEYS: tuple[str, ...] = ("status", "objective", "bound", "gap", "variables", "expressions", "values")
_KEYS += ("risks", "method", "steps", "assumptions", "seconds", "warnings")
_MOST_NUMBERS = 20_000


class Round(NamedTuple):
    """What a method reported as it ran."""

    method: str
    round: int
    bound: float
    objective: float
    seconds: float


@dataclass(frozen=True, eq=False)
class Result:
    """The fields are the keys of `--json`. Arrays are nested lists in set order."""

    status: Status
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    variables: dict[str, Any] = field(default_factory=dict)
    expressions: dict[str, Any] = field(default_factory=dict)
    values: dict[str, float] = field(default_factory=dict)
    risks: dict[str, float] = field(default_factory=dict)
    method: str = ""
    steps: list[dict[str, Any]] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    _diagnose: Callable[[], dict[str, Any] | None] | None = field(default=None, repr=False)
    _solution: Solution | None = field(default=None, repr=False)
    _rounds: Sequence[Round] = field(default=(), repr=False)
    _label: Callable[[Detail], dict[str, Any]] = field(
        default_factory=lambda: partial(_fixed, {}), repr=False
    )
    _labels: dict[Detail, dict[str, Any]] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def diagnosis(self) -> dict[str, Any] | None:
        """Why there is no solution. It is worked out when first asked for."""
        return None if self._diagnose is None else self._diagnose()

    def __getitem__(self, name: str) -> Any:
        """A variable or a named expression."""
        return self.variables[name] if name in self.variables else self.expressions[name]

    @property
    def dual_note(self) -> str:
        """How to read the duals, or why there are none."""
        return str(self._catalogue(Detail.DUALS).labels.get("dual_note", ""))

    def to_pandas(self, name: str, over: str | None = None) -> Any:
        """A number, a Series or a DataFrame. `over` picks one set of samples for what is random."""
        from hesc.results.frames import to_pandas

        found = self._catalogue(Detail.SAMPLES)
        return to_pandas(found.array(name, over), found.time)

    def to_xarray(self) -> xarray.Dataset:
        """Every variable, expression, optimal value and risk."""
        from hesc.results.frames import to_xarray

        found = self._catalogue(Detail.SAMPLES)
        known = {key: value for key, value in self._summary.items() if value is not None}
        return to_xarray({name: found.array(name) for name in found.names}, found.time, known)

    def dual(self, label: str, over: str | None = None) -> Any:
        """The change in its level's optimum for each unit by which a constraint's right side rises."""
        from hesc.results.frames import to_pandas

        found = self._catalogue(Detail.DUALS)
        return to_pandas(found.dual(label, over), found.time)

    def price(self, label: str, over: str | None = None) -> Any:
        """The dual divided by `weight * dt`."""
        from hesc.results.frames import to_pandas

        found = self._catalogue(Detail.DUALS)
        return to_pandas(found.per_hour(found.dual(label, over)), found.time)

    def plot(self, name: str, over: str | None = None) -> Figure:
        """A figure of an array, or of a constraint's prices."""
        from hesc.results.plots import plot

        found = self._catalogue(Detail.SAMPLES)
        if name not in found.names and name in (found := self._catalogue(Detail.DUALS)).dual_names:
            return plot(f"price of {name}", found.per_hour(found.dual(name, over)), found.time)
        return plot(name, found.array(name, over), found.time)

    def to_dict(self, whole: bool = False) -> dict[str, Any]:
        """The duals and the samples of a large model are left out, unless `whole` is set."""
        keys = {key: getattr(self, key) for key in (*_KEYS, "diagnosis")}
        runs = () if self._solution is None else (self._solution.point, *self._solution.runs.values())
        whole = whole or sum(each.size for each in runs) <= _MOST_NUMBERS
        labelled = self._catalogue(Detail.DUALS if whole else Detail.AXES).labels
        return {"format": FORMAT, **keys, **labels.plain(labelled)}

    def to_json(self, whole: bool = False) -> str:
        return json.dumps(self.to_dict(whole), ensure_ascii=False, allow_nan=False)

    def _repr_html_(self) -> str:
        from hesc.results.notebook import result_html

        caveats = [f"Assumed, not proven: {each}" for each in self.assumptions] + self.warnings
        return result_html(self._summary, caveats, self._catalogue(Detail.SAMPLES))

    @property
    def _summary(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("status", "objective", "bound", "gap", "method")}

    def _catalogue(self, detail: Detail) -> labels.Catalogue:
        if detail not in self._labels:
            self._labels[detail] = self._label(detail)
        values = {f"value({level})": value for level, value in self.values.items()}
        return labels.Catalogue(self.variables | self.expressions | values | self.risks, self._labels[detail])


def _fixed(labelled: dict[str, Any], detail: Detail) -> dict[str, Any]:
    return labelled


def read_result(path: Path | str) -> Result:
    """Open a stored result: the output of `--json`, a result.json, or the folder that holds one."""
    file, hint = file_in(path, "result.json"), "give a file that `hesc solve --json` or `--out` wrote"
    stored = read_object(file, hint)
    refuse_newer(file, stored, FORMAT)
    known = {key: stored[key] for key in _KEYS if key in stored}
    tables = [known.get(key, {}) for key in ("variables", "expressions", "values", "risks")]
    tables += [stored.get(key) or {} for key in ("sets", "axes", "time", "duals", "samples")]
    if not (
        isinstance(stored.get("format"), int)
        and "status" in known
        and all(isinstance(table, dict) for table in tables)
    ):
        raise HescError(f"{file}: error: this is not a result of hesc\n  help: {hint}")
    labelled = {key: stored[key] for key in labels.KEYS if key in stored}
    return Result(**known, _diagnose=partial(stored.get, "diagnosis"), _label=partial(_fixed, labelled))


def result_of(
    problem: Problem, answer: Answer, seconds: dict[str, float], rounds: Sequence[Round] = ()
) -> Result:
    sign, solution = problem.levels[UPPER].sign, answer.solution
    result = Result(
        answer.status,
        _finite(sign * answer.objective),
        _finite(sign * answer.bound),
        _finite(relative_gap(answer.objective, answer.bound)),
        method=answer.method,
        steps=[step.to_dict() for step in answer.steps],
        assumptions=list(dict.fromkeys(answer.assumptions)),
        seconds=seconds,
        _solution=solution,
        _rounds=rounds,
        _label=partial(labels.labels_of, problem, solution)
        if solution
        else partial(_fixed, {"dual_note": "there is no solution"}),
    )
    if solution is not None:
        _fill(result, problem, solution.point)
    return result


def _fill(result: Result, problem: Problem, point: Floats) -> None:
    whole = {v.name: bool(problem.integer[v.columns].all()) for v in problem.variables}
    for name, each in variables_at(problem, point).items():
        if not (len(each.values) and np.isnan(each.values).all()):
            result.variables[name] = labels.nested(each.shaped, whole[name])
    for name, each in expressions_at(problem, point).items():
        if not np.isnan(each.values).all():
            result.expressions[name] = labels.nested(each.shaped)
    for level in problem.levels[UPPER + 1 :]:
        if (value := _finite(float(point[level.value]))) is not None:
            result.values[level.name] = value
    for risk in problem.risks:
        if (value := _finite(point[risk.target[0]])) is not None:
            result.risks[problem.name_of(int(risk.target[0]))] = value


def _finite(value: float) -> float | None:
    return float(value) + 0.0 if math.isfinite(value) else None
