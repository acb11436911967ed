"""A saved or typed design, as fixed columns of a problem."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from hesc.compiler.arrays import Floats, label, shape_of
from hesc.compiler.ir import NATURE, UPPER, Problem, Variable
from hesc.data.stored import file_in, read_object
from hesc.dsl.diagnostics import did_you_mean, error
from hesc.results.result import Result, read_result

Design: TypeAlias = Result | Mapping[str, Any] | Path | str
"""A result, values by name, or a JSON file with either."""
_ROUNDING = 1e-6


def design_variables(problem: Problem) -> list[Variable]:
    """The upper level's decisions. With no lower level and no chance, those over time are operation."""
    time = problem.time
    plain = time is not None and not problem.lower_levels and not is_random(problem)
    operating = {time.axis, time.periods} if time is not None and plain else set()
    return [each for each in _upper_decisions(problem) if not operating & set(each.axes)]


def design_of(problem: Problem, result: Result) -> dict[str, Any]:
    return {v.name: result.variables[v.name] for v in design_variables(problem) if v.name in result.variables}


def held_values(problem: Problem) -> dict[str, Any]:
    """The upper level's decisions that are fixed, by name."""
    return {
        each.name: problem.lower[each.columns].reshape(shape_of(each.axes)).tolist()
        for each in _upper_decisions(problem)
        if (problem.lower[each.columns] == problem.upper[each.columns]).all()
    }


def is_random(problem: Problem) -> bool:
    return bool((problem.owner == NATURE).any())


def values_of(problem: Problem, design: Design) -> dict[str, Any]:
    """The values that a design gives, by name."""
    if isinstance(design, Path | str):
        design = _read(Path(design))
    if not isinstance(design, Result):
        return dict(design)
    if not design.variables:
        raise error(f"this result has no design: its status is {design.status}", hint="give a solved one")
    return design_of(problem, design)


def fixed(problem: Problem, values: Mapping[str, Any]) -> Problem:
    """The problem with its design held at some values, which may also name one element, as `x[2]` does."""
    given = np.full(problem.width, np.nan)
    variables = {each.name: each for each in _upper_decisions(problem)}
    for name, value in values.items():
        variable = variables.get(name) or variables.get(name.rpartition("[")[0])
        if variable is None:
            hint = did_you_mean(name, variables) or f"its decisions are: {', '.join(variables) or 'none'}"
            raise error(f"`{name}` is no decision of the upper level", hint=hint)
        whole = name == variable.name
        columns = variable.columns if whole else variable.columns[[_position(variable, name)]]
        given[columns] = _numbers(name, value, shape_of(variable.axes) if whole else ())
    lacking = [each.name for each in design_variables(problem) if np.isnan(given[each.columns]).any()]
    if lacking and (is_random(problem) or np.isnan(given).all()):
        raise error(
            f"the design has no value for {', '.join(f'`{name}`' for name in lacking)}",
            hint=f"give `--design result.json`, or `--fix {lacking[0]}=VALUE`",
        )
    given, held = _within_bounds(problem, given), ~np.isnan(given)
    return replace(
        problem, lower=np.where(held, given, problem.lower), upper=np.where(held, given, problem.upper)
    )


def _upper_decisions(problem: Problem) -> list[Variable]:
    return [
        v for v in problem.variables if v.role == "decision" and (problem.owner[v.columns] == UPPER).all()
    ]


def _position(variable: Variable, element: str) -> int:
    def plain(text: str) -> str:
        return text.replace(" ", "").replace('"', "")

    names = [plain(label(variable.name, variable.axes, k)) for k in range(len(variable.columns))]
    if plain(element) not in names:
        raise error(f"`{variable.name}` has no element `{element}`", hint=did_you_mean(element, names))
    return names.index(plain(element))


def _numbers(name: str, value: Any, shape: tuple[int, ...]) -> Floats:
    try:
        numbers = np.asarray(value, float)
    except (TypeError, ValueError, OverflowError):
        numbers = np.array(np.nan)
    if not np.isfinite(numbers).all() or numbers.shape not in ((), shape):
        wanted = f"a number, or a list of {' by '.join(map(str, shape))} numbers" if shape else "one number"
        raise error(f"`{name}` cannot be fixed at {str(value)[:60]}", hint=f"give {wanted}")
    return np.broadcast_to(numbers, shape).ravel()


def _within_bounds(problem: Problem, given: Floats) -> Floats:
    nearest = np.clip(np.where(problem.integer, np.round(given), given), problem.lower, problem.upper)
    for column in np.flatnonzero(
        np.abs(nearest - given) > _ROUNDING * np.maximum(np.abs(given), 1.0)
    ).tolist():
        kind = "a whole number" if problem.integer[column] else "a number"
        raise error(
            f"`{problem.name_of(column)}` cannot be fixed at {given[column]:.9g}",
            problem.variable_of(column).origin,
            f"give {kind} in {problem.lower[column]:g}..{problem.upper[column]:g}",
        )
    return nearest


def _read(path: Path) -> Result | dict[str, Any]:
    hint = 'give the output of `hesc solve --json`, or values by name: {"pv.capacity": 12}'
    stored = read_object(file_in(path, "result.json"), hint)
    return read_result(path) if "format" in stored and stored.keys() & {"status", "assumptions"} else stored
