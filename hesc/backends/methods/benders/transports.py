"""The rows that move mass between samples, found as they are needed."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hesc.compiler.arrays import Affine, Floats
from hesc.compiler.builder import joined
from hesc.compiler.staged import Transport

_TOLERANCE = 2e-7


class TransportCuts:
    def __init__(self, transports: Sequence[Transport]) -> None:
        self._transports = transports
        self._listed = [np.eye(len(each.samples), dtype=bool) for each in transports]

    def violated(self, values: Floats) -> Affine | None:
        """The most violated move of each sample, among those not yet returned."""
        found = []
        for transport, listed in zip(self._transports, self._listed, strict=True):
            reached = transport.losses.at(values) - transport.multiplier.at(values) * transport.distance
            reached[listed] = -np.inf
            targets = reached.argmax(axis=1)
            sources = np.flatnonzero(reached.max(axis=1) > transport.epigraphs.at(values) + _TOLERANCE)
            listed[sources, targets[sources]] = True
            found += [transport.rows(sources, targets[sources])] if len(sources) else []
        return joined(found, ()) if found else None
