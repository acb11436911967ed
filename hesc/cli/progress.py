"""The live line of round, bounds and gap, on standard error."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from hesc.backends.settings import Progress
from hesc.compiler.program import relative_gap

_SECONDS_BETWEEN_LOG_LINES = 2.0


@contextmanager
def progress_line() -> Iterator[Progress]:
    """A terminal gets one line, rewritten. A log gets the first round, and then a line every few seconds."""
    live, started, shown = sys.stderr.isatty(), time.monotonic(), -math.inf

    def show(method: str, number: int, bound: float, objective: float) -> None:
        nonlocal shown
        now = time.monotonic()
        if now - shown < (0.05 if live else _SECONDS_BETWEEN_LOG_LINES):
            return
        shown, gap = now, relative_gap(max(bound, objective), min(bound, objective))
        line = (
            f"{method}  round {number}  bound {_figure(bound, '.8g')}  best {_figure(objective, '.8g')}  "
            f"gap {_figure(gap, '.3%')}  {now - started:.1f} s"
        )
        print(f"\r{line}\033[K" if live else line, end="" if live else "\n", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        if live:
            print("\r\033[K", end="", file=sys.stderr, flush=True)


def _figure(value: float, style: str) -> str:
    return format(value, style) if math.isfinite(value) else "-"
