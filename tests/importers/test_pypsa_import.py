"""`hesc import pypsa` against PyPSA's own optima, and on files that it must refuse."""

import csv
import logging
import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import hesc
from hesc.errors import HescError
from hesc.importers.pypsa.translation import translate
from hesc.importers.saving import save

pytestmark = pytest.mark.filterwarnings("ignore")
STEPS = 4
NETWORKS = int(os.environ.get("HESC_PYPSA_NETWORKS", "1"))


def imported(path, folder):
    return hesc.load(save(translate(path), folder))


def random_network(pypsa, random):
    def one(*options):
        return options[random.integers(len(options))]

    def some(**options):
        return {name: one(*values) for name, values in options.items() if random.random() < 0.5}

    def series(low, high):
        return random.uniform(low, high, STEPS).round(2)

    def sized(name):
        found = {name: one(8, 20), f"{name}_extendable": one(False, True), f"{name}_max": 40}
        found |= some(**{f"{name}_min": [3]}, capital_cost=[1, 9], fom_cost=[2])
        annuity = {"overnight_cost": 9e4, "discount_rate": one(0, 0.07), "lifetime": 20}
        extras = [annuity, {f"{name}_mod": 7}, {f"{name}_set": 14}] if found[f"{name}_extendable"] else []
        return found | one({}, {}, *extras)

    def unit():
        found = sized("p_nom") | some(marginal_cost=[5, series(1, 60)], p_max_pu=[series(0.6, 1)])
        found |= some(ramp_limit_up=[0.3], ramp_limit_down=[0.4], active=[True, True, False])
        if "p_nom_mod" not in found and not stochastic and random.random() < 0.4:
            found |= {"committable": True, "p_min_pu": 0.3}
            found |= some(min_up_time=[2], start_up_cost=[30], stand_by_cost=[7], up_time_before=[0])
        return found

    stochastic, set_point = random.random() < 0.3, np.array([np.nan, 2, np.nan, np.nan])
    network = pypsa.Network(
        snapshots=one(range(STEPS), pd.date_range("2030-03-01", periods=STEPS, freq="2h"))
    )
    for name in one(["objective", "stores", "generators"], ["objective"], ["generators", "stores"]):
        network.snapshot_weightings[name] = one(2.0, series(0.5, 3))
    a, b, c, d = buses = one(["1", "01", "2", "1.0"], ["north", "North", 'a "b", c', "NA"])
    network.add("Carrier", ["gas", "wind"], co2_emissions=[0.2, 0])
    network.add("Bus", buses, v_nom=[220, 220, 220, 110], carrier=one("AC", "AC", "DC"))
    network.add("Bus", "heat", carrier="heat")
    for n, bus in enumerate([*buses, "heat"]):
        network.add("Load", [*buses, "heat"][n - 1], bus=bus, p_set=one(9, series(0, 25)))
        network.add("Generator", f"shed {n}", bus=bus, p_nom=one(999, np.inf), marginal_cost=series(90, 200))
        network.add("Generator", f"dump {n}", bus=bus, p_nom=999, marginal_cost=-3, p_min_pu=-1, p_max_pu=0)
    network.add(
        "Generator", "wind", bus=a, carrier="wind", p_nom=50, p_max_pu=series(0, 1), **some(e_sum_max=[70])
    )
    limits = some(e_sum_min=[4], p_set=[set_point], efficiency=[0.4, series(0.3, 0.5)])
    network.add("Generator", "turbine", bus=c, carrier="gas", p_nom=20, marginal_cost=30, **limits)
    network.add("Generator", "unit", bus=b, carrier="gas", **unit())
    for name, ends in zip(buses, [(a, b), (b, c), (c, a)], strict=False):
        kind = one({"x": 9, "r": 4}, {"type": "Al/St 240/40 2-bundle 220.0", "num_parallel": 2})
        extras = some(s_max_pu=[0.7, series(0.5, 1)], v_ang_max=[0.05])
        network.add("Line", name, bus0=ends[0], bus1=ends[1], length=40, **kind, **extras, **sized("s_nom"))
    network.add("Transformer", "t", bus0=a, bus1=d, type="100 MVA 220/110 kV", **some(tap_position=[3]))
    shift = one({}, {"phase_shift": 0.3}, {"phase_shift_min": -0.2, "phase_shift_max": 0.2})
    network.add(
        "Transformer", "u", bus0=c, bus1=d, x=0.02, r=0.01, s_nom=15, **shift, **some(tap_ratio=[1.1])
    )
    network.add("Link", "pump", bus0=d, bus1="heat", efficiency=one(3, series(2, 3)), **unit())
    network.add("Link", "plant", bus0=a, bus1=c, bus2="heat", efficiency=0.5, efficiency2=0.4, p_nom=9)
    store = some(e_cyclic=[True], e_initial=[3], standing_loss=[0.1], carrier=["gas"], e_set=[set_point])
    network.add("Store", "tank", bus="heat", **sized("e_nom"), **store, **some(marginal_cost_storage=[0.5]))
    storage = some(inflow=[series(-1, 9)], cyclic_state_of_charge=[True], state_of_charge_initial=[5])
    storage |= some(carrier=["gas"], marginal_cost=[2], **{one("p_set", "p_store_set"): [set_point]})
    network.add("StorageUnit", "dam", bus=b, max_hours=2, efficiency_store=0.9, **sized("p_nom"), **storage)
    limits = [
        ("primary_energy", "co2_emissions", 15),
        ("operational_limit", "gas", 60),
        ("transmission_volume_expansion_limit", "AC, DC", 1800),
        ("transmission_expansion_cost_limit", "AC", 300),
        *[("tech_capacity_expansion_limit", "gas", 30)] * (not stochastic),
    ]
    for kind, subject, constant in (each for each in limits if random.random() < 0.5):
        network.add(
            "GlobalConstraint", kind, type=kind, carrier_attribute=subject, sense="<=", constant=constant
        )
    if stochastic:
        network.set_scenarios({"wet": 0.25, "dry": 0.75})
        network.generators_t.p_max_pu["dry", "wind"] *= 0.5
        network.generators.loc[("dry", "turbine"), "marginal_cost"] = 70
        network.global_constraints.loc[network.global_constraints.index[:1], "constant"] *= 1 + (
            network.global_constraints.type[:1] == "primary_energy"
        )
    return network


