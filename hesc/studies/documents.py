"""What the results of all studies share."""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, TypeAlias

from hesc.data.errors import DataError
from hesc.data.text import read_text
from hesc.errors import HescError
from hesc.limits import DATA_BYTES

FORMAT = 1

Tell: TypeAlias = Callable[[str], None]
"""Told in a line of text whenever a study has finished a solve."""


def silent(line: str) -> None:
    """Tell no one."""


@dataclass(frozen=True, eq=False)
class Document:
    """A result whose fields are the keys of `--json`."""

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, **asdict(self)}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), ensure_ascii=False, allow_nan=False)


def read_object(path: Path, hint: str) -> dict[str, Any]:
    try:
        stored = json.loads(read_text(path, DATA_BYTES))
    except DataError as fault:
        raise HescError(f"error: {fault.message}\n  help: {hint}") from None
    except (ValueError, RecursionError) as fault:
        raise HescError(f"{path}: error: this is not JSON: {fault}\n  help: {hint}") from None
    if not isinstance(stored, dict):
        raise HescError(f"{path}: error: this JSON holds no object\n  help: {hint}")
    return stored
