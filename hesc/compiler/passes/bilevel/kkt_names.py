"""The modeller's names for the columns and rows of a relaxation, and for their multipliers."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hesc.compiler.arrays import Ints, label
from hesc.compiler.passes.bilevel.kkt_conditions import Multipliers
from hesc.compiler.program import Block, NamedProgram


@dataclass(frozen=True, eq=False)
class Names:
    """A *place* counts the relaxation's columns and then its rows."""

    named: NamedProgram
    pairs: Multipliers | None = None

    @cached_property
    def blocks(self) -> list[Block]:
        width = self.named.program.width
        rows = [replace(b, indices=np.where(b.indices >= 0, b.indices + width, -1)) for b in self.named.rows]
        return [*self.named.columns, *rows]

    def block(self, place: int) -> Block:
        return next(block for block in self.blocks if place in block.indices)

    def of(self, place: int) -> str:
        block = self.block(place)
        return label(block.name, block.axes, int((block.indices == place).argmax()))

    def of_column(self, column: int) -> str:
        """Of a column of the relaxation, or of a multiplier after these."""
        start = self.named.program.width
        return (
            self.of(column)
            if self.pairs is None or column < start
            else f"dual({self.of(self.pairs.places[column - start])})"
        )

    def limit(self, multiplier: int) -> tuple[str, Block]:
        """A multiplier's limit in the modeller's words, and its block."""
        assert self.pairs is not None
        place = self.pairs.places[multiplier]
        name, side = f"`{self.of(place)}`", "lower" if self.pairs.signs[multiplier] > 0 else "upper"
        return f"the {side} bound of {name}" if place < self.named.program.width else name, self.block(place)

    def after(self, places: Ints, first: int, suffix: str, kept: Ints | None = None) -> list[Block]:
        """Names for new columns or rows, numbered from `first`, that belong to the `kept` of these places."""
        kept = np.arange(len(places)) if kept is None else kept
        numbers = np.full(self.named.program.width + self.named.program.height + 1, -1)
        numbers[places[kept]] = first + kept
        blocks = [replace(b, name=f"{b.name}.{suffix}", indices=numbers[b.indices]) for b in self.blocks]
        return [block for block in blocks if (block.indices >= 0).any()]

    def sided(self, multipliers: Ints, first: int, suffix: str) -> list[Block]:
        """Likewise for what belongs to multipliers, of which a place may have two."""
        assert self.pairs is not None
        sides, places = (
            np.where(self.pairs.paired, self.pairs.signs, 0)[multipliers],
            self.pairs.places[multipliers],
        )
        return [
            block
            for side, word in ((0, ""), (1, "_lower"), (-1, "_upper"))
            for block in self.after(places, first, suffix + word, np.flatnonzero(sides == side))
        ]
