"""How well weighted days stand for all the days. Arrays are indexed by day, series and step."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Counts = NDArray[np.intp]


def energy_errors(year: Floats, days: Floats, weights: Counts) -> Floats:
    """The error in each series' total, as a share of the total of its magnitudes."""
    errors = weights @ days.sum(axis=2) - year.sum(axis=(0, 2))
    return np.asarray(errors / _or_one(np.abs(year).sum(axis=(0, 2))))


def correlations(days: Floats, weights: Counts) -> Floats:
    """Pearson's coefficient for each pair of series; 0 with a series that is constant."""
    series, shares = _by_series(days), np.repeat(weights, days.shape[2]) / (weights.sum() * days.shape[2])
    series = series - series[:, :1]
    series -= (series @ shares)[:, None]
    covariances = (series * shares) @ series.T
    spreads = _or_one(np.sqrt(np.diag(covariances)))
    return np.asarray(covariances / np.outer(spreads, spreads))


class DurationCurves:
    """Each series' values in order, kept as running sums so that a comparison need not visit them all."""

    def __init__(self, year: Floats) -> None:
        curves = np.sort(_by_series(year))
        self._lows, self._ranges = curves[:, :1], _or_one(np.ptp(curves, axis=1, keepdims=True))
        scaled = (curves - self._lows) / self._ranges
        self._sums = np.pad(scaled.cumsum(axis=1), ((0, 0), (1, 0)))
        self._squares = (scaled**2).sum(axis=1)

    def errors(self, days: Floats, weights: Counts) -> Floats:
        """The root mean square gap to the days' curves, as a share of each series' range."""
        scaled = (_by_series(days) - self._lows) / self._ranges
        order = scaled.argsort(axis=1)
        levels, lengths = np.take_along_axis(scaled, order, axis=1), weights[order // days.shape[2]]
        covered = np.diff(np.take_along_axis(self._sums, lengths.cumsum(axis=1), axis=1), prepend=0)
        squares = self._squares + (levels * (lengths * levels - 2 * covered)).sum(axis=1)
        return np.asarray(np.sqrt(np.maximum(squares, 0) / (self._sums.shape[1] - 1)))


def _by_series(days: Floats) -> Floats:
    return days.transpose(1, 0, 2).reshape(days.shape[1], -1)


def _or_one(scales: Floats) -> Floats:
    return np.where(scales > 0, scales, 1)
