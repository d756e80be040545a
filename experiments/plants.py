"""The public plants that the experiments use. docs/benchmarks.md says where each data set is published."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd

from solarcurve.data.dataset import Dataset
from solarcurve.data.inputs import history_from_files
from solarcurve.data.time.steps import Label, Timing
from solarcurve.physics.system import Chain, Plant, Site, System
from solarcurve.pipelines.plant_file import read_plant_file

_STANDARD = {"power_kw", "ghi", "poa_global", "temp_air", "temp_module", "wind_speed", "cloud_cover"}


@dataclass(frozen=True)
class PublicPlant:
    """A plant's whole record, and its split in time."""

    dataset: Dataset
    system: System
    train_until: pd.Timestamp
    test_from: pd.Timestamp

    @property
    def past(self) -> Dataset:
        return self.dataset.select(self.dataset.table.index < self.train_until)

    @property
    def future(self) -> Dataset:
        return self.dataset.select(self.dataset.table.index >= self.test_from)


def _assemble(
    table: pd.DataFrame, label: Label, step: str, site: Site, plant: Plant, train_until: str, test_from: str = ""
) -> PublicPlant:
    timing = Timing(label, pd.Timedelta(step))
    table = table.set_axis(timing.starts(table.index)).astype(float).groupby(level=0).first().asfreq(step)
    dataset = Dataset(table, timing, timing, extra=tuple(name for name in table if name not in _STANDARD))
    split = pd.Timestamp(train_until), pd.Timestamp(test_from or train_until)
    return PublicPlant(dataset, System(site=site, plant=plant, chain=Chain()), *split)


def pvod(data: Path, station: int, weather: str) -> PublicPlant:
    """A plant in Hebei (Yao et al. 2021), with its forecasts ("nwp") or its sensors ("lmd"), on the published split."""
    names = {"globalirrad": "ghi", "totalirrad": "ghi", "temperature": "temp_air", "windspeed": "wind_speed"}
    log = pd.read_csv(data / f"pvod/station{station:02}.csv", index_col="date_time", parse_dates=True)
    table = log.filter(regex=f"^{weather}_").rename(columns=lambda name: names.get(name[4:], name))
    if weather == "lmd":
        table = table.filter(sorted(_STANDARD))
    facts = pd.read_csv(data / "pvod/metadata.csv", index_col="Station_ID").loc[f"station{station:02}"]
    tilt = float(re.findall(r"[\d.]+", facts["Array_Tilt"])[0])
    return _assemble(
        table.assign(power_kw=1000 * log["power"]).tz_localize("UTC"),
        "instant",
        "15min",
        Site(latitude=facts["Latitude"], longitude=facts["Longitude"]),
        Plant(dc_capacity_kw=facts["Capacity"], surface_tilt=tilt, surface_azimuth=180),
        train_until="2019-01-01T00:00+08:00",
        test_from="2019-03-01T00:00+08:00",
    )


def serf_east(data: Path) -> PublicPlant:
    """NREL's rooftop array with satellite weather. It ships with solarcurve, so `data` is not read."""
    demo = read_plant_file(str(files("solarcurve") / "demo" / "plant.toml"))
    system = demo.system.replace(plant=demo.plant.replace(dc_capacity_kw=3.4))
    split = pd.Timestamp("2013-01-01T00:00-07:00")
    return PublicPlant(history_from_files(demo.data, demo.folder, system, demo.join), system, split, split)


def golden(data: Path, sensor: str) -> PublicPlant:
    """One module outdoors (Marion et al. 2014), with its in-plane ("poa") or its horizontal ("ghi") sensor."""
    log = pd.read_csv(data / "mpert/Golden_mSi0251.csv", header=2, index_col=0, parse_dates=True, na_values=-9999)
    headings = {
        "poa": {"poa_global": "POA irradiance CMP22", "temp_module": "PV module back surface temperature (degC)"},
        "ghi": {"ghi": "Global horizontal irradiance (W"},
    }[sensor] | {"temp_air": "Dry bulb temperature (degC)", "power_kw": "Pmp (W)"}
    table = pd.DataFrame({name: log.filter(like=heading).iloc[:, 0] for name, heading in headings.items()}).dropna()
    table = table.assign(power_kw=table["power_kw"] / 1000).set_axis(table.index.floor("15min"))
    site = Site(latitude=39.74, longitude=-105.18)
    plant = Plant(dc_capacity_kw=0.046, surface_tilt=40, surface_azimuth=180)
    return _assemble(table.tz_localize("Etc/GMT+7"), "instant", "15min", site, plant, "2013-06-01T00:00-07:00")


