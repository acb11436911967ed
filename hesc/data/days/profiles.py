"""Choosing the day that stands for each group. Arrays are indexed by day, series and step."""

import numpy as np

from hesc.data.days.fidelity import Counts, DurationCurves, Floats, correlations

_CANDIDATES, _ROUNDS = 40, 4
_CORRELATION_WEIGHT = 0.5
"""An error of 0.02 in a correlation counts as much as 1% in a duration curve."""


def standardised(year: Floats) -> Floats:
    """Each day as a point, in which every series has the same say whatever its unit."""
    shifted = year - year.min(axis=(0, 2), keepdims=True)
    spreads = shifted.std(axis=(0, 2), keepdims=True)
    return np.asarray(shifted / np.where(spreads > 0, spreads, 1)).reshape(len(year), -1)


def choose_profiles(year: Floats, groups: list[Counts]) -> tuple[Floats, list[int]]:
    """A profile for each group, and the day it was made from.

    A mean would smooth the series and overstate their correlation. So each group gives one of its central
    days, whichever lets all the profiles together best keep the duration curves and correlations.
    """
    points, weights = standardised(year), np.array([len(group) for group in groups])
    curves, target = DurationCurves(year), correlations(year, np.ones(len(year), dtype=np.intp))
    central = [_central(points, group) for group in groups]
    options = [
        _with_mean_energy(year[days], year[group]) for days, group in zip(central, groups, strict=True)
    ]
    profiles, picks = np.array([each[0] for each in options]), [0] * len(groups)

    def misfit(group: int, option: Floats) -> float:
        profiles[group] = option
        drift = _CORRELATION_WEIGHT * np.triu(correlations(profiles, weights) - target, 1)
        return float((curves.errors(profiles, weights) ** 2).sum() + (drift**2).sum() / len(target))

    for _ in range(_ROUNDS):
        before = picks.copy()
        for group, choices in enumerate(options):
            if len(choices) > 1:
                picks[group] = int(np.argmin([misfit(group, option) for option in choices]))
                profiles[group] = choices[picks[group]]
        if picks == before:
            break
    return profiles, [int(days[pick]) for days, pick in zip(central, picks, strict=True)]


def _central(points: Floats, group: Counts) -> Counts:
    distances = ((points[group] - points[group].mean(axis=0)) ** 2).sum(axis=1)
    return group[np.argsort(distances, kind="stable")[: min(_CANDIDATES, (len(group) + 1) // 2)]]


def _with_mean_energy(days: Floats, group: Floats) -> Floats:
    """Move each day toward the group's highest or lowest values until it has the group's mean energy.

    Unlike scaling, this never leaves the values seen at that hour: nights stay dark, and shares within 0..1.
    """
    low, high = group.min(axis=0), group.max(axis=0)
    lack = group.mean(axis=0).sum(axis=1, keepdims=True) - days.sum(axis=2, keepdims=True)
    way = np.where(lack > 0, high, low) - days
    room = way.sum(axis=2, keepdims=True)
    share = np.divide(lack, room, out=np.zeros_like(lack), where=room != 0)
    return np.asarray(np.clip(days + share * way, low, high))
