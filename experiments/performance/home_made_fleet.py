"""The loop that a user would write for a fleet: pvlib's ModelChain, then each plant's own LightGBM model."""

import lightgbm
import pandas as pd
import pvlib


def predict(plant: pd.Series, weather: pd.DataFrame) -> pd.Series:
    place = pvlib.location.Location(plant.latitude, plant.longitude, altitude=0)
    system = pvlib.pvsystem.PVSystem(
        surface_tilt=35,
        surface_azimuth=180,
        module_parameters={"pdc0": 5, "gamma_pdc": -0.004},
        inverter_parameters={"pdc0": 5},
        temperature_model_parameters={"a": -3.56, "b": -0.075, "deltaT": 3},
    )
    chain = pvlib.modelchain.ModelChain(system, place, aoi_model="physical", spectral_model="no_loss")
    sun = place.get_solarposition(weather.index)
    chain.run_model(weather.join(pvlib.irradiance.erbs(weather.ghi, sun.zenith, weather.index)[["dni", "dhi"]]))
    predictors = weather.assign(zenith=sun.zenith, azimuth=sun.azimuth, chain=chain.results.ac)
    correction = lightgbm.Booster(model_file=f"boosters/{plant.name}.txt").predict(predictors.to_numpy(), num_threads=1)
    return (chain.results.ac + correction).clip(0).where(sun.zenith < 90, 0)


if __name__ == "__main__":
    plants = pd.read_csv("plants.csv", index_col="plant")
    table = pd.read_csv("weather.csv", index_col="time", parse_dates=True).tz_localize("UTC")
    by_plant = {name: predict(plants.loc[name], rows.drop(columns="plant")) for name, rows in table.groupby("plant")}
    pd.concat(by_plant).to_csv("home-made.csv")
