"""Bytes and text of users' files, in whatever encoding they were saved."""

from pathlib import Path

from hesc.data.errors import DataError
from hesc.limits import DATA_BYTES, Limit


def read_text(path: Path | str, limit: Limit = DATA_BYTES) -> str:
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise DataError(path, f"cannot read this file: {error.strerror}", "check the path") from None
    if len(data) > limit.value:
        raise DataError(path, "the file is too large", limit.hint)
    return data.decode("utf-8-sig", "replace").replace("\r\n", "\n")
