"""Writing into a user's folder: only files that hesc recorded, unchanged since, are replaced or removed."""

from __future__ import annotations

import hashlib
import itertools
import json
import os
import shutil
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

from hesc.errors import HescError
from hesc.files import replacing, require_writable, write_text

RECORD = ".hesc-files.json"
REPLACED = ".hesc-replaced"
_FORMAT = 1
_HEAD_BYTES = 1 << 16
_reads: ContextVar[tuple[set[Path], ...]] = ContextVar("reads", default=())


@contextmanager
def noting_inputs() -> Iterator[set[Path]]:
    """Gather the files that are read in the block. No output of that block may replace one."""
    paths: set[Path] = set()
    token = _reads.set((*_reads.get(), paths))
    try:
        yield paths
    finally:
        _reads.reset(token)


def note_input(path: Path) -> None:
    for paths in _reads.get():
        paths.add(path.absolute())


@dataclass(frozen=True)
class Output:
    """The files that `command` writes in `folder`, named by their paths from there.

    `overwrite` lets it replace any file but an input. `unrecorded` recognises what it wrote in a release that
    kept no record. Such a file may have been edited, so a copy is kept.
    """

    folder: Path
    command: str
    inputs: Collection[Path] = ()
    overwrite: bool = False
    unrecorded: Callable[[Path], bool] = lambda path: False

    def require_free(self, names: Iterable[str]) -> None:
        """Raise an error that lists each of the names that is taken. Call it before the work is done."""
        record, faults = _read_record(self.folder), []
        for name in names:
            path = self.folder / name
            require_writable(path)
            if self._is_input(path):
                what = "the model" if path.suffix.lower() in (".hes", ".mps") else "the input"
                faults.append(f"{path}: error: this would overwrite {what}\n  help: write elsewhere")
            elif os.path.lexists(path) and not (
                self.overwrite or _is_empty(path) or self._owns(name, record)
            ):
                why = "has changed since hesc wrote it" if name in record else "is not one that hesc wrote"
                faults.append(
                    f"{path}: error: this file is in the way, and {why}\n"
                    "  help: move it, write elsewhere, or add --overwrite (`overwrite=True` in Python)"
                )
        if faults:
            raise HescError("\n".join(faults))

    def write(self, files: Mapping[str, str | Iterable[str]], obsolete: Iterable[str] = ()) -> None:
        """Write texts, whole or in pieces, as UTF-8. No file is replaced until all are ready.

        Those of the `obsolete` names that are hesc's own are removed, lest they pass for part of this run.
        """
        self.require_free(files)
        record = _read_record(self.folder)
        stale = [
            name
            for name in obsolete
            if name not in files and self._owns(name, record) and not self._is_input(self.folder / name)
        ]
        held = [name for name in (*files, *stale) if (self.folder / name).is_file()]
        before = {name: [_digest(self.folder / name)] for name in held if self._owns(name, record)}
        with ExitStack() as pending:
            after = {}
            for name, text in files.items():
                scratch = pending.enter_context(replacing(self.folder / name))
                with scratch.open("w", encoding="utf-8", newline="") as file:
                    file.writelines([text] if isinstance(text, str) else text)
                after[name] = [_digest(scratch)]
            for name in before:
                if name not in record and before[name] != after.get(name):
                    self._keep_copy(name)
            # Until all are in place both contents are ours, so that a killed run blocks no later one.
            self._record({name: before.get(name, []) + after.get(name, []) for name in (*files, *stale)})
        for name in stale:
            (self.folder / name).unlink(missing_ok=True)
        self._record(after | {name: [] for name in stale})

    def recorded(self) -> list[str]:
        """The files that this command wrote here before."""
        return [name for name, entry in _read_record(self.folder).items() if entry.get("by") == self.command]

    def _owns(self, name: str, record: Mapping[str, Any]) -> bool:
        path = self.folder / name
        if path.is_symlink() or not path.is_file():
            return False
        return _digest(path) in record[name]["sha256"] if name in record else self.unrecorded(path)

    def _keep_copy(self, name: str) -> None:
        copies = (self.folder / REPLACED / f"{number}-{name}" for number in itertools.count(1))
        with replacing(next(each for each in copies if not os.path.lexists(each))) as scratch:
            shutil.copyfile(self.folder / name, scratch)

    def _is_input(self, path: Path) -> bool:
        inputs = {*self.inputs, *(each for paths in _reads.get() for each in paths)}
        return path.exists() and any(os.path.exists(each) and path.samefile(each) for each in inputs)

    def _record(self, digests: Mapping[str, list[str]]) -> None:
        with _locked(self.folder):
            entries = _read_record(self.folder)
            entries |= {name: {"by": self.command, "sha256": each} for name, each in digests.items()}
            kept = {name: entry for name, entry in sorted(entries.items()) if entry["sha256"]}
            write_text(self.folder / RECORD, json.dumps({"format": _FORMAT, "files": kept}, indent=1) + "\n")


def is_recorded(path: Path) -> bool:
    return path.name in _read_record(path.parent)


def head(path: Path) -> str:
    """How a file begins, with its line ends and byte-order mark; nothing if it cannot be read."""
    with suppress(OSError), path.open("rb") as file:
        return file.read(_HEAD_BYTES).decode("utf-8", "replace")
    return ""


def _read_record(folder: Path) -> dict[str, Any]:
    """A record that is damaged, or newer than this hesc, claims no file."""
    try:
        stored = json.loads((folder / RECORD).read_bytes())
        return {
            name: entry
            for name, entry in stored["files"].items()
            if stored["format"] == _FORMAT and isinstance(entry["sha256"], list) and _stays_inside(name)
        }
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return {}


def _stays_inside(name: str) -> bool:
    return not PurePath(name).anchor and ".." not in PurePath(name).parts


def _is_empty(path: Path) -> bool:
    return path.is_file() and not path.is_symlink() and not path.stat().st_size


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Commands that run side by side in one folder share its record."""
    with ExitStack() as held:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):
                descriptor = os.open(folder, os.O_RDONLY)
                held.callback(os.close, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
