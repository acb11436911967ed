"""Names and where they are visible. A name gets its value when first asked for, so order is free."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias

from hesc.compiler import ir
from hesc.compiler.arrays import Axes, Axis, Ints
from hesc.compiler.elaboration.draft import Draft
from hesc.compiler.elaboration.frames import ROOT, Frame
from hesc.compiler.elaboration.members import Members
from hesc.compiler.elaboration.mistakes import Exhausted, Mistake, Unready
from hesc.compiler.elaboration.values import Array, Moment, Sets, Sheet
from hesc.dsl import syntax
from hesc.dsl.diagnostics import Diagnostic, ModelError, Origin, Span, error
from hesc.limits import STEPS

Kind: TypeAlias = Literal["top", "level", "device", "function", "branch", "local"]
UPPER_BLOCK = "the upper level"
TIME_AXIS = "the time axis"
"""What has no name of its own is declared under these, which no model can write."""


@dataclass(frozen=True, eq=False)
class Handle:
    """Instances of a device, or members of a level: `places` are iterations of the frame of `scope`."""

    scope: Scope
    places: Array


Value: TypeAlias = (
    Array | Handle | Sets | Moment | Sheet | ir.Uncertainty | ir.Time | syntax.Func | syntax.Device | None
)


@dataclass(frozen=True, eq=False)
class Posting:
    """A contribution to an account. `places` are the flat positions in `account` that it goes to."""

    node: syntax.Contribution
    scope: Scope
    account: Symbol
    places: Array
    amount: Callable[[], Array]
    """Evaluated when first asked for, since it may read other accounts."""


@dataclass(eq=False)
class Run:
    """All that one elaboration shares."""

    evaluate: Callable[[syntax.Expression, Scope], Value]
    statements: syntax.Block
    overrides: Mapping[str, object]
    draft: Draft = field(default_factory=Draft)
    worlds: list[World] = field(default_factory=list)
    symbols: list[Symbol] = field(default_factory=list)
    unopened: deque[Symbol] = field(default_factory=deque)
    """Levels, instances, branches and loops whose bodies are yet to be declared."""
    actions: list[tuple[syntax.Statement, Scope]] = field(default_factory=list)
    postponed: list[tuple[syntax.Node, Scope, Callable[[], None]]] = field(default_factory=list)
    copies: dict[Hashable, list[Symbol]] = field(default_factory=dict)
    """For each declaration outside the levels, its symbol in each world."""
    ledgers: dict[Hashable, list[Posting]] | None = None
    """Each account's contributions, once all are known."""
    has_lower: bool = False
    errors: dict[Hashable, Diagnostic] = field(default_factory=dict)
    trail: list[Symbol] = field(default_factory=list)
    steps_left: int = field(default_factory=lambda: STEPS.value)
    inputs: dict[str, Any] = field(default_factory=dict)
    """What one `read` keeps for the next, such as the files that are open."""
    _members: dict[int, Members] = field(default_factory=dict)

    def members(self, axis: Axis) -> Members:
        if id(axis) not in self._members:
            self._members[id(axis)] = Members(axis)
        return self._members[id(axis)]

    def spend(self, steps: int, node: syntax.Node) -> None:
        self.steps_left -= steps
        if self.steps_left < 0:
            raise Exhausted(
                Diagnostic(
                    "this takes too many steps to expand; does it contain or call itself?",
                    Origin(node.span),
                    STEPS.hint,
                )
            )

    def report(self, failure: ModelError) -> None:
        """Keep each error once, however many instances and levels meet it."""
        for each in failure.diagnostics:
            self.errors.setdefault((each.message, each.origin and each.origin.written), each)


@dataclass(eq=False)
class World:
    """The upper level or one `lower` block, with its own copy of what stands outside the levels.

    Iteration k of `frame` is the level numbered `first + k`.
    """

    name: str = ""
    frame: Frame = ROOT
    first: int = ir.UPPER
    top: Scope = field(init=False)
    body: Scope | None = None
    objectives: dict[int, syntax.Objective] = field(default_factory=dict)

    @property
    def is_upper(self) -> bool:
        return not self.name


@dataclass(frozen=True, eq=False)
class Wanted:
    """What the declaration in `frame` wants of a `read` that gives its value, or a term or factor of it."""

    axes: Axes
    frame: Frame
    as_labels: bool = False
    as_samples: bool = False


