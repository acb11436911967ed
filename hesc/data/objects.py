"""Tables from Python's objects: NumPy arrays, pandas and xarray. NetCDF files come through xarray."""

import io
import warnings
from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any

import numpy as np

from hesc.data.columns import listing, locate_columns, suggest
from hesc.data.errors import DataError, refusing_damage
from hesc.data.grid import Exact
from hesc.data.raw import Column, RawTable, TypedColumn
from hesc.limits import DATA_BYTES


def table_of_object(
    given: Any, source: str, sheet: str | int | None = None, wanted: Sequence[str] = ()
) -> RawTable:
    if hasattr(given, "coords"):
        return _from_xarray(given, source, sheet, wanted)
    if hasattr(given, "iloc"):
        return _from_pandas(given, source)
    if not given.size:
        raise DataError(source, "it is empty", "give it at least one value")
    columns = [_column(each) for each in given.reshape(len(given), -1).T]
    return RawTable(source, [""] * len(columns), columns, range(1, len(given) + 1), index=0)


def _column(values: Any) -> Column:
    if values.dtype.kind in "biuf":
        if hasattr(values, "to_numpy"):
            return TypedColumn(values.to_numpy(dtype=float, na_value=np.nan))
        return TypedColumn(np.ma.filled(np.ma.asarray(values, float), np.nan))
    return Column([_as_text(value) for value in (values.astype(str) if values.dtype.kind == "M" else values)])


def _as_text(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    if value is None or value is np.ma.masked or (text := str(value).strip()) in ("nan", "<NA>", "NaT"):
        return ""
    is_number = isinstance(value, int | float | np.number) and not isinstance(value, bool)
    return Exact(text.removesuffix(".0")) if is_number else text


def _from_pandas(given: Any, source: str) -> RawTable:
    frame = given if given.ndim == 2 else given.to_frame("" if given.name is None else given.name)
    if not frame.size:
        raise DataError(source, "it is empty", "give it at least one value")
    if frame.columns.nlevels > 1:
        return _from_pandas(frame.stack(list(range(frame.columns.nlevels))), source)
    index = frame.index
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    if index.name is None and _is_default(index):
        levels = []
    names = ["" if level.name is None else str(level.name) for level in levels]
    names += [""] * frame.shape[1] if _is_default(frame.columns) else map(_as_text, frame.columns)
    columns = [*map(_column, levels), *(_column(values) for _, values in frame.items())]
    return RawTable(source, names, columns, range(1, len(frame) + 1), header_line=0, index=len(levels))


def _is_default(index: Any) -> bool:
    """Whether pandas numbered these from 0 for want of labels."""
    return getattr(index, "start", None) == 0 and index.step == 1


def _from_xarray(given: Any, source: str, sheet: str | int | None, wanted: Sequence[str]) -> RawTable:
    """A long table of the variables wanted. A variable named as the `sheet` has its last axis in columns."""
    if hasattr(given, "data_vars"):
        names = [str(name) for name in given.variables]
        chosen = [str(sheet)] if sheet is not None else wanted or list(map(str, given.data_vars))
        found = locate_columns(source, names, chosen)
        if -1 in found and (sheet is not None or max(found) < 0):
            name = chosen[found.index(-1)]
            raise DataError(source, f'there is no variable "{name}"', suggest(name, names, "variable"))
        arrays = [given[names[index]] for index in found if index >= 0]
        if len({frozenset(each.dims) for each in arrays}) != 1:
            hint = f"name one with `column`: {listing(list(map(str, given.data_vars)))}"
            raise DataError(source, "the variables do not run over the same dimensions", hint)
    else:
        arrays = [given]
    first = arrays[0]
    if 8 * first.size * len(arrays) > DATA_BYTES.value or not first.size:
        raise DataError(
            source, f"an array of shape {first.shape} is empty or has too many bytes", DATA_BYTES.hint
        )
    if first.ndim == 2 and (sheet is not None or (wanted and first is given and first.name not in wanted)):
        is_across = set(wanted) & set(map(str, first[first.dims[0]].values)) or "time" in str(first.dims[1])
        return _from_pandas((first.T if is_across else first).to_pandas(), source)
    names, columns = [], []
    for dimension, places in zip(first.dims, np.indices(first.shape), strict=True):
        if dimension not in (each.name for each in arrays):
            labels = first.indexes.get(dimension, np.arange(1, first.sizes[dimension] + 1))
            names.append(str(dimension))
            columns.append(_column(labels[places.ravel()]))
    index = len(names)
    names += ["" if each.name is None else str(each.name) for each in arrays]
    columns += [_column(each.transpose(*first.dims).values.ravel()) for each in arrays]
    return RawTable(source, names, columns, range(1, first.size + 1), header_line=0, index=index)


def open_netcdf(data: bytes, source: str) -> Any:
    is_classic = data.startswith((b"CDF\x01", b"CDF\x02"))
    if not all(map(find_spec, ("xarray",) if is_classic else ("xarray", "h5netcdf", "h5py"))):
        raise DataError(source, "reading NetCDF needs xarray and h5netcdf", 'pip install "hesc[netcdf]"')
    import xarray

    with refusing_damage(source, "a NetCDF file"), warnings.catch_warnings(action="ignore"):
        return xarray.open_dataset(io.BytesIO(data), engine="scipy" if is_classic else "h5netcdf")
