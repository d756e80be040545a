"""Simankov et al. (2023), Russ. J. Earth Sci. 23: the reviewed methods on data, and its equations as printed.

The review publishes no results of its own, so each method stands beside an independent truth.
"""

import numpy as np
import pandas as pd
import pvlib

from experiments.common import argument_parser, publish
from experiments.yields.typical_years import typical_years
from solarcurve.physics.yields import textbook_sun
from solarcurve.physics.yields.subhourly import split_irradiance
from solarcurve.pipelines.yields.daily import weibull_days

LATITUDE, TILT, ALBEDO = 40.4, 35, 0.2
MEAN_DAYS, GHI = np.array([17, 162]), np.array([2.25, 6.71])


def liu_jordan_table() -> pd.DataFrame:
    """Eqs. 8-12 for a January and a June day, corrected and as printed."""
    above = textbook_sun.extraterrestrial_irradiation(LATITUDE, MEAN_DAYS)
    sunset = textbook_sun.sunset_angle(LATITUDE, MEAN_DAYS)
    diffuse, ratio = textbook_sun.diffuse_fraction(GHI / above), textbook_sun.beam_ratio(LATITUDE, TILT, MEAN_DAYS)
    zenith, azimuth = textbook_sun.sun_angles(LATITUDE, MEAN_DAYS[:, None], (np.arange(86_400) + 0.5) / 3600)
    tilted, level = (pvlib.irradiance.beam_component(tilt, 180, zenith, azimuth, zenith < 90) for tilt in (TILT, 0))
    sky, ground = (1 + np.cos(np.radians(TILT))) / 2, (1 - np.cos(np.radians(TILT))) / 2
    on_plane, on_ground = (textbook_sun.cosine_integral(at, MEAN_DAYS, sunset) for at in (LATITUDE - TILT, LATITUDE))
    rows = {
        "H0": above,
        "H0 as printed": above * sunset / np.pi,
        "diffuse share": diffuse,
        "Rb": ratio,
        "Rb by integration": tilted.sum(axis=1) / level.sum(axis=1),
        "Rb as printed": on_plane / on_ground,
        "H on the plane": GHI * ((1 - diffuse) * ratio + diffuse * sky + ALBEDO * ground),
        "H on the plane as printed": GHI * ((1 - diffuse) * ratio + diffuse * ground + ALBEDO * ground),
    }
    return pd.DataFrame.from_dict(rows, "index", columns=["17 January", "11 June"]).rename_axis("kWh/m² or ratio")


def subhourly_table() -> pd.DataFrame:
    """Hourly means of a clear year, brought back to 5 minutes."""
    steps = pd.date_range("2023-01-01 00:02:30", periods=365 * 288, freq="5min", tz="UTC")
    truth = pvlib.location.Location(LATITUDE, 0).get_clearsky(steps, "haurwitz")["ghi"].to_numpy().reshape(-1, 12)
    means, starts = truth.mean(axis=1), steps[::12].floor("1h")
    estimates = {
        "repeating the hour": means[:, None].repeat(12, axis=1),
        "linear interpolation": np.interp(np.arange(truth.size), 12 * np.arange(len(means)) + 5.5, means).reshape(
            -1, 12
        ),
        "An": split_irradiance(means, starts, pd.Timedelta(hours=1), 12, LATITUDE, 0),
    }
    rows = {
        name: (np.sqrt(np.mean((values - truth)[means > 0] ** 2)), np.abs(values.mean(axis=1) - means).max())
        for name, values in estimates.items()
    }
    columns = ["daylight RMSE W/m²", "largest change of an hour's Wh/m²"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("method")


def weibull_table() -> pd.DataFrame:
    """Each method on the days of each typical year."""
    fits = {
        name: weibull_days(irradiation=weather["ghi"].to_numpy().reshape(-1, 24).sum(axis=1) / 1000).set_index("method")
        for name, (_, weather) in typical_years().items()
    }
    return pd.concat(fits, names=["site"]).drop(columns=["quantity", "period", "days"])


def main() -> None:
    out = argument_parser(__doc__, data=False).parse_args().out
    publish("simankov-liu-jordan", out, liu_jordan_table(), digits=5)
    publish("simankov-subhourly", out, subhourly_table(), digits=2)
    publish("simankov-weibull", out, weibull_table())


if __name__ == "__main__":
    main()
