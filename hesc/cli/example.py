"""`hesc example`."""

import os
import shutil
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from hesc.errors import HescError

_PACKAGE = Path(__file__).parent.parent


def example(name: Annotated[str | None, typer.Argument(help="The example to copy.")] = None) -> None:
    """List the examples, or copy one with its data to ./NAME/."""
    models = _shipped()
    if name is None:
        width = max(map(len, models), default=0)
        for each, model in models.items():
            print(f"{each:{width}}  {_summary(model)}")
        print("\n`hesc example NAME` copies one to ./NAME/.")
        return
    if name not in models:
        from hesc.dsl.diagnostics import did_you_mean

        hint = did_you_mean(name, models) or f"the examples are {', '.join(models)}"
        raise HescError(f"error: there is no example `{name}`\n  help: {hint}")
    _copy(models[name].parent, Path(name))
    print(f"Copied to {name}{os.sep}. Next: hesc solve {Path(name, models[name].name)}")


def _shipped() -> dict[str, Path]:
    """Each example's model. A wheel holds them inside the package, and a checkout beside it."""
    folder = _PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent / "examples"
    return {path.stem: path for path in sorted(folder.glob("*/*.hes")) if path.stem == path.parent.name}


def _summary(model: Path) -> str:
    first_line = model.read_text(encoding="utf-8").partition("\n")[0]
    return first_line.removeprefix("#").strip().split(". ")[0].rstrip(".")


def _copy(source: Path, target: Path) -> None:
    """Copy all or nothing. The files are the user's to edit, even where the installation is read-only."""
    if os.path.lexists(target):
        raise HescError(
            f"{target}: error: this already exists\n  help: move it, or run this in another folder"
        )
    try:
        with tempfile.TemporaryDirectory(prefix=".hesc-", dir=target.parent) as scratch:
            for file in source.rglob("*"):
                if file.is_file() and "__pycache__" not in file.relative_to(source).parts:
                    copy = Path(scratch, target.name, file.relative_to(source))
                    copy.parent.mkdir(parents=True, exist_ok=True)
                    shutil.copyfile(file, copy)
            Path(scratch, target.name).rename(target)
    except OSError as error:
        raise HescError(
            f"{target}: error: cannot write here: {error.strerror}\n  help: run this in another folder"
        ) from None
