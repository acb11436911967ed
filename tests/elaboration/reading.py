"""Plain ways to look at an elaborated problem."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from hesc.compiler.arrays import shape_of, widen
from hesc.compiler.constructs.maximum import Maximum
from hesc.compiler.constructs.product import Product
from hesc.compiler.elaboration import elaborate_text
from hesc.dsl.diagnostics import ModelError


def named(items, name):
    (item,) = (each for each in items if each.name == name)
    return item


def axis_names(axes):
    return [axis.name for axis in axes]


def rows(problem, affine):
    """Each element as a dictionary from column names to coefficients, with the constant under 1."""
    matrix = affine.matrix.toarray()
    return [
        {problem.name_of(k): row[k] for k in np.flatnonzero(row)} | ({1: constant} if constant else {})
        for row, constant in zip(matrix, affine.constant, strict=True)
    ]


def rows_of(problem, name):
    return rows(problem, named((*problem.constraints, *problem.expressions), name).body)


def bounds_of(problem, name):
    columns = named(problem.variables, name).columns
    return problem.lower[columns].tolist(), problem.upper[columns].tolist()


def value_of(expression, preamble=""):
    return elaborate_text(f"{preamble}\nparam answer = {expression}").parameters["answer"].values.tolist()


def errors_of(text, overrides=None):
    with pytest.raises(ModelError) as caught:
        elaborate_text(text, overrides)
    return caught.value.diagnostics


def completed(problem, point):
    """The point with each defined column at the value that its definition gives it."""
    point = np.array(point, float)
    for each in problem.definitions:
        arguments = [argument.at(point) for argument in each.arguments]
        if isinstance(each, Product):
            point[each.target] = arguments[0] * arguments[1]
        elif isinstance(each, Maximum):
            point[each.target] = np.max(arguments, axis=0)
        else:
            point[each.target] = [np.interp(*row) for row in zip(arguments[0], each.xs, each.ys, strict=True)]
    return point


def shaped(affine, point):
    return affine.at(point).reshape(shape_of(affine.axes))


def optimum(problem):
    """The optimum of a linear problem with one level."""
    (level,) = problem.levels
    constraints = [
        LinearConstraint(widen(each.body.matrix, problem.width), *each.limits) for each in problem.constraints
    ]
    costs = level.sign * widen(level.objective.matrix, problem.width).toarray()[0]
    result = milp(
        costs,
        constraints=constraints,
        integrality=problem.integer,
        bounds=Bounds(problem.lower, problem.upper),
    )
    return level.objective.at(result.x)[0]
