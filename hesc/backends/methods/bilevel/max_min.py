"""Max-min problems: a leader with whole decisions who gains only from what they cost followers that are LPs.

With proven bounds on the duals, the followers are dualised and the problem is one MILP. A network with
Kirchhoff's laws has no such bounds, so there the designs are listed and screened in bulk.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hesc.backends.methods.bilevel.screening import Screen
from hesc.backends.methods.bilevel.search import Search
from hesc.backends.solvers.guarded import solve_program
from hesc.backends.solvers.session import Session
from hesc.compiler.arrays import Bools, Floats, Ints, Matrix, extent, selection
from hesc.compiler.passes.bilevel.kkt import big_ms
from hesc.compiler.passes.bilevel.kkt_conditions import multipliers_of
from hesc.compiler.passes.bilevel.kkt_duals import dual_ranges
from hesc.compiler.passes.bilevel.value_function import ValueFunctionForm
from hesc.compiler.passes.rewrite import Step
from hesc.compiler.program import Program

_MOST_CELLS = 20_000_000
"""Designs times their columns."""
_MOST_DEFINED = 2000
_PROBES = 6
_LEAST_YIELD, _MOST_POOR_ROUNDS = 25, 3
"""A round of screening takes about as long as this many LPs."""


@dataclass(frozen=True, eq=False)
class MaxMin:
    """Minimise `leader`, over the columns `chosen`, less `weights` times the parts' optimal values."""

    leader: Program
    chosen: Ints
    weights: Floats

    @staticmethod
    def of(form: ValueFunctionForm) -> MaxMin | None:
        program, parts = form.relaxation, form.parts
        if not parts or any(part.program.integer.any() for part in parts):
            return None
        below, upper_rows = np.zeros(program.width, bool), np.ones(program.height, bool)
        for part in parts:
            below[part.columns], upper_rows[part.rows] = True, False
        free = (program.lower < program.upper) & ~below
        chosen = free & program.integer & np.isfinite(program.upper - program.lower)
        if not len(form.linking) or not chosen[form.linking].all():
            return None
        if (found := _definitions(program, free & ~chosen, upper_rows, below)) is None:
            return None
        defined, defining, square = found
        shares = np.linalg.solve(square.T, program.cost[defined])
        cost = program.cost - shares @ program.matrix[defining]
        weights = np.array(
            [-(cost[p.columns] @ p.program.cost) / (p.program.cost @ p.program.cost) for p in parts]
        )
        if (weights < 0).any() or not np.allclose(cost[below], -(weights @ form.costs)[below], 1e-10, 0.0):
            return None
        # Rows on other columns belong to parts with no cost. Each design is completed with them.
        upper_rows &= abs(program.matrix) @ (free & ~chosen) == 0
        fixed = np.where(free | below, 0.0, program.lower)
        rows, columns = np.flatnonzero(upper_rows), np.flatnonzero(chosen)
        used = program.matrix[rows] @ fixed
        leader = Program(
            cost[columns],
            program.matrix[rows][:, columns],
            program.row_lower[rows] - used,
            program.row_upper[rows] - used,
            program.lower[columns],
            program.upper[columns],
            program.integer[columns],
            program.offset + float(shares @ program.row_lower[defining] + cost @ fixed),
        )
        return MaxMin(leader, columns, weights)


def _definitions(
    program: Program, others: Bools, upper_rows: Bools, below: Bools
) -> tuple[Ints, Ints, Floats] | None:
    """Those of the leader's `others` that bear on its cost, their rows, and the matrix of both.

    None unless equations define them, as they do an optimal value or its mean, and no other row reads a part.
    """
    pattern, needed = abs(program.matrix), others & (program.cost != 0)
    while (more := others & ~needed & ((rows := upper_rows & (pattern @ needed > 0)) @ pattern > 0)).any():
        needed |= more
    columns = np.flatnonzero(needed)
    if (
        len(columns) != rows.sum()
        or len(columns) > _MOST_DEFINED
        or (pattern @ below)[upper_rows & ~rows].any()
    ):
        return None
    square = program.matrix[np.flatnonzero(rows)][:, columns].toarray()
    limited = np.isfinite([program.lower[columns], program.upper[columns]]).any()
    if limited or (program.row_lower < program.row_upper)[rows].any():
        return None
    return None if len(columns) and np.linalg.cond(square) > 1e12 else (columns, np.flatnonzero(rows), square)


