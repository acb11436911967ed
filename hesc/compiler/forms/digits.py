"""Integer columns written in binaries, once for all the products that they enter."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hesc.compiler.arrays import Affine, Axis, Bools, Floats, Ints
from hesc.compiler.builder import Site, counting, part_of, pick, summed
from hesc.compiler.forms.workspace import Workspace
from hesc.compiler.ir import UPPER

SMALL_RANGE = 4
"""Up to this many steps an integer is enumerated: bit k says that it is at least k above its least value."""
_WIDEST_RANGE = 1e9
"""With digits of 1e12 in a row, HiGHS has called wrong points optimal."""


@dataclass(frozen=True, eq=False)
class Expansion:
    """Integer i is `least[i] + sum(weights[k] * (v[bits[i, k]] - shift[i]))`, and has `span` steps.

    An integer of one step is its own bit, and `shift` is then its least value.
    """

    span: int
    least: Floats
    bits: Ints
    shift: Floats

    @property
    def weights(self) -> Floats:
        return _weights(self.span)

    def binaries(self, like: Affine) -> Affine:
        """The bits over the axes of `like`, which has an element for each integer, and a last axis."""
        count = self.bits.shape[1]
        axes = (*like.axes, counting("bit", count)) if count != 1 else like.axes
        return Affine.of_columns(axes, self.bits.ravel()) - np.repeat(self.shift, count)


def _weights(span: int) -> Floats:
    """Powers of two, the last cut so that they sum to `span`: the relaxation is then the convex hull."""
    if span <= SMALL_RANGE:
        return np.ones(span)
    powers = 2.0 ** np.arange(span.bit_length() - 1)
    return np.append(powers, span - powers.sum())


class Digits:
    """The bits of an upper-level integer belong to the upper level, whichever level multiplies by it."""

    def __init__(self, work: Workspace) -> None:
        self._work = work
        self._tables: dict[int, tuple[Floats, Ints, Ints]] = {}

    def expand(self, site: Site, columns: Ints) -> list[tuple[Bools, Expansion]]:
        """Expansions of `columns`, which may repeat: one for each span, with a mask of its columns."""
        homes = np.where(self._work.problem.owner[columns] == UPPER, UPPER, site.level)
        least, spans, first_bit = np.zeros(len(columns)), np.zeros_like(columns), np.zeros_like(columns)
        for home in np.unique(homes).tolist():
            here = homes == home
            table = self._table(replace(site, level=home), columns[here])
            least[here], spans[here], first_bit[here] = (part[columns[here]] for part in table)
        found = []
        for span in np.unique(spans).tolist():
            mask = spans == span
            bits = first_bit[mask, None] + np.arange(len(_weights(span)))
            found.append((mask, Expansion(span, least[mask], bits, least[mask] * (span == 1))))
        return found

    def _table(self, site: Site, columns: Ints) -> tuple[Floats, Ints, Ints]:
        """The least value, span and first bit of every column, filled in for `columns`."""
        problem = self._work.problem
        if site.level not in self._tables:
            self._tables[site.level] = (
                np.zeros(problem.width),
                np.full(problem.width, -1),
                np.arange(problem.width),
            )
        table = self._tables[site.level]
        new = np.zeros(problem.width, bool)
        new[columns] = table[1][columns] < 0
        for variable in problem.variables:
            for random in (False, True):
                positions = np.flatnonzero(
                    new[variable.columns] & (self._work.random[variable.columns] == random)
                )
                if len(positions):
                    integers = Affine.of_columns(
                        part_of(variable.axes, positions), variable.columns[positions]
                    )
                    self._write(replace(site, name=variable.name, random=random), integers)
        return table

    def _write(self, site: Site, integers: Affine) -> None:
        builder, big_ms = self._work.builder, self._work.big_ms
        least, most = big_ms.bounds.range_of(integers, site.level)
        for end, bound in ((-integers, -least), (integers, most)):
            if np.isinf(bound).any():
                big_ms.report_missing(site, end, int(np.argmax(bound)))
        widths = most - least
        if np.isfinite(widths).all() and widths.max() > _WIDEST_RANGE:
            widest = int(np.argmax(widths))
            big_ms.report_too_wide(site, int(integers.matrix.indices[widest]), widths[widest], _WIDEST_RANGE)
        if widths.max() > _WIDEST_RANGE:
            least = most = np.zeros(integers.size)
        least = np.ceil(least - 1e-6)
        spans = np.maximum(np.floor(most + 1e-6) - least, 0).astype(np.int64)
        columns = integers.matrix.indices
        all_least, all_spans, first_bit = self._tables[site.level]
        all_least[columns], all_spans[columns] = least, spans
        # An integer that serves as its own bit must be held to the range that was derived for it.
        declared_least, declared_most = self._work.declared_range(integers)
        steps = integers - least
        builder.require(site, "least", pick((spans <= 1) & (declared_least < least), steps)[0], ">=")
        builder.require(
            site,
            "most",
            pick((spans <= 1) & (declared_most > least + spans), steps - spans.astype(float))[0],
            "<=",
        )
        for span in np.unique(spans[spans > 1]).tolist():
            first_bit[columns[spans == span]] = self._add_bits(site, pick(spans == span, steps)[0], span)

    def _add_bits(self, site: Site, steps: Affine, span: int) -> Ints:
        builder, weights = self._work.builder, _weights(span)
        axis = counting("bit", len(weights))
        bits = builder.binaries(site, "bit", (*steps.axes, axis))
        positions = np.arange(bits.size).reshape(steps.size, -1)
        total = summed(bits * np.tile(weights, steps.size), positions.ravel() // len(weights), steps.axes)
        builder.require(site, "bits", steps - total, "==")
        if span <= SMALL_RANGE:
            axes = (*steps.axes, Axis("bit", axis.members[1:]))
            later, earlier = (
                bits.take(positions[:, 1:].ravel(), axes),
                bits.take(positions[:, :-1].ravel(), axes),
            )
            builder.require(site, "bit_order", later - earlier, "<=")
        first: Ints = bits.matrix.indices[positions[:, 0]]
        return first
