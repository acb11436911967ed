"""A MATPOWER case as a DC optimal power flow over one hour, by the equations of MATPOWER's manual."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hesc.compiler.arrays import Bools, Floats, Ints
from hesc.data.errors import DataError
from hesc.data.matpower import is_case, read_case
from hesc.data.raw import RawTable
from hesc.data.text import read_text
from hesc.importers.draft import Draft, Group, compact

_REFERENCE, _ISOLATED = 3, 4
_PIECEWISE, _POLYNOMIAL = 1, 2
_FEWEST_COLUMNS = {"baseMVA": 1, "bus": 9, "gen": 10, "branch": 11, "gencost": 5}
_EXTENSIONS = re.compile(r"^[ \t]*mpc\.(A|N|H|Cw|reserves|if|softlims)\b", re.MULTILINE)


@dataclass(frozen=True, eq=False)
class _Matrix:
    """Some rows of a table. `rows` has their positions in the whole of it."""

    table: RawTable
    values: Floats
    rows: Ints

    @classmethod
    def of(cls, table: RawTable) -> _Matrix:
        values = np.array([[_number(cell) for cell in column.cells] for column in table.columns]).T
        matrix = cls(table, values, np.arange(len(values)))
        matrix.refuse(
            np.isnan(values).any(axis=1), "a cell is not a number", "hesc runs no MATLAB code; write it out"
        )
        return matrix

    def __getitem__(self, name: str) -> Floats:
        names = self.table.names
        return self.values[:, names.index(name)] if name in names else np.zeros(len(self.rows))

    def only(self, kept: Bools | Ints) -> _Matrix:
        return replace(self, values=self.values[kept], rows=self.rows[kept])

    def refuse(self, faulty: Any, problem: str, hint: str) -> None:
        if len(rows := self.rows[faulty]):
            raise DataError(f"{self.table.source}, row {self.table.lines[rows[0]]}", problem, hint)


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return np.nan


def translate(file: Path) -> Draft:
    case, draft = _read(file), Draft(file, [file])
    numbers = case["bus"]["bus_i"]
    case["bus"].refuse(
        ~np.isfinite(numbers) | (numbers != np.round(numbers)), "a bus needs a whole number", "correct it"
    )
    repeated = ~np.isin(case["bus"].rows, np.unique(numbers, return_index=True)[1])
    case["bus"].refuse(repeated, "this bus number is used twice", "renumber one")
    buses = case["bus"].only(case["bus"]["type"] != _ISOLATED)
    places = {number: n for n, number in enumerate(buses["bus_i"])}

    def in_service(name: str, *ends: str) -> tuple[_Matrix, list[list[int]]]:
        units, kept = case[name], case[name]["status"] > 0
        for end in ends:
            units.refuse(~np.isin(units[end], numbers), "this bus is not in mpc.bus", "correct its number")
            kept &= np.isin(units[end], buses["bus_i"])
        return units.only(kept), [[places[number] for number in units[end][kept]] for end in ends]

    generators, (sites,) = in_service("gen", "bus")
    branches, ends = in_service("branch", "fbus", "tbus")
    if not len(generators.rows):
        raise DataError(file, "no generator is in service", "set the status of one to 1")
    draft.write(
        "# A DC optimal power flow, imported from a MATPOWER case. Power is in MW, angles in radians."
    )
    draft.write("use std.pypsa", "time Hour = 1..1")
    group = _write_buses(draft, buses)
    _write_generators(draft, generators, case["gencost"].only(generators.rows), group, sites)
    if len(branches.rows):
        _write_branches(draft, branches, group, ends, case["baseMVA"].values.item())
    draft.write("", "upper {", "  minimize opex", "}")
    return draft


def _read(file: Path) -> dict[str, _Matrix]:
    text = read_text(file)
    if not is_case(text):
        raise DataError(
            file, "this is no MATPOWER case of version 2", "write it with savecase, as an .m file"
        )
    if extension := _EXTENSIONS.search(text):
        raise DataError(
            file, f"hesc does not import mpc.{extension[1]}", "remove it, and add it to the model"
        )
    tables = read_case(text, str(file))
    for name, width in _FEWEST_COLUMNS.items():
        if name not in tables or len(tables[name].names) < width:
            raise DataError(
                file, f"there is no table mpc.{name} of {width} or more columns", "add it, as numbers"
            )
    case = {name: _Matrix.of(tables[name]) for name in (*_FEWEST_COLUMNS, "dcline") if name in tables}
    if case["baseMVA"].values.size != 1 or not 0 < case["baseMVA"].values.item() < np.inf:
        raise DataError(file, "mpc.baseMVA is not one number above zero", "correct it")
    if len(case["gencost"].rows) not in (len(case["gen"].rows), 2 * len(case["gen"].rows)):
        raise DataError(file, "mpc.gencost does not have a row for each generator", "add the costs")
    if "dcline" in case:
        hint = "take it out of service, and add a `Converter` to the model"
        case["dcline"].refuse(case["dcline"]["status"] > 0, "hesc does not import mpc.dcline", hint)
    return case


def _write_buses(draft: Draft, buses: _Matrix) -> Group:
    group = draft.group("Bus", "buses", [int(number) for number in buses["bus_i"]])
    group.instances("Bus", ["networked = true"], "node")
    demand = group.declare("demand", buses["Pd"] + buses["Gs"])
    group.instances("Load", ["node[b]", f"{demand}[b]"], "load")
    if (is_reference := buses["type"] == _REFERENCE).any():
        angle = group.declare("angle", np.where(is_reference, np.radians(buses["Va"]), np.inf))
        draft.write(f"reference: where({angle} < inf, node.angle - {angle}, 0) == 0")
    return group


def _write_generators(draft: Draft, units: _Matrix, costs: _Matrix, buses: Group, sites: list[int]) -> None:
    group = draft.group("Generator", "generators", [f"gen {row + 1}" for row in units.rows])
    rating = np.maximum(np.abs(units["Pmin"]), np.abs(units["Pmax"]))
    units.refuse(rating == np.inf, "Pmin and Pmax must be finite", "give large numbers")
    node, (constant, linear, quadratic) = f"node[{group.refer('bus', buses, sites)}]", _polynomials(costs)
    shares = {f"p_{end}_pu": units[f"P{end}"] / np.where(rating > 0, rating, 1) for end in ("min", "max")}
    values = {"p_nom": rating, **shares, "marginal_cost": linear, "marginal_cost_quadratic": quadratic}
    group.instances("Generator", [node, *group.keywords(values, dict.fromkeys(values, 0) | {"p_max_pu": 1})])
    if constant.any():
        draft.write(f"opex += sum({group.declare('fixed_cost', constant)}) * count(Hour) * dt")
    if (is_piecewise := costs["model"] == _PIECEWISE).any():
        _write_piecewise(draft, costs, group, np.flatnonzero(is_piecewise))


def _polynomials(costs: _Matrix) -> Floats:
    """The coefficients of each generator's cost, from the constant up."""
    models, counts = costs["model"], costs["n"]
    costs.refuse(
        ~np.isin(models, (_PIECEWISE, _POLYNOMIAL)), "the cost model is neither 1 nor 2", "correct it"
    )
    needed = counts * np.where(models == _PIECEWISE, 2, 1)
    is_short = (needed > costs.values.shape[1] - 4) | (counts < 0) | (counts != np.round(counts))
    costs.refuse(is_short, "this row lacks the terms that it counts", "correct it")
    terms = np.zeros((len(counts), max(3, int(counts.max()))))
    for row in np.flatnonzero(models == _POLYNOMIAL):
        terms[row, : int(counts[row])] = costs.values[row, 4 : 4 + int(counts[row])][::-1]
    costs.refuse(
        terms[:, 3:].any(axis=1), "hesc imports no cost above the second degree", "make it piecewise linear"
    )
    costs.refuse(terms[:, 2] < 0, "this quadratic cost is concave", "make it convex")
    return terms[:, :3].T


