"""PyPSA's attributes: which go to a device of `std.pypsa`, their defaults, and which are refused."""

from math import inf

_UNIT = {"marginal_cost": 0, "marginal_cost_quadratic": 0, "p_min_pu": 0, "p_max_pu": 1}
_RAMPS = dict.fromkeys(
    ("ramp_limit_up", "ramp_limit_down", "ramp_limit_start_up", "ramp_limit_shut_down", "p_init"), inf
)
COMMITMENT: dict[str, float] = {
    **dict.fromkeys(("start_up_cost", "shut_down_cost", "stand_by_cost", "min_up_time", "min_down_time"), 0),
    "up_time_before": 1,
    "down_time_before": 0,
}
_STORAGE = {"marginal_cost": 0, "marginal_cost_quadratic": 0, "marginal_cost_storage": 0, "standing_loss": 0}

ARGUMENTS: dict[str, dict[str, float]] = {
    "generators": {**_UNIT, "committable": False, **COMMITMENT, **_RAMPS, "sign": 1},
    "links": {"efficiency": 1, **_UNIT, "committable": False, **COMMITMENT, **_RAMPS},
    "storage_units": {
        **_STORAGE,
        "spill_cost": 0,
        "p_min_pu": -1,
        "p_max_pu": 1,
        "max_hours": 1,
        "inflow": 0,
        "efficiency_store": 1,
        "efficiency_dispatch": 1,
        "cyclic_state_of_charge": False,
        "state_of_charge_initial": 0,
        "state_of_charge_set": inf,
    },
    "stores": {**_STORAGE, "e_min_pu": 0, "e_max_pu": 1, "e_cyclic": False, "e_initial": 0},
}
DEVICES = {
    "generators": ("Generator", "Generator"),
    "storage_units": ("StorageUnit", "StorageUnit"),
    "stores": ("Store", "Store"),
    "links": ("Link", "Converter"),
    "lines": ("Line", "Line"),
    "transformers": ("Transformer", "Line"),
}
"""The set and the device of each kind."""
RATINGS = {"stores": "e_nom", "lines": "s_nom", "transformers": "s_nom"}
"""Where it is not `p_nom`."""
SET_POINTS = {
    "generators": {"p_set": "generator.output"},
    "links": {"p_set": "link.sent"},
    "storage_units": {
        "p_set": "storage_unit.discharge - storage_unit.charge",
        "p_dispatch_set": "storage_unit.discharge",
        "p_store_set": "storage_unit.charge",
    },
    "stores": {"p_set": "store.output", "e_set": "store.stored"},
}
HOURLY_COSTS = (
    "marginal_cost",
    "marginal_cost_quadratic",
    "marginal_cost_storage",
    "spill_cost",
    "stand_by_cost",
)
MAY_BE_RANDOM = (
    *("marginal_cost", "marginal_cost_storage", "spill_cost", "stand_by_cost", "inflow", "efficiency"),
    *("p_min_pu", "p_max_pu", "e_min_pu", "e_max_pu", "state_of_charge_initial", "e_initial"),
)
