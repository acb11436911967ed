"""The JSON files that hesc writes, read back."""

import json
import os
from pathlib import Path
from typing import Any, NoReturn

from hesc.data.errors import DataError
from hesc.data.text import read_text
from hesc.errors import HescError
from hesc.limits import DATA_BYTES


def file_in(path: Path | str, name: str) -> Path:
    """The path itself, or the file `name` in it if it is a folder."""
    return Path(path, name) if os.path.isdir(path) else Path(path)


def read_object(file: Path, hint: str) -> dict[str, Any]:
    try:
        stored = json.loads(read_text(file, DATA_BYTES), parse_constant=_refuse_constant)
    except DataError as fault:
        raise HescError(f"error: {fault.message}\n  help: {hint}") from None
    except (ValueError, RecursionError) as fault:
        raise HescError(f"{file}: error: this is not JSON: {fault}\n  help: {hint}") from None
    if not isinstance(stored, dict):
        raise HescError(f"{file}: error: this JSON holds no object\n  help: {hint}")
    return stored


def refuse_newer(file: Path, stored: dict[str, Any], known_format: int) -> None:
    if isinstance(stored.get("format"), int) and stored["format"] > known_format:
        raise HescError(
            f"{file}: error: format {stored['format']} is newer than this hesc\n  help: upgrade hesc"
        )


def _refuse_constant(word: str) -> NoReturn:
    raise ValueError(f"{word} is no number")