@settings(max_examples=NETWORKS, phases=[Phase.generate])
@given(seed=st.integers(0, 2**32))
def test_a_random_network_has_pypsas_optimum(seed, tmp_path_factory):
    pypsa = pytest.importorskip("pypsa")
    logging.getLogger("pypsa").setLevel(logging.ERROR)
    network, folder = random_network(pypsa, np.random.default_rng(seed)), tmp_path_factory.mktemp("network")
    path = folder / ("network.nc" if network.has_scenarios or seed % 2 else "network")
    (network.export_to_netcdf if path.suffix else network.export_to_csv_folder)(path)
    _, condition = network.optimize(
        include_objective_constant=False, solver_options={"mip_rel_gap": 1e-9, "output_flag": False}
    )
    result = imported(path, folder / "model").solve(gap=1e-8)
    assert result.status == condition
    if condition == "optimal":
        assert result.objective == pytest.approx(network.objective, rel=1e-6)


OPTIMA = {
    "ac-dc-meshed": 18_441_021.48,
    "ac-dc-meshed.nc": 18_441_021.48,
    "storage-hvdc": 15_881_838.61,
    "model-energy": 8_078_135_675,
    "stochastic-network.nc": 968_918.16,
    "scigrid-de": 6_684_817.32,
}


def test_pypsas_examples_have_their_optima_and_the_german_grid_its_prices(reference, tmp_path):
    for name, optimum in OPTIMA.items():
        result = imported(reference / "pypsa" / name, tmp_path).solve(gap=1e-6)
        assert (name, result.status, result.objective) == (name, "optimal", pytest.approx(optimum, rel=1e-6))
    known = pd.read_csv(reference / "pypsa" / "prices" / "scigrid-de.csv", index_col=0)
    prices = result.price("node.balance")[known.columns]
    assert np.abs(prices.to_numpy() - known.to_numpy()).max() < 1e-6
    assert len((tmp_path / "model.hes").read_text().splitlines()) < 80


SMALL = {
    "buses.csv": "name\na\nb\n",
    "loads.csv": "name,bus,p_set\ntown,b,10\n",
    "generators.csv": "name,bus,p_nom,marginal_cost\ncheap,a,20,1\ndear,b,20,5\n",
    "lines.csv": "name,bus0,bus1,x,s_nom\nab,a,b,0.1,4\n",
}


def folder_of(files, tmp_path):
    (folder := tmp_path / "network").mkdir(exist_ok=True)
    for name, text in (SMALL | files).items():
        (folder / name).write_text(text, "utf-8")
    return folder


