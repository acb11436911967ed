"""The `hesc` command. Each subcommand imports what it needs only when it runs."""

import io
import os
import sys
from typing import Annotated

import typer

from hesc.cli.check import check
from hesc.cli.compare import compare
from hesc.cli.compile import compile_model
from hesc.cli.days import days
from hesc.cli.evaluate import evaluate
from hesc.cli.example import example
from hesc.cli.explain import explain
from hesc.cli.library import library
from hesc.cli.pareto import pareto
from hesc.cli.play import play
from hesc.cli.solve import solve
from hesc.cli.sweep import sweep
from hesc.cli.train import train
from hesc.errors import HescError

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
app.command()(train)
app.command()(play)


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


def main() -> None:
    # The arrays here are small or sparse, and idle BLAS threads only slow the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        _run()
    except HescError as error:
        _fail(str(error))
    except BrokenPipeError:
        sys.exit(1)
    except OSError as error:
        _fail(f"error: {error}")
    except MemoryError:
        _fail("error: out of memory\n  help: use fewer samples or steps, or solve with `--method benders`")
    except Exception as error:
        if os.environ.get("HESC_TRACEBACK"):
            raise
        _fail(
            f"error: a fault in hesc itself: {type(error).__name__}: {error}\n"
            "  help: please report it with the model; set HESC_TRACEBACK=1 to see where it arose"
        )


def _run() -> None:
    """Flush here, where a full disk or a closed pipe can still be told in a plain line."""
    try:
        app(prog_name="hesc")
    finally:
        try:
            print(end="", flush=True)
        except OSError:
            # Python flushes once more as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise


def _fail(message: str) -> None:
    print(message, file=sys.stderr)
    sys.exit(2)
