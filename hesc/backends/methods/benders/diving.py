"""From a mix of columns to a design that every subproblem accepts.

A block that mixes patterns takes the integers of the accepted inputs nearest to its mix. Column generation
then repairs the master's rows, with those integers fixed and the other blocks still free to change theirs.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hesc.backends.methods.benders.dantzig_wolfe import Block, DantzigWolfe, Mix
from hesc.backends.methods.benders.pricing import Request
from hesc.backends.settings import Clock
from hesc.compiler.arrays import Floats

_SHARE_A_STEP = 1 / 3
_ROUNDS_A_STEP, _LAST_ROUNDS = 3, 40
_RIGID = 100.0


@dataclass(frozen=True)
class Strategy:
    """Distance from a mix costs `stiffness` times the usual price.

    For the first `patience` steps, blocks that do not mix patterns stay free to help with the repair.
    """

    stiffness: float
    patience: int


STRATEGIES = (Strategy(0.1, 0), Strategy(0.1, 15), Strategy(_RIGID, 15))


def restore(generation: DantzigWolfe, trial: Floats, tolerance: float, clock: Clock) -> Floats | None:
    """The master's values, with all integers taken at once from the accepted inputs nearest to a trial."""
    if not _fix_nearest(generation, generation.blocks, trial, _RIGID, clock):
        return None
    mix = generation.generate(clock, _LAST_ROUNDS, lambda _: tolerance)
    return mix.values if mix is not None and mix.balanced else None


def dive(
    generation: DantzigWolfe, mix: Mix, strategy: Strategy, tolerance: float, clock: Clock
) -> Floats | None:
    """The master's values, or None if the repair fails."""
    patterns, steps = generation.patterns, 0
    while free := [block for block in generation.blocks if block not in patterns]:
        shares, steps = mix.shares, steps + 1
        mixed = sorted((b for b in free if len(shares[b]) > 1), key=lambda b: -max(shares[b].values()))
        if steps > strategy.patience or (mix.balanced and not mixed):
            patterns.update({block: next(iter(shares[block])) for block in free if len(shares[block]) == 1})
        chosen = mixed[: math.ceil(_SHARE_A_STEP * len(mixed))]
        if not _fix_nearest(generation, chosen, mix.values, strategy.stiffness, clock):
            return None
        rounds = _ROUNDS_A_STEP if len(patterns) < len(generation.blocks) else _LAST_ROUNDS
        if (repaired := generation.generate(clock, rounds, lambda _: tolerance)) is None:
            return None
        mix = repaired
    return mix.values if mix.balanced else None


def _fix_nearest(
    generation: DantzigWolfe, blocks: Sequence[Block], values: Floats, stiffness: float, clock: Clock
) -> bool:
    offers = generation.ask(
        {block: _nearest(generation, block, values, stiffness) for block in blocks}, clock
    )
    for block, offer in offers.items():
        if not offer.columns:
            return False
        block.add(offer.columns[0])
        generation.patterns[block] = offer.columns[0].pattern
    return True


def _nearest(generation: DantzigWolfe, block: Block, values: Floats, stiffness: float) -> Request:
    """An input that other blocks read too, or that is fixed, moves only if it must."""
    links = generation.links[block]
    prices, usual = generation.centre[links].copy(), generation.usual_prices[links]
    penalties = usual * np.where(generation.private[links], stiffness, _RIGID)
    if block.valued:
        # A risk measure may put no price on this block's cost, which should still be low.
        prices[-1], penalties[-1] = block.signs[-1] * max(abs(prices[-1]), usual[-1] / _RIGID), 0.0
    return Request(prices, target=values[block.inputs], penalties=penalties)