@pytest.mark.parametrize(
    ("files", "named"),
    [
        ({"investment_periods.csv": "period,objective,years\n2030,1,1\n"}, "investment periods"),
        ({"processes.csv": "name,bus0,bus1\nkiln,a,b\n"}, "'kiln'.*processes"),
        ({"links.csv": "name,bus0,bus1,delay\nship,a,b,2\n"}, "'ship'.*`delay`"),
        ({"stores.csv": "name,bus,sign\ntank,a,-1\n"}, "'tank'.*`sign`"),
        ({"generators.csv": "name,bus,maintainable\ng,a,True\n"}, "`maintainable`"),
        ({"generators-marginal_cost-pw.csv": "x\n"}, "piecewise"),
        ({"global_constraints.csv": "name,type\ncap,co2_atmosphere\n"}, "'co2_atmosphere'"),
        ({"buses.csv": "name,nom_max_wind\na,5\nb,\n"}, "'a'.*`nom_max_wind`"),
        ({"lines.csv": "name,bus0,bus1,type\nab,a,b,silver\n"}, "'silver' is not known"),
        ({"loads.csv": "name,bus\ntown,c\n"}, "'town'.*'c', which is no bus"),
        ({"loads.csv": "name,bus,p_set\ntown,b,ten\n"}, "'ten', not a number"),
        ({"loads.csv": "name,bus\ntown,a\ntown,b\n"}, "used twice"),
        ({"loads-p_set.csv": ",village\nnow,3\n"}, "'village' names no component"),
        ({"snapshots.csv": "snapshot\n1\n2\n", "loads-p_set.csv": ",town\n1,3\n2,\n"}, "`p_set` has gaps"),
        ({"snapshots.csv": "snapshot\n1\n2\n", "loads-p_set.csv": ",town\n1,3\n"}, "rows are not those"),
        ({"buses.csv": "name\n"}, "no PyPSA network"),
    ],
)
def test_what_is_not_covered_is_named(files, named, tmp_path):
    with pytest.raises(HescError, match=named):
        imported(folder_of(files, tmp_path), tmp_path / "model")
    assert not (tmp_path / "model").exists()


@pytest.mark.parametrize(
    "names",
    [
        ("007", "7"),
        ("1e3", "1.5"),
        ("total", "time"),
        ('") minimize 0 #', "真"),
        ("2030-01-01", "NaN"),
        ("hour", "a;b;c;d;e"),
    ],
)
def test_names_stay_text(names, tmp_path):
    one, other = names
    tables = {
        "buses.csv": [["name"], [one], [other]],
        "loads.csv": [["name", "bus"], [one, other], [other, one]],
        "loads-p_set.csv": [["", other, one], [0, 0, 10], [1, 1, 2]],
        "snapshots.csv": [["snapshot"], [0], [1]],
        "generators.csv": [
            ["name", "bus", "p_nom", "marginal_cost"],
            [other, one, 20, 1],
            [one, other, 20, 5],
        ],
        "lines.csv": [["name", "bus0", "bus1", "x", "s_nom"], [one, one, other, 0.1, 4]],
        "global_constraints.csv": [["name", "type", "carrier_attribute", "sense", "constant"]],
    }
    tables["generators.csv"] = [
        [*row, "carrier" if n == 0 else one] for n, row in enumerate(tables["generators.csv"])
    ]
    tables["global_constraints.csv"].append([one, "operational_limit", one, "<=", 99])
    folder = folder_of({}, tmp_path)
    for name, rows in tables.items():
        with (folder / name).open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows(rows)
    result = imported(folder, tmp_path / "model").solve()
    assert result.objective == pytest.approx(4 + 6 * 5 + 3)
    assert result.price("node.balance")[[one, other]].to_numpy()[0] == pytest.approx([1, 5])


def test_a_name_that_a_table_cannot_hold_is_changed_and_told(tmp_path):
    draft = translate(folder_of({"loads.csv": 'name,bus,p_set\n"# town\nhall",b,10\n'}, tmp_path))
    assert hesc.load(save(draft, tmp_path / "model")).solve().objective == pytest.approx(34)
    assert "'_# town hall'" in draft.notes[0]


def test_an_edited_model_and_the_network_are_never_overwritten(tmp_path):
    network = folder_of({}, tmp_path)
    model = save(translate(network), tmp_path / "model")
    save(translate(network), tmp_path / "model")
    model.write_text(edited := model.read_text() + "# mine\n")
    with pytest.raises(HescError, match="has changed since"):
        save(translate(network), tmp_path / "model")
    with pytest.raises(HescError, match="own folder"):
        save(translate(network), network, overwrite=True)
    assert (model.read_text(), (network / "buses.csv").read_text()) == (edited, SMALL["buses.csv"])


def test_a_blank_line_is_passed_over_and_a_heading_in_capitals_is_not(tmp_path):
    folder = folder_of({"loads.csv": "name,bus,p_set\n  \ntown,b,10\n"}, tmp_path)
    assert imported(folder, tmp_path / "model").solve().objective == pytest.approx(34)
    (folder / "loads.csv").write_text("name,bus,P_set\ntown,b,10\n")
    with pytest.raises(HescError, match=r"(?s)loads.csv.*`P_set`.*head it `p_set`"):
        translate(folder)
