"""What `check` finds in the public plants: their known faults, and faults that are put into them on purpose."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pandas as pd

from experiments.common import argument_parser, publish
from experiments.meters import KINDS
from experiments.plants import ALL_PLANTS, PLANTS, PublicPlant
from experiments.prediction_checks import SOUND_PIECES, check_predictions
from solarcurve.data.checks.history import Quality, assess
from solarcurve.data.checks.magnitude import screen_power
from solarcurve.data.dataset import Dataset
from solarcurve.data.inputs import history_from_files
from solarcurve.physics.system import System
from solarcurve.pipelines.plant_file import read_plant_file

# Documented by the publishers of the data, or plain in it. The other plants should have no finding.
KNOWN = {
    **{f"pvod{station:02}-sensor": ["tilted_sensor"] for station in (2, 3, 4)},
    **{f"bangkok-{weather}": ["capacity_step"] for weather in ("sensor", "nwp")},
}
# Only their whole records show a step. The first is documented, and the others are small rises in the first months.
STEP_IN_WHOLE_RECORD = "pvod04-sensor", "cigs-poa", "newcastle-satellite"


_ALARMS = (*KINDS, "impossible_power", "unit_change", "sensor_drift")


def _screened(dataset: Dataset, system: System) -> Quality:
    """As for a history that was read from a file, and whose plant declares no capacity to vouch for it."""
    return assess(screen_power(dataset, system.site, None), system)


def _describe(quality: Quality) -> str:
    shown = ("timezone", "date", "ratio", "surface_tilt")
    details = [
        [f"{value:.2f}" if key == "ratio" else str(value) for key, value in it.values.items() if key in shown]
        for it in quality.findings
    ]
    return (
        "; ".join(" ".join([it.kind, *detail]) for it, detail in zip(quality.findings, details, strict=True)) or "none"
    )


def _serf_as_published() -> Quality:
    """The demo without the two lines that mend its clock."""
    demo = read_plant_file(str(files("solarcurve") / "demo" / "plant.toml"))
    sources = [source.replace(timezone=None, ignore_offset=False) for source in demo.data]
    return assess(history_from_files(sources, demo.folder, demo.system), demo.system)


def known_faults(plants: dict[str, PublicPlant]) -> pd.DataFrame:
    def cases() -> Iterator[tuple[str, list[str], Quality]]:
        yield "serf, as published", ["daylight_saving"], _serf_as_published()
        for name, plant in plants.items():
            known = KNOWN.get(name, [])
            step = ["capacity_step"] if name in STEP_IN_WHOLE_RECORD else []
            yield name, known + step, _screened(plant.dataset, plant.system)
            if len(plant.past.table):
                yield f"{name}, training days", known, _screened(plant.past, plant.system)

    rows = {
        name: {
            "found": _describe(quality),
            "as_expected": [it.kind for it in quality.findings] == kinds,
            "usable_rows": int(quality.usable.sum()),
            "left_out_percent": 100 * np.mean(~quality.usable[~quality.flags["missing"].to_numpy()]),
        }
        for name, kinds, quality in cases()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("plant")


def false_alarms(plants: dict[str, PublicPlant]) -> pd.DataFrame:
    """How often 30 days of a true plant are taken for something else, with their weather and without."""
    rows = []
    for name, plant in plants.items():
        length = pd.Timedelta(days=30) // plant.dataset.timing.step
        for first in range(0, len(plant.dataset.table) - length, length):
            month = plant.dataset.select(slice(first, first + length))
            if not month.table["power_kw"].max() > 0:
                continue
            for dataset in (month, replace(month, table=month.table[["power_kw"]])):
                found = [it.kind for it in _screened(dataset, plant.system).findings]
                rows.append({"plant": name, "trials": 1, **{kind: int(kind in found) for kind in _ALARMS}})
    table = pd.DataFrame(rows).groupby("plant", sort=False).sum()
    table.loc["all"] = table.sum()
    return table


def _with_power(plant: PublicPlant, power: pd.Series | np.ndarray) -> Quality:
    dataset = replace(plant.dataset, table=plant.dataset.table.assign(power_kw=power))
    return _screened(dataset, plant.system)


def _has(quality: Quality, kind: str, **values: object) -> float:
    return float(any(it.kind == kind and values.items() <= it.values.items() for it in quality.findings))


def _shift(plant: PublicPlant, power: pd.Series) -> float:
    quality = _with_power(plant, power.shift(freq="1h"))
    return max(_has(quality, kind, minutes=60) for kind in ("clock_shift", "interval_label"))


def _longitude(plant: PublicPlant, power: pd.Series) -> float:
    site = plant.system.site.replace(longitude=-plant.system.site.longitude)
    return _has(assess(plant.dataset, plant.system.replace(site=site)), "longitude_sign")


def _looked_up(days_later: int) -> Callable[[PublicPlant, pd.Series], float]:
    """The GHI, as if from a service. That of other days stands in for that of another place."""

    def found(plant: PublicPlant, power: pd.Series) -> float:
        if "ghi" not in plant.dataset.table or "poa_global" in plant.dataset.table:
            return np.nan
        table = plant.dataset.table.assign(power_kw=power.shift(days_later, freq="D"))
        dataset = replace(plant.dataset, table=table, lookups={"ghi": "service"})
        return _has(assess(dataset, plant.system), "unrelated_weather")

    return found


def _azimuth(plant: PublicPlant, power: pd.Series) -> float:
    if (azimuth := plant.system.plant.surface_azimuth) is None:
        return np.nan
    turned = plant.system.with_plant(surface_azimuth=(azimuth + 180) % 360)
    return _has(assess(plant.dataset, turned), "azimuth_convention", surface_azimuth=azimuth)


def _on_some_bright_days(plant: PublicPlant, power: pd.Series) -> tuple[np.ndarray, pd.Series]:
    """Every third bright day, and the peak of the weeks around it."""
    days = (power.index + pd.Timedelta(hours=plant.system.site.longitude / 15)).floor("D")
    energy, peak = power.groupby(days).sum(), power.groupby(days).max()
    bright = energy.index[energy > 0.85 * energy.rolling(15, center=True, min_periods=1).max()]
    season = peak.rolling(91, center=True, min_periods=1).quantile(0.9)
    return days.isin(bright[::3]), season.reindex(days).set_axis(power.index)


def _curtail(plant: PublicPlant, power: pd.Series) -> float:
    chosen, peak = _on_some_bright_days(plant, power)
    cap = 0.6 * peak.groupby(np.arange(len(peak)) * 4 // len(peak)).transform("median")
    capped = chosen & (power > cap)
    return _with_power(plant, power.mask(capped, cap)).flags["curtailed"][capped].mean()


def _outage(plant: PublicPlant, power: pd.Series) -> float:
    chosen, peak = _on_some_bright_days(plant, power)
    off = chosen & (power > 0)
    flags = _with_power(plant, power.mask(off, 0)).flags
    return (flags["outage"] | flags["snow"])[off & (power > 0.02 * peak)].mean()


def _clip(plant: PublicPlant, power: pd.Series) -> float:
    limit = 0.85 * power.quantile(0.995)
    return _with_power(plant, power.clip(upper=limit)).flags["clipped"][power >= limit].mean()


def _tenfold(plant: PublicPlant, power: pd.Series) -> float:
    chosen, _ = _on_some_bright_days(plant, power)
    wrong = chosen & (power > 0)
    return _with_power(plant, power.mask(wrong, 10 * power)).flags["out_of_range"][wrong].mean()


def _watts(plant: PublicPlant, power: pd.Series) -> float:
    known = power.dropna().index
    at = known[int(0.7 * len(known))]
    findings = _with_power(plant, power.where(power.index < at, 1000 * power)).findings
    dates = [pd.Timestamp(it.values["date"], tz="UTC") for it in findings if it.kind == "unit_change"]
    return float(len(dates) == 1 and abs(dates[0] - at) < pd.Timedelta(days=2))


# Each gives 1 or 0 for a finding, or the share of the altered rows that were flagged.
FAULTS = {
    "hour late": _shift,
    "longitude": _longitude,
    "elsewhere": _looked_up(11),
    "not elsewhere": _looked_up(0),
    "azimuth": _azimuth,
    "capped": _curtail,
    "off": _outage,
    "clipped": _clip,
    "tenfold": _tenfold,
    "watts": _watts,
}


def injected_faults(plants: dict[str, PublicPlant]) -> pd.DataFrame:
    rows = {
        name: {fault: found(plant, plant.dataset.table["power_kw"]) for fault, found in FAULTS.items()}
        for name, plant in plants.items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("plant")
    table.loc["mean"] = table.mean()
    return table


def main() -> int:
    parser = argument_parser(__doc__)
    parser.add_argument("--plants", nargs="+", choices=ALL_PLANTS, default=list(ALL_PLANTS), metavar="PLANT")
    arguments = parser.parse_args()
    plants = {name: ALL_PLANTS[name](arguments.data) for name in arguments.plants}
    publish("data-checks-known", arguments.out, known := known_faults(plants), digits=2)
    publish("data-checks-false-alarms", arguments.out, false_alarms(plants))
    if benchmarks := {name: plant for name, plant in plants.items() if name in PLANTS}:
        publish("data-checks-injected", arguments.out, injected_faults(benchmarks), digits=2)
    sound, caught = check_predictions({name: it for name, it in plants.items() if len(it.past.table)})
    publish("prediction-checks-sound", arguments.out, sound)
    publish("prediction-checks-injected", arguments.out, caught, digits=2)
    return 0 if known["as_expected"].all() and not sound[[*SOUND_PIECES, "power"]].any(axis=None) else 1


if __name__ == "__main__":
    raise SystemExit(main())
