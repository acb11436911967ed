"""A problem's samples, parted at random into those to plan on and those to test on."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from hesc.compiler.arrays import Bools
from hesc.compiler.ir import Problem, Risk, Samples, Uncertainty
from hesc.dsl.diagnostics import error


@dataclass(frozen=True, eq=False)
class Split:
    """`held` marks, for each of `sample_sets`, the samples that `test` has and `plan` lacks."""

    plan: Problem
    test: Problem
    held: tuple[Bools, ...]


def sample_sets(problem: Problem) -> list[Samples]:
    return list(dict.fromkeys(risk.over.samples for risk in problem.risks if risk.over.samples is not None))


def with_risks(problem: Problem, change: Callable[[Risk], Risk]) -> Problem:
    return replace(
        problem, definitions=tuple(change(d) if isinstance(d, Risk) else d for d in problem.definitions)
    )


def hold_out(problem: Problem, share: float, seed: int) -> Split:
    if not 0 < share < 1:
        raise error(f"--holdout cannot be {share}", hint="give a share between 0 and 1, such as 0.3")
    return _split(problem, [ranks < max(1, round(share * len(ranks))) for ranks in _shuffled(problem, seed)])


def folds_of(problem: Problem, count: int, seed: int) -> list[Split]:
    """Splits that test on each sample once."""
    shuffled = _shuffled(problem, seed)
    fewest = min(map(len, shuffled))
    if not 2 <= count <= fewest:
        raise error(f"--folds cannot be {count}", hint=f"give from 2 to the number of samples, {fewest}")
    return [_split(problem, [ranks % count == fold for ranks in shuffled]) for fold in range(count)]


def _shuffled(problem: Problem, seed: int) -> list[np.ndarray]:
    sets = sample_sets(problem)
    if not sets:
        raise error(
            "this model has no samples to hold back", hint="test on other data with `--test NAME=VALUE`"
        )
    return [np.random.default_rng(seed).permutation(len(samples)) for samples in sets]


def _split(problem: Problem, held: list[Bools]) -> Split:
    marks = dict(zip(sample_sets(problem), held, strict=True))
    return Split(
        _keeping(problem, {s: ~mark for s, mark in marks.items()}), _keeping(problem, marks), tuple(held)
    )


def _keeping(problem: Problem, kept: Mapping[Samples, Bools]) -> Problem:
    parts = {samples: _part(samples, mark) for samples, mark in kept.items()}

    def narrowed(over: Uncertainty) -> Uncertainty:
        return replace(over, samples=parts[over.samples]) if over.samples in parts else over

    problem = replace(problem, uncertainties=tuple(map(narrowed, problem.uncertainties)))
    return with_risks(problem, lambda risk: replace(risk, over=narrowed(risk.over)))


def _part(samples: Samples, kept: Bools) -> Samples:
    weights = samples.probability[kept]
    if not weights.sum() > 0:
        raise error(f"`{samples.name}` has too few samples to part in this way", hint="hold fewer back")
    return replace(samples, values=samples.values[kept], probability=weights / weights.sum())
