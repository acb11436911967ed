"""What lines and transformers are to a linear power flow: the angle across them for each MW."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hesc.compiler.arrays import Bools, Floats
from hesc.importers.pypsa import standard_types
from hesc.importers.pypsa.network import Components, Network


@dataclass(frozen=True, eq=False)
class Electrical:
    reactance: Floats
    s_nom: Floats
    phase_shift: Floats
    """In radians, by scenario, branch and snapshot."""


def of_lines(network: Network, lines: Components) -> Electrical:
    typed, types = _types(lines, network["line_types"], standard_types.LINE_ATTRIBUTES, standard_types.LINES)
    buses, length = network["buses"], lines.fixed("length", 0) / _circuits(lines, typed)
    r, x = (np.where(typed, types[f"{name}_per_length"] * length, lines.fixed(name, 0)) for name in "rx")
    volts = buses.fixed("v_nom", 1)[lines.positions("bus0", buses)]
    lines.refuse(volts <= 0, "its bus has no `v_nom` above zero", "give the bus its voltage")
    reactance = np.where(_alternates(network, lines), x, r) / volts**2
    return Electrical(reactance, lines.fixed("s_nom", 0), np.zeros((1, len(lines), 1)))


def of_transformers(network: Network, units: Components) -> Electrical:
    typed, types = _types(
        units,
        network["transformer_types"],
        standard_types.TRANSFORMER_ATTRIBUTES,
        standard_types.TRANSFORMERS,
    )
    share = 0.01 / _circuits(units, typed)
    r = np.where(typed, types["vscr"] * share, units.fixed("r", 0))
    x = np.where(typed, np.sqrt(types["vsc"] ** 2 - types["vscr"] ** 2) * share, units.fixed("x", 0))
    tapped = 1 + (units.fixed("tap_position", 0) - types["tap_neutral"]) * types["tap_step"] / 100
    s_nom = np.where(typed, types["s_nom"], units.fixed("s_nom", 0))
    units.refuse(s_nom <= 0, "`s_nom` is the base of its impedance, and is not above zero", "give it")
    ratio = np.where(typed, tapped, units.fixed("tap_ratio", 1))
    has_series = np.isin(units.names, units.series.get("phase_shift", ([],))[0])
    shift = np.where(
        (typed & ~has_series)[:, None], types["phase_shift"][:, None], units.numbers("phase_shift", 0)
    )
    return Electrical(np.where(_alternates(network, units), x, r) * ratio / s_nom, s_nom, np.radians(shift))


def _circuits(branches: Components, typed: Bools) -> Floats:
    circuits = np.where(typed, branches.fixed("num_parallel", 1), 1.0)
    branches.refuse(
        circuits <= 0, "`num_parallel` is not above zero", "remove the branch, or make it inactive"
    )
    return circuits


def _types(
    branches: Components,
    own: Components,
    attributes: Sequence[str],
    standard: Mapping[str, tuple[float, ...]],
) -> tuple[Bools, dict[str, Floats]]:
    """Which branches have a type, and each attribute of their types."""
    figures = zip(*(own.fixed(attribute, 0) for attribute in attributes), strict=True)
    known = {**standard, **dict(zip(own.names, figures, strict=True)), "": (0.0,) * len(attributes)}
    names = branches.texts("type")
    for name in sorted(set(names) - known.keys()):
        hint = "export the network with `export_standard_types=True`"
        branches.refuse(names == name, f"the type {name!r} is not known", hint)
    return names != "", dict(zip(attributes, np.array([known[name] for name in names]).T, strict=True))


def _alternates(network: Network, branches: Components) -> Bools:
    """Whether each is in an AC grid, as the grid's first bus says. Elsewhere resistance divides the flow."""
    buses = network["buses"]
    kinds = [each for _, each in network.each("lines", "transformers")]
    ends = [np.concatenate([each.positions(end, buses) for each in kinds]) for end in ("bus0", "bus1")]
    graph = sparse.coo_array((np.ones(len(ends[0])), tuple(ends)), shape=(len(buses), len(buses)))
    grids = connected_components(graph, directed=False)[1]
    firsts = np.unique(grids, return_index=True)[1]
    return np.asarray(buses.texts("carrier", "AC")[firsts[grids[branches.positions("bus0", buses)]]] == "AC")