def bangkok(data: Path, weather: str) -> PublicPlant:
    """An 8 kWp system (CUEE) whose output halved, with its forecasts ("nwp") or its sensors ("sensor")."""

    def quantity(stem: str) -> pd.DataFrame:
        years = [pd.read_csv(path, index_col=0, parse_dates=True) for path in sorted(data.glob(f"bangkok/{stem}_15*"))]
        return pd.concat(years).groupby(level=0).first()

    stems = ["pv_8kW", "NWP"] if weather == "nwp" else ["pv_8kW", "irradiance", "temperature"]
    table = pd.concat(map(quantity, stems), axis=1, sort=True).set_axis(["power_kw", "ghi", "temp_air"], axis=1)
    table = table.loc[table["power_kw"].first_valid_index() :].tz_localize("Asia/Bangkok")
    site = Site(latitude=13.736, longitude=100.523)
    return _assemble(table, "start", "15min", site, Plant(dc_capacity_kw=8), "2024-01-01T00:00+07:00")


def gefcom(data: Path, zone: int) -> PublicPlant:
    """A GEFCom2014 system (Hong et al. 2016). The competition hid the location; ours is inferred from the sun."""
    wide = pd.read_csv(data / "gefcom2014/gefcom2014-solar.csv", header=[0, 1], index_col=[0, 1])[f"Site{zone}"]
    issued = wide.index.get_level_values(0)
    totals = {"VAR169": "ghi", "VAR175": "thermal_down", "VAR178": "top_net_solar", "VAR228": "precipitation"}
    accumulated = wide[list(totals)].rename(columns=totals)
    hourly = (accumulated - accumulated.groupby(issued).shift(fill_value=0)).clip(lower=0) / [3600, 3600, 3600, 1]
    as_given = {"Power": "power_kw", "VAR157": "humidity", "VAR134": "air_pressure", "VAR78": "cloud_water"}
    as_given |= {"VAR79": "cloud_ice", "VAR165": "wind_east", "VAR166": "wind_north"}
    table = hourly.join(wide[list(as_given)].rename(columns=as_given)).assign(
        temp_air=wide["VAR167"] - 273.15,
        wind_speed=np.hypot(wide["VAR165"], wide["VAR166"]),
        cloud_cover=wide["VAR164"].clip(0, 1),
    )
    table = table.set_axis(pd.to_datetime(wide.index.get_level_values(1), utc=True))
    tilt, azimuth = [(36, 38), (35, 327), (21, 31)][zone - 1]
    plant = Plant(dc_capacity_kw=1, surface_tilt=tilt, surface_azimuth=azimuth)
    return _assemble(table, "end", "1h", Site(latitude=-35.3, longitude=149.1), plant, "2013-07-01T00:00Z")


def prepared(data: Path, name: str) -> PublicPlant:
    """A plant that comes as an hourly table in standard units, with its site and split in plants.csv."""
    facts = pd.read_csv(data / "plants/plants.csv", index_col="name").loc[name]
    table = pd.read_parquet(data / f"plants/{name}.parquet").rename(columns={"power": "power_kw"})
    facing = {} if pd.isna(facts["tilt"]) else {"surface_tilt": facts["tilt"], "surface_azimuth": facts["azimuth"]}
    site = Site(latitude=facts["latitude"], longitude=facts["longitude"])
    plant = Plant(dc_capacity_kw=facts["capacity_kw"], **facing)
    return _assemble(table, facts["label"], "1h", site, plant, facts["train_until"])


def last_days(plant: PublicPlant, days: int) -> PublicPlant:
    """The same plant, had it been built so many days before training."""
    is_kept = plant.dataset.table.index >= plant.train_until - pd.Timedelta(days=days)
    return replace(plant, dataset=plant.dataset.select(is_kept))


_PREPARED = (
    *("nl0-nwp", "nl4-nwp", "nl6-nwp", "trondheim-nwp", "korea-cloud", "leoben-station", "cigs-poa"),
    *("lakewood-satellite", "newcastle-satellite", "foulum-vertical", "vermont-poa", "cocoa-poa", "golden-tracker"),
)
PLANTS: dict[str, Callable[[Path], PublicPlant]] = {
    **{f"pvod{station:02}-nwp": partial(pvod, station=station, weather="nwp") for station in (0, 1, 2, 4, 7)},
    **{f"pvod{station:02}-sensor": partial(pvod, station=station, weather="lmd") for station in (1, 2, 7)},
    "serf-satellite": serf_east,
    **{f"golden-{sensor}": partial(golden, sensor=sensor) for sensor in ("poa", "ghi")},
    **{f"gefcom{zone}-nwp": partial(gefcom, zone=zone) for zone in (1, 3)},
    **{f"bangkok-{weather}": partial(bangkok, weather=weather) for weather in ("sensor", "nwp")},
    **{name: partial(prepared, name=name) for name in _PREPARED},
}
# The data checks are tried on these too.
ALL_PLANTS: dict[str, Callable[[Path], PublicPlant]] = {
    **PLANTS,
    "pvod03-nwp": partial(pvod, station=3, weather="nwp"),
    **{f"pvod{station:02}-sensor": partial(pvod, station=station, weather="lmd") for station in (0, 3, 4)},
    "gefcom2-nwp": partial(gefcom, zone=2),
    **{f"nl{roof}-nwp": partial(prepared, name=f"nl{roof}-nwp") for roof in (1, 5, 7, 8)},
}
FORECAST_PLANTS = [name for name in PLANTS if name.endswith(("-nwp", "-cloud"))]
