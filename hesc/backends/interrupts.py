"""Ctrl-C as an early time limit."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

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


@contextmanager
def holding_interrupts() -> Iterator[list[BaseException]]:
    """Ctrl-C is handled at once, but what its handler raises waits in the list until the block has ended."""
    handler: Any = signal.getsignal(signal.SIGINT)
    held: list[BaseException] = []
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield held
        return

    def hold(*arguments: object) -> None:
        nonlocal handler
        try:
            handler(*arguments)
        except BaseException as raised:
            held.append(raised)
        # The handler may have put another in its place.
        if (successor := signal.signal(signal.SIGINT, hold)) is not hold:
            handler = successor

    signal.signal(signal.SIGINT, hold)
    try:
        yield held
    finally:
        signal.signal(signal.SIGINT, handler)
    if held:
        raise held[0]
