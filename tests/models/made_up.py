"""Seeded data of our own for the models in this folder, in the shapes that they read."""

import numpy as np

HOURS = np.arange(1, 25)


def write_data(folder):
    rng = np.random.default_rng(0)

    def sun(days):
        arc = np.sin(np.pi * np.clip((HOURS - 6.5) / 12, 0, 1))
        return arc * rng.uniform(0.4, 0.9, (days, 1)) * rng.uniform(0.8, 1.1, (days, 24))

    def load(days):
        return (0.8 + 0.2 * np.sin(np.pi * (HOURS - 9) / 12)) * rng.uniform(0.85, 1.15, (days, 24))

    def write(name, values, header=None):
        header = header or ",".join(f"h{n:02}" for n in range(1, values.shape[1] + 1))
        np.savetxt(folder / f"{name}.csv", values, "%.4g", ",", header=header, comments="")

    write("pv_120_days", sun(120))
    write("microgrid_sun", sun(4 * 1092).reshape(-1, 96))
    write("microgrid_load", 2 * load(4 * 1092).reshape(-1, 96))
    for kind, days in (("normal", 48), ("extreme", 12)):
        write(f"grid_{kind}_weather", sun(3 * days).reshape(days, -1))
        write(f"grid_{kind}_load", load(days))
    buses = np.arange(1, 31)
    write("grid_buses", np.column_stack([buses, rng.integers(0, 15, 30)]), "bus,load")
    ends = [(bus, bus % 30 + 1) for bus in buses] + [(bus, bus + 15) for bus in buses[:11]]
    lines = [(*pair, rng.uniform(0.05, 0.3), 65, 3 * (n % 8 == 0), 0.1) for n, pair in enumerate(ends)]
    write("grid_lines", np.array(lines), "from,to,reactance,rating,most_added,cost")
