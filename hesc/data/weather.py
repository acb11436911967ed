"""The column names and missing-value codes that formats of weather files define."""

from hesc.data.grid import Grid, fold
from hesc.data.layout import table_of
from hesc.data.raw import RawTable

_EPW = """year month day hour minute data_source_unct temp_air=99.9 temp_dew=99.9 relative_humidity=999
atmospheric_pressure=999999 etr=9999 etrn=9999 ghi_infrared=9999 ghi=9999 dni=9999 dhi=9999
global_hor_illum=999999 direct_normal_illum=999999 diffuse_horizontal_illum=999999 zenith_luminance=9999
wind_direction=999 wind_speed=999 total_sky_cover=99 opaque_sky_cover=99 visibility=9999 ceiling_height=99999
present_weather_observation present_weather_codes precipitable_water=999 aerosol_optical_depth=0.999
snow_depth=999 days_since_last_snowfall=99 albedo=999 liquid_precipitation_depth=999
liquid_precipitation_quantity=99"""
"""The fields of EnergyPlus's format by pvlib's names, each with its code."""
_EPW_NAMES = {
    "Dry Bulb Temperature": "temp_air",
    "Dew Point Temperature": "temp_dew",
    "Atmospheric Station Pressure": "atmospheric_pressure",
    "Global Horizontal Radiation": "ghi",
    "Direct Normal Radiation": "dni",
    "Diffuse Horizontal Radiation": "dhi",
}
_PVLIB_NAMES = {
    "temp_air": ("dry-bulb (c)", "temperature"),
    "temp_dew": ("dew-point (c)", "dew point"),
    "relative_humidity": ("rhum (%)",),
    "wind_speed": ("wspd (m/s)",),
    "wind_direction": ("wdir (degrees)",),
}


def read_weather(grid: Grid) -> RawTable | None:
    """The table of an EPW, TMY3 or NSRDB file; None for any other."""
    firsts = [row[0].upper() for row in grid.rows[:9]]
    if firsts[:1] == ["LOCATION"] and "DATA PERIODS" in firsts[:-1]:
        return _epw(grid, firsts.index("DATA PERIODS") + 1)
    if firsts[1:2] == ["DATE (MM/DD/YYYY)"] and len(firsts) > 2:
        header, code = 1, -9900.0
    elif firsts[:1] == ["SOURCE"] and firsts[2:3] == ["YEAR"] and len(firsts) > 3:
        header, code = 2, -9999.0
    else:
        return None
    raw = table_of(grid, header, header + 1)
    raw.decimal, raw.missing = ".", dict.fromkeys(range(len(raw.names)), code)
    for alias, names in _PVLIB_NAMES.items():
        raw.aliases |= {fold(alias): index for index, name in enumerate(raw.names) if name.lower() in names}
    return raw


def _epw(grid: Grid, start: int) -> RawTable:
    raw = table_of(grid, None, start)
    fields = [each.partition("=") for each in _EPW.split()][: len(raw.names)]
    raw.names[: len(fields)] = [name for name, _, _ in fields]
    raw.missing = {index: float(code) for index, (_, _, code) in enumerate(fields) if code}
    raw.aliases = {
        fold(alias): raw.names.index(name) for alias, name in _EPW_NAMES.items() if name in raw.names
    }
    raw.decimal, raw.header_line = ".", grid.lines[start - 1]
    return raw
