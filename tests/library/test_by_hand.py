"""Each device against a cost worked out by hand."""

import pytest

from hesc.errors import HescError
from tests.library.systems import Solved

HALF_HOURS = "time T = 1..2 step 0.5"
FOUR = "time T = 1..4"
TWO_SEASONS = 'set S = {"a", "b"}\nparam w[S] = [10, 5]\ntime T = 1..2 step 12 per S weight w'
BACKED = "b = Bus(spill = true)\ng = Grid(b, 10)\n"

CASES = {
    "bus sheds": ("b = Bus(shed_cost = 7)\nl = Load(b, [1, 3])", HALF_HOURS, 7 * 4 * 0.5),
    "shedding makes no power to sell": (
        "b = Bus(shed_cost = 1)\nx = Load(b, 2)\ny = Load(b, 3, 2)\n"
        "e = ExportLine(b, price = 9, capacity = 9)",
        HALF_HOURS,
        2 * 1 + 3 * 2,
    ),
    "bus pays to spill": (
        "b = Bus(spill = true, spill_cost = 2)\nl = Load(b, 1)\nt = Thermal(b, must_run = 1, capacity = 4)",
        HALF_HOURS,
        2 * 3,
    ),
    **{
        f"the cheaper load is shed first, spill {spill}": (
            f"b = Bus(spill = {spill})\nx = Load(b, 2, 1)\ny = Load(b, 4, 9)\nt = Thermal(b, capacity = 3)",
            HALF_HOURS,
            2 * 1 + 1 * 9,
        )
        for spill in ("true", "false")
    },
    "renewable is sized for the dull step, and curtails in the other": (
        "b = Bus()\nl = Load(b, 2)\nr = Renewable(b, [0.5, 1], 3, running_cost = 1, curtail_cost = 4)",
        HALF_HOURS,
        3 * 4 + 1 * 2 + 4 * 2 * 0.5,
    ),
    # To give 4 takes 4 / 0.8 / 0.5 = 10, and moves the store by 2.5, which is half of its size.
    "battery": (
        "b = Bus()\nl = Load(b, [0, 4])\ng = Grid(b, [1, 1000])\nx = Battery(b, 2, 3, 0.5, 0.8, 0.25, 0.75, "
        "running_cost = 1, degradation_cost = 4, power in 0..99)",
        HALF_HOURS,
        10 * 0.5 + 2 * 10 + 3 * 5 + (1 + 4 / 2) * 14 * 0.5,
    ),
    **{
        f"battery with {option}": (
            f"b = Bus(spill = true)\nl = Load(b, [0, 4])\ng = Grid(b, [0, 99])\n"
            f"x = Battery(b, 1, 1, 1, {option})",
            HALF_HOURS,
            4 + energy,
        )
        for option, energy in (("c_rate = 0.25", 16), ("duration = 3", 12), ("initial = 0.75", 8))
    },
    "battery leaks": (
        "b = Bus(spill = true)\nl = Load(b, [0, 1])\ng = Grid(b, [1, 9])\n"
        "x = Battery(b, efficiency = 1, leakage = 0.75)",
        "time T = 1..2 step 12",
        2 * 12,
    ),
    "an exclusive battery cannot burn energy": (
        "b = Bus()\nr = Renewable(b, 1, curtail_cost = 1, capacity = 9)\n"
        "x = Battery(b, efficiency = 0.5, power = 5, energy = 0)",
        HALF_HOURS,
        9,
    ),
    "a time-shared battery takes 4 and gives 1 in a step": (
        "b = Bus()\nr = Renewable(b, 1, curtail_cost = 1, capacity = 9)\n"
        "x = Battery(b, efficiency = 0.5, time_shared = true, power = 5, energy = 0)",
        HALF_HOURS,
        9 - 3,
    ),
    "thermal is sized": ("b = Bus()\nl = Load(b, [2, 6])\nt = Thermal(b, 5, 3)", HALF_HOURS, 5 * 6 + 3 * 4),
    "thermal stops below its least load": (
        "b = Bus()\ng = Grid(b, 10)\nl = Load(b, [1, 6])\n"
        "t = Thermal(b, 0, 1, min_load = 0.5, start_cost = 2, capacity = 8)",
        HALF_HOURS,
        10 * 0.5 + 6 * 0.5 + 2,
    ),
    **{
        f"thermal with {option}": (
            f"{BACKED}l = Load(b, {load})\nt = Thermal(b, 0, 1, {option}, capacity = 8)",
            f"{FOUR} step 0.5",
            0.5 * sum(outputs),
        )
        for option, load, outputs in (
            ("ramp_up = 0.5", [8, 0, 0, 0], [8, 2, 4, 6]),
            ("ramp_up = 0.5, cyclic = false", [8, 0, 0, 0], [8]),
            ("ramp_down = 1", [8, 0, 0, 0], [8, 4]),
            ("min_load = 0.5, min_run = 1.5", [0, 0, 0, 8], [4, 4, 0, 8]),
            ("min_load = 0.5, min_run = 1.5, cyclic = false", [0, 0, 0, 8], [8]),
            ("min_load = 0.5, min_rest = 1", [8, 0, 8, 8], [8, 4, 8, 8]),
            ("min_load = 0.5, ramp_up = 0.5", [0, 0, 6, 0], [0, 4, 6, 0]),
            ("min_load = 0.5, ramp_down = 0.5", [0, 6, 0, 0], [0, 6, 4, 0]),
        )
    },
    "grid": (
        "b = Bus()\nl = Load(b, [3, -2])\ng = Grid(b, [4, 1], sell_price = 2, import_limit = 9, "
        "export_limit = 9, peak_price = 5)",
        HALF_HOURS,
        4 * 3 * 0.5 - 2 * 2 * 0.5 + 5 * 3,
    ),
    "export line is sized for what flows in both steps": (
        "b = Bus()\nr = Renewable(b, [1, 0.5], capacity = 4)\ne = ExportLine(b, 3, price = 4)",
        HALF_HOURS,
        3 * 2 - 4 * 2,
    ),
    "export line must send": (
        "b = Bus()\ng = Grid(b, 3)\ne = ExportLine(b, price = 1, min_load = 0.5, capacity = 4)",
        HALF_HOURS,
        2 * (3 - 1),
    ),
    "link runs both ways": (
        "a = Bus()\nb = Bus()\nx = Load(a, [4, 0])\ny = Load(b, [0, 2])\ng = Grid(a, [99, 1])\n"
        "h = Grid(b, [1, 99])\nk = Link(a, b, 3, 0.5, running_cost = 1, two_way = true, capacity in 0..20)",
        HALF_HOURS,
        3 * 8 + (1 + 1) * (8 + 4) * 0.5,
    ),
    # The direct way takes 2/3 of the flow with one circuit, and 4/5 with two: 9 needs 3.6 in each.
    "lines share the flow by their reactance": (
        "set N = 1..3\nn[i in N] = Bus(networked = true)\ng = Grid(n[1], 0)\nl = Load(n[3], 9, 100)\n"
        "x = DCLine(n[1], n[2], 1, 9)\ny = DCLine(n[2], n[3], 1, 9)\nz = DCLine(n[1], n[3], 1, 3, 5, 1)",
        HALF_HOURS,
        5 + 100 * (9 - 2 * 3 * 5 / 4),
    ),
    **{
        f"a new corridor at {cost} binds the angles only if built": (
            "set N = 1..2\nn[i in N] = Bus(networked = true, max_angle = 50)\ng = Grid(n[1], 0)\n"
            f"l = Load(n[2], 9, 10)\nx = DCLine(n[1], n[2], 1, 6)\n"
            f"y = DCLine(n[1], n[2], 1, 4, {cost}, 1, 0)",
            HALF_HOURS,
            total,
        )
        for cost, total in ((5, 5 + 10), (50, 30))
    },
    # 2 kg sold take 4 kg made, which take 4 * 10 / 0.8 = 50 kWh in half an hour.
    "electrolyser fills a daily tank": (
        "b = Bus()\ng = Grid(b, [1, 999])\nt = Tank(7, 0.5, holding_cost = 6)\ns = HydrogenSale(t, 3, 2, 2)\n"
        "e = Electrolyser(b, t, 2, 0.8, running_cost = 1, degradation_cost = 2, heating_value = 10)",
        HALF_HOURS,
        (1 + 1 + 2) * 50 + 2 * 100 + 7 * 1 + 6 * 1 * 0.5 - 3 * 2,
    ),
    "electrolyser takes the poor end of its band when paid to draw": (
        "b = Bus()\ng = Grid(b, -1)\nt = Tank()\ns = HydrogenSale(t, 0, 1, 1)\n"
        "e = Electrolyser(b, t, 0, 0.8, 0.5, heating_value = 10)",
        HALF_HOURS,
        -20,
    ),
    # The curve joins (5, 0.4) to (10, 0.6). Paid or not, 0.5 kg an hour takes 7.5 kW.
    **{
        f"electrolyser stays on its curve at a price of {price}": (
            f"b = Bus()\ng = Grid(b, {price})\nt = Tank(capacity = 0)\ns = HydrogenSale(t, 0, 0.5, 0.5)\n"
            "e = Electrolyser(b, t, 0, [0.8, 0.6], curve = [0.5, 1], heating_value = 10, capacity = 10)",
            HALF_HOURS,
            7.5 * price,
        )
        for price in (1, -1)
    },
    # Output is 0.8 p up to half load and 0.4 p + 0.2 c above it: capacity pays until the load is half.
    "a curve scales with its size": (
        "b = Bus()\ng = Grid(b, 1)\nt = Tank(capacity = 0)\ns = HydrogenSale(t, 0, 0.6, 0.6)\n"
        "e = Electrolyser(b, t, 0.1, [0.8, 0.6], curve = [0.5, 1], heating_value = 10, capacity in 0..99)",
        HALF_HOURS,
        7.5 + 0.1 * 15,
    ),
    **{
        f"fuel cell with {option}": (
            "a = Bus()\nb = Bus()\ng = Grid(a, 1)\nl = Load(b, 6)\nt = Tank(capacity = 0)\n"
            f"e = Electrolyser(a, t, 0, 1)\nf = FuelCell(b, t, 2, {option}, running_cost = 3, capacity = 8)",
            HALF_HOURS,
            fuel + 2 * 8 + 3 * 6,
        )
        for option, fuel in (
            ("0.6", 10),
            ("0.6, 0.4", 10),
            ("[0.5, 0.4], curve = [0.5, 1]", (4 / 0.5 + 8 / 0.4) / 2),
        )
    },
    "tank is sized by its flow": (
        "b = Bus()\ng = Grid(b, 0)\nt = Tank(1, max_outflow = 0.1)\ne = Electrolyser(b, t)\n"
        "s = HydrogenSale(t, 0, 2, 2)",
        HALF_HOURS,
        20,
    ),
    # Each day of the first season makes 24 by noon and sells 12 after, so the last noon holds 9 * 12 + 24.
    **{
        f"seasonal tank with every_day {every_day}": (
            "param price[time] = [0, 999, 999, 999]\nparam need[time] = [0, 1, 1, 1]\nb = Bus()\n"
            f"g = Grid(b, price)\nt = Tank(1, seasonal = true, every_day = {every_day})\n"
            "e = Electrolyser(b, t)\ns = HydrogenSale(t, 0, need, need)",
            TWO_SEASONS,
            size,
        )
        for every_day, size in (("true", 132), ("false", 120))
    },
    **{
        f"hydrogen sale at {price}": (
            "b = Bus()\ng = Grid(b, 2)\nt = Tank()\ne = Electrolyser(b, t, 0, 1, heating_value = 1)\n"
            f"s = HydrogenSale(t, {price}, min_daily = 24, max_daily = 72)",
            HALF_HOURS,
            sold * (2 - price),
        )
        for price, sold in ((1, 1), (5, 3))
    },
    # The night takes 2 / 0.4 * 0.5 = 2.5 of heat and 1.5 to start: 4 / 0.8 in the store, 5 / 0.8 collected.
    "concentrating solar": (
        "b = Bus()\nl = Load(b, [0, 2])\n"
        "c = ConcentratingSolar(b, [1, 0], 3, 2, 7, 0.4, 0.8, running_cost = 1, "
        "min_load = 0.5, start_heat = 1.5, start_cost = 11, capacity in 0..9)",
        HALF_HOURS,
        3 * 2 + 2 * 12.5 + 7 * 5 + 1 + 11,
    ),
    "periods weigh starts as well as energy": (
        "param need[timestep] = [0, 6]\nb = Bus()\nl = Load(b, need)\n"
        "t = Thermal(b, 0, 1, min_load = 0.5, start_cost = 2, capacity = 8)",
        TWO_SEASONS,
        15 * (6 * 12 + 2),
    ),
}


