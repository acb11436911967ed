"""The `hesc` process: its streams, its exit status, and an error in place of any traceback."""

import atexit
import gc
import io
import os
import sys

from hesc.errors import HescError


def main() -> None:
    # The arrays here are small or sparse, and idle BLAS threads only slow the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects and no garbage, so searching them, now and at exit, is wasted.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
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
        _dispatch(sys.argv[1:])
    finally:
        try:
            print(end="", flush=True)
        except OSError:
            # Python flushes once more as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise


def _dispatch(arguments: list[str]) -> None:
    """An editor runs a plain `check` on every save, and Typer takes longer to load than the check does."""
    if len(arguments) == 2 and arguments[0] == "check" and not arguments[1].startswith("-"):
        from hesc.model import load

        model = load(arguments[1])
        model.check()
        for warning in model.problem.warnings:
            print(warning, file=sys.stderr)
        print(f"{arguments[1]}: no errors")
        sys.exit(0)
    from hesc.cli.app import app

    app(prog_name="hesc")


def _fail(message: str) -> None:
    print(message, file=sys.stderr)
    sys.exit(2)