def _write_piecewise(draft: Draft, costs: _Matrix, generators: Group, owners: Ints) -> None:
    """A convex cost is the greatest of its lines, which run on beyond its ends."""
    rows: list[tuple[int, float, float]] = []
    names = []
    for owner in owners:
        cost = costs.only(np.array([owner]))
        power, money = cost.values[0, 4 : 4 + 2 * int(cost["n"][0])].reshape(-1, 2).T
        cost.refuse([len(power) < 2 or (np.diff(power) <= 0).any()], "these points do not rise", "order them")
        slopes = np.diff(money) / np.diff(power)
        is_concave = (np.diff(slopes) < -1e-6 * np.abs(slopes).max()).any()
        cost.refuse([is_concave], "this piecewise linear cost is not convex", "make it convex")
        rows += zip([owner] * len(slopes), slopes, money[:-1] - slopes * power[:-1], strict=True)
        names += [f"{generators.names[owner]} segment {n + 1}" for n in range(len(slopes))]
    group, (owner_of, slope, intercept) = draft.group("Segment", "segments", names), np.array(rows).T
    unit = group.refer("generator", generators, owner_of.astype(int))
    line = f"{group.each('slope', slope)} * generator[{unit}].output + {group.each('intercept', intercept)}"
    draft.write(
        "set Piecewise = {segment_generator[s] for s in Segment}",
        "var piecewise_cost[Piecewise, time]",
        "for s in Segment {",
        f"  piecewise_cost[{unit}] >= {line}",
        "}",
        "opex += total(sum(piecewise_cost, Piecewise))",
    )


def _write_branches(
    draft: Draft, branches: _Matrix, buses: Group, ends: list[list[int]], base: float
) -> None:
    group = draft.group("Line", "lines", [f"branch {row + 1}" for row in branches.rows])
    arguments = [f"node[{group.refer(f'bus{n}', buses, places)}]" for n, places in enumerate(ends)]
    tap = np.where(branches["ratio"] == 0, 1, branches["ratio"])
    arguments.append(group.each("reactance", branches["x"] * tap / base))
    is_rated = (branches["rateA"] != 0) & np.isfinite(branches["rateA"])
    branches.refuse(branches["rateA"] < 0, "rateA is negative", "write 0 for no limit")
    values = {"max_loading": np.where(is_rated, 1, np.inf), "phase_shift": np.radians(branches["angle"])}
    arguments += group.keywords(values, {"max_loading": 1, "phase_shift": 0})
    group.instances(
        "Line", [*arguments, f"capacity = {group.each('rating', np.where(is_rated, branches['rateA'], 0))}"]
    )
    is_free = (branches["angmin"] == 0) & (branches["angmax"] == 0)
    for name, sign, sense in (("angmin", -1, ">="), ("angmax", 1, "<=")):
        limits = compact(
            np.where(is_free | (sign * branches[name] >= 360), sign * np.inf, np.radians(branches[name]))
        )
        if np.isfinite(limits).any():
            limit = group.declare(name, limits)
            across = "node[line_bus0].angle - node[line_bus1].angle"
            draft.write(f"{limit}_met: where(abs({limit}) < inf, {across} - {limit}, 0) {sense} 0")
