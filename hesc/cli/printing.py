"""Output that another program reads, whatever the terminal's encoding."""

import io
import json
import sys
from collections.abc import Mapping
from typing import Any


def print_json(document: Mapping[str, Any]) -> None:
    """JSON is UTF-8, so a stream that is not gets JSON's own escapes."""
    unicode = (sys.stdout.encoding or "").lower().replace("-", "") == "utf8"
    print(json.dumps(document, ensure_ascii=not unicode, allow_nan=False))


def print_source(text: str) -> None:
    """Redirected, it is the UTF-8 that `-o` would write."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")
    sys.stdout.write(text)
