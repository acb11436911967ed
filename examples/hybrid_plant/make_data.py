"""Write data/days.csv and its weights: a typical day for each month.

The weather is NREL's typical meteorological year (TMY3) for Greensboro, North Carolina, as pvlib ships it.
Its wind speeds are raised by half, to stand for a site worth building on.
"""

from pathlib import Path

import numpy as np
import pvlib

import hesc
from hesc.data.days import typical_days

OUTPUT = """
use std.weather
set Day = 1..365
set Hour = 1..24
param speed[Day, Hour] = 0
param direct[Day, Hour] = 0
param diffuse[Day, Hour] = 0
param air[Day, Hour] = 0
param hour = solar_time(Day, Hour - 0.5, longitude = -79.95, utc_offset = -5)
param plane = plane_irradiance(
  direct, diffuse, sun_zenith(Day, hour, 36.1), sun_azimuth(Day, hour, 36.1), tilt = 30,
)
let wind = wind_output(wind_at_height(1.5 * speed, 100), rated = 10.5)
let sun = pv_output(plane, cell_temperature(plane, air), efficiency = 0.9)
let beam = direct / 1000
"""

weather, _ = pvlib.iotools.read_tmy3(Path(pvlib.__file__).parent / "data" / "723170TYA.CSV")
columns = {"speed": "wind_speed", "direct": "dni", "diffuse": "dhi", "air": "temp_air"}
year = hesc.parse(OUTPUT, **{name: weather[column].to_numpy() for name, column in columns.items()}).solve()
series = {name: np.ravel(year[name]) for name in ("wind", "sun", "beam")}
typical_days(series, by="month").save(Path(__file__).parent / "data" / "days.csv")
