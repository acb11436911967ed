"""PyPSA's global constraints, as constraints on the imported devices."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hesc.compiler.arrays import Floats
from hesc.importers.draft import Draft, Group, literal
from hesc.importers.pypsa.network import Components, Network
from hesc.importers.pypsa.sizing import Sizing

_ON_OPERATION = ("primary_energy", "operational_limit")
_ON_BRANCHES = ("transmission_volume_expansion_limit", "transmission_expansion_cost_limit")
_TYPES = (*_ON_OPERATION, *_ON_BRANCHES, "tech_capacity_expansion_limit")
_DEPLETED = {
    "storage_units": ("cyclic_state_of_charge", "state_of_charge_initial"),
    "stores": ("e_cyclic", "e_initial"),
}


@dataclass(frozen=True, eq=False)
class Imported:
    """The components of one kind, as they stand in the model."""

    units: Components
    group: Group
    sizing: Sizing
    carriers: NDArray[Any]


def write_limits(draft: Draft, network: Network, imported: dict[str, Imported], counted: Floats) -> None:
    """`counted` is the hours for which a generator's output counts, for each hour of a step."""
    limits = network["global_constraints"]
    types, senses = limits.texts("type", "primary_energy"), limits.texts("sense", "==")
    for unknown in sorted(set(types) - set(_TYPES)):
        limits.refuse(types == unknown, f"hesc does not import a global constraint of the type {unknown!r}")
    limits.refuse(~np.isin(senses, ["<=", ">=", "==", "="]), "`sense` is not <=, >= or ==", "correct it")
    limits.refuse(
        ~np.isnan(limits.fixed("investment_period", np.nan)), "hesc does not import investment periods"
    )
    subjects, buses = limits.texts("carrier_attribute", "co2_emissions"), limits.texts("bus")
    for n, label in enumerate(_labels(limits.names)):
        limit, start = limits.only(np.arange(len(limits)) == n), len(draft.lines)
        constants = limit.numbers("constant", 0).ravel()
        if (constants == {"<=": np.inf, ">=": -np.inf}.get(senses[n])).all():
            continue
        if types[n] in _ON_OPERATION:
            rates = _rates(network, limit, types[n], subjects[n])
            terms = list(_operation(imported, label, rates, counted, primary=types[n] == "primary_energy"))
        else:
            limit.require_same("constant", constants[:, None, None], axis=0)
            terms = list(_capacities(imported, label, types[n], subjects[n], buses[n]))
        if not terms:
            draft.notes.append(f"the global constraint {limit.names[0]!r} bears on nothing, and is left out")
            continue
        draft.lines.insert(start, "")
        bound = _constant(draft, f"{label}_constant", constants)
        draft.write(f"{label}: " + " +\n  ".join(terms) + f" {senses[n].ljust(2, '=')} {bound}")


def _labels(names: list[str]) -> list[str]:
    """Words that can stand in a model. All end in `limit`, as no other name there does."""
    labels: list[str] = []
    for name in names:
        words = "_".join(re.findall("[a-z0-9]+", name.lower().removesuffix("limit")))
        stem = words if words[:1].isalpha() else f"global_{words}".rstrip("_")
        options = (f"{stem}{f'_{n}' * (n > 1)}_limit" for n in range(1, len(names) + 1))
        labels.append(next(each for each in options if each not in labels))
    return labels


def _constant(draft: Draft, name: str, values: Floats) -> str:
    if (values == values[0]).all():
        draft.write(f"param {name} = {literal(values[0])}")
        return name
    assert draft.scenarios is not None
    samples = draft.scenarios.declare(name, values, name=f"{name}_samples")
    draft.write(f"random {name} in min({samples})..max({samples})")
    draft.randoms.append(name)
    return name


def _rates(network: Network, limit: Components, kind: str, subject: str) -> dict[str, float]:
    """What a unit of each carrier's energy counts for."""
    if kind == "operational_limit":
        return {subject: 1.0}
    carriers = network["carriers"]
    is_unknown = subject != "co2_emissions" and subject not in carriers.static
    limit.refuse([is_unknown], f"the carriers have no attribute {subject!r}", "correct `carrier_attribute`")
    return dict(zip(carriers.names, carriers.fixed(subject, 0), strict=True))


def _operation(
    imported: dict[str, Imported], label: str, rates: dict[str, float], counted: Floats, primary: bool
) -> Iterator[str]:
    """What generators give or burn, and what storage that is not cyclic loses over all the snapshots."""
    for kind, each in imported.items():
        rate, group = np.array([rates.get(name, 0.0) for name in each.carriers])[None, :, None], each.group
        if kind == "generators" and rate.any():
            efficiency = np.where(rate != 0, each.units.numbers("efficiency", 1) if primary else 1.0, 1.0)
            each.units.refuse(
                efficiency == 0, "its `efficiency` is zero, so it has no emission rate", "give it"
            )
            factor = group.whole(f"{label}_rate", rate / efficiency * counted)
            yield f"total(sum({factor} * generator.output, Generator))"
        elif kind in _DEPLETED and (rate := rate * ~each.units.flags(_DEPLETED[kind][0])[:, None]).any():
            start = group.whole(f"{label}_start", each.units.numbers(_DEPLETED[kind][1], 0))
            yield f"sum({group.whole(f'{label}_rate', rate)} * ({start} - last({group.prefix}.stored)))"


def _capacities(
    imported: dict[str, Imported], label: str, kind: str, subject: str, bus: str
) -> Iterator[str]:
    for name, each in imported.items():
        if kind in _ON_BRANCHES:
            carriers = [word.strip() for word in re.sub(r"[][()]", "", subject).split(",")]
            rate = each.units.fixed("length", 0) if kind == _ON_BRANCHES[0] else each.sizing.investment
            rate = rate * np.isin(each.carriers, carriers) * (name in ("lines", "links"))
        else:
            sites = each.units.texts("bus0" if "bus0" in each.units.static else "bus")
            rate = (each.carriers == subject) * ((sites == bus) | (not bus)) * 1.0
        if (rate := rate * each.sizing.extendable).any():
            yield f"sum({each.group.whole(f'{label}_rate', rate)} * {each.group.prefix}.capacity)"
