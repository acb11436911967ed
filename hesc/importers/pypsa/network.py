"""A PyPSA network in memory: for each kind of component, its static attributes and its series."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from hesc.compiler.arrays import Bools, Floats, Ints
from hesc.data.errors import DataError

_TRUTHS = {"true": "1", "false": "0", "": "nan"}
_SHOWN = 3


@dataclass(frozen=True, eq=False)
class Components:
    """An attribute has the axes scenario, component and snapshot. The first and last may be 1 long."""

    place: str
    names: list[str] = field(default_factory=list)
    static: dict[str, NDArray[Any]] = field(default_factory=dict)
    """By scenario and component, as the file has them."""
    series: dict[str, tuple[list[str], Floats]] = field(default_factory=dict)
    """The components that have one, and its values."""

    def __len__(self) -> int:
        return len(self.names)

    def numbers(self, attribute: str, default: float) -> Floats:
        """A default that is NaN or infinite stands for "not set", as does a gap in its series."""
        values = np.full((1, len(self), 1), float(default))
        if self._has(attribute):
            given = self._parsed(attribute)[:, :, None]
            values = np.where(np.isnan(given), values, given)
        if attribute not in self.series:
            return values
        (names, series), places = self.series[attribute], self._places
        kept = [n for n, name in enumerate(names) if name in places]
        rows, series = [places[names[n]] for n in kept], series[:, kept]
        values = np.broadcast_to(values, (max(len(values), len(series)), len(self), series.shape[2])).copy()
        gaps = np.isnan(series)
        absent = gaps.all(axis=2, keepdims=True)
        values[:, rows] = np.where(absent, values[:, rows], series)
        if np.isfinite(default):
            self.refuse(np.isnan(values), f"the series `{attribute}` has gaps", "fill them")
        return np.where(np.isnan(values), default, values)

    def fixed(self, attribute: str, default: float) -> Floats:
        """One number for each component."""
        values = self.numbers(attribute, default)
        self.require_same(attribute, values, axis=0)
        self.require_same(attribute, values, axis=2)
        return values[0, :, 0]

    def flags(self, attribute: str, default: bool = False) -> Bools:
        return np.asarray(self.fixed(attribute, default) != 0)

    def texts(self, attribute: str, default: str = "") -> NDArray[Any]:
        given = self.static[attribute] if self._has(attribute) else np.full((1, len(self)), "")
        texts = np.where(pd.isna(given), "", given.astype(str)).astype(object)
        self.require_same(attribute, texts[:, :, None], axis=0)
        return np.where(texts[0] == "", default, texts[0])

    def positions(self, attribute: str, among: Components) -> Ints:
        places, labels = among._places, self.texts(attribute)
        found = np.array([places.get(label, -1) for label in labels], np.int64)
        if (found < 0).any():
            problem = f"`{attribute}` is {labels[found.argmin()]!r}, which is no bus"
            self.refuse(labels == labels[found.argmin()], problem, "add the bus, or correct its name")
        return found

    def only(self, kept: Bools) -> Components:
        names = [name for name, is_kept in zip(self.names, kept, strict=True) if is_kept]
        return replace(self, names=names, static={k: v[:, kept] for k, v in self.static.items()})

    def require_same(self, attribute: str, values: NDArray[Any], axis: int) -> None:
        first = values.take([0], axis)
        differs = (values != first) & ~(pd.isna(values) & pd.isna(first))
        along = "snapshots" if axis else "scenarios"
        self.refuse(
            differs, f"hesc does not import `{attribute}` that differs between {along}", "give it one value"
        )

    def refuse(self, faulty: ArrayLike, problem: str, hint: str = "remove it from the network") -> None:
        mask = np.asarray(faulty)
        names = [self.names[n] for n in np.flatnonzero(mask.any(axis=(0, 2)) if mask.ndim == 3 else mask)]
        if names:
            more = f" and {len(names) - _SHOWN:,} more" * (len(names) > _SHOWN)
            raise DataError(f"{self.place}, {', '.join(map(repr, names[:_SHOWN]))}{more}", problem, hint)

    @property
    def _places(self) -> dict[str, int]:
        return {name: n for n, name in enumerate(self.names)}

    def _has(self, attribute: str) -> bool:
        """A heading that differs only in case would pass for the user's own, and leave the default."""
        alike = [heading for heading in self.static if heading.lower() == attribute.lower()]
        if alike and attribute not in alike:
            raise DataError(self.place, f"PyPSA has no attribute `{alike[0]}`", f"head it `{attribute}`")
        return bool(alike)

    def _parsed(self, attribute: str) -> Floats:
        given = self.static[attribute]
        if given.dtype.kind in "biuf":
            return given.astype(float)
        values = np.empty(given.shape)
        for (scenario, n), cell in np.ndenumerate(given):
            text = str(cell).strip()
            try:
                values[scenario, n] = float(_TRUTHS.get(text.lower(), text))
            except ValueError:
                self.refuse(
                    np.arange(len(self)) == n, f"`{attribute}` is {text!r}, not a number", "correct it"
                )
        return values


@dataclass(frozen=True, eq=False)
class Network:
    source: Path
    files: list[Path]
    snapshots: Components
    """Named by their times, with their weightings."""
    components: dict[str, Components]
    scenarios: Components
    attributes: dict[str, str]

    def __getitem__(self, kind: str) -> Components:
        """The active components of a kind, by PyPSA's name for their list."""
        found = self.components.get(kind, Components(f"{self.source}, {kind}"))
        return found.only(found.flags("active", True))

    def each(self, *kinds: str) -> Iterator[tuple[str, Components]]:
        return ((kind, found) for kind in kinds if len(found := self[kind]))

    def weighting(self, name: str) -> Floats:
        """Old files have one column for all three weightings."""
        return self.snapshots.fixed(name if name in self.snapshots.static else "weightings", 1)
