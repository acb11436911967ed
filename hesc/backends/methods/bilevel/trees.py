"""Which tree of the value-function method searches, and for how long."""

from hesc.backends.methods.bilevel.branch_and_cut import tree_of_boxes, with_bounded_designs
from hesc.backends.methods.bilevel.reply_branching import tree_of_regions
from hesc.backends.methods.bilevel.search import Search
from hesc.backends.methods.bilevel.sizes import Sizes
from hesc.compiler.program import Program

_HEAD_START, _TURN = 1000, 200
"""The boxes searched before the first region, and then for each further one."""


def run_trees(search: Search) -> None:
    sizes, bounded = Sizes.of(search.form), with_bounded_designs(search)
    if bounded is None or (sizes is not None and _suits_envelopes(search, bounded)):
        tree_of_regions(search, sizes).advance()
    else:
        _take_turns(search, bounded, sizes)


def _suits_envelopes(search: Search, bounded: Program) -> bool:
    """A continuous reply changes with each step of a size, so a cap from one reply holds in few boxes."""
    binary = ((bounded.upper - bounded.lower)[search.form.linking] <= 1).all()
    return not binary and not all(part.program.integer.all() for part in search.form.parts)


def _take_turns(search: Search, bounded: Program, sizes: Sizes | None) -> None:
    """Search boxes, and regions too for as long as the boxes' LPs prove no more than MILPs have.

    A box is far cheaper. But a region is a MILP, with the solver's presolve and cuts, and some relaxations
    are hardly solved without them.
    """
    boxes, regions = tree_of_boxes(search, bounded), None
    by_milps = search.bound
    boxes.advance(_HEAD_START)
    while not boxes.finished:
        if boxes.bound <= by_milps + 1e-6 * (1 + abs(by_milps)):
            regions = regions or tree_of_regions(search, sizes)
            regions.advance(1)
            by_milps = regions.bound
        boxes.advance(_TURN)
    if not search.closed and not search.settings.clock.expired:
        # A box whose LP could not be certified has kept its bound.
        (regions or tree_of_regions(search, sizes)).advance()
