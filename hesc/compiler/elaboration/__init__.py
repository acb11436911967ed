"""Elaboration: from a model's text to the IR.

driver.py runs the stages. structure.py declares names, expressions.py evaluates, and values.py says how
loops and indexed instances are evaluated without unrolling them.
"""

from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules

from hesc.compiler.elaboration.driver import elaborate
from hesc.compiler.elaboration.overrides import Written
from hesc.compiler.ir import Problem
from hesc.data.text import read_text
from hesc.dsl.diagnostics import Source, error
from hesc.dsl.loader import load
from hesc.limits import MODEL_BYTES

__all__ = ["Written", "elaborate_file", "elaborate_text"]

# Importing a module enters its functions in the table of built_ins.py, so a new one needs no other edit.
for _module in iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")


def elaborate_file(path: Path | str, overrides: Mapping[str, object] | None = None) -> Problem:
    """The problem in a `.hes` file, or a `ModelError` with all that is wrong with it."""
    return elaborate(load(_read(Path(path)), _read), overrides or {})


def elaborate_text(text: str, overrides: Mapping[str, object] | None = None) -> Problem:
    """The same for text, whose paths start at the working directory."""
    if len(text) > MODEL_BYTES.value:
        raise error("the model's text is too long", hint=MODEL_BYTES.hint)
    source = Source("<text>", text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n"))
    return elaborate(load(source, _read), overrides or {})


def _read(path: Path) -> Source:
    return Source(str(path), read_text(path, MODEL_BYTES), path)
