"""Better designs by local search: the leader's objective, plus a rising price on each part's excess cost.

The excess is taken over a tangent to the part's optimal cost, so each step is one LP (after Kleinert and
Schmidt, "Computing feasible points of bilevel problems with a penalty alternating direction method").
"""

import numpy as np

from hesc.backends.algorithms.bilevel.search import Search
from hesc.backends.highs import Session
from hesc.compiler.arrays import Floats

_STEPS = 12
_FIRST_PRICE, _RISE = 0.25, 4.0
"""At a price of 1, the leader and the followers count alike."""


def run_descent(search: Search, point: Floats) -> None:
    program, linking = search.form.relaxation, search.form.linking
    integers, every = np.flatnonzero(program.integer), np.arange(program.width)
    session, price = Session(program.relaxed()), _FIRST_PRICE
    for _ in range(_STEPS):
        replied = None if search.closed else _excess(search, point)
        if replied is None:
            return
        point, excess = replied
        weight = np.abs(program.cost).sum() / np.abs(excess).sum()
        session.set_bounds(integers, point[integers].round(), point[integers].round())
        session.set_cost(every, program.cost + price * weight * excess)
        moved = session.solve(search.settings.clock).values
        if moved is None:
            return
        before = search.objective
        search.complete(moved, np.inf)
        search.raise_bound(search.bound)
        if np.allclose(moved[linking], point[linking]) and abs(excess @ (moved - point)) < 1e-7:
            return
        price *= 1.0 if search.objective < before else _RISE
        point = moved


def _excess(search: Search, point: Floats) -> tuple[Floats, Floats] | None:
    """The point with the replies to its design, and the slope of the parts' costs less their tangents."""
    replies = search.replies(point)
    if replies is None:
        return None
    point, excess = point.copy(), np.zeros(len(point))
    for part, reply in zip(search.form.parts, replies, strict=True):
        point[part.columns] = reply.values
        integers = np.flatnonzero(part.program.integer)
        held = part.given(point[part.linking]).fixing(integers, reply.values[integers]).relaxed()
        duals = Session(held).solve(search.settings.clock).row_duals
        if duals is None:
            return None
        excess[part.columns] += part.program.cost
        excess[part.linking] += duals @ part.link
    return point, excess
