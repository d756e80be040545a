"""How often `check` tells PV output from what other meters record, on simulated homes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pvlib
from scipy.signal import lfilter

from experiments.common import argument_parser, publish
from solarcurve.data.checks.history import assess
from solarcurve.data.dataset import Dataset
from solarcurve.data.time.steps import Timing
from solarcurve.physics.system import Plant, Site, System

KINDS = ("counter", "consumption", "net_export", "battery", "zero_export", "energy_per_row")
_KWP = 5.0
_HOURS = 1 / 12  # the homes are simulated in steps of five minutes


@dataclass(frozen=True)
class Home:
    latitude: float
    first_day: str
    days: int
    step: str
    load_kw: float
    battery_kwh: float
    seed: int

    @classmethod
    def drawn(cls, seed: int) -> "Home":
        random = np.random.default_rng(seed)
        return cls(
            latitude=float(random.choice([-34, 5, 25, 40, 52, 60, 69])),
            first_day=f"2024-{random.integers(1, 13):02}-01",
            days=int(random.choice([10, 20, 60])),
            step=str(random.choice(["5min", "15min", "30min", "1h"])),
            load_kw=float(random.choice([0.25, 0.5, 1.0])),
            battery_kwh=float(random.choice([3, 5, 10])),
            seed=seed,
        )

    def simulate(self) -> pd.DataFrame:
        """Irradiance, and a column of power for each kind of array and meter."""
        random = np.random.default_rng([self.seed, 1])
        index = pd.date_range(self.first_day, periods=self.days * 288, freq="5min", tz="UTC")
        place = pvlib.location.Location(self.latitude, 0, altitude=0)
        middles = index + pd.Timedelta("150s")
        sun = place.get_solarposition(middles, method="ephemeris")
        zenith, azimuth = sun["apparent_zenith"].to_numpy(), sun["azimuth"].to_numpy()
        clear = pvlib.clearsky.simplified_solis(90 - zenith)["ghi"]
        mood = np.repeat(random.normal(random.uniform(0.5, 1.0), 0.35, self.days), 288)
        ghi = clear * np.clip(mood + lfilter([0.08], [1, -0.93], random.normal(size=len(index))), 0.08, 1)
        parts = pvlib.irradiance.erbs(ghi, zenith, middles.day_of_year.to_numpy())

        def array(tilt: float | np.ndarray, facing: float | np.ndarray, lit: np.ndarray | bool = True) -> np.ndarray:
            plane = pvlib.irradiance.get_total_irradiance(
                tilt, facing, zenith, azimuth, parts["dni"] * lit, ghi, parts["dhi"]
            )
            power = 0.88 * _KWP * plane["poa_global"] / 1000
            return np.where(power > 0.008 * _KWP, power - 0.004 * _KWP, 0)  # the inverter's start and own use

        equator = 180 if self.latitude > 0 else 0
        turned = pvlib.tracking.singleaxis(zenith, azimuth, max_angle=55)
        pv = array(35, equator)
        healthy = {
            "plain": pv,
            "east-west": (array(40, 90) + array(40, 270)) / 2,
            "east": array(45, 90),
            "facing the pole": array(30, 180 - equator),
            "tracker": array(np.nan_to_num(turned["surface_tilt"]), np.nan_to_num(turned["surface_azimuth"])),
            "vertical east": array(90, 90),
            "vertical bifacial": array(90, 90) + 0.8 * array(90, 270),
            "shaded from noon": array(35, equator, (azimuth < 180) & (zenith < 75)),
            "clipped": np.minimum(pv, 0.45 * _KWP),
            "snowy": pv * np.repeat(random.choice([1, 1, 0.3, 0.02, 0], self.days), 288),
            "night draw": np.where(pv > 0, pv, -0.003 * _KWP),
            "three hours late": np.roll(pv, 36),
            "twelve hours late": np.roll(pv, 144),
            "whole kWh": np.diff(np.floor(np.cumsum(pv) * _HOURS), prepend=0) / _HOURS,
            "0.1 kWh on change": _interpolated(pv, 0.1),
        }
        hourly = random.uniform(0.7, 1.3, self.days * 24) + 3 * (random.random(self.days * 24) < 0.12)
        meters = _meters(pv, self.load_kw * np.repeat(hourly, 12), self.battery_kwh)
        table = pd.DataFrame({"ghi": ghi, **healthy, **meters}, index).resample(self.step).mean()
        row_kwh = table["plain"] * (pd.Timedelta(self.step) / pd.Timedelta("1h"))
        counters = {
            "counter: lifetime": 900 + row_kwh.cumsum(),
            "counter: daily": row_kwh.groupby(table.index.date).cumsum(),
        }
        return table.assign(**counters, **({} if self.step == "1h" else {"energy_per_row: kWh": row_kwh}))


def _interpolated(power: np.ndarray, tick_kwh: float) -> np.ndarray:
    """Power from a counter that is stored only when it moves."""
    count = np.floor(np.r_[0, np.cumsum(power)] * _HOURS / tick_kwh) * tick_kwh
    stored = np.flatnonzero(np.diff(count, prepend=-1))
    return np.diff(np.interp(np.arange(len(count)), stored, count[stored])).round(9) / _HOURS


def _meters(pv: np.ndarray, load: np.ndarray, battery_kwh: float) -> dict[str, np.ndarray]:
    """Each is named after the finding that it should draw."""
    stored = np.zeros(len(pv) + 1)
    for row, surplus in enumerate((pv - load) * _HOURS):
        stored[row + 1] = min(max(stored[row] + surplus, 0), battery_kwh)
    charging = np.diff(stored) / _HOURS
    export = np.maximum(pv - load - charging, 0).round(9)
    return {
        "consumption: load": load,
        "consumption: import": np.maximum(load - pv, 0),
        "net_export: signed": pv - load,
        "net_export: export": np.maximum(pv - load, 0),
        "net_export: after a battery": export,
        "battery: yield": pv - charging,
        "zero_export: with a battery": pv - export,
        "zero_export: without": np.minimum(pv, load),
    }


def trials(home: Home) -> Iterator[dict[str, object]]:
    table = home.simulate()
    timing = Timing("start", pd.Timedelta(home.step))
    system = System(site=Site(latitude=home.latitude, longitude=0), plant=Plant(dc_capacity_kw=_KWP))
    for name, power in table.drop(columns="ghi").items():
        kind = str(name).partition(":")[0] if ":" in str(name) else None
        # A meter that differs from the array by less than a fifth of its energy has little to show.
        is_alike = (power - table["plain"]).abs().sum() < 0.2 * table["plain"].sum()
        if table["plain"].mean() < 0.01 * _KWP or (kind and is_alike):
            continue
        for given, columns in {"with weather": ["ghi"], "power alone": []}.items():
            quality = assess(Dataset(table[columns].assign(power_kw=power), timing, timing), system)
            found = [it.kind for it in quality.findings if it.kind in KINDS]
            yield {
                "series": name,
                "given": given,
                "seed": home.seed,
                "any finding": bool(found),
                "right": found == ([kind] if kind else []),
                "rows left out": np.mean(~quality.usable),
                "found": " ".join(found),
            }


def main() -> None:
    parser = argument_parser(__doc__, data=False)
    parser.add_argument("--homes", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=3000)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.homes)
    results = pd.DataFrame(row for seed in seeds for row in trials(Home.drawn(seed)))
    groups = results.groupby(["series", "given"], sort=False)
    shares = groups[["any finding", "right", "rows left out"]].mean()
    publish("meters", arguments.out, shares.assign(homes=groups.size()), digits=2)


if __name__ == "__main__":
    main()
