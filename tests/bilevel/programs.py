"""Small bilevel programs from dense arrays."""

import numpy as np
from scipy import sparse

from hesc.backends.methods.bilevel import solve_bilevel
from hesc.backends.settings import Clock, Settings
from hesc.compiler.arrays import Axis
from hesc.compiler.program import BilevelProgram, Block, Follower, NamedProgram, Program

INF = np.inf


def bilevel(cost, bounds, rows, followers, integer=()):
    """`rows` are (lower, coefficients, upper); `followers` are (columns, rows, cost)."""
    width = len(cost)
    program = Program(
        np.array(cost, float),
        sparse.csr_array(np.array([row[1] for row in rows], float).reshape(len(rows), width)),
        np.array([row[0] for row in rows], float),
        np.array([row[2] for row in rows], float),
        np.array([low for low, _ in bounds], float),
        np.array([high for _, high in bounds], float),
        np.isin(np.arange(width), list(integer)),
    )

    def block(name, count):
        return (Block(name, (Axis("I", tuple(range(count))),), np.arange(count)),)

    return BilevelProgram(
        NamedProgram(program, block("v", width), block("row", len(rows))),
        tuple(
            Follower(f"follower{k}", np.array(c, np.int64), np.array(r, np.int64), np.array(d, float))
            for k, (c, r, d) in enumerate(followers)
        ),
    )


def solve(problem, method="auto", gap=1e-6, seconds=60):
    return solve_bilevel(problem, method, Settings(gap=gap, clock=Clock(seconds))).outcome


MOORE_BARD = bilevel(
    [-1, -10],
    [(0, 10), (0, 5)],
    [(-INF, [-25, 20], 30), (-INF, [1, 2], 10), (-INF, [2, -1], 15), (15, [2, 10], INF)],
    [([1], [0, 1, 2, 3], [1])],
    integer=[0, 1],
)
LARGE_DUAL = bilevel([-1, -1], [(0, 2), (0, INF)], [(-INF, [1, -1e-6], 1)], [([1], [0], [1])])
UNBOUNDED_RELAXATION = bilevel([0, -1], [(0, 3), (-INF, INF)], [(0, [-1, 1], INF)], [([1], [0], [1])])
UNBOUNDED_FOLLOWER = bilevel([1, 1], [(0, 1), (-INF, INF)], [(0, [-1, 1], INF)], [([1], [0], [-1])])
# Capacity, own supply, purchases and shedding; the leader forbids shedding.
COUPLED = bilevel(
    [3, 0, 2, 1],
    [(0, 10), (0, INF), (0, INF), (0, INF)],
    [(-INF, [-1, 1, 0, 0], 0), (2, [0, 1, 1, 1], 2), (-INF, [0, 0, 0, 1], 0)],
    [([1, 2, 3], [0, 1], [0, 2, 1])],
)


def storage(seed, hours, least_purchase=0.0):
    """The leader sizes PV and a battery, and pays for emissions. The follower buys when power is cheap.

    The columns are the two sizes, then blocks of hours: PV, purchases, charge, discharge, stock and, if
    there is a least purchase, whether to buy.
    """
    random = np.random.default_rng(seed)
    sun, load, price, emissions = random.uniform([0, 1, 1, 1], [1, 2, 5, 5], (hours, 4)).T
    unit = np.eye(2 + hours * (6 if least_purchase else 5))
    (panels, battery), (pv, bought, charge, discharge, stock, *on) = (
        unit[:2],
        unit[2:].reshape(-1, hours, len(unit)),
    )
    rows = [(-INF, row, 0) for row in [*(pv - np.outer(sun, panels)), *(stock - battery)]]
    rows += [(need, row, need) for need, row in zip(load, pv + bought + discharge - charge, strict=True)]
    rows += [(0, row, 0) for row in stock - np.roll(stock, 1, axis=0) - 0.9 * charge + discharge / 0.9]
    rows += [
        (-INF, row, 0) for each in on for row in [*(bought - 4 * each), *(least_purchase * each - bought)]
    ]
    own = range(2, len(unit))
    return bilevel(
        hours * (1.2 * panels + 0.15 * battery) + emissions @ bought,
        [(0, 4)] * (2 + 5 * hours) + [(0, 1)] * (hours * len(on)),
        rows,
        [(own, range(len(rows)), (price @ bought)[2:])],
        integer=own[5 * hours :],
    )
