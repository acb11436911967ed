"""`exclusive(first, second)` with a binary that says which side may be above zero."""

from hesc.compiler.builder import pick
from hesc.compiler.ir import Exclusive
from hesc.compiler.passes.exclusive.cuts import add_shared_limits
from hesc.compiler.passes.linearise.workspace import Workspace


def linearise_exclusive(work: Workspace, exclusive: Exclusive) -> None:
    site, builder = work.site_of_condition(exclusive), work.builder
    first, second = exclusive.arguments
    no_first, no_second = (work.big_ms.bounds.propagated(side, site.level) <= 0 for side in (first, second))
    builder.require(site, "no_first", pick(no_first, first)[0], "<=")
    builder.require(site, "no_second", pick(no_second & ~no_first, second)[0], "<=")
    first, second = pick(~no_first & ~no_second, first, second)
    use_first = builder.binaries(site, "use_first", first.axes)
    builder.require(site, "first", first - use_first * work.big_ms.above(site, "first", first), "<=")
    builder.require(
        site, "second", second + (use_first - 1.0) * work.big_ms.above(site, "second", second), "<="
    )
    add_shared_limits(builder, work.problem, site, first, second)
