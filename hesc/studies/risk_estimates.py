"""One risk measure of a design's operation, taken on its samples alone."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from hesc.backends.solution import Solution
from hesc.compiler.arrays import Bools, Floats
from hesc.compiler.ir import Problem, Risk
from hesc.studies.intervals import RESAMPLES, percentile_interval, resampled, share_interval
from hesc.verify.check import Points
from hesc.verify.check.measures import fixed_weights, measure


class RiskEstimate:
    """A sample with no operation fails a `probability`, and is left out of any other measure."""

    def __init__(
        self, problem: Problem, solution: Solution, units: Floats, risk: Risk, side: float, seed: int
    ) -> None:
        assert risk.over.samples is not None
        self.risk, self.samples, self._side, self._seed = risk, risk.over.samples, side, seed
        points = solution.runs[self.samples]
        if risk.measure == "probability":
            holds = ~Points(problem, points, units).excess(risk.loss).any(axis=1)
            if risk.feasible is not None:
                holds &= ~np.isnan(points[:, problem.levels[risk.feasible].value])
            self.outcomes: Floats = holds.astype(float)
        else:
            self.outcomes = risk.loss.at(points)[:, 0]
        self.counted: Bools = ~np.isnan(self.outcomes) & (self.samples.probability > 0)
        self.value = self._under(self.samples.probability)

    @property
    def is_partial(self) -> bool:
        return bool((~self.counted & (self.samples.probability > 0)).any())

    @cached_property
    def draws(self) -> Floats:
        """The measure in each resample. They show nothing of `worst`, nor where all outcomes are alike."""
        if self.risk.measure == "worst" or len(np.unique(self.outcomes[self.counted])) < 2:
            return np.full(RESAMPLES, np.nan)
        return np.array([self._under(each) for each in resampled(self.samples.probability, self._seed)])

    def interval(self, confidence: float) -> tuple[float, float]:
        if self.risk.measure == "probability":
            return share_interval(self.outcomes > 0, self.samples.probability, confidence)[1:]
        low, high = percentile_interval(self.draws, confidence)
        return float(low), float(high)

    def if_certain(self) -> Floats:
        """For each sample, the measure if that sample were sure to come."""
        if self.risk.measure != "shortfall":
            return self.outcomes
        return self.outcomes + measure(self.risk, np.zeros(1), fixed_weights(np.ones(1)))

    def _under(self, weights: Floats) -> float:
        used = self.counted & (weights > 0)
        if not used.any():
            return np.nan
        shares, outcomes = weights[used] / weights[used].sum(), self.outcomes[used]
        if self.risk.measure == "probability":
            return float(shares @ outcomes)
        return self._side * measure(self.risk, self._side * outcomes, fixed_weights(shares))
