"""The commands of `hesc`. Each imports what it needs only when it runs."""

from typing import Annotated

import typer

from hesc.cli.check import check
from hesc.cli.compare import compare
from hesc.cli.compile import compile_model
from hesc.cli.days import days
from hesc.cli.evaluate import evaluate
from hesc.cli.example import example
from hesc.cli.explain import explain
from hesc.cli.format import format_files
from hesc.cli.importing import importing
from hesc.cli.library import library
from hesc.cli.lsp import lsp
from hesc.cli.pareto import pareto
from hesc.cli.play import play
from hesc.cli.solve import solve
from hesc.cli.sweep import sweep
from hesc.cli.train import train

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
app.command()(check)
app.command()(solve)
app.command("compile")(compile_model)
app.command()(explain)
app.command()(evaluate)
app.command()(compare)
app.command()(sweep)
app.command()(pareto)
app.command()(library)
app.command()(example)
app.command()(days)
app.add_typer(importing, name="import")
app.command()(train)
app.command()(play)
app.command("format")(format_files)
app.command()(lsp)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"hesc {version('hesc')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """A modelling language and compiler for energy planning."""
