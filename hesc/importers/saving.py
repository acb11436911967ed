"""Writing a draft, once it is known to compile and to read back the numbers that were meant."""

import csv
import io
import os
import tempfile
from pathlib import Path

import numpy as np

from hesc.data.errors import DataError
from hesc.dsl.diagnostics import Source
from hesc.dsl.formatter import format_source
from hesc.errors import HescError
from hesc.files import require_writable
from hesc.importers.draft import Draft, Table, literal
from hesc.model import load
from hesc.outputs import Output

MODEL = "model.hes"


def save(draft: Draft, folder: Path, overwrite: bool = False) -> Path:
    require_writable(folder, folder=True)
    if draft.source.is_dir() and folder.exists() and folder.samefile(draft.source):
        raise DataError(folder, "this is the network's own folder", "write elsewhere")
    files = {name: _as_csv(table) for name, table in draft.tables.items()}
    files[MODEL] = format_source(Source(MODEL, "\n".join(draft.lines) + "\n"))
    output = Output(folder, "import", draft.inputs, overwrite)
    output.require_free(files)
    _read_back(draft, files)
    output.write(files, obsolete=output.recorded())
    return folder / MODEL


def _as_csv(table: Table) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(heading for heading, _ in table)
    rows = zip(*(cells for _, cells in table), strict=True)
    writer.writerows([literal(cell) if isinstance(cell, float) else cell for cell in row] for row in rows)
    return text.getvalue()


def _read_back(draft: Draft, files: dict[str, str]) -> None:
    """Tables are matched by their labels, which a strange name could lead astray."""
    with tempfile.TemporaryDirectory() as scratch:
        for name, text in files.items():
            Path(scratch, name).write_text(text, "utf-8", newline="")
        try:
            parameters = load(Path(scratch, MODEL)).problem.parameters
        except HescError as failure:
            cause = str(failure).replace(scratch + os.sep, "")
            raise HescError(f"{draft.source}: error: this network gives no valid model\n{cause}") from None
    for name, values in draft.expected.items():
        if not np.array_equal(np.ravel(parameters[name].values), np.ravel(values)):
            problem = f"the table of `{name}` does not read back as it was written"
            raise DataError(draft.source, problem, "give the components names that differ more plainly")
