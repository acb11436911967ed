"""Small robust problems as matrices, with their text, and their optimum over the enumerated vertices."""

import itertools

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

SIZE = 3
KINDS = ("box", "budget", "shifted budget", "polyhedron", "equation", "kinks", "binary", "knapsack", "mixed")


def listed(array):
    return str(np.asarray(array).tolist())


def draw_set(kind, rng):
    """The declarations of `z[K]` and `U`, and the vertices of U."""
    signs = np.array(list(itertools.product((-1, 1), repeat=SIZE)))
    lower, upper = -rng.integers(0, 3, SIZE), rng.integers(1, 3, SIZE)
    weights, limit = rng.integers(1, 4, SIZE), rng.integers(1, 7) / 2
    if kind in ("binary", "knapsack"):
        weights = weights if kind == "knapsack" else np.ones(SIZE)
        points = [z for z in (signs + 1) // 2 if weights @ z <= limit]
        return f"random z[K] binary\nuncertainty U = budget({listed(weights)} * z, {limit})", np.array(points)
    if kind == "mixed":
        text = "random out binary\nrandom w[2..3] in 0..1\nlet z[k in K] = where(k == 1, out, w[max(k, 2)])\n"
        points = [
            (out, *w) for out in (0, 1) for w in vertices(np.ones((1, 2)), [1.5 - 1.25 * out], [0, 0], [1, 1])
        ]
        return text + "uncertainty U = polyhedron(1.25 * out + sum(w) <= 1.5)", np.array(points)
    rows = rng.integers(-2, 3, (2, SIZE))
    if kind == "budget":
        lower, upper = -rng.integers(0, 2, SIZE), np.ones(SIZE)
    call, matrix, limits = {
        "box": ("box()", np.zeros((0, SIZE)), []),
        "budget": (f"budget(z, {limit})", signs, [limit] * 8),
        "shifted budget": (
            f"budget({listed(weights)} * (z - 0.5), {limit})",
            signs * weights,
            limit + signs @ weights / 2,
        ),
        "polyhedron": (
            f"polyhedron(sum({listed(rows[0])} * z) <= {limit}, "
            f"sum({listed(rows[1])} * z) >= -1, sum(z) <= 2)",
            [rows[0], -rows[1], np.ones(SIZE)],
            [limit, 1, 2],
        ),
        "equation": (
            "polyhedron(sum(z) == 1, z[1] <= z[2])",
            [[1, 1, 1], [-1, -1, -1], [1, -1, 0]],
            [1, -1, 0],
        ),
        "kinks": (
            f"polyhedron(abs(z[1] - z[2]) + max(z[3], 0) <= {limit})",
            [[a, -a, b] for a in (-1, 1) for b in (0, 1)],
            [limit] * 4,
        ),
    }[kind]
    text = f"random z[K] in {listed(lower)}..{listed(upper)}\nuncertainty U = {call}"
    return text, vertices(matrix, limits, lower, upper)


def vertices(matrix, limits, lower, upper):
    identity = np.eye(len(lower))
    matrix, limits = (
        np.vstack([matrix, identity, -identity]),
        np.concatenate([limits, upper, np.negative(lower)]),
    )
    bases = [list(rows) for rows in itertools.combinations(range(len(limits)), len(lower))]
    points = np.array(
        [np.linalg.solve(matrix[b], limits[b]) for b in bases if abs(np.linalg.det(matrix[b])) > 1e-9]
    )
    return np.unique(points[(points @ matrix.T <= limits + 1e-9).all(axis=1)].round(12), axis=0)


def least(cost, matrix, lower, upper, bounds, integer=0):
    found = milp(
        cost,
        constraints=LinearConstraint(matrix, lower, upper),
        bounds=Bounds(*bounds),
        integrality=integer,
        options={"mip_rel_gap": 0},
    )
    return found.fun if found.status == 0 else None


class Recourse:
    """Minimise `price @ x + worst(cost @ y)`, where some rows tie y to x, to z and to their products."""

    def __init__(self, rng):
        self.price, self.cost = rng.integers(1, 6, 2), rng.integers(1, 9, 3)
        self.own, self.design = rng.integers(-1, 4, (3, 3)), rng.integers(0, 3, (3, 2))
        self.scaled = rng.integers(-1, 2, (3, 2)) * rng.integers(0, 2)
        self.need, self.random = rng.integers(0, 6, 3), rng.integers(-2, 4, (3, SIZE))
        self.top, self.whole_design = rng.choice([3.0, np.inf]), bool(rng.integers(0, 2))
        self.random_cost = np.zeros((3, SIZE))
        if rng.integers(0, 2):  # The first row is then a random bound on one decision.
            self.own[0], self.need[0], self.random[0] = (
                [-1, 0, 0],
                -rng.integers(2, 7),
                rng.integers(-1, 2, SIZE),
            )
        self.surplus = " - surplus ==" if rng.integers(0, 3) == 0 else " >="

    def text(self, declarations, unit=1, risk="worst(value(run), U)", whole=False):
        """The costs are in `unit`s. With `whole`, y[1] is an integer."""
        return f"""
set K = 1..{SIZE}
set Row = 1..3
set Y = 1..3
set X = 1..2
param own[Row, Y] = {listed(self.own)}
param design[Row, X] = {listed(self.design)}
param scaled[Row, X] = {listed(self.scaled)}
param moved[Row, K] = {listed(self.random)}
param need[Row] = {listed(self.need)}
param cost[Y] = {listed(self.cost)}
param swing[Y, K] = {listed(self.random_cost)}
{declarations}
upper {{
  var x[X] {"integer " * self.whole_design}in 0..4
  minimize {unit} * sum({listed(self.price)} * x) + {risk}
}}
lower run {{
  var y[Y] in 0..{self.top}
  {"var n integer in 0..2" + chr(10) + "y[1] == 1.5 * n" if whole else ""}
  var surplus[Row] >= 0
  sum(own * y, Y) + sum(design * x, X) + z[1] * sum(scaled * x, X){self.surplus} need + sum(moved * z, K)
  minimize {unit} * sum((cost + sum(swing * z, K)) * y)
}}
"""

    def over(self, points):
        """The optimum with a copy of y for each point, or None."""
        count = len(points)
        rows = np.hstack(
            [
                np.vstack([self.design + z[0] * self.scaled for z in points]),
                np.zeros((3 * count, 1)),
                np.kron(np.eye(count), self.own),
            ]
        )
        costs = np.hstack([np.zeros((count, 2)), np.ones((count, 1)), -np.kron(np.eye(count), self.cost)])
        needs = np.append((self.need + points @ self.random.T).ravel(), np.zeros(count))
        rest = np.zeros(3 * count)
        bounds = np.append([0, 0, -np.inf], rest), np.append([4, 4, np.inf], rest + self.top)
        return least(
            np.concatenate([self.price, [1], rest]),
            np.vstack([rows, costs]),
            needs,
            np.inf,
            bounds,
            np.append([self.whole_design] * 2 + [0], rest),
        )

    def loss(self, x, z, whole=False):
        needs = self.need + self.random @ z - (self.design + z[0] * self.scaled) @ x
        step, top = np.array([1.5 if whole else 1, 1, 1]), [2 if whole else self.top, self.top, self.top]
        value = least(
            (self.cost + self.random_cost @ z) * step,
            self.own * step,
            needs - 1e-9,
            np.inf,
            (0, top),
            [whole, 0, 0],
        )
        return np.inf if value is None else value
