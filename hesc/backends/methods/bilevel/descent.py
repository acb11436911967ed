"""Better designs by local search: the leader's objective, plus a rising price on each part's excess cost.

The excess is taken over a tangent to the part's optimal cost, so each step is one LP (after Kleinert and
Schmidt, "Computing feasible points of bilevel problems with a penalty alternating direction method").
"""

import numpy as np

from hesc.backends.methods.bilevel.replies import tolerance
from hesc.backends.methods.bilevel.search import Search
from hesc.backends.methods.bilevel.subproblems import with_integers_of
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Floats

_STEPS = 12
_FIRST_PRICE, _RISE = 1 / 16, 4.0
"""At a price of 1, the leader and the followers count alike."""


def run_descent(search: Search, point: Floats) -> None:
    """The steps hold the integers of the replies to `point`. Only the best design gets new replies."""
    replies = None if search.closed else search.replies(point)
    if replies is None:
        return
    form, point = search.form, point.copy()
    for part, reply in zip(form.parts, replies, strict=True):
        point[part.columns] = reply.values
    program, integers = form.relaxation, np.flatnonzero(form.relaxation.integer)
    session = Session(program.fixing(integers, point[integers].round()).relaxed())
    price, best, lowest = _FIRST_PRICE, None, search.cutoff
    for _ in range(_STEPS):
        tangents = _tangents(search, point)
        if tangents is None:
            break
        costs, excess = tangents
        promised = with_integers_of(form.capped(costs).fixing(form.linking, point[form.linking]), point)
        if promised.objective < lowest:
            best, lowest = promised.values, promised.objective - search.settings.gap * abs(promised.objective)
        else:
            price *= _RISE
        weight = price * np.abs(program.cost).sum() / np.abs(excess).sum()
        session.set_cost(np.arange(program.width), program.cost + weight * excess)
        moved = session.solve(search.settings.clock).values
        if moved is None or (np.allclose(moved, point) and np.allclose(form.costs @ moved, costs)):
            break
        point = moved
    if best is not None:
        search.complete(best, np.inf)
        search.raise_bound(search.bound)


def _tangents(search: Search, point: Floats) -> tuple[Floats, Floats] | None:
    """The parts' least costs with the point's design and integers, and the slope of their excess costs."""
    costs, excess = [], np.zeros(len(point))
    for part in search.form.parts:
        held = with_integers_of(part.given(point[part.linking]), point[part.columns])
        if held.row_duals is None:
            return None
        costs.append(held.objective + tolerance(held.objective))
        excess[part.columns] += part.program.cost
        excess[part.linking] += held.row_duals @ part.link
    return np.array(costs), excess
