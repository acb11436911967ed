"""The IR: a whole model as sparse arrays over one space of columns.

Every scalar unknown is a column: decisions of all levels, random variables, each lower level's optimal
value, and the result of each non-linear operation. Everything else is affine in the columns. A lower
level stands here once, however many samples it will run on. Passes append columns and never renumber
them, so a point of a later problem begins with a point of the earlier one.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hesc.compiler.arrays import Affine, Axes, Axis, Bools, Floats, Ints, label
from hesc.compiler.formulas import Operation
from hesc.compiler.nonlinear import Change as Change
from hesc.compiler.nonlinear import Condition as Condition
from hesc.compiler.nonlinear import Construct as Construct
from hesc.compiler.nonlinear import Definition as Definition
from hesc.compiler.nonlinear import Direction as Direction
from hesc.compiler.nonlinear import Function as Function
from hesc.compiler.nonlinear import Magnitudes as Magnitudes
from hesc.compiler.nonlinear import Range as Range
from hesc.compiler.nonlinear import Restate as Restate
from hesc.compiler.time_axis import Time as Time
from hesc.compiler.uncertainty import Samples as Samples
from hesc.compiler.uncertainty import Uncertainty as Uncertainty
from hesc.dsl.diagnostics import Origin

UPPER = 0
"""The index of the upper level. Lower levels follow it."""
NATURE = -1
"""The owner of the random variables."""

Role: TypeAlias = Literal["decision", "random", "value", "dual", "defined", "auxiliary"]
"""`value` is a lower level's optimum, `dual` a dual of its constraint, `defined` a definition's target and
`auxiliary` a pass's own."""


@dataclass(frozen=True, eq=False)
class Variable:
    """A named array of columns, in row-major order. Each column is in exactly one.

    Names are paths as the upper level writes them: `line`, `pv.capacity`, `dispatch.battery.charge`.
    The indices of instances and of levels become leading axes. A defined array is named by its source text.
    """

    name: str
    axes: Axes
    columns: Ints
    role: Role
    origin: Origin
    per_sample: bool = False
    """Set by a pass on upper-level columns, its own or once defined, that differ from sample to sample."""


@dataclass(frozen=True)
class Limit:
    """The one number that a side of a constraint is written as."""

    value: float
    on_right: bool


@dataclass(frozen=True, eq=False)
class Restatement:
    """How a pass's rows repeat a constraint, which is owed their duals.

    The right sides of `rows` rise by `weights` for each unit on those of `elements` of the constraint with
    that number. They do not at a point where `unless` is above zero.
    """

    rows: Ints
    constraint: int
    elements: Ints
    weights: Floats
    unless: Affine | None = None

    def factors(self, points: Floats) -> Floats:
        return self.weights if self.unless is None else self.weights * ~(self.unless.at(points) > 1e-7)


@dataclass(frozen=True, eq=False)
class Constraint:
    """`body <= 0`, `body >= 0` or `body == 0`, where the body is the left side less the right.

    `name` is the label's path, such as `risk` or `dispatch.battery.dynamics`; it is made up where there
    is no label. Several constraints may share one: the two halves of a chain, say.
    """

    name: str
    level: int
    body: Affine
    relation: Literal["<=", ">=", "=="]
    origin: Origin
    labelled: bool = False
    limit: Limit | None = None
    restates: tuple[Restatement, ...] = ()
    duals: Ints | None = None
    """The lower level's columns that stand for the rows' duals, where the model mentions those."""

    @property
    def limits(self) -> tuple[Floats, Floats]:
        """The range allowed to `body.matrix @ columns`."""
        side, endless = -self.body.constant, np.full(self.body.size, np.inf)
        return -endless if self.relation == "<=" else side, endless if self.relation == ">=" else side


Measure: TypeAlias = Literal["expectation", "worst", "cvar", "value_at_risk", "shortfall", "probability"]


