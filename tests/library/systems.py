"""Small systems over the standard library."""

import numpy as np

import hesc

USES = "use std.power\nuse std.hydrogen\nuse std.heat\nuse std.finance\n"
SEASONS = 'set S = {"a", "b"}\nparam w[S] = [3, 2]\ntime T = 1..4 step 0.5 per S weight w'
HOURS_OF_STEP = 0.5 * np.array([[3], [2]])
"""The hours that each step of `SEASONS` stands for."""


class Solved:
    """An optimum, whose variables and expressions are arrays."""

    def __init__(self, devices, time="time T = 1..2", upper=""):
        text = f"{USES}{time}\n{devices}\nupper {{\n{upper}\nminimize capex + opex\n}}"
        self.result = hesc.parse(text).solve(gap=1e-9)
        assert self.result.status == "optimal"
        self.cost = self.result.objective

    def __getitem__(self, name):
        return np.array(self.result[name], float)
