"""The two forms in which PyPSA saves a network: a folder of CSV files, and NetCDF."""

from __future__ import annotations

import csv
import io
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from hesc.compiler.arrays import Floats
from hesc.data.errors import DataError, refusing_damage
from hesc.data.objects import open_netcdf
from hesc.data.text import read_bytes, read_text
from hesc.importers.pypsa.network import Components, Network

KINDS = (
    *("buses", "carriers", "loads", "generators", "storage_units", "stores", "links", "processes"),
    *("lines", "transformers", "line_types", "transformer_types", "global_constraints"),
)
_RESULTS = ("p", "q", "p0", "p1", "q0", "q1", "v_ang", "v_mag_pu", "marginal_price", "state_of_charge", "e")
_HINT = "give what PyPSA's export_to_csv_folder or export_to_netcdf wrote"


def read_network(path: Path) -> Network:
    network = _from_folder(path) if path.is_dir() else _from_netcdf(path)
    if not len(network["buses"]):
        raise DataError(path, "there are no buses here, so this is no PyPSA network", _HINT)
    for each in network.components.values():
        counts = Counter(each.names)
        each.refuse([counts[name] > 1 for name in each.names], "this name is used twice", "rename one")
    return network


def _periods_error(place: object) -> DataError:
    return DataError(place, "hesc does not import investment periods", "export each period as a network")


def _piecewise_error(place: object) -> DataError:
    return DataError(
        place, "hesc does not import piecewise attributes", "import without, and add `piecewise`"
    )


def _from_folder(folder: Path) -> Network:
    files = sorted(folder.glob("*.csv"))
    if (folder / "investment_periods.csv") in files and len(_rows(folder / "investment_periods.csv")) > 1:
        raise _periods_error(folder / "investment_periods.csv")
    snapshots, keys = Components(str(folder), ["now"]), ["now"]
    if (folder / "snapshots.csv") in files:
        table = _static(folder / "snapshots.csv")
        if "period" in table.static:
            raise _periods_error(table.place)
        if not len(table):
            raise DataError(table.place, "there are no snapshots", "add one")
        keys = table.names
        times = table.texts("snapshot").tolist() if "snapshot" in table.static else keys
        snapshots = Components(table.place, times, table.static)
    components = {kind: _static(folder / f"{kind}.csv") for kind in KINDS if folder / f"{kind}.csv" in files}
    for file in files:
        kind, _, attribute = file.stem.partition("-")
        if kind in KINDS and attribute.endswith("-pw"):
            raise _piecewise_error(file)
        if kind in KINDS and attribute and attribute not in _RESULTS and not attribute.startswith("mu_"):
            owners = components.get(kind, Components(kind))
            owners.series[attribute] = _series(file, owners, keys, snapshots.names)
    settings = _rows(folder / "network.csv") if folder / "network.csv" in files else []
    attributes = dict(zip(*settings[:2], strict=True)) if len(settings) > 1 else {}
    return Network(folder, files, snapshots, components, Components(str(folder)), attributes)


def _rows(file: Path) -> list[list[str]]:
    """Cells as they are written: a name may be `NA`, `007` or begin with a space."""
    text = read_text(file)
    head = text.partition("\n")[0]
    delimiter = "," if "," in head or not {";", "\t"} & set(head) else max(";\t", key=head.count)
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))  # A line's geometry may be very long.
    with refusing_damage(str(file), "a CSV file"):
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, strict=True)
        rows = [(reader.line_num, row) for row in reader if "".join(row).strip()]
    if not rows:
        raise DataError(file, "the file is empty", "export the network again")
    for number, row in rows:
        if len(row) != len(rows[0][1]):
            problem = f"this row has {len(row)} cells; the first has {len(rows[0][1])}"
            raise DataError(f"{file}, row {number}", problem, "export the network again")
    if len(set(rows[0][1])) < len(rows[0][1]):
        raise DataError(file, "two columns have the same heading", "remove one")
    return [row for _, row in rows]


