"""Numbers, comments and names as the emitters write them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hesc.compiler.arrays import Floats

Texts: TypeAlias = NDArray[Any]
"""An array of Python strings, on which `+` joins element by element."""


def number(value: float) -> str:
    """The shortest text that reads back as exactly `value`."""
    return repr(float(value) + 0.0).removesuffix(".0")


def numbers(values: Floats, write: Callable[[float], str] = number) -> Texts:
    # Tiled models repeat few values many times, so each is written once.
    distinct, which = np.unique(values, return_inverse=True)
    return texts(map(write, distinct.tolist()))[which]


def texts(strings: Iterable[str]) -> Texts:
    return np.array(list(strings), dtype=object)


def interleave(*fields: Texts | str) -> str:
    """The first element of each field, then the second of each, and so on. A plain string repeats."""
    count = next(len(field) for field in fields if not isinstance(field, str))
    grid = np.empty((count, len(fields)), dtype=object)
    for position, field in enumerate(fields):
        grid[:, position] = field
    return "".join(grid.ravel().tolist())


def one_line(text: str, width: int = 200) -> str:
    """Text that cannot leave a comment: no line breaks or control characters, and not too long."""
    line = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    return line if len(line) <= width else line[: width - 3] + "..."


def linear_text(terms: Sequence[tuple[float, str]], constant: float = 0.0, times: str = " ") -> str:
    """`2 x - y + 1`, from the pairs of coefficient and name."""
    parts = [(c, name if abs(c) == 1 else f"{number(abs(c))}{times}{name}") for c, name in terms]
    if constant or not parts:
        parts.append((constant, number(abs(constant))))
    text = " ".join(f"{'-' if c < 0 else '+'} {part}" for c, part in parts)
    return text[2:] if text[0] == "+" else "-" + text[2:]


class Namespace:
    """Hands out each name once. A name already taken gets `_2`, `_3` and so on."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._uses = dict.fromkeys(taken, 1)

    def claim(self, wanted: str) -> str:
        name = wanted
        while name in self._uses:
            self._uses[wanted] += 1
            name = f"{wanted}_{self._uses[wanted]}"
        self._uses[name] = 1
        return name
