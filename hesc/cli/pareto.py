"""`hesc pareto`."""

from dataclasses import asdict
from typing import Annotated

import typer

from hesc.cli.flags import Call, with_solve_flags
from hesc.cli.study_output import require_room, show, tell


@with_solve_flags
def pareto(
    call: Call,
    against: Annotated[str, typer.Option(metavar="LABEL", help="The constraint whose limit moves.")],
    between: Annotated[tuple[float, float], typer.Option(metavar="LO HI", help="The range of the limit.")],
    points: Annotated[
        int | None, typer.Option(metavar="N", help="Evenly spaced limits, in place of an LP's breakpoints.")
    ] = None,
) -> None:
    """Trace the objective against the limit of a labelled constraint."""
    from hesc.studies import front
    from hesc.studies.views.front import front_view

    model = call.model()
    require_room(call, "pareto")
    found = front.pareto(model, against, between, points=points, progress=tell, **asdict(call.options))
    show(call, "pareto", found, front_view(model.problem, found), bool(found.points), found.complete)
