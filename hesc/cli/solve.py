"""`hesc solve`."""

from dataclasses import asdict

import typer

from hesc.cli.flags import Call, with_solve_flags
from hesc.cli.printing import print_json


@with_solve_flags
def solve(call: Call) -> None:
    """Solve a model, and check the answer against it."""
    from hesc.cli.progress import progress_line
    from hesc.cli.result_text import result_text

    model = call.model()
    if call.out is not None:
        from hesc.studies.output import require_room_for_result, write_result

        require_room_for_result(call.out, model, call.overwrite)
    with progress_line() as progress:
        result = model.solve(progress=progress, **asdict(call.options))
    for warning in result.warnings:
        typer.echo(warning, err=True)
    try:
        if call.out is not None:
            write_result(call.out, model, result, overwrite=call.overwrite)
    finally:
        # Neither a closed pipe nor a full disk may cost the other copy of the result.
        if call.as_json:
            print_json(result.to_dict())
        else:
            print(result_text(model.problem, result))
    if result.objective is None:
        raise typer.Exit(1)
