"""Writing files so that an interruption never leaves half of one."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hesc.errors import HescError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` once the block has ended well."""
    scratch = path.parent / f".{os.getpid()}.{path.name}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise _cannot_write(path, error.strerror) from None


def write_text(path: Path, text: str, encoding: str = "utf-8") -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding=encoding, newline="")


def require_writable(path: Path, *, folder: bool = False) -> None:
    """Refuse a place that cannot take a file, or a folder, before any work is done for it."""
    try:
        nearest = next(each for each in (path, *path.absolute().parents) if each.exists())
    except OSError as error:
        raise _cannot_write(path, error.strerror) from None
    if nearest == path and not folder:
        if path.is_dir():
            raise _cannot_write(path, "it is a folder")
    elif not nearest.is_dir():
        raise _cannot_write(path, f"`{nearest.name}` is a file, not a folder")
    elif not os.access(nearest, os.W_OK):
        raise _cannot_write(path, "permission denied")


def _cannot_write(path: Path, reason: str | None) -> HescError:
    return HescError(f"{path}: error: cannot write here: {reason}\n  help: choose another path")
