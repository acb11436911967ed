"""MPS files, alone or with a follower's aux file, as problems of the IR."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse

from hesc.compiler.arrays import Affine, Floats, Ints
from hesc.compiler.ir import UPPER, Constraint, Level, Problem, Variable
from hesc.data.follower_file import Instance, read_follower_file
from hesc.data.mps import Mps, Named, read_mps
from hesc.dsl.diagnostics import Origin, Source, Span

_FOLLOWER = UPPER + 1


def read_instance(mps_path: Path | str, aux_path: Path | str | None = None) -> Problem:
    """Each column is a scalar variable under its own name. The lower level, if any, is `follower`."""
    model = read_mps(mps_path)
    source = Source(str(mps_path), model.text, Path(mps_path))
    if aux_path is None:
        return _problem(model, source, np.zeros(0, np.int64))
    instance = read_follower_file(aux_path, model)
    return _with_follower(_problem(instance.model, source, instance.rows), instance)


def _problem(model: Mps, source: Source, follower_rows: Ints) -> Problem:
    def origin(named: Named) -> Origin:
        return Origin(Span(source, named.start, named.end))

    levels = np.full(len(model.rows), UPPER)
    levels[follower_rows] = _FOLLOWER
    variables = [
        Variable(column.name, (), np.array([j]), "decision", origin(column))
        for j, column in enumerate(model.columns)
    ]
    constraints = [
        constraint
        for i, row in enumerate(model.rows)
        for constraint in _constraints(model, i, int(levels[i]), origin(row))
    ]
    upper = Level("upper", _scalar(model.cost, model.constant), model.maximize, origin(model.objective))
    owner = np.full(len(variables), UPPER)
    return Problem(
        model.lower, model.upper, model.integer, owner, tuple(variables), (upper,), tuple(constraints)
    )


def _constraints(model: Mps, row: int, level: int, origin: Origin) -> list[Constraint]:
    lower, upper = model.row_lower[row], model.row_upper[row]
    body = Affine((), model.matrix[row : row + 1], np.zeros(1))
    at_most = Constraint(model.rows[row].name, level, body - upper, "<=", origin, labelled=True)
    if lower == upper:
        return [replace(at_most, relation="==")]
    at_least = replace(at_most, body=body - lower, relation=">=")
    return [side for side, limit in ((at_least, lower), (at_most, upper)) if np.isfinite(limit)]


def _with_follower(problem: Problem, instance: Instance) -> Problem:
    value, origin = problem.width, problem.levels[UPPER].origin
    cost, owner = np.zeros(problem.width), np.append(problem.owner, UPPER)
    cost[instance.columns], owner[instance.columns] = instance.cost, _FOLLOWER
    return replace(
        problem,
        lower=np.append(problem.lower, -np.inf),
        upper=np.append(problem.upper, np.inf),
        integer=np.append(problem.integer, False),
        owner=owner,
        variables=(*problem.variables, Variable("value(follower)", (), np.array([value]), "value", origin)),
        levels=(*problem.levels, Level("follower", _scalar(cost, 0.0), instance.maximize, origin, value)),
    )


def _scalar(coefficients: Floats, constant: float) -> Affine:
    return Affine((), sparse.csr_array(coefficients[None]), np.array([constant]))
