"""The worst point as a MILP over the KKT conditions of a loss's LP, for points that need not be vertices.

The LP is the least violation t that lets every inequality hold, the limit on the cost among them. Its duals
sum to 1. A slack either has a greatest value, or grows along a ray that costs nothing, and then its dual is
zero. So every M is derived.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from hesc.backends.methods.robust.generation.system import Milp, System
from hesc.backends.methods.subproblem import SubproblemFailed
from hesc.backends.solvers.guarded import solve_program
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Affine, Floats, extent, selection
from hesc.compiler.builder import spread, times
from hesc.compiler.polytope import Polytope

_MARGIN = 1e-6


def least_violation(model: Milp, v: Affine, polytope: Polytope, system: System, limit: float) -> Affine:
    """What is above zero exactly where the loss at v exceeds `limit`."""
    system = _with_inequalities(system, limit)
    soft, ones = np.flatnonzero(~system.equal), np.ones(v.size)
    most = max(-(system.constant + extent(system.random, 0 * ones, ones)[0])[soft].min(), 0.0)
    violation, slacks = _primal(model, v, system, most)
    widest = _widest(polytope, system, most)
    ending = np.flatnonzero(np.isfinite(widest))
    duals = model.new(np.where(system.equal, -np.inf, 0.0), np.where(system.equal, np.inf, 1.0))
    tight = model.new(np.zeros(len(ending)), 1.0, True)
    model.hold(times(system.own.T, duals), "==")
    model.hold(times(1.0 * ~system.equal, duals) - 1.0, "==")
    model.hold(duals.take(soft[ending], ()) - tight, "<=")
    model.hold(slacks.take(ending, ()) + (tight - 1.0) * widest[ending], "<=")
    return violation


def _with_inequalities(system: System, limit: float) -> System:
    """Each random equation as two rows, the cost as a share of its limit, and a last row that says t >= 0."""
    random = system.equal & (np.diff(system.random.indptr) > 0)
    rows = np.concatenate([np.arange(system.height), np.flatnonzero(random), [0]])
    factors = np.concatenate([np.ones(system.height), -np.ones(random.sum()), [0.0]])
    factors[system.height - 1] = 1 / max(abs(limit), 1.0)
    mixer, equal = selection(rows, system.height, factors), (system.equal & ~random)[rows] & (factors != 0)
    return System(mixer @ system.own, mixer @ system.random, mixer @ system.at_limit(limit), equal)


def _primal(model: Milp, v: Affine, system: System, most: float) -> tuple[Affine, Affine]:
    operation, violation = (
        model.new(np.full(system.own.shape[1], -np.inf), np.inf),
        model.new(np.zeros(1), most),
    )
    rows = times(system.own, operation) + times(system.random, v) + system.constant
    soft = np.flatnonzero(~system.equal)
    slacks = rows.take(soft, ()) + spread(violation, len(soft))
    model.hold(rows.take(np.flatnonzero(system.equal), ()), "==")
    model.hold(slacks, ">=")
    return violation, slacks


def _widest(polytope: Polytope, system: System, most: float) -> Floats:
    """The greatest slack of each inequality."""
    model = Milp()
    v = model.new(np.zeros(polytope.size), 1.0)
    model.hold(times(polytope.matrix, v) - polytope.limit, "<=")
    slacks = _primal(model, v, system, most)[1]
    program = model.build().program
    session, columns = Session(program, algorithm="primal", presolve="off"), np.arange(program.width)
    widest = slacks.constant.copy()
    for row in range(slacks.size):
        cost = -sparse.csr_array(slacks.matrix[[row]], shape=(1, program.width)).toarray()[0]
        session.set_cost(columns, cost)
        if session.run() == "optimal":
            widest[row] -= session.backend.objective()
            continue
        outcome = solve_program(replace(program, cost=cost))
        if outcome.status not in ("optimal", "unbounded"):
            raise SubproblemFailed("the range of a slack")
        widest[row] -= -np.inf if outcome.status == "unbounded" else outcome.bound
    return np.maximum(widest, 0.0) * (1 + _MARGIN) + _MARGIN
