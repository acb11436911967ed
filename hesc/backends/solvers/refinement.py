"""Iterative refinement of an LP's optimum, after Gleixner, Steffy and Wolter.

The LP is moved so that the point and the multipliers at hand are its origin, and magnified until what they
miss is of size 1. A solver's absolute tolerances then bear on the correction alone.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from hesc.backends.solvers.certificate import ROUNDING, Certificate, Certifier, limits_of
from hesc.compiler.arrays import Floats
from hesc.compiler.program import Outcome, Program, Solve, Status

FINEST_GAP = 1e-9
_CLOSED = 1e-7
_ROUNDS = 4
_MOST_ZOOM, _LARGEST = 2.0**30, 1e9


def aim_of(gap: float) -> float:
    """The share of the objective that an LP's residuals may be worth, in a solve to `gap`."""
    return max(gap / 10, FINEST_GAP)


def refined(program: Program, outcome: Outcome, gap: float, solve: Solve) -> Outcome:
    """An LP's alleged optimum, corrected by `solve` until it is certified, with the bound that it proves."""
    assert outcome.values is not None and outcome.row_duals is not None
    certifier, duals = Certifier(program), outcome.row_duals
    latest = certifier.weigh(outcome.values, duals)
    best = latest, duals
    for _ in range(_ROUNDS):
        if latest.closes(aim_of(gap)):
            break
        correction = _Correction(program, certifier, latest.values, duals)
        step = solve(correction.program)
        if step.status == "unbounded" and latest.bound == -np.inf:
            return step
        if step.values is None or step.row_duals is None:
            break
        values, duals = correction.applied(step)
        latest = certifier.weigh(values, duals)
        best = min((latest, duals), best, key=lambda each: float(each[0].error))
    return certified(
        replace(outcome, row_duals=best[1], column_duals=certifier.reduced_costs(best[1])[0]), best[0], gap
    )


def certified(outcome: Outcome, certificate: Certificate, gap: float) -> Outcome:
    """The outcome, claiming what the certificate proves. What no solve could mend is priced by the duals."""
    objective, bound = float(certificate.objective), float(certificate.bound)
    closed = abs(objective - bound) <= max(gap, _CLOSED) * abs(objective) + certificate.noise
    bound = objective if objective - bound <= 1e3 * ROUNDING * abs(objective) else bound
    status: Status = "optimal" if closed else "feasible"
    return Outcome(status, certificate.values, objective, bound, outcome.row_duals, outcome.column_duals)


class _Correction:
    """Each row's level is a column here, whose cost is the row's multiplier."""

    def __init__(self, program: Program, certifier: Certifier, values: Floats, duals: Floats) -> None:
        self._values, self._duals, height = values, duals, program.height
        point = np.append(values, program.matrix @ values)
        rounding = ROUNDING * np.append(np.zeros(program.width), abs(program.matrix) @ np.abs(values))
        lower, upper = (
            np.where(abs(side - point) <= rounding, 0.0, side - point) for side in limits_of(program)
        )
        cost = np.append(certifier.reduced_costs(duals)[0], duals)
        self._primal = _zoom(np.maximum(lower, -upper))
        self._dual = _zoom(np.abs(cost) * (np.where(cost > 0, -lower, upper) > 0))
        # What is far away or very dear stays so at a size that a solver can take.
        lower, upper = (_capped(side * self._primal, _LARGEST * 1e6) for side in (lower, upper))
        matrix = sparse.hstack([program.matrix, -sparse.eye_array(height)], format="csr")
        zeros, cost = np.zeros(height), _capped(cost * self._dual, _LARGEST)
        self.program = Program(cost, matrix, zeros, zeros, lower, upper, np.zeros(len(cost), bool))

    def applied(self, step: Outcome) -> tuple[Floats, Floats]:
        assert step.values is not None and step.row_duals is not None and step.column_duals is not None
        width = len(self._values)
        duals = np.where(step.column_duals[width:] == 0, 0.0, self._duals + step.row_duals / self._dual)
        return self._values + step.values[:width] / self._primal, duals


def _zoom(violations: Floats) -> float:
    worst = float(violations.max(initial=0.0))
    return float(np.clip(2.0 ** -np.floor(np.log2(worst)), 1.0, _MOST_ZOOM)) if worst > 0 else 1.0


def _capped(figures: Floats, most: float) -> Floats:
    return np.where(np.isfinite(figures), np.clip(figures, -most, most), figures)