def _static(file: Path) -> Components:
    header, *rows = _rows(file)
    cells = np.array(rows, object).reshape(len(rows), len(header))
    static = {heading.strip(): cells[None, :, n] for n, heading in enumerate(header) if n}
    return Components(str(file), cells[:, 0].tolist(), static)


def _series(file: Path, owners: Components, keys: list[str], times: list[str]) -> tuple[list[str], Floats]:
    header, *rows = _rows(file)
    if strays := sorted(set(header[1:]) - set(owners.names)):
        raise DataError(file, f"the column {strays[0]!r} names no component", "correct it, or remove it")
    by_key = {row[0]: row[1:] for row in rows}
    order = next((each for each in (keys, times) if set(each) <= by_key.keys()), None)
    if order is None or len(by_key) < len(rows):
        raise DataError(file, "its rows are not those of snapshots.csv", "give it one row for each snapshot")
    values = np.empty((1, len(header) - 1, len(order)))
    for step, key in enumerate(order):
        try:
            values[0, :, step] = [float(cell.strip() or "nan") for cell in by_key[key]]
        except ValueError as error:
            cell = str(error).partition(": ")[2]
            raise DataError(f"{file}, snapshot {key}", f"{cell} is not a number", "correct it") from None
    return header[1:], values


def _from_netcdf(file: Path) -> Network:
    data = read_bytes(file)
    if not data.startswith((b"CDF", b"\x89HDF")):
        raise DataError(file, "this is neither a folder nor a NetCDF file", _HINT)
    dataset = open_netcdf(data, str(file))
    with refusing_damage(str(file), "a PyPSA network"):
        if "snapshots_period" in dataset or dataset.sizes.get("investment_periods"):
            raise _periods_error(file)
        snapshots = Components(str(file), ["now"])
        if "snapshots" in dataset.coords:
            times = dataset.get("snapshots_snapshot", dataset["snapshots"])
            snapshots = Components(
                f"{file}, snapshots", _labels(times), _columns(dataset, "snapshots", "snapshots")
            )
        scenarios = Components(f"{file}, scenarios")
        if "scenario" in dataset.coords:
            weights = {"weight": dataset["scenario_weight"].values[None]}
            scenarios = Components(scenarios.place, _labels(dataset["scenario"]), weights)
        components = {kind: _stored(dataset, file, kind) for kind in KINDS if f"{kind}_i" in dataset.coords}
        attributes = {name.removeprefix("network_"): str(value) for name, value in dataset.attrs.items()}
    return Network(file, [file], snapshots, components, scenarios, attributes)


def _stored(dataset: Any, file: Path, kind: str) -> Components:
    series = {}
    for name, variable in dataset.data_vars.items():
        if name.startswith(f"{kind}_pw_"):
            raise _piecewise_error(f"{file}, {name}")
        attribute = name.removeprefix(f"{kind}_t_")
        if attribute != name and attribute not in _RESULTS and not attribute.startswith("mu_"):
            values = _by_scenario(variable, f"{name}_i", "snapshots").astype(float)
            series[attribute] = _labels(dataset[f"{name}_i"]), values
    return Components(
        f"{file}, {kind}", _labels(dataset[f"{kind}_i"]), _columns(dataset, kind, f"{kind}_i"), series
    )


def _columns(dataset: Any, kind: str, axis: str) -> dict[str, Any]:
    return {
        name.removeprefix(f"{kind}_"): _by_scenario(variable, axis)
        for name, variable in dataset.data_vars.items()
        if set(variable.dims) - {"scenario"} == {axis}
    }


def _by_scenario(variable: Any, *axes: str) -> Any:
    variable = variable if "scenario" in variable.dims else variable.expand_dims("scenario")
    return variable.transpose("scenario", *axes).values


def _labels(variable: Any) -> list[str]:
    return [str(each) for each in variable.to_index()]
