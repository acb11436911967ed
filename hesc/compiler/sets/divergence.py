"""What `kl` and `chi2` share: the distributions on the samples with `sum(p0 * phi(p / p0)) <= radius`.

The worst mean of v is the least `level + multiplier * radius + mean(u)`, where each sample's u is at least
`q * (v - level) - multiplier * phi(q)` for every ratio q (Ben-Tal, den Hertog, De Waegenaere, Melenberg and
Rennen, 2013). Each q gives one tangent.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import partial

import numpy as np

from hesc.compiler.arrays import Affine, Floats
from hesc.compiler.forms.perspective import greatest_tangent
from hesc.compiler.tangents import Contacts, Curve, Trial
from hesc.compiler.uncertainty import Call, Master, Uncertainty, Weigh

_STEEPEST = 60.0
"""The logarithm of the greatest tilt."""
_DIGITS = 6
"""Where two tangents are closer than this, rounding hides where they meet."""


class Divergence(Uncertainty, ABC):
    @staticmethod
    @abstractmethod
    def phi(ratios: Floats) -> Floats: ...

    @staticmethod
    @abstractmethod
    def tilted(values: Floats) -> Floats:
        """The worst ratios are proportional to this, for some multiple of values whose greatest is zero."""

    @classmethod
    def read(cls, call: Call) -> Uncertainty:
        call.bind(("samples", "radius"))
        return cls(call.name, call.origin, call.centre("samples"), call.size("radius"))

    @property
    def facts(self) -> tuple[str, ...]:
        return (f"radius {self.radius:g}",)

    @property
    def is_nominal(self) -> bool:
        return not self.radius

    def worst_mean(self, master: Master, values: Affine) -> Affine:
        if self.is_nominal or len(master.samples) == 1:
            return master.nominal_mean(values)
        nominal, weigh = master.samples.probability, self.worst_weights()

        def reached(trial: Trial) -> Floats:
            return np.sqrt(weigh(np.nan_to_num(values.at(trial.master))) / nominal).round(_DIGITS)[:, None]

        # A tangent's place is the root of its ratio, in which phi is about equally curved all over.
        highest = nominal**-0.5
        found = master.tangents(Curve(self._first(highest, master.fineness), reached, 2, 0.0, highest))
        samples, roots = Contacts(found.elements, found.places.round(_DIGITS)).tidy()
        level, multiplier = master.scalar("level"), master.scalar("multiplier", 0.0)
        conjugates = greatest_tangent(
            values - master.everywhere(level),
            master.everywhere(multiplier),
            (samples, roots**2, self.phi(roots**2)),
            partial(master.array, "weight", lower=0.0),
            partial(master.require, relation="=="),
        )
        return level + multiplier * self.radius + master.nominal_mean(conjugates)

    def _first(self, highest: Floats, fineness: int) -> Contacts:
        near = np.sinh(np.arange(0.0, 3.0, 0.6 / 8**fineness)) * np.sqrt(self.radius) / 2
        roots = np.concatenate([[0.0, np.inf], 1 - near, 1 + near])
        return Contacts.of(np.clip(roots, 0.0, highest[:, None]))

    def worst_weights(self) -> Weigh:
        from scipy.optimize import brentq

        assert self.samples is not None
        nominal = self.samples.probability

        def weigh(values: Floats) -> Floats:
            if not (self.radius and np.ptp(values) > 0):
                return nominal
            shortfalls = (values - values.max()) / np.ptp(values)

            def ratios(log_tilt: float) -> Floats:
                tilted = self.tilted(np.exp(log_tilt) * shortfalls)
                return tilted / float(nominal @ tilted)

            def excess(log_tilt: float) -> float:
                return float(nominal @ self.phi(ratios(log_tilt))) - self.radius

            if excess(-_STEEPEST) >= 0 or excess(_STEEPEST) <= 0:
                return nominal * ratios(_STEEPEST if excess(_STEEPEST) <= 0 else -_STEEPEST)
            return nominal * ratios(brentq(excess, -_STEEPEST, _STEEPEST, xtol=1e-13, maxiter=500))

        return weigh