@pytest.mark.parametrize(("devices", "time", "cost"), CASES.values(), ids=CASES)
def test_cost(devices, time, cost):
    assert Solved(devices, time).cost == pytest.approx(cost, abs=1e-6)


def test_duration_may_be_an_integer_decision():
    devices = "b = Bus(spill = true)\nl = Load(b, [0, 4])\ng = Grid(b, [0, 99])\n"
    devices += "x = Battery(b, 10, 1, 1, duration = hours, power in 0..9)"
    solved = Solved(devices, "time T = 1..2 step 1.5", upper="var hours integer in 1..4")
    assert (solved["hours"], solved.cost) == pytest.approx((2, 10 * 4 + 8))


def test_thermal_reports_its_emissions():
    solved = Solved("b = Bus()\nl = Load(b, [2, 6])\nt = Thermal(b, 1, emission_rate = 0.5)", HALF_HOURS)
    assert solved["t.emissions"] == pytest.approx(2)


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("annuity(0.08, 20)", 0.10185221),
        ("annuity(0, 20)", 0.05),
        ("replacements(0.05, 5, 25)", sum(1.05**-year for year in (5, 10, 15, 20))),
        ("replacements(0.05, 15, 25)", 1.05**-15),
        ("replacements(0.05, 30, 25)", 0),
        ("replacements(0, 10, 25)", 2),
        ("annual_cost(100, 0.08, 20)", 10.185221),
        ("annual_cost(100, 0, 10, 25, replacement = 50, upkeep = 0.02)", 200 / 25 + 2),
        ("annual_cost(100, 0.08, 10, 20)", 100 * 0.08 / (1 - 1.08**-10)),
    ],
)
def test_finance(formula, value):
    assert Solved(f"var x in 1..1\ncapex += x * {formula}").cost == pytest.approx(value)


@pytest.mark.parametrize(
    ("device", "message"),
    [
        ("Bus(spill_cost = 1)", "needs `spill = true`"),
        ("Bus(shed_cost = -1)", "cannot be negative"),
        ("Battery(b, efficiency = 95)", "at most 1"),
        ("Battery(b, c_rate = 1, duration = 2)", "not both"),
        ("Battery(b, min_level = 0.2, initial = 0.1)", "must lie between"),
        ("Thermal(b, start_cost = 5)", "never has to stop"),
        ("Thermal(b, min_load = 20)", "share of the rating"),
        ("DCLine(b, b, 1, 1)", "networked = true"),
        ("Electrolyser(b, t, efficiency = [0.7, 0.6], curve = [1, 0.5])", "must rise"),
        ("Electrolyser(b, t, efficiency = [0.7, 0.6], curve = [0.2, 0.5, 1])", "for each load"),
        ("Electrolyser(b, t, efficiency = 0.6, min_efficiency = 0.7)", "at most `efficiency`"),
    ],
)
def test_a_senseless_argument_is_refused(device, message):
    with pytest.raises(HescError, match=message):
        Solved(f"b = Bus()\nt = Tank()\nx = {device}")
