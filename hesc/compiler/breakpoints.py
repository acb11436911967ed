"""Points at which a function's interpolation stays within a tolerance, and the proof that it does."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from hesc.compiler.arrays import Floats
from hesc.compiler.intervals import Enclosure

PROBES = 257
"""The points at which each piece is first compared with the function."""
_MARGIN = 0.99
"""The share of the tolerance that the probes may show, which leaves room for what lies between them."""
_MOST_PIECES, _MOST_CELLS, _MOST_HALVINGS = 4096, 200_000, 60


def breakpoints(
    curve: Callable[[Floats], Floats],
    enclose: Callable[[Floats], Enclosure] | None,
    low: float,
    high: float,
    tolerance: float,
) -> tuple[Floats, bool] | None:
    """The points, and whether the tolerance is proven or only probed. None if it cannot be met."""
    xs = np.array([low, high])
    while len(xs) <= _MOST_PIECES:
        more = _worst_probes(curve, xs, tolerance)
        if not len(more):
            found = None if enclose is None else _counterexamples(curve, enclose, xs, tolerance)
            if found is None or not len(found):
                return xs, found is not None
            more = found
        finer = np.union1d(xs, more)
        if len(finer) == len(xs):
            break
        xs = finer
    return None


def _worst_probes(curve: Callable[[Floats], Floats], xs: Floats, tolerance: float) -> Floats:
    """Where each piece strays most, if it strays too far."""
    shares = np.linspace(0, 1, PROBES)
    probes = np.clip(xs[:-1, None] * (1 - shares) + xs[1:, None] * shares, xs[0], xs[-1])
    values = curve(probes)
    errors = np.abs(values - (values[:, :1] * (1 - shares) + values[:, -1:] * shares))
    loose = errors.max(1) > _MARGIN * tolerance
    return np.asarray(probes[loose, errors[loose].argmax(1)])


def _counterexamples(
    curve: Callable[[Floats], Floats], enclose: Callable[[Floats], Enclosure], xs: Floats, tolerance: float
) -> Floats | None:
    """By branch and bound on the error: empty where there are none, and None where that stays unknown."""
    ys = curve(xs)
    slopes, pieces, cells = np.diff(ys) / np.diff(xs), np.arange(len(xs) - 1), np.array([xs[:-1], xs[1:]])
    for _ in range(_MOST_HALVINGS):
        middles, bounds, lines = cells.mean(axis=0), enclose(cells), np.interp(cells, xs, ys)
        errors = np.abs(curve(middles) - np.interp(middles, xs, ys))
        if (strays := errors > (1 + _MARGIN) / 2 * tolerance).any():
            order = np.flatnonzero(strays)[np.argsort(-errors[strays])]
            return np.asarray(middles[order[np.unique(pieces[order], return_index=True)[1]]])
        by_mean_value = (
            errors + np.abs(bounds.slopes - slopes[pieces]).max(axis=0) * (cells[1] - cells[0]) / 2
        )
        by_range = np.maximum(bounds.values[1] - lines.min(axis=0), lines.max(axis=0) - bounds.values[0])
        unproven = ~(np.fmin(by_mean_value, by_range) <= tolerance)
        if not unproven.any():
            return np.zeros(0)
        if 2 * unproven.sum() > _MOST_CELLS:
            break
        cells = np.hstack([[cells[0, unproven], middles[unproven]], [middles[unproven], cells[1, unproven]]])
        pieces = np.tile(pieces[unproven], 2)
    return None
