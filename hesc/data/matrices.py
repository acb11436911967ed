"""Arrays from NumPy's and MATLAB's files."""

import io
import math
import struct
import warnings
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hesc.data.columns import listing, suggest
from hesc.data.errors import DataError, refusing_damage
from hesc.limits import DATA_BYTES

_MATLAB_NUMBERS = {"double", "single", "logical"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}
_NUMBER_ELEMENTS = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_MATRIX, _COMPRESSED = 14, 15
_NUMBER_CLASSES = range(6, 16)
_COMPLEX = 0x800


def read_npy(data: bytes, source: str) -> NDArray[np.float64]:
    with refusing_damage(source, "a NumPy array"), warnings.catch_warnings(action="ignore"):
        stream, formats = io.BytesIO(data), np.lib.format
        is_first = formats.read_magic(stream) == (1, 0)
        shape, _, kind = (formats.read_array_header_1_0 if is_first else formats.read_array_header_2_0)(
            stream
        )
        _check(shape, kind, source)
        return _as_rows(np.load(io.BytesIO(data), allow_pickle=False))


def read_mat(data: bytes, source: str, variable: str | None) -> tuple[str, NDArray[np.float64]]:
    """The name and numbers of `variable`, or of the only array in the file."""
    from scipy.io import loadmat, whosmat

    if data.startswith(b"MATLAB 7.3"):
        raise DataError(source, "MATLAB's format 7.3 cannot be read", "save it with: save(file, '-v7')")
    with refusing_damage(source, "a MATLAB file"), warnings.catch_warnings(action="ignore"):
        if data.startswith(b"MATLAB"):
            _check_elements(data, source)
        found = {name: (shape, kind) for name, shape, kind in whosmat(io.BytesIO(data))}
        name = _find_variable(source, {name: kind for name, (_, kind) in found.items()}, variable)
        _check(found[name][0], np.dtype(float), source)
        array = loadmat(io.BytesIO(data), variable_names=[name])[name]
        _check(array.shape, array.dtype, source)
    # MATLAB has no vectors, only matrices of one row.
    return name, _as_rows(array[0] if array.ndim == 2 and len(array) == 1 else array)


def _find_variable(source: str, kinds: dict[str, str], variable: str | None) -> str:
    arrays = [name for name, kind in kinds.items() if kind in _MATLAB_NUMBERS]
    if variable in arrays or (variable is None and len(arrays) == 1):
        return variable or arrays[0]
    if variable in kinds or not arrays:
        problem = f'"{variable}" is no full array of numbers' if arrays else "there is no array of numbers"
        raise DataError(source, problem, "save a plain matrix, not a table, struct, cell or sparse matrix")
    if variable is None:
        problem = f"there are several arrays: {listing(arrays)}"
        raise DataError(source, problem, f'name one: column = "{arrays[0]}"')
    raise DataError(source, f'there is no variable "{variable}"', suggest(variable, arrays, "variable"))


def _check_elements(data: bytes, source: str) -> None:
    """SciPy unpacks without limit, and takes an element's type and size on trust."""
    order = "<" if data[126:128] == b"IM" else ">"
    at, room = 128, DATA_BYTES.value
    while at < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        element = data[at : at + 8 + size]
        if kind == _COMPRESSED:
            element = zlib.decompressobj().decompress(element[8:], room + 1)
        if (room := room - len(element)) < 0:
            raise DataError(source, "the file unpacks to too many bytes", DATA_BYTES.hint)
        _check_matrix(element, order)
        at += 8 + size


def _check_matrix(element: bytes, order: str) -> None:
    kind, _, _, _, flags = struct.unpack_from(f"{order}5I", element)
    if kind != _MATRIX:
        raise ValueError
    if flags & 0xFF not in _NUMBER_CLASSES:
        if flags & 0x200 and flags & 0xFF != 5:  # Marked as logical, it would pass for numbers.
            raise ValueError
        return
    at = 24
    for _ in ("dimensions", "name", "real", "imaginary")[: 4 if flags & _COMPLEX else 3]:
        kind, size = struct.unpack_from(f"{order}II", element, at)
        at += 8 if kind >> 16 else 8 + size + -size % 8
        if kind & 0xFFFF not in _NUMBER_ELEMENTS or at > len(element) + 7:
            raise ValueError


def _check(shape: tuple[int, ...], kind: np.dtype[Any], source: str) -> None:
    if kind.kind not in "biuf":
        raise DataError(source, f"the array holds {kind.name}, not real numbers", "save an array of floats")
    if 8 * math.prod(shape) > DATA_BYTES.value:
        raise DataError(source, f"an array of shape {shape} has too many bytes", DATA_BYTES.hint)
    if not math.prod(shape):
        raise DataError(source, "the array is empty", "check what was saved")


def _as_rows(array: NDArray[Any]) -> NDArray[np.float64]:
    with np.errstate(all="ignore"):
        return np.array(array, dtype=float).reshape(len(array) if array.ndim else 1, -1)
