"""The error that a data file gives."""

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
