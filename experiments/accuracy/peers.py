"""Four curves that an engineer would build from pvlib and LightGBM alone."""

import numpy as np
import pandas as pd
import pvlib
from lightgbm import LGBMRegressor

from experiments.accuracy.protocol import scored_rows
from experiments.plants import PublicPlant


class HomeMade:
    """The inputs of those curves for a plant's whole record, with every scale taken from its training rows."""

    def __init__(self, plant: PublicPlant) -> None:
        dataset, site, declared = plant.dataset, plant.system.site, plant.system.plant
        self.index = dataset.table.index
        self.training = scored_rows(dataset, plant.system) & (self.index < plant.train_until)
        table = dataset.table.set_axis(self.index + dataset.timing.duration / 2)
        self.power, weather = table["power_kw"], table.drop(columns="power_kw")

        location = pvlib.location.Location(site.latitude, site.longitude)
        sun = location.get_solarposition(table.index)
        cloudless = location.get_clearsky(table.index, solar_position=sun)
        if "ghi" not in weather and "poa_global" not in weather:  # Kasten & Czeplak (1980)
            weather = weather.assign(ghi=cloudless["ghi"] * (1 - 0.75 * weather["cloud_cover"] ** 3.4))
        self.irradiance = weather.filter(["ghi", "poa_global"]).iloc[:, 0]
        guessed = min(abs(site.latitude), 35), 180 * (site.latitude > 0)
        plane = guessed if declared.surface_tilt is None else (declared.surface_tilt, declared.surface_azimuth)
        modelled = _pvlib_chain(weather, sun, plane)
        clear = _pvlib_chain(cloudless.join(weather.filter(["temp_air", "wind_speed"])), sun, plane)["dc"]
        (scale,), *_ = np.linalg.lstsq(modelled.loc[self.training, ["dc"]], self.power[self.training])

        self.chain_kw = scale * modelled["dc"]
        self.clear_kw = np.maximum(scale * clear, declared.dc_capacity_kw / 20)
        self.raw = table.drop(columns="power_kw").join(sun[["apparent_zenith", "azimuth"]])
        clearsky_index = self.irradiance / np.maximum(cloudless["ghi"], 20)
        self.hybrid = self.raw.join(modelled).assign(clear_kw=self.clear_kw, clearsky_index=clearsky_index)

    def boost(self, inputs: pd.DataFrame, unit: pd.Series | float, **parameters: object) -> pd.Series:
        """Default LightGBM on power over `unit`, multiplied back."""
        learner = LGBMRegressor(verbose=-1, n_jobs=1, **parameters).fit(
            inputs[self.training], (self.power / unit)[self.training]
        )
        return pd.Series(learner.predict(inputs), inputs.index) * unit

    def with_recent_power(self, lead: str) -> pd.Series:
        """The hybrid, also given the plant's k_PV and the chain's error in five windows that end `lead` earlier."""
        energy = pd.DataFrame({"power": self.power, "chain": self.chain_kw, "clear": self.clear_kw}).dropna()
        lags = {}
        for window in ("1h", "3h", "24h", "72h", "336h"):
            sums = energy.reindex(self.power.index).rolling(window).sum().shift(freq=lead).reindex(self.power.index)
            lags[f"k_pv {window}"] = sums["power"] / sums["clear"]
            lags[f"error {window}"] = lags[f"k_pv {window}"] - sums["chain"] / sums["clear"]
        return self.boost(self.hybrid.assign(**lags), self.clear_kw).clip(lower=0).set_axis(self.index)

    def predict(self) -> pd.DataFrame:
        line = np.polynomial.Polynomial.fit(self.irradiance[self.training], self.power[self.training], 1)
        curves = {
            "line": line(self.irradiance.to_numpy()),
            "pvlib": self.chain_kw,
            "lightgbm": self.boost(self.raw, 1.0),
            "hybrid": self.boost(self.hybrid, self.clear_kw),
        }
        return pd.DataFrame(curves).clip(lower=0).set_axis(self.index)


def _pvlib_chain(weather: pd.DataFrame, sun: pd.DataFrame, plane: tuple[float, float]) -> pd.DataFrame:
    """Erbs, Hay-Davies, ASHRAE, Faiman and PVWatts for 1 kW; what is measured replaces what would be modelled."""
    angles = *plane, sun["apparent_zenith"], sun["azimuth"]
    poa = transmitted = weather.get("poa_global")
    if poa is None:
        split = weather if "dni" in weather else pvlib.irradiance.erbs(weather["ghi"], angles[2], weather.index)
        extra = pvlib.irradiance.get_extra_radiation(weather.index)
        tilted = pvlib.irradiance.get_total_irradiance(
            *angles, split["dni"], weather["ghi"], split["dhi"], extra, model="haydavies"
        )
        poa = tilted["poa_global"]
        transmitted = poa - tilted["poa_direct"] * (1 - pvlib.iam.ashrae(pvlib.irradiance.aoi(*angles)))
    cell = pvlib.temperature.faiman(
        poa,
        weather.reindex(columns=["temp_air"])["temp_air"].fillna(20),
        weather.reindex(columns=["wind_speed"])["wind_speed"].fillna(1),
    )
    cell = weather.get("temp_module", cell).fillna(cell)
    return pd.DataFrame({"poa": poa, "cell": cell, "dc": pvlib.pvsystem.pvwatts_dc(transmitted, cell, 1.0, -0.004)})
