"""Small problems written straight into the IR, and a plain solver and checker for them."""

import numpy as np
from scipy import sparse

from hesc.backends.solvers.guarded import solve_program
from hesc.compiler.analysis import evaluate_definitions
from hesc.compiler.arrays import Affine, Axis, size_of, stack, widen
from hesc.compiler.constructs.exclusive import Exclusive
from hesc.compiler.constructs.implication import Implication
from hesc.compiler.constructs.maximum import Maximum
from hesc.compiler.constructs.piecewise import Piecewise
from hesc.compiler.constructs.product import Product
from hesc.compiler.ir import NATURE, UPPER, Constraint, Level, Problem, Risk, Samples, Variable
from hesc.compiler.program import Program
from hesc.compiler.sets import sets
from hesc.dsl.diagnostics import Origin, Source, Span

HERE = Origin(Span(Source("sketch.hes", "sketch"), 0, 6))
INF = np.inf


def hours(count):
    return (Axis("Hour", tuple(range(1, count + 1))),)


def spread(expression, axes):
    """A scalar, once for each element over `axes`."""
    return expression.take(np.zeros(size_of(axes), int), axes)


def total(expression):
    adder = sparse.csr_array(np.ones((1, expression.size)))
    return Affine((), adder @ expression.matrix, adder @ expression.constant)


def number(value, axes=()):
    return Affine.of_numbers(axes, value)


class Sketch:
    """`level` is the level that the next declarations go to."""

    def __init__(self):
        self.columns, self.variables, self.constraints = [], [], []
        self.definitions, self.conditions, self.uncertainties = [], [], []
        self.levels = [Level("upper", number(0), False, HERE)]
        self.level = UPPER

    def var(self, name, lower=-INF, upper=INF, integer=False, axes=(), role="decision", owner=None):
        columns = len(self.columns) + np.arange(size_of(axes))
        self.columns += [(lower, upper, integer, self.level if owner is None else owner)] * len(columns)
        self.variables.append(Variable(name, axes, columns, role, HERE))
        return Affine.of_columns(axes, columns)

    def binary(self, name, axes=()):
        return self.var(name, 0, 1, True, axes)

    def random(self, name, lower=-INF, upper=INF):
        return self.var(name, lower, upper, role="random", owner=NATURE)

    def samples(self, variable, values, kind="samples", **options):
        samples = Samples("S", variable.columns, np.c_[values] * 1.0, np.full(len(values), 1 / len(values)))
        self.uncertainties.append(sets()[kind]("S", HERE, samples, **options))
        return self.uncertainties[-1]

    def lower(self, name):
        """Start a lower level, and return its value."""
        value = self.var(f"value({name})", role="value", owner=UPPER)
        self.level = len(self.levels)
        self.levels.append(Level(name, number(0), False, HERE, int(value.columns[0])))
        return value

    def optimise(self, objective, maximize=False):
        old = self.levels[self.level]
        self.levels[self.level] = Level(old.name, total(objective), maximize, HERE, old.value)

    def require(self, body, relation, name="row"):
        self.constraints.append(Constraint(name, self.level, body, relation, HERE))

    def _define(self, kind, axes, *arguments, **options):
        target = self.var(f"{kind.__name__.lower()}{len(self.definitions)}", axes=axes, role="defined")
        self.definitions.append(kind(target.columns, *arguments, HERE, **options))
        return target

    def product(self, left, right, **options):
        return self._define(Product, left.axes, left, right, **options)

    def maximum(self, *arguments):
        return self._define(Maximum, arguments[0].axes, arguments)

    def piecewise(self, argument, xs, ys, **options):
        xs, ys = (np.broadcast_to(p, (argument.size, np.shape(p)[-1])).astype(float) for p in (xs, ys))
        return self._define(Piecewise, argument.axes, argument, xs, ys, **options)

    def risk(self, measure, loss, over, **options):
        return self._define(Risk, (), measure, loss, over, **options)

    def implies(self, condition, body):
        self.conditions.append(Implication("implies", self.level, condition, body, HERE))

    def exclusive(self, first, second):
        self.conditions.append(Exclusive("exclusive", self.level, first, second, HERE))

    def build(self):
        lower, upper, integer, owner = np.array(self.columns, float).T.copy()
        return Problem(
            lower,
            upper,
            integer.astype(bool),
            owner.astype(np.int64),
            tuple(self.variables),
            tuple(self.levels),
            tuple(self.constraints),
            tuple(self.definitions),
            tuple(self.conditions),
            uncertainties=tuple(self.uncertainties),
        )


def program_of(problem, level=UPPER):
    """One level's rows and objective, as a minimisation over all columns."""
    rows = [constraint for constraint in problem.constraints if constraint.level == level]
    lower, upper = (np.concatenate([np.zeros(0), *(row.limits[side] for row in rows)]) for side in (0, 1))
    objective = problem.levels[level].objective * problem.levels[level].sign
    return Program(
        widen(objective.matrix, problem.width).toarray()[0],
        stack([row.body.matrix for row in rows], problem.width),
        lower,
        upper,
        problem.lower,
        problem.upper,
        problem.integer,
        float(objective.constant[0]),
    )


def solve_level(problem, level=UPPER, given=()):
    """Solve a level, with each (variable, value) of `given` fixed."""
    program = program_of(problem, level)
    for variable, value in given:
        program = program.fixing(variable.columns, value)
    return solve_program(program)


def satisfied(problem, points, level=UPPER, tolerance=1e-6):
    """Which rows of `points` keep the bounds, and a level's constraints, conditions and domains."""
    worst = [problem.lower - points, points - problem.upper]
    for row in problem.constraints:
        if row.level == level:
            body = row.body.at(points)
            worst.append({"<=": body, ">=": -body, "==": np.abs(body)}[row.relation])
    for condition in problem.conditions:
        if condition.level == level:
            first, second = (argument.at(points) for argument in condition.arguments)
            worst.append(np.minimum(first, second))
    for curve in problem.definitions:
        if isinstance(curve, Piecewise) and problem.owner[curve.target[0]] == level:
            worst += [curve.xs[:, 0] - curve.argument.at(points), curve.argument.at(points) - curve.xs[:, -1]]
    return np.hstack(worst).max(axis=1) <= tolerance


def all_points(problem, step=1.0):
    """Every point of a grid over the decisions, with its definitions evaluated."""
    decisions = np.flatnonzero(problem.has_role("decision"))
    steps = np.where(problem.integer, 1.0, step)
    values = [np.arange(problem.lower[c], problem.upper[c] + 1e-9, steps[c]) for c in decisions]
    grid = np.stack(np.meshgrid(*values), axis=-1).reshape(-1, len(decisions))
    points = np.zeros((len(grid), problem.width))
    points[:, decisions] = grid
    evaluate_definitions(problem, points)
    return points


def costs(problem, points, level=UPPER):
    """A level's objective at each point, to be minimised, and infinite where the point is infeasible."""
    values = problem.levels[level].objective.at(points)[:, 0] * problem.levels[level].sign
    return np.where(satisfied(problem, points, level), values, INF)
