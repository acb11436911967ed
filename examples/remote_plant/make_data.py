"""Write data/*.csv from the typical year for Greensboro that pvlib ships. Needs `pip install pvlib`.

The weather is NREL's (TMY3, station 723170). A row is a day of PV output for each unit of capacity.
"""

from pathlib import Path

import pandas as pd
import pvlib


def main() -> None:
    file = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"
    weather, site = pvlib.iotools.read_tmy3(file, coerce_year=1990, map_variables=True)
    weather.index -= pd.Timedelta(minutes=30)  # each record is stamped with the end of its hour
    plant = pvlib.pvsystem.PVSystem(
        surface_tilt=30,
        surface_azimuth=180,
        module_parameters={"pdc0": 1, "gamma_pdc": -0.004},
        inverter_parameters={"pdc0": 1},
        temperature_model_parameters={"u_c": 29, "u_v": 0},
    )
    chain = pvlib.modelchain.ModelChain(
        plant, pvlib.location.Location.from_tmy(site), aoi_model="physical", spectral_model="no_loss"
    )
    chain.run_model(weather[["ghi", "dni", "dhi", "temp_air", "wind_speed"]])
    output = chain.results.ac.fillna(0).clip(0, 1).round(3).to_numpy().reshape(365, 24)
    days = pd.DataFrame(output, columns=[f"h{hour:02}" for hour in range(1, 25)])
    planned = weather.index.day[::24] <= 10
    for name, rows in (("sun", days[planned]), ("sun_test", days[~planned])):
        rows.to_csv(Path(__file__).parent / "data" / f"{name}.csv", index=False, float_format="%g")


if __name__ == "__main__":
    main()
