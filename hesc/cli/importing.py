"""`hesc import`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hesc.cli.flags import Overwrite

if TYPE_CHECKING:
    from hesc.importers.draft import Draft

importing = typer.Typer(
    no_args_is_help=True, help="Write a model and its tables from another tool's network."
)
Folder = Annotated[Path, typer.Option("--output", "-o", help="The folder for model.hes and its tables.")]


@importing.command()
def pypsa(
    path: Annotated[Path, typer.Argument(help="A folder of CSV files, or a NetCDF file.")],
    output: Folder,
    overwrite: Overwrite = False,
) -> None:
    """Import a PyPSA network."""
    from hesc.importers.pypsa.translation import translate

    _save(translate(path), output, overwrite)


@importing.command()
def matpower(
    file: Annotated[Path, typer.Argument(help="A case file, .m.")],
    output: Folder,
    overwrite: Overwrite = False,
) -> None:
    """Import a MATPOWER case as a DC optimal power flow."""
    from hesc.importers.matpower import translate

    _save(translate(file), output, overwrite)


def _save(draft: "Draft", folder: Path, overwrite: bool) -> None:
    from hesc.importers.saving import save

    model = save(draft, folder, overwrite)
    for note in draft.notes:
        print(f"warning: {note}", file=sys.stderr)
    print(f"Imported {', '.join(f'{each.set}: {len(each.names):,}' for each in draft.groups)}.")
    print(f"Wrote {model} and its tables. Next: hesc solve {model}")
