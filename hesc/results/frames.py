"""Labelled arrays as pandas and xarray objects."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hesc.compiler.arrays import Axis, size_of
from hesc.compiler.ir import Time
from hesc.results.arrays import Labelled, distinct_names, positions_in
from hesc.results.labels import DISTRIBUTION, SAMPLE
from hesc.results.stamps import stamps_of

if TYPE_CHECKING:
    import xarray as xr


def to_pandas(array: Labelled, time: Time | None) -> Any:
    """Samples and time run down, and other sets across. With neither, the last set runs across."""
    axes, names = array.axes, distinct_names(array.axes)
    if not axes:
        return float(array.values[0])
    downward = [DISTRIBUTION, SAMPLE, *_time_names(time)]
    rows = [names.index(name) for name in downward if name in names] or list(range(max(len(axes) - 1, 1)))
    columns = [place for place in range(len(axes)) if place not in rows]

    def index(places: list[int]) -> Any:
        levels = [_index(axes[place], time).rename(names[place]) for place in places]
        return levels[0] if len(levels) == 1 else pd.MultiIndex.from_product(levels)

    sizes = [size_of(tuple(axes[place] for place in places)) for places in (rows, columns)]
    values = array.shaped.transpose(rows + columns).reshape(sizes)
    frame = (
        pd.DataFrame(values, index(rows), index(columns)) if columns else pd.Series(values[:, 0], index(rows))
    )
    # Sets of samples differ in length.
    return frame.dropna(how="all") if DISTRIBUTION in names else frame


def to_xarray(arrays: Mapping[str, Labelled], time: Time | None, attributes: Mapping[str, Any]) -> xr.Dataset:
    """An array over part of a set is NaN on the rest."""
    import xarray as xr

    dimensions = {name: distinct_names(each.axes, list(arrays)) for name, each in arrays.items()}
    pairs = [pair for name, each in arrays.items() for pair in zip(dimensions[name], each.axes, strict=True)]
    sets: dict[str, Axis] = {}
    for dimension, axis in sorted(dict.fromkeys(pairs), key=lambda pair: -len(pair[1])):
        known = sets[dimension].members if dimension in sets else ()
        sets[dimension] = Axis(axis.name, tuple(dict.fromkeys(known + axis.members)))
    variables = {}
    for name, each in arrays.items():
        wholes = [sets[dimension] for dimension in dimensions[name]]
        values = np.full([len(axis) for axis in wholes], np.nan)
        values[np.ix_(*map(positions_in, wholes, each.axes))] = each.shaped
        variables[name] = (dimensions[name], values)
    coordinates = {dimension: _index(axis, time).rename(dimension) for dimension, axis in sets.items()}
    return xr.Dataset(variables, coordinates, dict(attributes))


def _time_names(time: Time | None) -> list[str]:
    return [axis.name for axis in (time.periods, time.axis) if axis is not None] if time else []


def _index(axis: Axis, time: Time | None) -> Any:
    stamps = stamps_of(axis) if axis.name in _time_names(time) else None
    return pd.Index(list(axis.members)) if stamps is None else pd.DatetimeIndex(stamps)
