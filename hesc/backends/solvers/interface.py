"""What a back end must do, what it may also do, and how a method asks for either."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, TypeAlias, TypedDict

from hesc.compiler.arrays import Bools, Floats, Ints, Matrix
from hesc.compiler.program import Program
from hesc.dsl.diagnostics import did_you_mean
from hesc.errors import HescError

Capability: TypeAlias = Literal[
    "bases",
    "rays",
    "interior_point",
    "start",
    "lazy_constraints",
    "sos1",
    "indicators",
    "products",
    "columns",
]
Ending: TypeAlias = Literal["optimal", "infeasible", "unbounded", "stopped", "failed"]
"""`stopped` is by a limit or on request. `failed` includes "infeasible or unbounded"."""
Rows: TypeAlias = tuple[Matrix, Floats, Floats]
"""A matrix with its lower and upper limits."""


class Hints(TypedDict, total=False):
    """Tuning that means the same to every solver. A solver ignores what it has no setting for."""

    presolve: Literal["auto", "on", "off"]
    algorithm: Literal["auto", "dual", "primal", "interior"]
    crossover: bool
    pricing: Literal["auto", "devex"]
    primal_tolerance: float
    dual_tolerance: float
    integer_tolerance: float
    absolute_gap: float
    target: float
    """Stop at a point whose objective is this low."""
    heuristics: bool
    """Whether the costly ones run, such as those that solve smaller MILPs."""
    restarts: bool
    strong_branching: bool
    symmetry: bool
    seed: int


@dataclass(frozen=True)
class Callbacks:
    """Called during a mixed-integer solve. What one raises stops the solve, and is raised after it."""

    incumbent: Callable[[Floats], None] | None = None
    """Told each better point."""
    progress: Callable[[float, float], None] | None = None
    """Told the best objective and the bound, now and then."""
    lazy: Callable[[Floats], Rows | None] | None = None
    """Given a point with whole integers, returns rows that cut it off, or None to accept it.

    It may be asked about a point again, and must then answer alike. The rows last for one solve.
    """


class Refused(HescError):
    """The solver does not take a figure of the program."""


def unknown_option(solver: str, key: str, known: Iterable[str]) -> HescError:
    hint = did_you_mean(key, list(known)) or f"--solver-option takes the names in the manual of {solver}"
    return HescError(f"error: {solver} has no option `{key}`\n  help: {hint}")


def bad_value(solver: str, key: str, value: object, wanted: str | None = None) -> HescError:
    hint = f"give {wanted}" if wanted else f"the manual of {solver} lists its values"
    return HescError(f"error: the option `{key}` of {solver} cannot be `{value}`\n  help: {hint}")


class Backend(ABC):
    """One program in one solver. `options` are the user's, in the solver's own names, and override hints."""

    capabilities: ClassVar[frozenset[Capability]]

    @classmethod
    @abstractmethod
    def checked_options(cls, options: Mapping[str, Any]) -> dict[str, Any]:
        """The options with the types that the solver wants, or an error. Values may come as text."""

    @abstractmethod
    def __init__(self, program: Program, options: Mapping[str, Any]) -> None: ...

    @abstractmethod
    def tune(self, hints: Hints) -> None: ...

    @abstractmethod
    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None: ...

    @abstractmethod
    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None: ...

    @abstractmethod
    def set_cost(self, columns: Ints, cost: Floats) -> None: ...

    @abstractmethod
    def add_rows(self, matrix: Matrix, lower: Floats, upper: Floats) -> None: ...

    @abstractmethod
    def delete_rows(self, rows: Ints) -> None: ...

    @abstractmethod
    def reset(self) -> None:
        """Forget the basis and the last point."""

    @abstractmethod
    def run(
        self, seconds: float, gap: float, stop: Callable[[], bool] | None, callbacks: Callbacks
    ) -> Ending:
        """Solve for at most `seconds`, and only until `stop()`. Neither that nor the callbacks raise."""

    @abstractmethod
    def values(self) -> Floats | None:
        """The last run's point, if it is feasible."""

    @abstractmethod
    def objective(self) -> float: ...

    @abstractmethod
    def bound(self) -> float:
        """What the last branch and bound proved."""

    @abstractmethod
    def duals(self) -> tuple[Floats, Floats]:
        """Of an LP's optimum: the objective's slope in the active bound of each row, and of each column."""

    @abstractmethod
    def iterations(self) -> int:
        """The simplex iterations of the last run."""

    # The rest is there where `capabilities` says so. `Session` describes each.

    def add_columns(self, matrix: Matrix, cost: Floats, lower: Floats, upper: Floats) -> None:
        raise NotImplementedError

    def basis(self) -> Any:
        raise NotImplementedError

    def set_basis(self, basis: Any) -> None:
        raise NotImplementedError

    def basic(self) -> tuple[Bools, Bools]:
        raise NotImplementedError

    def dual_ray(self) -> Floats | None:
        raise NotImplementedError

    def set_start(self, values: Floats) -> None:
        raise NotImplementedError

    def add_sos1(self, groups: Ints) -> None:
        raise NotImplementedError

    def add_indicators(self, switches: Ints, on: bool, matrix: Matrix, upper: Floats) -> None:
        raise NotImplementedError

    def add_products(self, results: Ints, left: Ints, right: Ints) -> None:
        raise NotImplementedError
