"""The greatest of some tangents `slope * argument - offset * scale`, in two rows however many they are.

The argument and the scale are written as a sum of the corners where neighbouring tangents meet, and of the
two open ends. A solver takes these columns far faster than a row for each tangent.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from hesc.compiler.arrays import Affine, Axes, Floats, Ints
from hesc.compiler.builder import counting, summed


def greatest_tangent(
    argument: Affine,
    scale: Affine,
    tangents: tuple[Ints, Floats, Floats],
    new: Callable[[Axes], Affine],
    equate: Callable[[str, Affine], object],
) -> Affine:
    """At least that, and that at best. Each element has two tangents or more, sorted by their slopes.

    `tangents` has their elements, slopes and offsets. `new` makes columns that are not negative, and `equate`
    holds an array at zero.
    """
    elements, slopes, offsets = tangents
    inner, last = (np.flatnonzero(each) for each in (np.diff(elements) == 0, np.diff(elements, append=-1)))
    first, ones = np.append(0, last[:-1] + 1), np.ones(len(last))
    corners = np.diff(offsets)[inner] / np.diff(slopes)[inner]
    lines, along = np.concatenate([inner, first, last]), np.concatenate([corners, -ones, ones])
    scales = np.append(np.ones(len(inner)), np.zeros(2 * len(last)))
    weights = new((counting("corner", len(lines)),))

    def total(factors: Floats) -> Affine:
        return summed(weights * factors, elements[lines], argument.axes)

    equate("argument", argument - total(along))
    equate("scale", total(scales) - scale)
    return total(slopes[lines] * along - offsets[lines] * scales)