def run_max_min(search: Search, problem: MaxMin) -> None:
    """Leaves the gap open where neither way applies."""
    if (dualised := _dualised(search.form, problem)) is not None:
        search.method = "value-function"
        search.steps.append(
            Step("max-min", "exact", "the lower levels are dualised", (f"M from {dualised[1]}",))
        )
        outcome = search.solve(dualised[0], search.settings.gap / 2)
        if outcome.values is not None:
            search.complete(outcome.values[: search.form.relaxation.width], np.inf)
        search.raise_bound(outcome.bound)
    elif (designs := _designs(problem.leader)) is not None:
        search.method = "value-function"
        _Listing(search, problem, designs).run()


def _dualised(form: ValueFunctionForm, problem: MaxMin) -> tuple[Program, str] | None:
    """The relaxation's rows stay, since a design must leave the followers feasible."""
    program, linking = form.relaxation, form.linking
    if (program.lower[linking] != 0).any() or (program.upper[linking] != 1).any():
        return None
    pairs, duals = multipliers_of(program, form.parts), np.zeros((2, program.width + program.height))
    limits, proofs = np.zeros((2, program.width + program.height)), []
    for part in form.parts:
        found, places = (
            dual_ranges(part.program, solve_program),
            np.append(part.columns, program.width + part.rows),
        )
        duals[:, places] = found.least, found.most
        own = part.program
        limits[:, places] = np.append(own.lower, own.row_lower), np.append(own.upper, own.row_upper)
        proofs.append(found.proof)
    least, most = np.sort(duals[:, pairs.places] * pairs.signs, axis=0)
    weights = problem.weights[pairs.owners]
    # The leader's objective gains `x[k] * slopes[k] @ multipliers`.
    slopes = sparse.csr_array((sparse.diags_array(weights) @ pairs.slacks(program)[0][:, linking]).T)
    low, high = extent(slopes, np.where(pairs.paired, 0.0, least), most)
    if not np.isfinite([low, high]).all():
        return None
    low, high, count = (
        np.where(low < 0, -big_ms(-low), 0.0),
        np.where(high > 0, big_ms(high), 0.0),
        len(linking),
    )
    dual, same = pairs.program, sparse.eye_array(count)
    blocks = [
        [program.matrix, None, None],
        [None, dual.matrix, None],
        [selection(linking, program.width, -low), None, same],
        [selection(linking, program.width, -high), -slopes, same],
    ]
    cost = np.zeros(program.width)
    cost[problem.chosen] = problem.leader.cost
    paid = np.where(pairs.signs > 0, limits[0, pairs.places], -limits[1, pairs.places])
    matrix = sparse.block_array(blocks, format="csr")
    matrix.eliminate_zeros()
    return Program(
        np.concatenate([cost, -weights * paid, np.ones(count)]),
        matrix,
        np.concatenate([program.row_lower, dual.row_lower, np.zeros(count), -high]),
        np.concatenate([program.row_upper, dual.row_upper, np.full(2 * count, np.inf)]),
        np.concatenate([program.lower, dual.lower, low]),
        np.concatenate([program.upper, dual.upper, high]),
        np.concatenate([program.integer, dual.integer, np.zeros(count, bool)]),
        problem.leader.offset,
    ), "; ".join(dict.fromkeys(proofs))


def _designs(leader: Program) -> Floats | None:
    """Every point of the leader's rows, or None if they are too many."""
    matrix = leader.matrix.toarray()
    ends = np.sort([matrix * leader.lower, matrix * leader.upper], axis=0)
    to_come = ends.sum(axis=2, keepdims=True) - ends.cumsum(axis=2)
    designs, levels = np.zeros((1, 0), np.float32), np.zeros((1, leader.height))
    for k in range(leader.width):
        values = np.arange(leader.lower[k], min(leader.upper[k], leader.lower[k] + _MOST_CELLS) + 1)
        if (
            len(designs) * len(values) * max(leader.width, leader.height) > 2 * _MOST_CELLS
            or np.abs(values).max() > 1e6
        ):
            return None
        reached = levels[:, None] + values[:, None] * matrix[:, k]
        fits = (reached + to_come[0, :, k] <= leader.row_upper + 1e-7) & (
            reached + to_come[1, :, k] >= leader.row_lower - 1e-7
        )
        old, new = np.nonzero(fits.all(axis=2))
        designs, levels = np.column_stack([designs[old], values[new].astype(np.float32)]), reached[old, new]
    return designs.astype(float)


