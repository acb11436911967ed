"""Small two-stage models as `.hes` text, and the same models as plain LPs over listed points."""

import itertools
from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st
from scipy.optimize import linprog

TOP = 4.0
PAINS = {
    "expectation": [(1, 0)],
    "cvar": [(1, 0), (0, 0)],
    "shortfall": [(3, -2), (1, 0), (0, 0)],
    "worst": [(1, 0)],
}
OPTIONS = {"cvar": ", level = 0.6", "shortfall": ", allowed = 0.7, pain = [[3, -2], [1, 0], [0, 0]]"}


@dataclass
class TwoStage:
    """`text` shows the role of each array."""

    price: np.ndarray
    cost: np.ndarray
    caps: np.ndarray
    own: np.ndarray
    sized: np.ndarray
    scaled: np.ndarray
    needs: np.ndarray
    direct: np.ndarray
    samples: np.ndarray
    measure: str
    revenue: bool

    def text(self, uncertainty):
        def listed(array):
            return str(array.tolist())

        caps = "\n".join(f"y[{j + 1}] <= {cap}" for j, cap in enumerate(self.caps) if np.isfinite(cap))
        loss = "value(run) + sum(direct * z)"
        risk = f"{self.measure}({loss}, U{OPTIONS.get(self.measure, '')})"
        flips = self.revenue and self.measure in ("expectation", "worst")
        goal = f"maximize {self.measure}(-({loss}), U) - sum(price * x)" if flips else ""
        return f"""
            set X = 1..2
            set Y = 1..{len(self.cost)}
            set R = 1..{len(self.own)}
            set Z = 1..{len(self.direct)}
            param price[X] = {listed(self.price)}
            param cost[Y] = {listed(self.cost)}
            param own[R, Y] = {listed(self.own)}
            param sized[R, X] = {listed(self.sized)}
            param scaled[R, X] = {listed(self.scaled)}
            param needs[R, Z] = {listed(self.needs)}
            param direct[Z] = {listed(self.direct)}
            random z[Z] in 0..{TOP}
            uncertainty S = samples(z = {listed(self.samples)})
            uncertainty U = {uncertainty}
            lower run {{
              var y[Y] >= 0
              {caps}
              sum(own * y, Y) + sum(sized * x, X) + z[1] * sum(scaled * x, X) >= sum(needs * z, Z)
              minimize sum(cost * y)
            }}
            upper {{
              var x[X] in 0..5
              {goal or f"minimize sum(price * x) + {risk}"}
            }}
        """

    def sign(self):
        return -1 if self.revenue and self.measure in ("expectation", "worst") else 1

    def box_points(self, sample):
        return np.array(list(itertools.product(*({0.0, value, TOP} for value in sample))))

    def optimum(self, points_of, radius):
        """The optimum where mass may move to `points_of(sample)`. A radius of None is no limit."""
        moves = [(n, point) for n, sample in enumerate(self.samples) for point in points_of(sample)]
        count, width = len(self.samples), len(self.cost)
        threshold, toll, pains, first = 2, 3, 4 + np.arange(count), 4 + count
        total = first + len(moves) * width
        rows, limits = [], []
        for number, (n, z) in enumerate(moves):
            y = first + number * width + np.arange(width)
            block = np.zeros((len(self.own), total))
            block[:, y], block[:, :2] = -self.own, -(self.sized + z[0] * self.scaled)
            rows += list(block)
            limits += list(-self.needs @ z)
            for slope, intercept in PAINS[self.measure]:
                row = np.zeros(total)
                row[y], row[threshold] = slope * self.cost, -slope
                row[pains[n]], row[toll] = -1, -np.abs(z - self.samples[n]).sum()
                rows.append(row)
                limits.append(-intercept - slope * self.direct @ z)
        mean, goal = np.zeros((2, total))
        mean[pains], mean[toll] = 1 / count, radius or 0
        goal[:2], goal[threshold] = self.price, 1
        if self.measure == "shortfall":
            rows.append(mean)
            limits.append(0.7)
        elif self.measure != "worst":
            goal += mean / (0.4 if self.measure == "cvar" else 1)
        free = radius is None or self.measure == "worst"
        bounds = [(0, 5), (0, 5), (None, None), (0, 0 if free else None)]
        bounds += [(0, 0) if self.measure == "worst" else (None, None)] * count
        bounds += [(0, cap) for cap in self.caps] * len(moves)
        found = linprog(goal, np.array(rows), limits, bounds=bounds)
        assert found.status in (0, 2)
        return found.fun if found.status == 0 else np.inf


@st.composite
def two_stages(draw, complete=None):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    rows, dimension = draw(st.integers(1, 3)), draw(st.integers(1, 3))
    complete = draw(st.booleans()) if complete is None else complete

    def numbers(low, high, *shape):
        return rng.integers(low, high + 1, shape).astype(float)

    own = np.hstack([numbers(-1, 2, rows, 2), np.eye(rows)])
    return TwoStage(
        price=numbers(1, 6, 2) / 2,
        cost=np.append(numbers(-1, 3, 2), numbers(2, 6, rows)),
        caps=np.append(numbers(1, 3, 2), np.full(rows, np.inf) if complete else numbers(1, 4, rows)),
        own=own,
        sized=numbers(0, 2, rows, 2),
        scaled=numbers(-1, 1, rows, 2) * draw(st.sampled_from([0, 0.25])),
        needs=numbers(-1, 2, rows, dimension),
        direct=numbers(-1, 1, dimension) * draw(st.integers(0, 1)),
        samples=numbers(0, 8, draw(st.integers(1, 4)), dimension) / 2,
        measure=draw(st.sampled_from(sorted(PAINS))),
        revenue=draw(st.booleans()),
    )
