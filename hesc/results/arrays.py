"""The named arrays of a solution: decisions, expressions and duals, each with its axes."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hesc.backends.solution import Solution
from hesc.compiler.arrays import Affine, Axes, Axis, Floats, shape_of
from hesc.compiler.formulas import extended
from hesc.compiler.ir import Problem, Role, Samples


class Labelled(NamedTuple):
    """The last dimension of `values` runs over the elements, in row-major order. NaN is unknown."""

    axes: Axes
    values: Floats

    @property
    def shaped(self) -> Floats:
        return self.values.reshape(self.values.shape[:-1] + shape_of(self.axes))

    def over(self, axis: Axis) -> Labelled:
        """With the rows of `values` as a first axis."""
        return Labelled((axis, *self.axes), self.values.ravel())


def variables_at(problem: Problem, points: Floats, role: Role = "decision") -> dict[str, Labelled]:
    return {v.name: Labelled(v.axes, points[..., v.columns]) for v in problem.variables if v.role == role}


def expressions_at(problem: Problem, points: Floats) -> dict[str, Labelled]:
    """The `let`s, linear or not, and the accounts."""
    points = extended(points[..., : problem.width], problem.operations) if problem.operations else points
    named = (*problem.expressions, *problem.formulas)
    return {each.name: Labelled(each.body.axes, _evaluated(each.body, points)) for each in named}


def measures_at(problem: Problem, points: Floats) -> dict[str, Labelled]:
    """The lower levels' optimal values, and the risks."""
    columns = [level.value for level in problem.levels if level.value is not None]
    columns += [int(risk.target[0]) for risk in problem.risks]
    return {problem.name_of(column): Labelled((), points[..., [column]]) for column in columns}


def random_arrays(problem: Problem, solution: Solution, samples: Samples) -> dict[str, Labelled]:
    """All that these samples give a value and the design alone does not, with a row for each sample."""

    def everything(points: Floats) -> dict[str, Labelled]:
        variables = variables_at(problem, points, "random") | variables_at(problem, points)
        return variables | expressions_at(problem, points) | measures_at(problem, points)

    certain = everything(solution.point)
    return {
        name: each
        for name, each in everything(solution.runs[samples]).items()
        if (np.isnan(certain[name].values) & ~np.isnan(each.values)).any()
    }


def duals_of(problem: Problem, solution: Solution, samples: Samples | None) -> dict[str, Labelled]:
    """By label, with a row for each of the samples, or one row."""
    parts = defaultdict(list)
    for prices in solution.prices:
        constraint = problem.constraints[prices.constraint]
        if constraint.labelled and prices.samples is samples:
            parts[constraint.name].append(Labelled(constraint.body.axes, prices.values))
    return {name: joined(each) for name, each in parts.items()}


def per_hour(duals: Floats, hours: Floats) -> Floats:
    """A period with no weight has no price."""
    return duals / np.where(hours > 0, hours, np.nan)


def positions_in(whole: Axis, some: Axis) -> np.ndarray:
    places = {member: place for place, member in enumerate(whole.members)}
    return np.array([places[member] for member in some.members], np.int64)


def joined(parts: Sequence[Labelled]) -> Labelled:
    """Arrays that share a name, as one: side by side on their members, or else along an axis `part`.

    An `if` in an indexed device gives the first kind, and the halves of `a <= x <= b` the second.
    """
    if len(parts) == 1:
        return parts[0]
    names = list(dict.fromkeys(name for part in parts for name in distinct_names(part.axes)))
    named = [dict(zip(distinct_names(part.axes), part.axes, strict=True)) for part in parts]
    axes = tuple(Axis(name, _union([each[name] for each in named if name in each])) for name in names)
    rows = parts[0].values.shape[:-1]
    values = np.full((len(parts), *shape_of(axes), *rows), np.nan)
    for slot, part, own in zip(values[:, None], parts, named, strict=True):
        index = [positions_in(axis, own[axis.name]) if axis.name in own else [0] for axis in axes]
        order = [list(own).index(name) for name in names if name in own]
        block = np.moveaxis(part.shaped, range(len(rows)), range(-len(rows), 0))
        block = block.transpose(*order, *range(len(order), block.ndim))
        slot[np.ix_(*map(np.asarray, [[0], *index]))] = block.reshape(1, *map(len, index), *rows)
    if (~np.isnan(values)).sum(axis=0).max(initial=0) > 1:
        axes = (Axis("part", tuple(range(1, len(parts) + 1))), *axes)
    else:
        values = np.fmax.reduce(values, axis=0)
    return Labelled(axes, np.moveaxis(values.reshape(-1, *rows), 0, -1))


def distinct_names(axes: Axes, taken: Sequence[str] = ()) -> list[str]:
    """A name that is in use gains `_`."""
    names: list[str] = []
    for axis in axes:
        name = axis.name
        while name in taken or name in names:
            name += "_"
        names.append(name)
    return names


def _union(axes: Sequence[Axis]) -> tuple[int | str, ...]:
    members = tuple(dict.fromkeys(member for axis in axes for member in axis.members))
    interleaved = len(set(axes)) > 1 and all(isinstance(member, int) for member in members)
    return tuple(sorted(members)) if interleaved else members


def _evaluated(body: Affine, points: Floats) -> Floats:
    """Terms that cancel to within rounding give 0."""
    values, sizes = body.at(points), (abs(body.matrix) @ np.abs(points[..., : body.matrix.shape[1]]).T).T
    return np.where(np.abs(values) < 4 * np.finfo(float).eps * sizes, 0.0, values)