class _Listing:
    """A design is dismissed by any reply that is feasible for it and cheap enough. Few need an LP."""

    def __init__(self, search: Search, problem: MaxMin, designs: Floats) -> None:
        self._search, self._problem, self._designs = search, problem, designs
        self._follower, self._link = _joined(search.form, problem)
        self._session = Session(self._follower, presolve="off")
        self._own_costs = designs @ problem.leader.cost + problem.leader.offset
        self._open = np.ones(len(designs), bool)
        self._bound, self._solved = np.inf, 0

    def run(self) -> None:
        search, clock = self._search, self._search.settings.clock
        screen, poor = Screen.of(self._follower, self._link), 0
        waiting = np.argsort(np.abs(self._designs).sum(axis=1), kind="stable")
        misses = np.zeros(len(waiting))
        probes = waiting[np.linspace(len(waiting) - 1, 0, _PROBES * bool(len(waiting))).astype(int)]
        while (
            screen is not None
            and poor < _MOST_POOR_ROUNDS
            and len(waiting) > 2 * _LEAST_YIELD
            and not clock.expired
        ):
            for number in probes:
                self._solve(number)
            if search.values is None:
                break
            caps = self._own_costs - search.objective
            misses = screen.misses(
                self._designs[probes[-1]], caps[probes[-1]], self._designs[waiting], caps[waiting]
            )
            if (dismissed := misses <= 0).any():
                self._open[waiting[dismissed]], self._bound = False, min(self._bound, search.objective)
            poor = poor + 1 if dismissed.sum() < _LEAST_YIELD + len(waiting) / 100 else 0
            waiting = waiting[np.argsort(-misses, kind="stable")]
            waiting = waiting[self._open[waiting]]
            probes = np.append(waiting[: _PROBES - 1], waiting[len(waiting) * (2 + poor) // 6 :][:1])
        for number in waiting:
            if clock.expired:
                break
            self._solve(number)
        detail = f"all {len(self._designs):,} designs are listed; {self._solved:,} needed an LP"
        search.steps.append(
            Step(
                "max-min",
                "exact",
                detail,
                ("for each of the others, a feasible reply costs less", "no big-M is used"),
            )
        )
        search.rounds += self._solved
        if not self._open.any():
            search.raise_bound(self._bound)

    def _solve(self, number: int) -> None:
        if not self._open[number]:
            return
        search, design, program = self._search, self._designs[number], self._follower
        shift = self._link @ design
        self._session.set_row_bounds(
            np.arange(program.height), program.row_lower - shift, program.row_upper - shift
        )
        ending = self._session.run()
        self._solved += 1
        value = self._session.backend.objective() if ending == "optimal" else np.inf
        if ending != "optimal":
            outcome = solve_program(
                replace(program, row_lower=program.row_lower - shift, row_upper=program.row_upper - shift)
            )
            value = -np.inf if outcome.status == "infeasible" else outcome.objective
        objective = self._own_costs[number] - value
        if objective < search.objective - 1e-9 * (1 + abs(objective)):
            point = np.clip(0.0, search.form.relaxation.lower, search.form.relaxation.upper)
            point[self._problem.chosen] = design
            search.complete(point, np.inf)
        self._open[number], self._bound = False, min(self._bound, objective)


def _joined(form: ValueFunctionForm, problem: MaxMin) -> tuple[Program, Matrix]:
    """All parts as one LP, at the leader's weights, and what a design adds to its rows."""
    programs = [part.program for part in form.parts]
    link = sparse.vstack(
        [
            p.link @ selection(np.searchsorted(problem.chosen, p.linking), len(problem.chosen))
            for p in form.parts
        ],
        format="csr",
    )
    return Program(
        np.concatenate([weight * each.cost for weight, each in zip(problem.weights, programs, strict=True)]),
        sparse.block_diag([each.matrix for each in programs], format="csr"),
        np.concatenate([each.row_lower for each in programs]),
        np.concatenate([each.row_upper for each in programs]),
        np.concatenate([each.lower for each in programs]),
        np.concatenate([each.upper for each in programs]),
        np.concatenate([each.integer for each in programs]),
    ), link
