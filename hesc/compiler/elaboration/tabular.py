"""A table's values as an array: laid over declared axes, or a list that remembers its table until it is.

The readers are imported where they are used, so that a model without tables starts quickly.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hesc.compiler import ir
from hesc.compiler.arrays import Axes, Ints
from hesc.compiler.elaboration import algebra
from hesc.compiler.elaboration.mistakes import Mistake, Unready, within
from hesc.compiler.elaboration.scopes import TIME_AXIS, Scope
from hesc.compiler.elaboration.values import Array, Sheet, list_axes, members_array
from hesc.data.errors import DataError
from hesc.dsl import syntax
from hesc.limits import ARRAY_SIZE

if TYPE_CHECKING:
    from hesc.data.labels import Dimension
    from hesc.data.matching import Match
    from hesc.data.sources import Source
    from hesc.data.tables import Table

_ZONE_HINT = 'move both to one clock, as with zone = "Asia/Shanghai" in `read`'


@contextmanager
def as_mistakes() -> Iterator[None]:
    try:
        yield
    except DataError as failure:
        raise Mistake(failure.message, failure.hint or "") from None


@dataclass(eq=False)
class Reading:
    """The cells that one `read` chose, or that were given from Python."""

    table: Table
    source: Source
    default: Array | None
    node: syntax.Node
    scope: Scope
    _listed: NDArray[Any] | None = None

    def place(self, position: int) -> str:
        return self.table.place(position)

    def is_unchanged(self, array: Array) -> bool:
        return self._listed is not None and np.may_share_memory(array.values, self._listed)

    def match(self, axes: Axes, as_samples: bool = False) -> Match:
        from hesc.data.grid import fold
        from hesc.data.matching import match

        top = self.scope.run.worlds[0].top
        sets = {fold(name) for name, symbols in top.names.items() if isinstance(symbols[0].node, syntax.Set)}
        with as_mistakes():
            return match(self.table, dimensions_of(axes, self.scope), sets, as_samples)

    def over(self, axes: Axes, found: Match) -> Array:
        """The values where `found` puts them. Only those that are used need be there."""
        self._accept(found)
        positions = found.positions
        values = self.table.values.ravel()[positions]
        if (gaps := self.table.gaps.ravel()[positions] | (positions < 0)).any():
            if self.default is None:
                with as_mistakes():
                    raise self.table.gap_error(int(positions[gaps].min()))
            axes_of_default = (
                axes[len(axes) - self.default.values.ndim + 1 :] if self.default.is_list else axes
            )
            default = algebra.arrange(algebra.fit(self.default, axes_of_default, "what is read"), axes)
            values = np.where(gaps, default.values[0], values)
        return Array(axes, _tidy(values)[None])

    def as_list(self, is_checked: bool = False) -> Array:
        table = self.table
        within(ARRAY_SIZE, table.values.size, "numbers")
        with as_mistakes():
            if not is_checked:
                table.check_as_list()
            if self.default is None:
                table.check_no_gaps()
        values = table.values.ravel()
        if self.default is not None and (gaps := table.gaps.ravel()).any():
            if self.default.axes:
                hint = "read it into a parameter of its own, as in `param p[Plant] = read(…)`"
                raise Mistake(
                    "`default` is an array, but the axes of what is read are not declared here", hint
                )
            values = np.where(gaps, self.default.values[0], values)
        listed = replace(Array.listing(_tidy(values)), tables=(self,))
        self._listed = listed.values
        return listed

    def fit(self, array: Array, axes: Axes, as_samples: bool = False) -> tuple[Array, Ints]:
        """Lay a list that came from this table over the axes, and say where each element was in it."""
        found = self.match(axes, as_samples)
        axes = list_axes(found.positions.shape[:1]) + axes if as_samples else axes
        for other in array.tables[1:]:
            assert isinstance(other, Reading)
            its = other.match(axes[as_samples:], as_samples)
            if not np.array_equal(its.positions, found.positions):
                problem = (
                    f"{self.source.name} and {other.source.name} do not list their values in the same order"
                )
                raise Mistake(problem, "read each into a parameter with declared axes, and combine those")
            other._accept(its)
        if (found.positions < 0).any():
            if not self.is_unchanged(array):
                hint = "read it into a parameter with declared axes, and calculate with that"
                raise Mistake(f"{self.source.name} lacks members, whose `default` cannot be used here", hint)
            return self.over(axes, found), found.positions
        self._accept(found)
        entries = array.size * np.arange(len(array.values)).reshape(-1, *[1] * len(axes))
        return array.pluck(Array(axes, entries + found.positions, pick=array.pick)), found.positions

    def _accept(self, found: Match) -> None:
        from hesc.data.timeline import check_zones

        for warning in found.warnings:
            self.scope.warn(warning, self.node)
        if found.is_timed and self.table.timeline is not None:
            series = self.scope.run.inputs.setdefault("series", {})
            series[self.table.raw.source, self.table.request.zone] = self.table.timeline
            with as_mistakes():
                check_zones([(name, zone, line) for (name, zone), line in series.items()], _ZONE_HINT)


def _tidy(values: NDArray[Any]) -> NDArray[Any]:
    return members_array(values.ravel().tolist()).reshape(values.shape) if values.dtype == object else values


def dimensions_of(axes: Axes, scope: Scope) -> list[Dimension]:
    from hesc.data.labels import Dimension

    time = _time_among(axes, scope)
    known = scope.run.inputs.setdefault("dimensions", {})
    dimensions = []
    for axis in axes:
        hours = time.durations if time and axis == time.axis else None
        is_periods = bool(time and axis == time.periods)
        key = id(axis.members), axis.name, hours is None, is_periods
        dimensions.append(known.setdefault(key, Dimension(axis.name, axis.members, hours, is_periods)))
    return dimensions


def _time_among(axes: Axes, scope: Scope) -> ir.Time | None:
    """The time axis, if it is one of these. Its own steps and weights may be what is being read."""
    for symbol in scope.run.worlds[0].top.own(TIME_AXIS):
        if isinstance(symbol.node, syntax.Time) and any(axis.name == symbol.node.name.name for axis in axes):
            with suppress(Unready):
                return time if isinstance(time := symbol.value(), ir.Time) else None
    return None


def from_python(given: Any, axes: Axes, node: syntax.Param, scope: Scope) -> Array | Sheet:
    """A pandas or xarray object, or a masked array, as a parameter's value or in place of a file."""
    from hesc.data.raw import Kind
    from hesc.data.sources import Source
    from hesc.data.tables import Request, select

    source = Source(f"the value given for `{node.name.name}`", given)

    def reading() -> Reading:
        with as_mistakes():
            raw = source.table()
            is_text = Kind.NUMBER not in raw.kinds[raw.index :] and Kind.TEXT in raw.kinds[raw.index :]
            return Reading(select(source, Request(as_labels=is_text)), source, None, node.name, scope)

    def listed() -> Array:
        found = reading()
        shape = (
            given.shape if getattr(given, "size", 0) == found.table.values.size else found.table.values.shape
        )
        array = found.as_list()
        shape = shape[:1] if shape[1:] == (1,) else shape
        return replace(array, axes=list_axes(shape), values=array.values.reshape(1, *shape))

    if axes:
        found = reading()
        return found.over(axes, found.match(axes))
    if getattr(given, "ndim", 0) == 1:
        with suppress(Mistake):  # With gaps it can still stand for a file that `read` fills.
            return listed()
    return Sheet(source, listed)
