"""A PyPSA network as a model on `std.pypsa`, with the optimum of PyPSA's `optimize()`."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hesc.compiler.arrays import Floats
from hesc.data.errors import DataError
from hesc.importers.draft import Draft, Group, literal
from hesc.importers.pypsa import attributes, impedance
from hesc.importers.pypsa.files import read_network
from hesc.importers.pypsa.limits import Imported, write_limits
from hesc.importers.pypsa.network import Components, Network
from hesc.importers.pypsa.sizing import Sizing, sizing_of

_NEWEST = (1, 4)
_NO_CARRIER = "unspecified"


def translate(path: Path) -> Draft:
    network = read_network(path)
    _refuse_what_is_not_covered(network)
    return _Translation(network).draft


def _refuse_what_is_not_covered(network: Network) -> None:
    processes, buses = network["processes"], network["buses"]
    processes.refuse(np.ones(len(processes), bool), "hesc does not import processes", "write each as a link")
    for column in (name for name in buses.static if name.startswith(("nom_min_", "nom_max_"))):
        hint = "use a global constraint of the type tech_capacity_expansion_limit"
        buses.refuse(np.isfinite(buses.numbers(column, np.nan)), f"hesc does not import `{column}`", hint)
    for kind, units in network.each(*attributes.ARGUMENTS):
        units.refuse(units.flags("maintainable"), "hesc does not import `maintainable`")
        for column in (name for name in units.static if kind == "links" and re.fullmatch(r"delay\d*", name)):
            units.refuse(units.numbers(column, 0) != 0, f"hesc does not import `{column}`")
        if kind in ("storage_units", "stores"):
            units.refuse(units.numbers("sign", 1) != 1, "hesc does not import the `sign` of storage")
    weights = network.scenarios.fixed("weight", 1)
    if len(weights) and (abs(weights.sum() - 1) > 1e-9 or weights.min() <= 0):
        raise DataError(
            network.scenarios.place, "the weights must be above zero and sum to 1", "correct them"
        )


class _Translation:
    def __init__(self, network: Network) -> None:
        self.network, self.draft = network, Draft(network.source, network.files)
        self.imported: dict[str, Imported] = {}
        self.draft.write(
            "# Imported from a PyPSA network. The tables beside this file hold its data.", "use std.pypsa"
        )
        version = tuple(map(int, re.findall(r"\d+", network.attributes.get("pypsa_version", ""))[:2]))
        if version > _NEWEST:
            self.draft.notes.append("this network is from a PyPSA newer than 1.4; what that added is ignored")
        self._write_time()
        if len(network.scenarios):
            self.draft.scenarios = self.draft.group("Scenario", "scenarios", network.scenarios.names)
            self.draft.scenarios.declare("weight", network.scenarios.fixed("weight", 1))
        self._write_buses()
        for _, loads in network.each("loads"):
            group, (bus,) = self._start("Load", "loads", loads, "bus")
            demand = -loads.numbers("sign", -1) * loads.numbers("p_set", 0)
            group.instances("Load", [bus, f"{group.declare('p_set', demand)}[{group.index}]"])
        for kind, units in network.each(*attributes.DEVICES):
            (self._write_units if kind in attributes.ARGUMENTS else self._write_branches)(kind, units)
        write_limits(self.draft, network, self.imported, self.counted)
        self._write_objective()

    def _write_time(self) -> None:
        """A step lasts as long as storage takes it to. Other weightings scale the costs and the energies."""
        network, draft = self.network, self.draft
        stores = any(network.each("storage_units", "stores"))
        hours = network.weighting("stores" if stores else "objective")
        network.snapshots.refuse(
            ~(np.isfinite(hours) & (hours > 0)), "its weighting is not above zero", "remove it"
        )
        self.priced, self.counted = (network.weighting(name) / hours for name in ("objective", "generators"))
        draft.clock = _clock(network.snapshots.names, hours)
        step = f" step {literal(hours[0])}" * bool(hours[0] != 1)
        if (hours != hours[0]).any():
            draft.tables["snapshots.csv"] = [draft.clock, ("hours", hours.tolist())]
            draft.write('param hours = read("snapshots.csv", column = "hours")')
            draft.expected["hours"], step = hours, " step hours"
        draft.write(f"time Snapshot = 1..{len(hours)}{step}")
        if (self.priced != 1).any():
            note = "Hourly costs, and so prices, are PyPSA's times its weighting `objective` over `stores`."
            draft.write(f"# {note}")
            draft.notes.append(note[0].lower() + note[1:-1])

    def _write_buses(self) -> None:
        network, buses = self.network, self.network["buses"]
        kinds = network.each("buses", "loads", *attributes.DEVICES)
        named = (name for kind, units in kinds for name in self._carriers_shown(kind, units))
        self.carriers = list(dict.fromkeys(named))
        self.carrier_group = self.draft.group("Carrier", "carriers", self.carriers) if self.carriers else None
        self.buses, _ = self._start("Bus", "buses", buses)
        if buses.fixed("x", 0).any() or buses.fixed("y", 0).any():
            for axis in "xy":
                self.buses.declare(axis, buses.fixed(axis, 0), name=axis)
        self.buses.instances("Bus", ["networked = true"] * any(network.each("lines", "transformers")), "node")

    def _carriers_of(self, kind: str, units: Components) -> NDArray[Any]:
        own, buses = units.texts("carrier", "AC" * (kind == "buses")), self.network["buses"]
        if kind not in ("lines", "links", "stores"):
            return own
        at = units.positions("bus" if kind == "stores" else "bus0", buses)
        return np.where(own == "", buses.texts("carrier", "AC")[at], own)

    def _carriers_shown(self, kind: str, units: Components) -> list[str]:
        """None, where they would tell a reader nothing."""
        carriers = self._carriers_of(kind, units)
        is_telling = len(set(carriers)) > 1 or (kind in attributes.ARGUMENTS and carriers[0])
        return [each or _NO_CARRIER for each in carriers] if is_telling else []

    def _start(self, name: str, kind: str, units: Components, *ends: str) -> tuple[Group, list[str]]:
        """Declare a set with its buses and carriers. Return it, and the buses of its member."""
        group, buses = self.draft.group(name, kind, units.names), self.network["buses"]
        nodes = [f"node[{group.refer(end, self.buses, units.positions(end, buses))}]" for end in ends]
        if (carriers := self._carriers_shown(kind, units)) and self.carrier_group:
            group.refer("carrier", self.carrier_group, [self.carriers.index(each) for each in carriers])
        return group, nodes

    def _write_units(self, kind: str, units: Components) -> None:
        (name, device), rating = attributes.DEVICES[kind], attributes.RATINGS.get(kind, "p_nom")
        group, nodes = self._start(name, kind, units, *(("bus0", "bus1") if kind == "links" else ("bus",)))
        sizing, values = sizing_of(self.network, units, rating), self._operating(kind, units)
        # A free size that costs nothing does for an infinite one, where nothing is a share of it.
        endless = sizing.rating == np.inf
        if endless.any():
            shares = (values[k] > 0 if "min" in k else values[k] < 0 for k in values if k.endswith("_pu"))
            ramps = (values[k] < np.inf for k in values if k.startswith("ramp"))
            for bound in (*shares, *ramps, units.flags("committable")[None, :, None]):
                units.refuse(
                    bound & endless[:, None], f"it has limits that need a finite `{rating}`", "give one"
                )
        sizes: dict[str, Any] = {
            rating: np.where(endless, 0, sizing.rating),
            f"{rating}_extendable": sizing.extendable | endless,
            f"{rating}_min": sizing.least,
            f"{rating}_max": sizing.most,
            "capital_cost": sizing.cost,
        }
        defaults = dict.fromkeys(sizes, 0.0) | {f"{rating}_max": np.inf} | attributes.ARGUMENTS[kind]
        arguments = group.keywords(sizes | values, defaults)
        if "inflow" in values and values["inflow"].min() < 0:
            arguments.append(f"max_spill = {group.each('max_spill', np.maximum(values['inflow'], 0))}")
        group.instances(device, nodes + arguments)
        self._finish(kind, units, group, sizing)
        for attribute, quantity in attributes.SET_POINTS[kind].items():
            self._write_limit(units, group, attribute, quantity, "==")
        if kind == "generators":
            self._write_energy_limits(units, group)
        if kind == "links":
            self._write_further_outputs(units, group)

    def _operating(self, kind: str, units: Components) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for name, default in attributes.ARGUMENTS[kind].items():
            value = units.flags(name) if default is False else units.numbers(name, default)
            if name in attributes.COMMITMENT:
                value = np.where(units.flags("committable")[:, None], value, default)
            if name not in attributes.MAY_BE_RANDOM and value.ndim == 3:
                units.require_same(name, value, axis=0)
            values[name] = value * self.priced if name in attributes.HOURLY_COSTS else value
        return values

    def _write_limit(
        self, units: Components, group: Group, attribute: str, quantity: str, sense: str
    ) -> None:
        """A constraint wherever the attribute is set."""
        values = units.numbers(attribute, -np.inf if sense == ">=" else np.inf)
        if np.isfinite(values).any():
            units.require_same(attribute, values, axis=0)
            limit = group.declare(attribute, values)
            is_set = f"{limit} > -inf" if sense == ">=" else f"{limit} < inf"
            self.draft.write(f"{limit}_met: where({is_set}, {quantity} - {limit}, 0) {sense} 0")

    def _write_energy_limits(self, units: Components, group: Group) -> None:
        limited = np.isfinite(units.numbers("e_sum_min", -np.inf)) | np.isfinite(
            units.numbers("e_sum_max", np.inf)
        )
        if limited.any():
            weight = group.whole("weighting", self.counted[None, None])
            energy = f"sum({f'{weight} * ' * (weight != '1')}dt * generator.output, time)"
            self._write_limit(units, group, "e_sum_min", energy, ">=")
            self._write_limit(units, group, "e_sum_max", energy, "<=")

    def _write_further_outputs(self, links: Components, group: Group) -> None:
        ports = sorted(int(name[3:]) for name in links.static if re.fullmatch(r"bus([2-9]|[1-9]\d+)", name))
        for port in ports:
            if (used := links.texts(f"bus{port}") != "").any():
                some = links.only(used)
                outputs = self.draft.group(f"LinkOutput{port}", f"link_outputs{port}", some.names)
                link = outputs.refer("link", group, np.flatnonzero(used))
                bus = outputs.refer("bus", self.buses, some.positions(f"bus{port}", self.network["buses"]))
                efficiency = outputs.each("efficiency", some.numbers(f"efficiency{port}", 1))
                outputs.instances("LinkOutput", [f"link[{link}]", f"node[{bus}]", efficiency])

    def _write_branches(self, kind: str, units: Components) -> None:
        group, nodes = self._start(attributes.DEVICES[kind][0], kind, units, "bus0", "bus1")
        electrical = (impedance.of_lines if kind == "lines" else impedance.of_transformers)(
            self.network, units
        )
        sizing, loading = (
            sizing_of(self.network, units, "s_nom", electrical.s_nom),
            units.numbers("s_max_pu", 1),
        )
        units.require_same("s_max_pu", loading, axis=0)
        endless = sizing.rating == np.inf
        rating, loading = (
            np.where(endless, 0, sizing.rating),
            np.where(endless[:, None] & (loading > 0), np.inf, loading),
        )
        arguments = [*nodes, group.each("reactance", electrical.reactance)]
        arguments += group.keywords(
            {"unit_cost": sizing.cost, "max_loading": loading}, {"unit_cost": 0, "max_loading": 1}
        )
        arguments += self._phase_shift(units, group, electrical.phase_shift)
        if sizing.extendable.any():
            least = group.each("s_nom_min", np.where(sizing.extendable, sizing.least, rating))
            most = group.each("s_nom_max", np.where(sizing.extendable, sizing.most, rating))
            arguments.append(f"capacity in {least}..{most}")
        else:
            arguments.append(f"capacity = {group.each('s_nom', rating)}")
        group.instances("Line", arguments)
        self._finish(kind, units, group, sizing)
        is_bound = (self._carriers_of(kind, units) == "AC") | (kind == "transformers")
        angles = np.where(is_bound, np.radians(units.fixed("v_ang_max", np.inf)), np.inf)
        if np.isfinite(angles).any():
            limit, one = group.each("v_ang_max", angles), f"{group.prefix}[{group.index}]"
            self.draft.write(
                f"for {group.index} in {group.set} if {limit} < inf {{",
                f"  {one}.sender.angle - {one}.receiver.angle in -{limit}..{limit}",
                "}",
            )

    def _phase_shift(self, units: Components, group: Group, fixed: Floats) -> list[str]:
        least, most = (np.radians(units.fixed(f"phase_shift_{end}", 0))[:, None] for end in ("min", "max"))
        units.require_same("phase_shift", fixed, axis=0)
        if not (chosen := least < most).any():
            return group.keywords({"phase_shift": fixed}, {"phase_shift": 0})
        low = group.whole("phase_shift_min", np.where(chosen, least, fixed))
        high = group.whole("phase_shift_max", np.where(chosen, most, fixed))
        self.draft.write(f"var phase_shift[{group.set}, time] in {low}..{high}")
        return [f"phase_shift = phase_shift[{group.index}]"]

    def _finish(self, kind: str, units: Components, group: Group, sizing: Sizing) -> None:
        self.imported[kind] = Imported(units, group, sizing, self._carriers_of(kind, units))
        if (sizing.module > 0).any():
            module, count = group.declare("module", sizing.module), f"{group.prefix}_modules"
            self.draft.write(
                f"size {count}[{group.set}] integer in 0..where({module} > 0, inf, 0)",
                f"{group.prefix}_modular: ({module} > 0) * {group.prefix}.capacity == {module} * {count}",
            )

    def _write_objective(self) -> None:
        draft = self.draft
        if not draft.randoms:
            draft.write("", "upper {", "  minimize capex + opex", "}")
            return
        samples = [f"  {name} = {name}_samples," for name in draft.randoms]
        draft.write("", "uncertainty Scenarios = samples(", *samples, "  probability = scenario_weight,", ")")
        draft.write("", "upper {", "  minimize capex + expectation(value(dispatch), Scenarios)", "}")
        draft.write("", "lower dispatch {", "  minimize opex", "}")


def _clock(times: list[str], hours: Floats) -> tuple[str, list[Any]]:
    """The snapshots' times, if they lie as far apart as the steps are long; else their numbers."""
    if len(times) > 1 and all(re.fullmatch(r"\d{4}-\d\d-\d\d( \d\d:\d\d:00)?", time) for time in times):
        stamps = pd.to_datetime(times, format="ISO8601", errors="coerce")
        if (hours == hours[0]).all() and (np.diff(stamps.values) / np.timedelta64(1, "h") == hours[0]).all():
            return "time", stamps.strftime("%Y-%m-%d %H:%M").tolist()
    return "step", list(range(1, len(times) + 1))