@dataclass(eq=False)
class Scope:
    """A `branch` declares its names in the scope around it. A `local` is a loop's, or an expression's own.

    `shared` text stands outside the levels. In a `lenient` scope, what is undefined becomes NaN.
    """

    run: Run
    world: World
    kind: Kind
    frame: Frame = ROOT
    parent: Scope | None = None
    path: str = ""
    instances: tuple[tuple[str, Span], ...] = ()
    shared: bool = True
    lenient: bool = False
    depth: int = 0
    wanted: Wanted | None = None
    size_arguments: Mapping[str, tuple[syntax.Argument, Scope]] = field(default_factory=dict)
    names: dict[str, list[Symbol]] = field(default_factory=dict)
    """A name has several symbols where instances take different branches."""
    undecided: dict[str, list[Symbol]] = field(default_factory=dict)
    """The `if` statements that may yet declare a name."""

    def inner(self, kind: Kind = "local", **changes: Any) -> Scope:
        return replace(self, kind=kind, **{"parent": self, "names": {}, "undecided": {}, **changes})

    def selecting(self, iterations: Ints, kind: Kind = "local") -> Scope:
        return self.inner(kind, frame=self.frame.selecting(iterations))

    @property
    def home(self) -> Scope:
        return self.parent.home if self.kind == "branch" and self.parent else self

    @property
    def is_idle(self) -> bool:
        """Whether this is the upper level's copy of text that the lower levels run."""
        return self.shared and self.world.is_upper and self.run.has_lower

    @property
    def draft(self) -> Draft:
        return self.run.draft

    @property
    def levels(self) -> Ints:
        """The level of each iteration."""
        return self.world.first + self.frame.iterations_in(self.world.frame)

    def evaluate(self, node: syntax.Expression) -> Value:
        return self.run.evaluate(node, self)

    def own(self, name: str) -> list[Symbol]:
        for branch in self.undecided.get(name, ()):
            if not branch.is_pending:
                branch.value()
        return self.names.get(name, [])

    def bind(self, name: syntax.Name, value: Value) -> None:
        self.names[name.name] = [Symbol(name.name, name, self, lambda _: value)]

    def qualified(self, name: str) -> str:
        """The path of a name declared here. One that the level's own name hides goes under `model`."""
        path, world = self.path + name, self.world
        head = path.partition(".")[0]
        if self.shared and world.body and head in world.body.names and head in world.top.names:
            path = f"model.{path}"
        return path if world.is_upper else f"{world.name}.{path}"

    def origin(self, node: syntax.Node) -> Origin:
        return Origin(node.span, self.instances)

    def error(self, message: str, node: syntax.Node, hint: str = "") -> ModelError:
        return error(message, self.origin(node), hint)

    def warn(self, message: str, node: syntax.Node) -> None:
        self.draft.warnings[f"{self.origin(node).written}: warning: {message}"] = None

    @contextmanager
    def blaming(self, node: syntax.Node) -> Iterator[None]:
        try:
            yield
        except Mistake as mistake:
            raise self.error(mistake.message, node, mistake.hint) from None

    @contextmanager
    def reporting(self, node: syntax.Node) -> Iterator[None]:
        """Note an error and go on, so that one run finds them all."""
        try:
            with self.blaming(node):
                yield
        except Exhausted:
            raise
        except ModelError as failure:
            self.run.report(failure)
        except RecursionError:
            hint = "declare each name before its use, or use a set and a sum"
            message = "this rests on too long a chain of definitions"
            raise Exhausted(Diagnostic(message, self.origin(node), hint)) from None


@dataclass(eq=False)
class Symbol:
    name: str
    node: syntax.Node
    scope: Scope
    compute: Callable[[Symbol], Value]
    argument: tuple[syntax.Expression, Scope] | None = None
    """For a device's argument, the text that was passed and the scope that it stands in."""
    is_pending: bool = False
    is_known: bool = False
    _value: Value = None
    _failure: ModelError | None = None

    @property
    def key(self) -> Hashable:
        """The same for each world's copy of a declaration."""
        return self.node, self.scope.path, None if self.scope.shared else self.scope.world

    def value(self) -> Value:
        if self._failure is not None:
            raise self._failure.with_traceback(None)
        if self.is_pending:
            raise self._circle()
        if not self.is_known:
            self._work_out()
        return self._value

    def forget_failure(self) -> None:
        self._failure = None

    def _work_out(self) -> None:
        self.is_pending = True
        self.scope.run.trail.append(self)
        try:
            with self.scope.blaming(self.node):
                self._value = self.compute(self)
            self.is_known = True
        except ModelError as failure:
            self._failure = None if isinstance(failure, Unready) else failure
            raise
        finally:
            self.is_pending = False
            self.scope.run.trail.pop()

    def _circle(self) -> Unready:
        trail = self.scope.run.trail
        circle = trail[trail.index(self) :]
        start = circle.index(min(circle, key=lambda symbol: (symbol.node.span.start, symbol.scope.path)))
        names = [symbol.scope.path + symbol.name for symbol in circle[start:] + circle[: start + 1]]
        origin = circle[start].scope.origin(circle[start].node)
        hint = "to let a value depend on itself, declare a `var` and write a constraint"
        return Unready(Diagnostic(f"a circular definition: {' → '.join(names)}", origin, hint))


def seen_from(value: Value, iterations: Ints) -> Value:
    if isinstance(value, Handle):
        return Handle(value.scope, value.places.seen_from(iterations))
    if isinstance(value, Moment):
        return Moment(tuple(each.seen_from(iterations) for each in value.members))
    return value.seen_from(iterations) if isinstance(value, Array) else value


def kind_of(value: Value) -> str:
    match value:
        case Array():
            return "text" if value.is_text else "an array" if value.axes else "a number"
        case Handle():
            return "a level" if value.scope.kind == "level" else "an instance of a device"
        case None:
            return "`none`"
    kinds: dict[type, str] = {
        Sets: "a set",
        Moment: "a subscript only (for numbers, write `s in period, t in timestep`)",
        Sheet: "a table",
        syntax.Func: "a function",
        syntax.Device: "a device",
    }
    return kinds.get(type(value), "a set of distributions")
