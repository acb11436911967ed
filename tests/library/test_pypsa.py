"""`std.pypsa` against PyPSA itself, on small random networks."""

import logging
import os

import numpy as np
import pytest

import hesc

pypsa = pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore")
STEPS = 5


def components(random):
    def some(**options):
        return {name: values[random.integers(len(values))] for name, values in options.items()}

    def series(low, high):
        return random.uniform(low, high, STEPS).round(2).tolist()

    def sized(name):
        extendable = {f"{name}_extendable": [False, True], f"{name}_min": [0, 3], f"{name}_max": [40]}
        return some(**{name: [8, 20]}, **extendable, capital_cost=[1, 9])

    def unit():
        found = sized("p_nom") | some(marginal_cost=[5, series(1, 60)], p_max_pu=[1, series(0.6, 1)])
        found |= some(ramp_limit_up=[np.inf, 0.2], ramp_limit_down=[np.inf, 0.3], p_init=[np.inf, 4])
        if random.random() < 0.6:
            found |= some(committable=[True], p_min_pu=[0.3, 0.5], min_up_time=[0, 3], min_down_time=[0, 3])
            found |= some(start_up_cost=[0, 30], shut_down_cost=[0, 9], stand_by_cost=[0, 7])
            found |= some(ramp_limit_start_up=[np.inf, 0.6], ramp_limit_shut_down=[np.inf, 0.5])
            found |= some(up_time_before=[0, 1, 4], down_time_before=[0, 0, 1])
        return found

    for bus in "ab":
        yield "Generator", [bus], {"p_nom": 999, "marginal_cost": series(40, 200)}
        yield "Generator", [bus], {"p_nom": 999, "marginal_cost": -3, "p_min_pu": -1, "p_max_pu": 0}
        yield "Generator", [bus], unit()
    yield "Link", ["a", "b"], unit() | some(efficiency=[0.8, 1])
    yield "Link", ["b", "a"], sized("p_nom") | some(efficiency=[0.9], p_min_pu=[-1], p_max_pu=[0.1])
    losses = some(standing_loss=[0, 0.1], marginal_cost=[0, 2], marginal_cost_storage=[0, 0.5])
    yield "Store", ["a"], sized("e_nom") | losses | some(e_cyclic=[False, True], e_initial=[0, 3])
    storage = some(max_hours=[2], efficiency_store=[0.9], efficiency_dispatch=[0.8], spill_cost=[0, 1])
    storage |= some(inflow=[0, series(0, 9)], cyclic_state_of_charge=[False, True])
    storage |= some(state_of_charge_initial=[0, 5], state_of_charge_set=[np.inf, [np.inf] * 4 + [2]])
    yield "StorageUnit", ["b"], sized("p_nom") | losses | storage


@pytest.mark.parametrize("seed", range(int(os.environ.get("HESC_PYPSA_NETWORKS", "1"))))
def test_the_optimum_is_pypsas(seed, caplog):
    caplog.set_level(logging.ERROR)
    random = np.random.default_rng(seed)
    hours, network = random.choice([0.5, 1, 3], STEPS), pypsa.Network(snapshots=range(STEPS))
    network.snapshot_weightings = network.snapshot_weightings.mul(hours, axis=0)
    lines = ["use std.pypsa", f"time T = 1..{STEPS} step {hours.tolist()}", "minimize capex + opex"]
    for bus in "ab":
        load = random.integers(0, 25, STEPS).tolist()
        network.add("Bus", bus)
        network.add("Load", bus, bus=bus, p_set=load)
        lines += [f"{bus} = Bus()", f"load_{bus} = Load({bus}, {load})"]
    for k, (kind, buses, values) in enumerate(components(random)):
        ends = dict(zip(("bus0", "bus1") if kind == "Link" else ("bus",), buses, strict=True))
        theirs = {
            n: np.where(np.isinf(v), np.nan, v).tolist() if np.isinf(v).any() else v
            for n, v in values.items()
        }
        network.add(kind, f"x{k}", **ends, **theirs)
        arguments = [*buses, *(f"{name} = {str(value).lower()}" for name, value in values.items())]
        lines.append(f"x{k} = {kind.replace('Link', 'Converter')}({', '.join(arguments)})")
    _, condition = network.optimize(
        include_objective_constant=False, solver_options={"mip_rel_gap": 1e-9, "output_flag": False}
    )
    result = hesc.parse("\n".join(lines)).solve(gap=1e-9)
    assert result.status == condition
    if condition == "optimal":
        assert result.objective == pytest.approx(network.objective, rel=1e-6)
