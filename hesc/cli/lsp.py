"""`hesc lsp`."""

from typing import Annotated

import typer


def lsp(
    stdio: Annotated[bool, typer.Option("--stdio", help="Accepted because editors pass it.")] = True,
) -> None:
    """Serve an editor with the Language Server Protocol, on standard input and output."""
    from hesc.editor.server import serve

    serve()
