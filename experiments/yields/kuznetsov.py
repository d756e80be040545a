"""Kuznetsov et al. (2025), Energies 18, 5363: the two Saran days, and where its 15.2% and 3.9% come from."""

from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd
import pvlib
from matplotlib.figure import Figure
from scipy import optimize

from experiments.common import argument_parser, publish
from solarcurve.physics.chain import run_chain
from solarcurve.physics.system import Chain, Plant, Site, System
from solarcurve.physics.yields import textbook_sun
from solarcurve.physics.yields.daily import Beta, CloudyDay, air_factor
from solarcurve.physics.yields.monthly import erbs_fraction

SARAN = Site(latitude=49.80, longitude=72.86, altitude=491)
UTC_OFFSET = 5
# Measured hourly GHI [W/m²] from the paper's Appendix A, which lists 23 hours; the last is added.
MEASURED = {
    date(2025, 5, 7): [
        *(0, 0, 0, 0, 5.917, 55.833, 205.083, 362.25, 409.167, 580.167, 816.5, 874.75),
        *(804.417, 684, 671.25, 542.25, 448.75, 246.083, 101.583, 6.75, 0, 0, 0, 0),
    ],
    date(2024, 11, 7): [
        *(0, 0, 0, 0, 0, 0, 0.083, 8.583, 55.833, 72.917, 147.667, 186.5),
        *(326.75, 210.25, 131.083, 74.667, 8.417, 0, 0, 0, 0, 0, 0, 0),
    ],
}
# One square metre of the appendix's module.
SYSTEM = System(
    site=SARAN,
    plant=Plant(
        dc_capacity_kw=0.2,
        ac_capacity_kw=0.2,
        surface_tilt=30,
        surface_azimuth=180,
        albedo=0.15,
        noct=45,
        gamma_pdc=-0.0045,
    ),
    chain=Chain(separation="erbs", transposition="isotropic", reflection="none", losses="none", inverter="constant"),
)


class Reading(NamedTuple):
    """One way to take the appendix's program."""

    textbook_sun: bool
    minute: int
    printed_signs: bool = False


READINGS = {
    "SPA at mid-hour": Reading(False, 30),
    "SPA on the hour": Reading(False, 0),
    "textbook sun at mid-hour": Reading(True, 30),
    "textbook sun on the hour": Reading(True, 0),
    "the appendix as printed": Reading(True, 0, printed_signs=True),
}


def _hours(day: date) -> pd.DatetimeIndex:
    return pd.date_range(day, periods=24, freq="1h", tz=f"Etc/GMT-{UTC_OFFSET}")


def equation_of_time(day_of_year: int) -> float:
    """In minutes, as the appendix has it."""
    angle = 2 * np.pi * (day_of_year - 81) / 364
    return 9.87 * np.sin(2 * angle) - 7.53 * np.cos(angle) - 1.5 * np.sin(angle)


def appendix_sun(day_of_year: int, clock_hour: np.ndarray, printed_signs: bool = False) -> tuple[np.ndarray, ...]:
    """Zenith and azimuth. As printed, the longitude correction and the azimuth both have the wrong sign."""
    sign = -1 if printed_signs else 1
    minutes_ahead = sign * 4 * (SARAN.longitude - 15 * UTC_OFFSET) + equation_of_time(day_of_year)
    zenith, azimuth = textbook_sun.sun_angles(SARAN.latitude, day_of_year, clock_hour + minutes_ahead / 60)
    return zenith, sign * azimuth % 360


def appendix_kwh(day: date, reading: Reading) -> float:
    """A day's AC energy per m², by the steps of Appendix A."""
    ghi, day_of_year = np.array(MEASURED[day]), day.timetuple().tm_yday
    if reading.textbook_sun:
        zenith, azimuth = appendix_sun(day_of_year, np.arange(24) + reading.minute / 60, reading.printed_signs)
        cosine = np.where((zenith < 90) & (ghi > 1), np.cos(np.radians(zenith)), np.inf)
        beam = ghi * (1 - erbs_fraction(ghi / cosine / textbook_sun.extraterrestrial_normal(day_of_year)))
        dni, dhi = beam / cosine, ghi - beam
    else:
        stamps = _hours(day) + pd.Timedelta(minutes=reading.minute)
        sun = pvlib.solarposition.get_solarposition(stamps, SARAN.latitude, SARAN.longitude, SARAN.altitude)
        zenith, azimuth = sun["zenith"].to_numpy(), sun["azimuth"].to_numpy()
        parts = pvlib.irradiance.erbs(ghi, zenith, day_of_year)
        dni, dhi = parts["dni"], parts["dhi"]
    poa = pvlib.irradiance.get_total_irradiance(30, 180, zenith, azimuth, dni, ghi, dhi, albedo=0.15)["poa_global"]
    dc_watts = pvlib.pvsystem.pvwatts_dc(poa, pvlib.temperature.ross(poa, 20, noct=45), 200, -0.0045)
    ac_watts = np.minimum(0.96 * dc_watts, 200)
    return float(ac_watts[ac_watts >= 1].sum() / 1000)


