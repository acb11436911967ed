"""Random bilevel programs with small whole coefficients, and their optima by enumeration, with no solver."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from hypothesis import strategies as st

from tests.bilevel.programs import INF, bilevel

NOISE = 1e-7


@dataclass
class Case:
    """The arguments of `bilevel`. The leader's columns come first. `seed` picks bad units."""

    cost: list
    bounds: list
    rows: list
    followers: list
    integer: list
    seed: int = 0

    def program(self, badly_scaled=False):
        random = np.random.default_rng(self.seed)

        def unit():
            return 10.0 ** random.integers(-6, 7) if badly_scaled else 1.0

        rows = [tuple(np.multiply(each, u) for each in row) for row in self.rows for u in [unit()]]
        followers = [(columns, own, np.multiply(cost, unit())) for columns, own, cost in self.followers]
        return bilevel(self.cost, self.bounds, rows, followers, self.integer)

    def fixing(self, columns, values):
        fixed = dict(zip(columns, values, strict=True))
        bounds = [(fixed[j],) * 2 if j in fixed else each for j, each in enumerate(self.bounds)]
        return replace(self, bounds=bounds)

    def holds(self, points, noise=NOISE):
        levels = np.hstack([points, points @ np.reshape([r[1] for r in self.rows], (-1, len(self.cost))).T])
        lower, upper = np.transpose([*self.bounds, *((row[0], row[2]) for row in self.rows)])
        return ((levels >= lower - noise) & (levels <= upper + noise)).all(axis=1)

    def corners(self):
        """For each choice of the integers, the vertices that the other columns have."""
        free = [j for j, (low, high) in enumerate(self.bounds) if low < high and j not in self.integer]
        choices = [
            range(low, high + 1) if low < high and j not in free else [0 if j in free else low]
            for j, (low, high) in enumerate(self.bounds)
        ]
        starts = np.array(list(itertools.product(*choices)), float)
        planes = [(np.eye(len(self.cost))[j], limit) for j in free for limit in self.bounds[j]]
        planes += [(row[1], limit) for row in self.rows for limit in {row[0], row[2]} if abs(limit) < INF]
        found = [] if free else [starts]
        for chosen in itertools.combinations(planes, len(free)) if free else ():
            normals, limits = (np.array(each, float) for each in zip(*chosen, strict=True))
            if abs(np.linalg.det(normals[:, free])) > 0.5:
                found.append(starts.copy())
                found[-1][:, free] = np.linalg.solve(normals[:, free], (limits - starts @ normals.T).T).T
        points = np.vstack(found)
        return points[self.holds(points)]

    def is_optimal_for_followers(self, point, noise=NOISE):
        for columns, rows, cost in self.followers:
            others = [j for j in range(len(point)) if j not in columns]
            own = replace(self, rows=[self.rows[i] for i in rows]).fixing(others, point[others])
            if (own.corners()[:, columns] @ cost).min(initial=INF) < point[columns] @ cost - noise:
                return False
        return True

    def best_corner(self):
        """The optimum, unless an integer follower depends on a continuous column."""
        points = self.corners()
        ordered = points[np.argsort(points @ self.cost)]
        return next((point for point in ordered if self.is_optimal_for_followers(point)), None)

    def optimum(self):
        point = self.best_corner()
        return INF if point is None else point @ self.cost

    def infimum(self):
        """For one continuous leader column and integer followers, whose replies change only at sixths."""
        low, high = self.bounds[0]
        best = INF
        for twelfths in range(12 * low, 12 * high + 1):
            point = self.fixing([0], [twelfths / 12]).best_corner()
            if point is not None:
                best = min(best, point @ self.cost - twelfths % 2 * abs(self.cost[0]) / 12)
        return best


def random_case(seed, leader, follower, followers=1, most=3):
    """`leader` and `follower` have a letter for each column: `i` if it is integer, or else `c`."""
    random = np.random.default_rng(seed)
    kinds = leader + follower * followers
    bounds = [(int(random.integers(-1, 1)), int(random.integers(1, most + 1))) for _ in kinds]
    inside = np.array([random.integers(low, high + 1) for low, high in bounds])

    def row(columns):
        weights = random.integers(-3, 4, len(kinds)) * np.isin(range(len(kinds)), columns)
        level, (below, above) = int(weights @ inside), random.integers(0, 4, 2).tolist()
        sides = [(-INF, level + above)] * 4 + [(level - below, INF)] * 4
        low, high = [*sides, (level - below, level + above), (level, level)][random.integers(10)]
        return low, weights.tolist(), high

    rows, levels = [], []
    for first in range(len(leader), len(kinds), len(follower)):
        columns = list(range(first, first + len(follower)))
        own = list(range(len(rows), len(rows) + random.integers(1, 4)))
        rows += [row([*range(len(leader)), *columns]) for _ in own]
        levels.append((columns, own, random.integers(-3, 4, len(columns)).tolist()))
    rows += [row(range(len(kinds))) for _ in range(random.integers(2))]
    integer = [j for j, kind in enumerate(kinds) if kind == "i"]
    return Case(random.integers(-5, 6, len(kinds)).tolist(), bounds, rows, levels, integer, seed)


def random_interdiction(seed, items=5):
    """Bans on the items of a packing problem. Some cases break what interdiction cuts rest on."""
    random = np.random.default_rng(seed)
    none, profits = np.zeros(items, int), random.integers(-1, 12, items)
    rows = []
    for _ in range(random.choice([1, 1, 2])):
        weights = random.integers(random.choice([0, 0, 0, -2]), 8, items)
        rows.append((-INF, [*none, *weights], int(random.integers(3, 16))))
    for ban, item in zip(np.eye(items), np.eye(items)[random.permutation(items)], strict=True):
        rows.append((-INF, [*ban, *item], 1) if random.random() < 0.8 else (-INF, [*-ban, *item], 0))
    follower = list(range(items, 2 * items)), list(range(len(rows))), (-profits).tolist()
    rows.append((-INF, [*random.integers(1, 6, items), *none], int(random.integers(2, 9))))
    cost = [
        *random.integers(0, 2, items),
        *(profits if random.random() < 0.6 else random.integers(-3, 9, items)),
    ]
    integer = list(range(2 * items - (random.random() < 0.2)))
    return Case(cost, [(0, 1)] * (2 * items), rows, [follower], integer, seed)


def cases(make, *shapes):
    return st.builds(lambda seed, shape: make(seed, *shape), st.integers(0, 2**32), st.sampled_from(shapes))


LINEAR = cases(
    random_case, ("c", "cc"), ("cc", "cc"), ("ic", "ccc"), ("i", "cc"), ("c", "c", 2), ("i", "cc", 2)
)
INTEGER = cases(
    random_case, ("ii", "ii"), ("i", "iii"), ("ii", "ic"), ("i", "icc"), ("i", "ii", 2), ("iii", "ii", 1, 1)
)
CONTINUOUS_LINKING = cases(random_case, ("c", "ii"), ("ci", "ii"), ("c", "i", 2))
MIXED = cases(random_case, ("c", "ic"), ("cc", "ic"), ("cc", "ii"), ("c", "icc"))
INTERDICTION = cases(random_interdiction, (4,), (5,))
