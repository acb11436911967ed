"""Where episodes come from: samples of the random variables, and noise on them or on parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np

from hesc.compiler.arrays import Floats
from hesc.compiler.ir import NATURE, Problem, Samples
from hesc.compiler.sets.box import Box
from hesc.dsl.diagnostics import ModelError, error
from hesc.errors import HescError
from hesc.rl.spec import Spec, read_spec

Reload: TypeAlias = Callable[[Mapping[str, Floats]], Problem]
"""Elaborates the model again, with other values for some parameters."""


class Episodes:
    """Values of random variables come as arrays over `nature`, the problem's random columns."""

    def __init__(self, problem: Problem, spec: Spec, reload: Reload, noise: bool) -> None:
        self.problem, self.spec, self._reload = problem, spec, reload
        _require_drawable(problem, spec)
        self.nature = np.flatnonzero(problem.owner == NATURE)
        self.parameters = [name for name in spec.noise if name in problem.parameters]
        self._noise = spec.noise if noise else {}
        spread = np.zeros(problem.width)
        for variable in problem.variables:
            spread[variable.columns] = self._noise.get(variable.name, 0.0)
        self._spread, self._support = (
            spread[self.nature],
            (problem.lower[self.nature], problem.upper[self.nature]),
        )

    @property
    def samples(self) -> Samples | None:
        """The set that the block names, or else the model's first."""
        declared = (each.samples for each in self.problem.uncertainties if each.samples is not None)
        return self.spec.episodes or next(declared, None)

    def mean(self, samples: Samples | None) -> Floats:
        values = self._within_support(np.full((1, len(self.nature)), 0.5))
        if samples is not None:
            values[0, np.searchsorted(self.nature, samples.columns)] = samples.probability @ samples.values
        mean: Floats = values[0]
        return mean

    def scenarios(self, without: int | None) -> tuple[Floats, Floats]:
        """The samples but one, and their probabilities. With no others, the middle of the support."""
        values, samples = self.mean(None)[None], self.samples
        kept = [] if samples is None else (np.arange(len(samples)) != without) * samples.probability
        if samples is None or not np.any(kept):
            return values, np.ones(1)
        values = np.repeat(values, len(samples), axis=0)
        values[:, np.searchsorted(self.nature, samples.columns)] = samples.values
        return values, kept / np.sum(kept)

    def draw(
        self, rng: np.random.Generator, samples: Samples | None, count: int, sample: int | None
    ) -> Floats:
        """`count` draws, or copies of one `sample`. What the samples leave out is uniform on its bounds."""
        values = self._within_support(rng.random((count, len(self.nature))))
        if samples is not None:
            if sample is not None and sample not in range(len(samples)):
                raise HescError(f"error: there is no sample {sample}\n  help: give 0 to {len(samples) - 1}")
            rows = rng.choice(len(samples), count, p=samples.probability) if sample is None else [sample]
            values[:, np.searchsorted(self.nature, samples.columns)] = samples.values[rows]
        return self.disturbed(rng, values)

    def disturbed(self, rng: np.random.Generator, values: Floats) -> Floats:
        noisy: Floats = np.clip(
            values * (1 + self._spread * rng.uniform(-1, 1, values.shape)), *self._support
        )
        return noisy

    def draw_parameters(self, rng: np.random.Generator) -> dict[str, Floats]:
        drawn = {}
        for name in self.parameters:
            parameter = self.problem.parameters[name]
            if spread := self._noise.get(name):
                values = parameter.values.ravel() * (1 + rng.uniform(-spread, spread, parameter.values.size))
                values = np.clip(values, *(parameter.within or (-np.inf, np.inf)))
                drawn[name] = values.reshape(parameter.values.shape)
        return drawn

    def with_parameters(self, parameters: Mapping[str, Floats]) -> tuple[Problem, Spec]:
        """The model and its agent block at these values."""
        if not parameters:
            return self.problem, self.spec
        try:
            problem = self._reload(parameters)
        except ModelError as failure:
            hint = "declare the parameter's range, as in `param sun[time] in 0..1`; noise stays inside it"
            raise ModelError(
                *failure.diagnostics, *error("noise led to this", self.spec.origin, hint).diagnostics
            ) from None
        if not np.array_equal(problem.owner, self.problem.owner):
            hint = "put noise only on data, not on what shapes the model"
            raise error("noise changes which decisions the model has", self.spec.origin, hint)
        agent = next(each for each in problem.agents if each.name == self.spec.name)
        return problem, read_spec(agent, problem)

    def _within_support(self, shares: Floats) -> Floats:
        """NaN where the support has no end."""
        lower, upper = (np.where(np.isfinite(end), end, np.nan) for end in self._support)
        values: Floats = lower + shares * (upper - lower)
        return values


def _require_drawable(problem: Problem, spec: Spec) -> None:
    """Uniform draws on the bounds would stand in for a set that they do not belong to."""
    for risk in problem.risks if spec.episodes is None else ():
        if risk.over.samples is None and not isinstance(risk.over, Box):
            raise error(
                f"episodes cannot be drawn from `{risk.over.name}`, which has no samples",
                risk.origin,
                "declare `uncertainty Days = samples(...)`, and write `episodes = Days` in an `agent` block",
            )
