"""The capacity of a component, and what it costs."""

from dataclasses import dataclass

import numpy as np

from hesc.compiler.arrays import Bools, Floats
from hesc.importers.pypsa.network import Components, Network

_HOURS_IN_A_YEAR = 8760


@dataclass(frozen=True, eq=False)
class Sizing:
    """What does not bear on a component has its default."""

    extendable: Bools
    rating: Floats
    least: Floats
    most: Floats
    module: Floats
    investment: Floats
    cost: Floats
    """The investment and the fixed cost of operation, averaged over the scenarios."""


def sizing_of(network: Network, units: Components, name: str, rating: Floats | None = None) -> Sizing:
    extendable = units.flags(f"{name}_extendable")
    least, most = (
        units.numbers(f"{name}_min", 0).max(axis=0),
        units.numbers(f"{name}_max", np.inf).min(axis=0),
    )
    exact, module = units.fixed(f"{name}_set", np.nan), units.fixed(f"{name}_mod", 0)
    committed = units.flags("committable")
    units.refuse(committed & (module > 0), f"hesc does not import `{name}_mod` on what is committable")
    most = np.where(extendable, np.fmin(most[:, 0], exact), np.inf)
    problem = f"what is committable and extendable needs a finite `{name}_max`"
    units.refuse(committed & extendable & (most == np.inf), problem, "give it one")
    investment = _investment(network, units)
    weights = network.scenarios.fixed("weight", 1) if len(network.scenarios) else np.ones(1)

    def expected(costs: Floats) -> Floats:
        mean = costs[0, :, 0] if (costs == costs[0]).all() else weights @ costs[:, :, 0] / weights.sum()
        return np.where(extendable, mean, 0.0)

    return Sizing(
        extendable,
        np.where(extendable, 0.0, units.fixed(name, 0) if rating is None else rating),
        np.where(extendable, np.fmax(least[:, 0], exact), 0.0),
        most,
        np.where(extendable, module, 0.0),
        expected(investment),
        expected(investment + units.numbers("fom_cost", 0)),
    )


def _investment(network: Network, units: Components) -> Floats:
    """An overnight cost is paid as an annuity, for as long as the snapshots stand for."""
    overnight, rate = units.numbers("overnight_cost", np.nan), units.numbers("discount_rate", np.nan)
    life, given = units.numbers("lifetime", np.inf), ~np.isnan(overnight)
    lacking = given & (np.isnan(rate) | (life <= 0))
    units.refuse(lacking, "`overnight_cost` needs a `discount_rate` and a `lifetime`", "give both")
    with np.errstate(all="ignore"):
        annuity = np.where(rate == 0, 1 / life, rate / (1 - (1 + rate) ** -life))
    years = network.weighting("objective").sum() / _HOURS_IN_A_YEAR
    return np.where(given, overnight * annuity * years, units.numbers("capital_cost", 0))