def chain_kwh(day: date) -> float:
    """The same day through solarcurve's own model chain."""
    weather = pd.DataFrame({"ghi": MEASURED[day], "temp_air": 20}, _hours(day).tz_convert("UTC"), dtype=float)
    return float(run_chain(SYSTEM, weather, pd.Timedelta(hours=1))["power_kw"].sum())


def gap_percent(a: float, b: float) -> float:
    return CloudyDay(1, Beta(a, b)).gap_percent


def largest_gap_percent(least: float) -> float:
    """Over all beta laws whose parameters are at least `least`."""
    return -optimize.minimize(lambda ab: -gap_percent(*ab), [least, least], bounds=[(least, None)] * 2).fun


def symmetric_parameter(gap: float) -> float:
    """The α = β at which the gap is `gap` percent."""
    return optimize.brentq(lambda a: gap_percent(a, a) - gap, 0.1, 5)


def summing_error_percent(steps_per_day: int) -> float:
    """The mean gap, over a year, between eq. 9 and a sum of eq. 1."""
    days, orbit = np.arange(1, 366), textbook_sun.KUZNETSOV_ORBIT
    zenith, _ = textbook_sun.sun_angles(
        SARAN.latitude, days[:, None], (np.arange(steps_per_day) + 0.5) * 24 / steps_per_day
    )
    mean_cosine = np.maximum(np.cos(np.radians(zenith)), 0).mean(axis=1)
    summed = 24 * mean_cosine * textbook_sun.extraterrestrial_normal(days, orbit) / 1000
    return float(
        100 * np.abs(summed / textbook_sun.extraterrestrial_irradiation(SARAN.latitude, days, orbit) - 1).mean()
    )


def claims() -> pd.DataFrame:
    rows = {
        f"largest gap for α, β ≥ {least} [%]": (15.2, largest_gap_percent(least)) for least in (2, 1, 0.62, 0.5, 0.1)
    }
    rows |= {
        "α = β that gives a gap of 15.2%": (np.nan, symmetric_parameter(15.2)),
        "eq. 9 against eq. 1 summed by hours [%]": (3.9, summing_error_percent(24)),
        "eq. 9 against eq. 1 summed by minutes [%]": (3.9, summing_error_percent(1440)),
        "the humidity and altitude factors that eq. 9 drops [%]": (3.9, 100 * (air_factor(0.1, SARAN.altitude_m) - 1)),
    }
    return pd.DataFrame.from_dict(rows, "index", columns=["published", "ours"]).rename_axis("figure")


def gap_map() -> Figure:
    grid = np.geomspace(0.1, 10, 60)
    gaps = [[gap_percent(a, b) for a in grid] for b in grid]
    figure = Figure(figsize=(6.5, 5))
    axes = figure.subplots()
    figure.colorbar(axes.contourf(grid, grid, gaps, levels=16), label="Mean below the yield at mean cloudiness [%]")
    axes.contour(grid, grid, gaps, levels=[15.2], colors="white")
    axes.set(xscale="log", yscale="log", xlabel="α", ylabel="β", title="The gap; white is the published 15.2%")
    return figure


def main() -> None:
    out = argument_parser(__doc__, data=False).parse_args().out
    energies = {name: [appendix_kwh(day, reading) for day in MEASURED] for name, reading in READINGS.items()}
    energies["solarcurve's chain"] = [chain_kwh(day) for day in MEASURED]
    print("Saran, AC kWh/m². The paper shows its results only as a plot; its program is the last reading but one.")
    table = pd.DataFrame.from_dict(energies, "index", columns=list(map(str, MEASURED))).rename_axis("reading")
    publish("kuznetsov-saran", out, table, digits=4)
    publish("kuznetsov-claims", out, claims(), gap_map())


if __name__ == "__main__":
    main()
