"""`hesc format`."""

import os
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from hesc.errors import HescError
from hesc.files import replacing


def format_files(
    paths: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Models, or folders of them.")],
    check: Annotated[bool, typer.Option("--check", help="Change nothing; exit with 1 if any would.")] = False,
) -> None:
    """Give `.hes` files the one layout. A file with a syntax error is left as it is."""
    status = 0
    for path in (file for each in paths for file in _files(each)):
        try:
            if _format(path, check):
                print(f"{path}: {'would be formatted' if check else 'formatted'}")
                status = max(status, check)
        except HescError as failure:
            print(failure, file=sys.stderr)
            status = 2
    raise typer.Exit(int(status))


def _files(path: Path) -> Iterator[Path]:
    """Hidden folders are passed over, for a `.venv` holds the standard library."""
    if not path.is_dir():
        yield path
        return
    for file in sorted(path.rglob("*.hes")):
        if file.is_file() and not any(part.startswith(".") for part in file.relative_to(path).parts):
            yield file


def _format(path: Path, only_check: bool) -> bool:
    """Whether the layout differs. The encoding, line ends, permissions and links stay."""
    from hesc.data.text import decode, encode_like, read_bytes
    from hesc.dsl.diagnostics import Source
    from hesc.dsl.formatter import format_source
    from hesc.limits import MODEL_BYTES

    original = read_bytes(path, MODEL_BYTES)
    source = Source(str(path), decode(original, path), path)
    text = format_source(source)
    if text != source.text and not only_check:
        if not os.access(path, os.W_OK):
            raise HescError(f"{path}: error: this file is read-only\n  help: make it writable")
        try:
            formatted = encode_like(text, original, path)
        except UnicodeEncodeError:
            raise HescError(f"{path}: error: cannot keep its encoding\n  help: save it as UTF-8") from None
        with replacing(path.resolve()) as scratch:
            scratch.write_bytes(formatted)
            shutil.copymode(path, scratch)
    return text != source.text
