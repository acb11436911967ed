"""The risks that have a formula, computed at a design from each measure's definition and each set's mean."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hesc.backends.solution import Solution, WorstCase
from hesc.compiler.affine_losses import Expander
from hesc.compiler.analysis import dependencies, evaluate_definitions
from hesc.compiler.arrays import Affine, Floats
from hesc.compiler.closed_forms import ClosedForm, PieceValues, affine_terms
from hesc.compiler.ir import NATURE, UPPER, Problem, Risk
from hesc.compiler.line_search import convex_minimum
from hesc.compiler.parametric import Expansion
from hesc.verify.check.rows import TOLERANCE

_MOST_KEPT = 20
_MOST_STEPS = 200


class ClosedRisks:
    def __init__(self, problem: Problem, units: Floats | None) -> None:
        self._problem, self._units = problem, np.ones(problem.width) if units is None else units
        self._expander, self._expand = Expander(problem), Expansion(problem)
        self._averaged: dict[Risk, PieceValues] = {}
        """For each risk, the function whose mean it takes at its worst."""

    def value(self, risk: Risk, side: float, point: Floats) -> float:
        """NaN where there is no formula."""
        over, terms = risk.over, affine_terms(self._expander, risk, side)
        assert isinstance(over, ClosedForm)
        if terms is None:
            return np.nan
        (pieces, sizes), *others = (self._at(over, term, point) for term in terms)
        if np.isnan(sizes).any() or self._problem.integer[pieces.columns].any():
            return np.nan
        if risk.measure == "probability":
            self._averaged[risk] = pieces
            return over.probability_value(pieces._replace(constants=pieces.constants - TOLERANCE * sizes))
        value, self._averaged[risk] = _measure(risk, over, pieces, float(sizes.max()) or 1.0)
        return side * (value + sum(over.mean_value(each) for each, _ in others))

    def with_distributions(self, solution: Solution) -> Solution:
        """Each is kept as whole points, so of very many, those in the objective come first."""
        problem, runs, cases = self._problem, dict(solution.runs), list(solution.worst_cases)
        in_objective = dependencies(problem, problem.levels[UPPER].objective)
        for risk in sorted(self._averaged, key=lambda risk: not in_objective[risk.target[0]])[:_MOST_KEPT]:
            assert isinstance(risk.over, ClosedForm)
            if np.isnan(solution.point[risk.target[0]]):
                continue
            if (found := risk.over.distribution(self._averaged[risk])) is not None:
                points = np.repeat(solution.point[None], len(found.samples), axis=0)
                points[:, found.samples.columns] = found.samples.values
                evaluate_definitions(problem, points)
                runs[found.samples] = points
                cases.append(WorstCase(int(risk.target[0]), *found))
        return replace(solution, runs=runs, worst_cases=tuple(cases))

    def _at(self, over: ClosedForm, term: Affine, point: Floats) -> tuple[PieceValues, Floats]:
        """The pieces at the design, and the size of each one's terms."""
        problem, functions = self._problem, self._expand(term)
        nature = np.flatnonzero(problem.owner == NATURE)
        absolute = replace(
            functions, coefficients=abs(functions.coefficients), constants=abs(functions.constants)
        )
        values = functions.given(point).toarray()
        sizes = absolute.given(np.maximum(np.abs(point), self._units)).toarray()
        # Toward an open end, what rounding leaves of a slope of zero would be worth infinity.
        values[:, :-1] *= np.abs(values[:, :-1]) > 1e-10 * sizes[:, :-1]
        columns = over.coordinates(nature[sizes[:, :-1].any(axis=0)])
        slopes, bounds = values[:, np.searchsorted(nature, columns)], (problem.lower, problem.upper)
        pieces = PieceValues(values[:, -1], slopes, columns, *(side[columns] for side in bounds))
        return pieces, sizes @ np.append(self._units[nature], 1.0)


def _measure(risk: Risk, over: ClosedForm, pieces: PieceValues, size: float) -> tuple[float, PieceValues]:
    mean = over.mean_value(pieces)
    if risk.measure == "value_at_risk" and not over.quantile_is_tail:

        def lacking(limit: float) -> float:
            return risk.level - over.probability_value(pieces._replace(constants=pieces.constants - limit))

        return _least_with_no(lacking, size), pieces
    if risk.measure in ("expectation", "worst") or not np.isfinite(mean):
        return mean, pieces
    if risk.measure == "shortfall":
        relief = _least_with_no(lambda t: over.mean_value(pieces.through(risk.pain, t)) - risk.allowed, size)
        return relief, pieces.through(risk.pain, relief)
    if not risk.level:
        return mean, pieces
    excess = ((1.0, 0.0), (0.0, 0.0))

    def tail(threshold: float) -> float:
        return threshold + over.mean_value(pieces.through(excess, threshold)) / (1 - risk.level)

    # The tail is at least its threshold, and at least what it would be with no positive part taken.
    high = tail(mean)
    threshold, least = convex_minimum(tail, mean - (high - mean) * (1 - risk.level) / risk.level, high)
    return least, pieces.through(excess, threshold)


def _least_with_no(surplus: Callable[[float], float], size: float) -> float:
    """The least number at which a falling function is not above zero, by bisection."""
    low, high = -size, size
    for _ in range(_MOST_STEPS):
        at_low, at_high = surplus(low), surplus(high)
        if np.isnan(at_low) or (at_low > 0 >= at_high):
            break
        low, high = 4 * low, 4 * high
    if not at_low > 0 >= at_high:
        return np.nan
    while high - low > 1e-12 * max(size, abs(high)):
        middle = (low + high) / 2
        low, high = (middle, high) if surplus(middle) > 0 else (low, middle)
    return high
