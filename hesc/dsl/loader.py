"""Finds and parses all the files that a model reaches through `use`."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from hesc.dsl import syntax
from hesc.dsl.diagnostics import LIBRARY as LIBRARY
from hesc.dsl.diagnostics import Diagnostic, Origin, Source, did_you_mean
from hesc.dsl.parser import parse_past_errors
from hesc.errors import HescError
from hesc.limits import RECURSION

Reader = Callable[[Path], Source]


def load(source: Source, read: Reader) -> tuple[syntax.Module, ...]:
    """Each file once, after those that it uses. Errors stay in the modules."""
    modules: list[syntax.Module] = []
    seen: set[Path] = set()

    def visit(current: Source, chain: tuple[Path, ...]) -> None:
        module = parse_past_errors(current)
        errors = list(module.errors)
        for use in (each for each in module.statements if isinstance(each, syntax.Use)):
            try:
                path = _find(use)
                _check_chain(path.resolve(), chain)
                if path.resolve() not in seen:
                    seen.add(path.resolve())
                    visit(read(path), (*chain, path.resolve()))
            except _Unusable as failure:
                errors.append(Diagnostic(failure.args[0], Origin(use.span), failure.args[1]))
            except HescError as failure:
                errors.append(Diagnostic(f"cannot read `{use.target}`", Origin(use.span), str(failure)))
        modules.append(replace(module, errors=tuple(errors)))

    visit(source, () if source.path is None else (source.path.resolve(),))
    return tuple(modules)


def is_shipped(node: syntax.Node) -> bool:
    return node.span.source.is_shipped


def is_standard(node: syntax.Node) -> bool:
    """Whether this declares a device or function of `std`, whose name a model may use for its own."""
    return isinstance(node, syntax.Device | syntax.Func) and is_shipped(node)


class _Unusable(Exception):
    """Holds a message and a hint."""


def _check_chain(path: Path, chain: tuple[Path, ...]) -> None:
    if path in chain:
        circle = " → ".join(each.name for each in (*chain[chain.index(path) :], path))
        raise _Unusable(f"a file uses itself: {circle}", "move what the files share into a file of its own")
    if len(chain) > RECURSION.value:
        raise _Unusable("files use one another too deeply", RECURSION.hint)


def _find(use: syntax.Use) -> Path:
    here = use.span.source.path.parent if use.span.source.path else Path()
    folders = [here, *(Path(each) for each in os.environ.get("HESC_PATH", "").split(os.pathsep) if each)]
    relative = use.target
    if use.library:
        relative = use.target.replace(".", "/") + ".hes"
        if relative.startswith("std/"):
            folders, relative = [LIBRARY], relative.removeprefix("std/")
    for folder in folders:
        if os.path.isfile(folder / relative):
            return folder / relative
    if use.library:
        shipped = sorted(f"std.{path.stem}" for path in LIBRARY.glob("*.hes"))
        hint = did_you_mean(use.target, shipped) or f"hesc ships {', '.join(shipped)}; HESC_PATH adds folders"
        raise _Unusable(f"there is no library `{use.target}`", hint)
    hint = did_you_mean(relative, (path.name for path in here.glob("*.hes")))
    raise _Unusable(f"there is no file `{use.target}`", hint or "a path starts at the file that names it")
