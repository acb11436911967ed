"""The tangents that stand for a model's convex curves in one plan, and how more are chosen.

A curve lies above its tangents, so a plan is a relaxation whichever it has, and its bound is true.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from hesc.compiler.arrays import Axis, Floats, Ints

SQUARE_CONE = Axis("square cone", ("height", "argument"))
"""As the last axis of some columns: `argument^2 <= height`."""
ROTATED_CONE = Axis("rotated cone", ("height", "argument", "scale"))
"""Likewise: `argument^2 <= height * scale`, with neither of those negative."""

_FINEST = 1e-7


class Contacts(NamedTuple):
    """The element `elements[k]` of a curve has a tangent at `places[k]`."""

    elements: Ints
    places: Floats

    @staticmethod
    def of(table: Floats) -> Contacts:
        """From a row of places for each element. NaN stands for none."""
        elements, columns = np.nonzero(np.isfinite(table))
        return Contacts(elements, table[elements, columns]).tidy()

    def tidy(self) -> Contacts:
        """Sorted by element and place, with each once."""
        order = np.lexsort((self.places, self.elements))
        elements, places = self.elements[order], self.places[order]
        new = np.ones(len(order), bool)
        new[1:] = (np.diff(elements) != 0) | (np.diff(places) > 1e-9 * np.abs(places[1:]))
        return Contacts(elements[new], places[new])

    def joined(self, other: Contacts) -> Contacts:
        return Contacts(np.append(self.elements, other.elements), np.append(self.places, other.places))

    def distances(self, others: Contacts) -> Floats:
        """From each of the others to the nearest of these. Each element must have one here."""
        both, count = self.joined(others), len(self.places)
        order = np.lexsort((both.places, both.elements))
        before = np.empty(len(order), np.int64)
        before[order] = np.cumsum(order < count) - 1
        near = np.clip([before[count:], before[count:] + 1], 0, count - 1)
        apart = np.abs(self.places[near] - others.places)
        least: Floats = np.where(self.elements[near] == others.elements, apart, np.inf).min(axis=0)
        return least


class Trial(NamedTuple):
    """A plan's solution: the master's values, and the problem's points with their definitions evaluated."""

    master: Floats
    points: Floats


@dataclass(frozen=True, eq=False)
class Curve:
    """`reached` gives, for each element, the places whose tangents are exact at a trial.

    Each round adds `fan` tangents on either side of such a place, between `lowest` and `highest`.
    """

    contacts: Contacts
    reached: Callable[[Trial], Floats]
    fan: int = 2
    lowest: Floats | float = -np.inf
    highest: Floats | float = np.inf
    targets: Ints | None = None
    weights: Floats | float = 1.0
    """For a square: its columns, and their multiples of it."""

    @property
    def errors(self) -> Floats:
        """For a square, how far each element can lie above its tangents."""
        elements, places = self.contacts
        ends = np.flatnonzero(np.diff(elements, append=-1))
        farthest = np.maximum(places[np.append(0, ends[:-1] + 1)] - self.lowest, self.highest - places[ends])
        np.maximum.at(farthest, elements[1:], np.diff(places) * (np.diff(elements) == 0) / 2)
        return np.asarray(self.weights * farthest**2)

    def evened(self) -> Contacts:
        """With three more tangents in each of the widest gaps of a square whose argument is bounded."""
        (elements, places), errors = self.contacts, self.errors
        gaps, owners = np.diff(places) * (np.diff(elements) == 0), elements[1:]
        wide = np.broadcast_to(self.weights, len(errors))[owners] * gaps**2 > errors[owners]
        inner = places[:-1][wide, None] + gaps[wide, None] * np.array([0.25, 0.5, 0.75])
        return self.contacts.joined(Contacts(np.repeat(owners[wide], 3), inner.ravel()))

    def refined(self, trial: Trial, precision: float) -> Contacts:
        table = self.reached(trial)
        lowest, highest = (np.broadcast_to(end, len(table)) for end in (self.lowest, self.highest))
        reached = Contacts.of(np.clip(table, lowest[:, None], highest[:, None]))
        distances = self.contacts.distances(reached)
        farthest, largest = np.zeros((2, len(table)))
        np.maximum.at(farthest, reached.elements, distances)
        np.maximum.at(largest, reached.elements, np.abs(reached.places))
        floor = max(precision, _FINEST) * np.maximum(largest, largest.mean() if precision else 0.0)
        wanted = distances > np.maximum(floor, farthest / 4)[reached.elements] + 1e-12
        elements, places = reached.elements[wanted], reached.places[wanted]
        # All samples share a level's tangents. On a lattice, most of those that they ask for coincide.
        alone = np.bincount(elements, minlength=len(table))[elements] <= 2
        step = 2.0 ** np.ceil(np.log2(distances[wanted] / np.where(alone, self.fan, 2)))[:, None]
        fans = (np.round(places[:, None] / step) + np.arange(-self.fan, self.fan + 1)) * step
        fans[alone, self.fan] = places[alone]
        fans = np.clip(fans, lowest[elements, None], highest[elements, None])
        return self.contacts.joined(Contacts(np.repeat(elements, fans.shape[1]), fans.ravel())).tidy()


@dataclass(frozen=True, eq=False)
class Tangents:
    """`fineness` makes each curve's first tangents denser, and lets them reach further out.

    With `as_cones`, a square or a norm is written as columns on a cone's axis, for an emitter to hold.
    """

    known: Mapping[Hashable, Contacts] = field(default_factory=dict)
    fineness: int = 0
    as_cones: bool = False
    curves: dict[Hashable, Curve] = field(default_factory=dict)
    """Filled in as a plan is made."""

    def of(self, key: Hashable, curve: Curve) -> Contacts:
        """A curve's tangents: those that it starts with, and those found for it since."""
        if key in self.known:
            curve = replace(curve, contacts=curve.contacts.joined(self.known[key]).tidy())
        self.curves[key] = curve
        return curve.contacts

    @property
    def count(self) -> int:
        return sum(len(curve.contacts.places) for curve in self.curves.values())

    def refined(self, trial: Trial, precision: float, evenly: bool = False) -> Tangents | None:
        """None where the trial is within a relative `precision` of a tangent's place on every curve."""
        known = {key: curve.refined(trial, precision) for key, curve in self.curves.items()}
        for key, curve in self.curves.items():
            if evenly and curve.targets is not None:
                known[key] = known[key].joined(curve.evened()).tidy()
        grown = sum(len(each.places) for each in known.values()) > self.count
        return replace(self, known=known, curves={}) if grown else None

    def finer(self) -> Tangents:
        return replace(self, fineness=self.fineness + 1, curves={})
