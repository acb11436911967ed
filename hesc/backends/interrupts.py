"""Ctrl-C as an early time limit."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from hesc.backends.settings import Clock


@contextmanager
def stopping_on_interrupt(clock: Clock) -> Iterator[None]:
    """The first Ctrl-C stops the clock, so that the best design so far is returned. The next interrupts."""
    previous = signal.getsignal(signal.SIGINT)
    if (
        threading.current_thread() is not threading.main_thread()
        or previous is not signal.default_int_handler
    ):
        yield
        return

    def stop(*_: object) -> None:
        clock.stop()
        signal.signal(signal.SIGINT, previous)

    signal.signal(signal.SIGINT, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
