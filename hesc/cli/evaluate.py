"""`hesc evaluate`."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from hesc.cli.flags import Call, with_solve_flags
from hesc.cli.study_output import require_room, show
from hesc.errors import HescError


@with_solve_flags
def evaluate(
    call: Call,
    design: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A saved result, its folder, or JSON of values by name."),
    ] = None,
    fix: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="One decision of the design. Repeatable.")
    ] = None,
    confidence: Annotated[float, typer.Option(help="The confidence of the intervals.")] = 0.95,
) -> None:
    """Run a fixed design on a model's samples, which `--set` may change."""
    from hesc.studies import evaluation
    from hesc.studies.views.evaluation import evaluation_view

    model, typed = call.model(), dict(map(_typed, fix or ()))
    require_room(call, "evaluate")
    found = evaluation.evaluate(model, design, fix=typed, confidence=confidence, **asdict(call.options))
    show(call, "evaluate", found, evaluation_view(model.problem, found), found.operable)


def _typed(assignment: str) -> tuple[str, Any]:
    name, _, text = assignment.rpartition("=")
    try:
        value = json.loads(text) if text.lstrip().startswith("[") else float(text)
    except (ValueError, RecursionError):
        name = ""
    if not name.strip():
        raise HescError(
            f"error: cannot read `--fix {assignment}`\n  help: write `--fix line=0.4` or `--fix x=[1,0]`"
        )
    return name.strip(), value