@dataclass(frozen=True, eq=False)
class Risk(Definition):
    """`target`, one upper-level column, is a measure of `loss` at its worst over a set of distributions.

    `loss` has one element, except for `probability`, whose event is that all its elements are at most
    zero and that the level `feasible`, if there is one, has a feasible point. `pain` has the rows
    (slope, intercept). `lipschitz` is the modeller's constant, an expression in upper-level columns.
    """

    target: Ints
    measure: Measure
    loss: Affine
    over: Uncertainty
    origin: Origin
    level: float = 0.0
    allowed: float = 0.0
    pain: tuple[tuple[float, float], ...] = ((1.0, 0.0), (0.0, 0.0))
    lipschitz: Affine | None = None
    feasible: int | None = None

    @property
    def arguments(self) -> tuple[Affine, ...]:
        return (self.loss,) if self.lipschitz is None else (self.loss, self.lipschitz)

    def with_arguments(self, change: Change) -> Self:
        lipschitz = None if self.lipschitz is None else change(self.lipschitz)
        return replace(self, loss=change(self.loss), lipschitz=lipschitz)

    def bounds(self, range_of: Callable[[Affine], Range]) -> Range:
        if self.measure == "probability":
            return np.zeros(1), np.ones(1)
        if self.measure == "shortfall":
            return np.full(1, -np.inf), np.full(1, np.inf)
        return range_of(self.loss)

    def monotonicity(self, down: Bools, up: Bools, declared: Range) -> Iterator[Direction]:
        if self.measure == "probability":
            yield self.loss, True, False
        else:
            yield self.loss, bool(down[0] or not up[0]), bool(up[0])
        if self.lipschitz is not None:
            yield self.lipschitz, True, False


@dataclass(frozen=True, eq=False)
class Level:
    """A level. Each member of an indexed lower level is one, named like `site[2]`.

    `value` is the column, owned by the upper level, that stands for a lower level's optimum.
    """

    name: str
    objective: Affine
    maximize: bool
    origin: Origin
    value: int | None = None

    @property
    def sign(self) -> float:
        """The factor that turns the objective into one to minimise."""
        return -1.0 if self.maximize else 1.0


@dataclass(frozen=True, eq=False)
class Expression:
    """A `let` or an account, under its path, to be reported with the result."""

    name: str
    body: Affine
    origin: Origin
    kind: Literal["let", "account"] = "let"
    contributions: tuple[tuple[str, Affine], ...] = ()
    """For an account: what each instance or level adds, over the account's axes. They sum to `body`."""


@dataclass(frozen=True, eq=False)
class Parameter:
    """The value that a top-level parameter took, shaped by its axes. `within` is its declared range, flat.

    `among` is the set that its values are declared to be members of.
    """

    axes: Axes
    values: NDArray[Any]
    within: tuple[Floats, Floats] | None = None
    among: Axis | None = None


@dataclass(frozen=True, eq=False)
class AgentEntry:
    """A line `key = value` or `key name = value` of an agent block. Numbers are constant expressions."""

    key: str
    name: str | None
    value: Affine | str | bool | Uncertainty | Level
    origin: Origin


@dataclass(frozen=True, eq=False)
class Agent:
    name: str
    entries: tuple[AgentEntry, ...]
    origin: Origin


@dataclass(frozen=True, eq=False)
class Problem:
    """A model. `lower`, `upper`, `integer` and `owner` have an entry for each column.

    The bounds are the constant ones; a bound that is an expression is a constraint. A definition's
    arguments mention only the targets of earlier definitions.
    """

    lower: Floats
    upper: Floats
    integer: Bools
    owner: Ints
    variables: tuple[Variable, ...]
    levels: tuple[Level, ...]
    constraints: tuple[Constraint, ...]
    definitions: tuple[Definition, ...] = ()
    conditions: tuple[Condition, ...] = ()
    expressions: tuple[Expression, ...] = ()
    uncertainties: tuple[Uncertainty, ...] = ()
    time: Time | None = None
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    agents: tuple[Agent, ...] = ()
    formulas: tuple[Expression, ...] = ()
    """The `let`s that are not linear. Their bodies also mention the targets of `operations`."""
    operations: tuple[Operation, ...] = ()
    warnings: tuple[str, ...] = ()
    """What is allowed but probably not meant, each with its place."""

    @property
    def width(self) -> int:
        return len(self.owner)

    @property
    def lower_levels(self) -> range:
        return range(UPPER + 1, len(self.levels))

    @property
    def risks(self) -> tuple[Risk, ...]:
        return tuple(definition for definition in self.definitions if isinstance(definition, Risk))

    def variable_of(self, column: int) -> Variable:
        return self.variables[int(self._places[0][column])]

    def name_of(self, column: int) -> str:
        variable = self.variable_of(column)
        return label(variable.name, variable.axes, int(self._places[1][column]))

    def has_role(self, *roles: Role) -> Bools:
        """A mask of the columns with any of these roles."""
        return np.array([variable.role in roles for variable in self.variables], bool)[self._places[0]]

    @cached_property
    def _places(self) -> tuple[Ints, Ints]:
        variable, position = np.zeros((2, self.width), np.int64)
        for number, each in enumerate(self.variables):
            variable[each.columns] = number
            position[each.columns] = np.arange(len(each.columns))
        return variable, position
