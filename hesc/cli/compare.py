"""`hesc compare`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from hesc.cli.flags import Call, with_solve_flags
from hesc.cli.study_output import Holdout, Test, require_room, show, tell, written


@with_solve_flags
def compare(
    call: Call,
    test: Test = None,
    holdout: Holdout = None,
    radius: Annotated[
        float | None, typer.Option(help="The Wasserstein radius, in place of the model's.")
    ] = None,
    kl_radius: Annotated[float | None, typer.Option(help="The Kullback-Leibler radius.")] = None,
    baseline: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="A design to set beside the others. Repeatable.")
    ] = None,
) -> None:
    """Plan under each attitude to uncertainty, and judge the designs in and out of sample."""
    from hesc.studies import comparison
    from hesc.studies.views.trials import comparison_view

    model, files = call.model(), baseline or []
    stems = [file.stem for file in files]
    require_room(call, "compare", tested=bool(test) or holdout is not None)
    found = comparison.compare(
        model,
        test=written(test),
        holdout=holdout,
        radius=radius,
        kl_radius=kl_radius,
        baselines={file.stem if stems.count(file.stem) == 1 else str(file): file for file in files},
        progress=tell,
        **asdict(call.options),
    )
    solved = any(plan["objective"] is not None for plan in found.plans)
    show(call, "compare", found, comparison_view(model.problem, found), solved, found.complete)
