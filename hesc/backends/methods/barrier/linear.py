"""One LP by the barrier method. Only the certificate of a point and its duals says how good they are."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from hesc.backends.methods.barrier.central_path import Iterate, central_path
from hesc.backends.methods.barrier.structure import Structure
from hesc.backends.methods.barrier.vertex import by_windows, face_of, vertex
from hesc.backends.settings import Clock, Settings
from hesc.backends.solvers.certificate import Certificate, Certifier, proves_infeasible
from hesc.backends.solvers.refinement import FINEST_GAP, aim_of, certified
from hesc.compiler.arrays import Floats
from hesc.compiler.program import Outcome, Program

VERTEX_GAP = 1e-6
"""At this gap or less, the answer is a vertex of the whole LP."""
_NEAR, _FEASIBLE, _SPENT = 1e-6, 1e-8, 1e-14
_MOST_ITERATIONS, _MOST_PROJECTIONS, _PATIENCE = 500, 20, 40
_DIVERGED, _NUDGE = 100, 1e-6
_WORK_BEYOND_GAP = 15_000_000
"""Nonzeros times iterations to spend on the exact optimum, once the gap that was asked for is met."""


@dataclass(frozen=True, eq=False)
class Centre:
    """Where the method ended. If `exact`, that is inside the optimal face, and on no smaller one."""

    outcome: Outcome
    iterations: int
    exact: bool = False


def solve_to_centre(
    program: Program, gap: float, clock: Clock, report: Callable[[int, float, float], None] | None = None
) -> Centre:
    """The status is `feasible` or `no_solution` where the method stalls, as on an unbounded LP."""
    certifier, number, doubted = Certifier(program), 0, False
    tried: list[tuple[Certificate, Floats]] = []
    feasible: Iterate | None = None
    least, improved, projections, beyond_gap = np.full(3, np.inf), 0, 0, 0
    with np.errstate(all="ignore"):
        for number, iterate in enumerate(central_path(program)):
            feasible = iterate if iterate.primal_residual <= _FEASIBLE else feasible
            if report is not None:
                low = iterate.dual_objective if iterate.dual_residual <= _FEASIBLE else -np.inf
                report(number, low, np.inf if feasible is None else feasible.objective)
            beyond_gap += program.matrix.nnz * (iterate.error <= 0.9 * gap and feasible is iterate)
            if beyond_gap > _WORK_BEYOND_GAP and certifier.weigh(*iterate.point).closes(0.9 * gap):
                break
            if iterate.error <= _NEAR:
                values, duals = iterate.projected()
                if (certificate := certifier.weigh(values, duals)).closes(FINEST_GAP):
                    return Centre(_outcome(certifier, certificate, duals, gap), number, exact=True)
                values, duals = iterate.point
                tried, projections = _best([*tried, (certifier.weigh(values, duals), duals)]), projections + 1
            if (
                not doubted
                and iterate.dual_objective > _DIVERGED * abs(iterate.objective)
                and feasible is None
            ):
                doubted = True
                if _is_infeasible(program, clock):
                    return Centre(Outcome("infeasible", bound=np.inf), number)
            measures = np.array([iterate.complementarity, iterate.primal_residual, iterate.dual_residual])
            if (falling := (measures < 0.8 * least) & (measures > _SPENT)).any():
                least, improved = np.where(falling, measures, least), number
            stalled = number - improved > _PATIENCE or projections > _MOST_PROJECTIONS
            if stalled or number == _MOST_ITERATIONS or clock.expired:
                break
    if feasible is not None:
        values, duals = feasible.point
        tried = _best([*tried, (certifier.weigh(values, duals), duals)])
    if not tried or not tried[0][0].excess <= aim_of(gap) * abs(tried[0][0].objective):
        return Centre(Outcome("no_solution"), number)
    return Centre(_outcome(certifier, *tried[0], gap), number)


def at_edge(
    program: Program, structure: Structure, centre: Centre, tie_break: Floats, settings: Settings
) -> Outcome:
    """The centre mixes all optimal operations. This picks one, which is low in `tie_break` if it can."""
    outcome, certifier = centre.outcome, Certifier(program)
    values, duals = outcome.values, outcome.row_duals
    assert values is not None and duals is not None
    if centre.exact:
        face = replace(face_of(program, values), cost=tie_break)
    else:
        face = replace(program, cost=program.cost + _NUDGE * tie_break)
    values = by_windows(face, structure, values, replace(settings, clock=settings.clock.overtime()))
    # Nothing but a vertex brings a size that has no price down to what is used of it.
    terms = certifier.reduced_costs(duals)[1]
    unpriced = structure.sizes & (face.lower < face.upper) & (terms <= FINEST_GAP * terms.max())
    if settings.gap <= VERTEX_GAP or unpriced.any():
        held = structure.sizes & ~unpriced & (settings.gap > VERTEX_GAP)
        cost = np.where(unpriced & (face.lower > -np.inf), 1.0, face.cost)
        values = vertex(replace(face_of(face, values), cost=cost), values, held, settings.clock)
    certificate = certifier.weigh(values, duals)
    allowed = aim_of(settings.gap) * abs(outcome.objective) + certificate.noise
    if (
        certificate.objective + certificate.excess > outcome.objective + allowed
        or certificate.excess > allowed
    ):
        return outcome
    edge = _outcome(certifier, certificate, duals, settings.gap)
    return outcome if outcome.status == "optimal" != edge.status else edge


def _is_infeasible(program: Program, clock: Clock) -> bool:
    """With no cost, the duals run off along a Farkas ray if there is one."""
    for iterate in islice(central_path(replace(program, cost=np.zeros(program.width))), 2 * _PATIENCE):
        if iterate.primal_residual <= _FEASIBLE or clock.expired:
            break
        if proves_infeasible(program, iterate.point[1]):
            return True
    return False


def _best(tried: list[tuple[Certificate, Floats]]) -> list[tuple[Certificate, Floats]]:
    return [min(reversed(tried), key=lambda each: float(each[0].error))]


def _outcome(certifier: Certifier, certificate: Certificate, duals: Floats, gap: float) -> Outcome:
    claimed = Outcome("optimal", row_duals=duals, column_duals=certifier.reduced_costs(duals)[0])
    return certified(claimed, certificate, gap)
