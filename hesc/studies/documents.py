"""What the results of all studies share."""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any, TypeAlias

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
