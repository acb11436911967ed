"""The fast way through a clean CSV file: one line of names, then nothing but numbers."""

from codecs import BOM_UTF8

import numpy as np
from numpy.typing import NDArray

from hesc.data.columns import role_of
from hesc.data.layout import Kind, counts_up, kind_of

_EXACT_DIGITS = 15
_POWERS = np.array([10**power for power in range(_EXACT_DIGITS + 1)], dtype=float)


def split_plain(data: bytes) -> tuple[list[str], list[bytes]] | None:
    """The names and the lines beneath them; None if the file needs a closer look."""
    heading, _, body = data.removeprefix(BOM_UTF8).partition(b"\n")
    if not heading.isascii() or b"\r" in heading[:-1] or body.translate(None, b"0123456789.,-+eE\r\n"):
        return None
    names = [name.strip() for name in heading.decode().split(",")]
    lines = body.splitlines() if b"\r" in body else body.removesuffix(b"\n").split(b"\n")
    if not all(map(_is_plain_name, names)) or not all(lines):
        return None
    return None if counts_up([line.partition(b",")[0].decode() for line in lines[:2]]) else (names, lines)


def _is_plain_name(name: str) -> bool:
    return name.isidentifier() and role_of(name) is None and kind_of(name) is Kind.TEXT


def parse_plain(lines: list[bytes], width: int) -> NDArray[np.float64] | None:
    """The lines' numbers; None unless each has `width` finite ones."""
    values = _short_decimals(b"\n".join(lines) + b"\n", len(lines), width)
    if values is None:
        try:
            values = np.loadtxt(lines, delimiter=",", comments=None, ndmin=2)
        except ValueError:
            return None
    return values if values.shape[1] == width and np.isfinite(values).all() else None


def _short_decimals(text: bytes, height: int, width: int) -> NDArray[np.float64] | None:
    """Parse unsigned decimals as integers, which is quicker, and divide by powers of ten.

    With up to 15 digits both operands are exact, so the quotient is the number that `float` gives.
    """
    if any(sign in text for sign in b"-+eE"):
        return None
    characters = np.frombuffer(text, dtype=np.uint8)
    marks = np.flatnonzero(characters < ord("0"))
    is_point = characters[marks] == ord(".")
    last_marks = np.flatnonzero(~is_point)
    ends = marks[last_marks]
    if len(ends) != height * width or (characters[ends[width - 1 :: width]] != ord("\n")).any():
        return None
    has_point = is_point[last_marks - 1]
    digits = np.diff(ends, prepend=-1) - 1 - has_point
    if (is_point[1:] & is_point[:-1]).any() or digits.min() < 1 or digits.max() > _EXACT_DIGITS:
        return None
    integers = np.fromstring(text.translate(bytes.maketrans(b"\n", b","), b".")[:-1], dtype=np.int64, sep=",")
    decimals = (ends - marks[last_marks - 1] - 1) * has_point
    return np.asarray(integers / _POWERS[decimals]).reshape(height, width)
