"""ISODATA: clustering that splits wide groups, merges near ones and dissolves tiny ones."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Labels = NDArray[np.intp]

_FIRST_COUNT, _MOST = 6, 16
_WIDE, _NEAR = 0.6, 0.4
"""Shares of the radius of all the points: a wider group is split, and nearer centres are merged."""
_TINY = 0.02
_ROUNDS, _STARTS, _SETTLING = 20, 5, 50


def isodata(points: Floats, count: int | None, seed: int) -> Labels:
    """Each point's group. There are `count` groups unless fewer points differ; None leaves it to the data."""
    random, points = np.random.default_rng(seed), points - points.mean(axis=0)
    if count is None:
        return _organise(points, random)
    count = min(count, len(np.unique(points, axis=0)))
    tries = [_resize(points, _organise(points, random), count) for _ in range(_STARTS)]
    return min(tries, key=lambda labels: _scatter(points, labels).sum())


def _organise(points: Floats, random: np.random.Generator) -> Labels:
    radius, smallest = np.sqrt((points**2).sum(axis=1).mean()), max(1, round(_TINY * len(points)))
    labels = _settle(points, random.permutation(points)[:_FIRST_COUNT], smallest)
    for _ in range(_ROUNDS):
        sizes, before = np.bincount(labels), labels
        wide = (np.sqrt(_scatter(points, labels) / sizes) > _WIDE * radius) & (sizes >= 2 * smallest)
        for group in np.flatnonzero(wide)[: _MOST - len(sizes)]:
            labels = _split(points, labels, group)
        labels = _settle(points, _centres(points, labels), smallest)
        while (gaps := _gaps(points, labels)).min() < (_NEAR * radius) ** 2:
            labels = _merge(labels, gaps)
        if np.array_equal(labels, before):
            break
    return labels


def _resize(points: Floats, labels: Labels, count: int) -> Labels:
    """Split or merge to reach `count` groups, then trade a merge for a split while that helps."""
    labels = _reach(points, labels, count)
    for _ in range(_ROUNDS if count < len(points) else 0):
        traded = _reach(points, _reach(points, labels, count + 1), count)
        if _scatter(points, traded).sum() >= _scatter(points, labels).sum():
            break
        labels = traded
    return labels


def _reach(points: Floats, labels: Labels, count: int) -> Labels:
    while labels.max() + 1 < count:
        sizes = np.bincount(labels)
        labels = _split(points, labels, int(np.where(sizes > 1, _scatter(points, labels), -1).argmax()))
    while labels.max() + 1 > count:
        sizes = np.bincount(labels)
        added_scatter = _gaps(points, labels) * np.outer(sizes, sizes) / np.add.outer(sizes, sizes)
        labels = _merge(labels, added_scatter)
    settled = _settle(points, _centres(points, labels))
    return settled if settled.max() + 1 == count else labels


def _split(points: Floats, labels: Labels, group: int) -> Labels:
    """Cut a group in two across the line from its centre to its farthest point."""
    members = np.flatnonzero(labels == group)
    offsets = points[members] - points[members].mean(axis=0)
    along = offsets @ offsets[(offsets**2).sum(axis=1).argmax()]
    moved = np.clip((along > 0).sum(), 1, len(members) - 1)
    labels = labels.copy()
    labels[members[np.argsort(-along)[:moved]]] = labels.max() + 1
    return labels


def _merge(labels: Labels, costs: Floats) -> Labels:
    kept, lost = np.unravel_index(costs.argmin(), costs.shape)
    return _renumber(np.where(labels == lost, kept, labels))


def _settle(points: Floats, centres: Floats, smallest: int = 1) -> Labels:
    """Give each point to its nearest centre and move the centres, until nothing changes."""
    labels = np.full(len(points), -1)
    for _ in range(_SETTLING):
        distances = _squared_distances(points, centres)
        sizes = np.bincount(distances.argmin(axis=1), minlength=len(centres))
        nearest = _renumber(distances[:, sizes >= smallest].argmin(axis=1))
        if np.array_equal(nearest, labels):
            break
        labels, centres = nearest, _centres(points, nearest)
    return labels


def _renumber(labels: Labels) -> Labels:
    return np.unique(labels, return_inverse=True)[1]


def _centres(points: Floats, labels: Labels) -> Floats:
    belongs = labels == np.arange(labels.max() + 1)[:, None]
    return np.asarray(belongs @ points / belongs.sum(axis=1, keepdims=True))


def _scatter(points: Floats, labels: Labels) -> Floats:
    """Each group's sum of squared distances from its centre."""
    squares = ((points - _centres(points, labels)[labels]) ** 2).sum(axis=1)
    return np.bincount(labels, squares).astype(float)


def _gaps(points: Floats, labels: Labels) -> Floats:
    centres = _centres(points, labels)
    return _squared_distances(centres, centres) + np.diag(np.full(len(centres), np.inf))


def _squared_distances(points: Floats, centres: Floats) -> Floats:
    return np.asarray((points**2).sum(axis=1)[:, None] - 2 * points @ centres.T + (centres**2).sum(axis=1))
