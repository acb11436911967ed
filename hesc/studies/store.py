"""The finished points of a sweep, each in a file that is named after all that went into it."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from hesc.dsl.diagnostics import Origin
from hesc.errors import HescError
from hesc.files import write_text
from hesc.studies.documents import FORMAT
from hesc.studies.trials import Trial


class PointStore:
    """With no folder, points wait in the user's cache until their sweep is complete."""

    def __init__(self, folder: Path | str | None) -> None:
        self._temporary = folder is None
        cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        self._folder = Path(cache) / "hesc" / "points" if folder is None else Path(folder) / "points"

    def get(self, key: str) -> dict[str, Any] | None:
        """A point that is missing, damaged or of another format is solved again."""
        try:
            stored = json.loads(self._path(key).read_text(encoding="utf-8"))
            point: dict[str, Any] = stored["point"]
            return point if stored["format"] == FORMAT and stored["check"] == _digest(key, point) else None
        except (OSError, ValueError, LookupError, TypeError):
            return None

    def put(self, key: str, point: Mapping[str, Any]) -> None:
        stored = {"format": FORMAT, "check": _digest(key, point), "point": point}
        # A cache that cannot be written must not stop the sweep.
        with suppress(*([HescError] if self._temporary else [])):
            write_text(self._path(key), json.dumps(stored, ensure_ascii=False, allow_nan=False) + "\n")

    def release(self, keys: Iterable[str]) -> None:
        for key in keys if self._temporary else ():
            with suppress(OSError):
                self._path(key).unlink()

    def _path(self, key: str) -> Path:
        return self._folder / f"{key}.json"


def key_of(trial: Trial) -> str:
    """It changes with any number or name of the model or its data, any option, and hesc's version."""
    digest = hashlib.sha256(version("hesc").encode())
    for part in _parts(trial, {}):
        digest.update(len(part).to_bytes(8) + part)
    return digest.hexdigest()[:32]


def _digest(key: str, point: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps([key, point]).encode()).hexdigest()[:16]


def _parts(value: Any, seen: dict[int, int]) -> Iterator[bytes]:
    """All that a value holds, but for places in the text: a new comment changes no answer."""
    if isinstance(value, Origin):
        return
    if id(value) in seen:
        yield f"again {seen[id(value)]}".encode()
    elif is_dataclass(value):
        seen[id(value)] = len(seen)
        yield type(value).__name__.encode()
        for each in fields(value):
            yield from _parts(getattr(value, each.name), seen)
    elif sparse.issparse(value):
        yield from _parts((value.indptr, value.indices, value.data), seen)
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield from (f"{value.dtype} {value.shape}".encode(), value.tobytes())
    elif isinstance(value, Mapping):
        yield from _parts(list(value.items()), seen)
    elif isinstance(value, list | tuple | np.ndarray):
        items = value.ravel() if isinstance(value, np.ndarray) else value
        yield f"{len(items)} items".encode()
        for item in items:
            yield from _parts(item, seen)
    else:
        yield repr(value).encode()
