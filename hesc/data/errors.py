"""The error that a data file gives."""

from collections.abc import Iterator
from contextlib import contextmanager

from hesc.errors import HescError


class DataError(HescError):
    """A file that cannot be read as asked. `message` starts with its `place`: file, row and column."""

    def __init__(self, place: object, problem: str, hint: str | None = None) -> None:
        super().__init__(str(place), problem, hint)
        self.place = str(place)
        self.problem = problem
        self.message = f"{place}: {problem}"
        self.hint = hint

    def __str__(self) -> str:
        return f"{self.place}: error: {self.problem}" + (f"\n  help: {self.hint}" if self.hint else "")


@contextmanager
def refusing_damage(source: str, expected: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into a DataError."""
    try:
        yield
    except (HescError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in compiled code is no Exception.
        problem = f"the file is damaged, or is not {expected}"
        raise DataError(source, problem, "save it again, or save it as CSV") from error
