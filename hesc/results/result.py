"""What a solve returns, and its stored form."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hesc.backends.methods.answer import Answer
from hesc.backends.solution import Solution
from hesc.compiler.arrays import Affine, Axes, Floats, shape_of
from hesc.compiler.formulas import extended
from hesc.compiler.ir import UPPER, Problem
from hesc.compiler.program import Status, relative_gap
from hesc.data.stored import file_in, read_object, refuse_newer
from hesc.errors import HescError

FORMAT = 1
_KEYS: tuple[str, ...] = ("status", "objective", "bound", "gap", "variables", "expressions", "values")
_KEYS += ("risks", "method", "steps", "assumptions", "seconds", "warnings")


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

    @cached_property
    def diagnosis(self) -> dict[str, Any] | None:
        """Why there is no solution. It is worked out when first asked for."""
        return None if self._diagnose is None else self._diagnose()

    def __getitem__(self, name: str) -> Any:
        """A variable or a named expression."""
        return self.variables[name] if name in self.variables else self.expressions[name]

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, **{key: getattr(self, key) for key in (*_KEYS, "diagnosis")}}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), ensure_ascii=False, allow_nan=False)


def read_result(path: Path | str) -> Result:
    """Open a stored result: the output of `--json`, a result.json, or the folder that holds one."""
    file, hint = file_in(path, "result.json"), "give a file that `hesc solve --json` or `--out` wrote"
    stored = read_object(file, hint)
    refuse_newer(file, stored, FORMAT)
    known = {key: stored[key] for key in _KEYS if key in stored}
    tables = [known.get(key, {}) for key in ("variables", "expressions", "values", "risks")]
    if not (
        isinstance(stored.get("format"), int)
        and "status" in known
        and all(isinstance(table, dict) for table in tables)
    ):
        raise HescError(f"{file}: error: this is not a result of hesc\n  help: {hint}")
    return Result(**known, _diagnose=partial(stored.get, "diagnosis"))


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
    )
    if solution is not None:
        _fill(result, problem, solution.point)
    return result


def _fill(result: Result, problem: Problem, point: Floats) -> None:
    for variable in problem.variables:
        values = point[variable.columns]
        if variable.role == "decision" and not (len(values) and np.isnan(values).all()):
            result.variables[variable.name] = _nested(
                values, variable.axes, problem.integer[variable.columns].all()
            )
    solved = extended(point[: problem.width], problem.operations)
    for expression in (*problem.expressions, *problem.formulas):
        values = _evaluated(expression.body, solved)
        if not np.isnan(values).all():
            result.expressions[expression.name] = _nested(values, expression.body.axes, False)
    for level in problem.levels[UPPER + 1 :]:
        if (value := _finite(float(point[level.value]))) is not None:
            result.values[level.name] = value
    for risk in problem.risks:
        if (value := _finite(point[risk.target[0]])) is not None:
            result.risks[problem.name_of(int(risk.target[0]))] = value


def _evaluated(body: Affine, point: Floats) -> Floats:
    """Terms that cancel to within rounding give 0."""
    values, sizes = body.at(point), abs(body.matrix) @ np.abs(point[: body.matrix.shape[1]])
    return np.where(np.abs(values) < 4 * np.finfo(float).eps * sizes, 0.0, values)


def _nested(values: Floats, axes: Axes, whole: bool | np.bool_) -> Any:
    numbers = [None if not math.isfinite(v) else round(v) if whole else v + 0.0 for v in values.tolist()]
    return np.array(numbers, object).reshape(shape_of(axes)).tolist()


def _finite(value: float) -> float | None:
    return float(value) + 0.0 if math.isfinite(value) else None
