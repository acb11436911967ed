"""`std.weather` against pvlib's same models, and against hand calculations."""

import numpy as np
import pvlib
import pytest
from pvlib import solarposition as position

import hesc

DAY, HOUR = (grid.ravel() for grid in np.meshgrid(np.arange(1, 366, 13), np.arange(0.5, 24)))


def evaluate(formula, **arrays):
    count = len(next(iter(arrays.values())))
    declared = "".join(f"param {name}[I] = 0\n" for name in arrays)
    text = f"use std.weather\nset I = 1..{count}\n{declared}param answer = {formula}\nupper {{ var x }}"
    return hesc.parse(text, **arrays).problem.parameters["answer"].values


def pvlib_sun(latitude):
    latitude, angle = np.radians(latitude), np.radians(15 * (HOUR - 12))
    declination = position.declination_spencer71(DAY)
    zenith = position.solar_zenith_analytical(latitude, angle, declination)
    return np.degrees([zenith, position.solar_azimuth_analytical(latitude, angle, declination, zenith)])


@pytest.mark.parametrize("latitude", [-34, 5, 31, 70])
def test_the_sun_is_where_pvlib_puts_it(latitude):
    zenith, azimuth = pvlib_sun(latitude)
    for name, expected in (("sun_zenith", zenith), ("sun_azimuth", azimuth)):
        found = evaluate(f"{name}(day, hour, {latitude})", day=DAY, hour=HOUR)
        assert found == pytest.approx(expected, rel=1e-6)


def test_clock_time_leads_to_within_a_degree_of_the_precise_position():
    import pandas as pd

    times = pd.Timestamp("2021-01-01", tz="Etc/GMT-8") + pd.to_timedelta(24 * (DAY - 1) + HOUR, "h")
    precise = position.get_solarposition(times, 31, 122)["zenith"].to_numpy()
    found = evaluate("sun_zenith(day, solar_time(day, hour, 122, 8), 31)", day=DAY, hour=HOUR)
    assert found == pytest.approx(precise, abs=0.6)


@pytest.mark.parametrize(("tilt", "facing"), [(0, 180), (30, 180), (60, 100), (90, 0)])
def test_irradiance_on_a_plane_is_pvlibs(tilt, facing):
    zenith, azimuth = pvlib_sun(31)
    direct, diffuse = np.random.default_rng(0).uniform(0, [[900], [300]], (2, len(DAY))) * (zenith < 88)
    whole = direct * np.cos(np.radians(zenith)) + diffuse
    expected = pvlib.irradiance.get_total_irradiance(
        tilt, facing, zenith, azimuth, direct, whole, diffuse, albedo=0.2, model="isotropic"
    )["poa_global"]
    found = evaluate(
        "plane_irradiance(direct_normal(whole, diffuse, sun_zenith(day, hour, 31)), diffuse, "
        f"sun_zenith(day, hour, 31), sun_azimuth(day, hour, 31), {tilt}, {facing})",
        day=DAY,
        hour=HOUR,
        whole=whole,
        diffuse=diffuse,
    )
    assert found == pytest.approx(expected, rel=1e-6)


def test_pv_on_land_is_pvwatts_with_the_ross_temperature():
    plane, air = np.array([0, 200, 800, 1050.0]), np.array([5, -10, 20, 35.0])
    expected = pvlib.pvsystem.pvwatts_dc(plane, pvlib.temperature.ross(plane, air, 45), 1, -0.004)
    found = evaluate("pv_output(plane, cell_temperature(plane, air))", plane=plane, air=air)
    assert found == pytest.approx(expected)


def test_the_power_curve_is_cubic_between_cut_in_and_rated():
    found = evaluate("wind_output(v, 3, 10, 25)", v=[0, 3, 5, 10, 24.9, 25, 40])
    assert found == pytest.approx([0, 0, 98 / 973, 1, 1, 0, 0])


def test_wind_rises_with_height():
    assert evaluate("wind_at_height(v, 160, shear = 0.25)", v=[0, 4]) == pytest.approx([0, 8])


def test_the_mean_wave_tilt_is_the_integral():
    amplitude, phase = np.array([0, 0.5, 3]), np.linspace(0, np.pi, 20_000, endpoint=False)[:, None]
    expected = np.degrees(np.arctan(2 * np.pi / 40 * amplitude * np.sin(phase)).mean(axis=0))
    assert evaluate("wave_tilt(a, 40)", a=amplitude) == pytest.approx(expected, rel=1e-6)


def test_water_temperature_by_hand():
    found = evaluate("water_temperature(air, r, v)", air=[0, 20], r=[0, 0.8], v=[0, 5])
    assert found == pytest.approx([4.717, 4.717 * 2.2705 * 1.4716 / 1.0745], rel=1e-4)


def test_floating_pv_has_the_waves_tilt_the_waters_temperature_and_the_salts_loss():
    # The waves tilt a flat panel by 5.7 degrees, to face a sun that far from the zenith.
    found = evaluate("floating_pv_output(1000, 0, 5.6989, 180, 0, water, 1, 40, albedo = 0)", water=[25, 15])
    assert found == pytest.approx([0.948, 0.948 * 1.04], rel=1e-5)
