"""How often the checks at prediction time warn of the public plants' own weather, and of faults put into it."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
import pandas as pd

from experiments.plants import PublicPlant
from solarcurve.data.dataset import WeatherRows
from solarcurve.data.inputs import weather_from_frame
from solarcurve.errors import InputError
from solarcurve.models.curve import PowerCurve
from solarcurve.models.fitting.procedure import fit_curve
from solarcurve.models.train_settings import TrainSettings
from solarcurve.physics.sun import solar_days

Fault = Callable[[pd.DataFrame, float], pd.DataFrame | None]
"""From weather and the hours of a row to faulty weather, or None where the plant lacks the column."""

SOUND_PIECES = {"whole": None, "1 day": 1, "2 days": 2, "7 days": 7}
FAULTY_PIECES = {"whole": None, "1 day": 1, "7 days": 7}
# Its logger stuck at 838 W/m² on 10 June 2019 until after sunset, so a warning is right.
KNOWN = {"pvod01-sensor": "2019-06-10T12:00Z"}
_MOST_FAULTY_PIECES = 12
_LIGHT = ("ghi", "poa_global")


def _shift(hours: int) -> Fault:
    return lambda weather, _: weather.shift(freq=f"{hours}h") if weather.columns.isin(_LIGHT).any() else None


def _convert(names: tuple[str, ...], convert: Callable[[pd.DataFrame, float], pd.DataFrame]) -> Fault:
    def fault(weather: pd.DataFrame, hours: float) -> pd.DataFrame | None:
        present = [name for name in weather if name.endswith(names)]
        return weather.assign(**convert(weather[present], hours)) if present else None

    return fault


FAULTS: dict[str, Fault] = {
    "6 h early": _shift(-6),
    "2 h late": _shift(2),
    "1 h early": _shift(-1),
    "1 h late": _shift(1),
    "kW/m²": _convert(_LIGHT, lambda light, _: light / 1000),
    "MJ/m²": _convert(_LIGHT, lambda light, hours: light * hours * 0.0036),
    "J/cm²": _convert(_LIGHT, lambda light, hours: light * hours * 0.36),
    "°F": _convert(("temp_air",), lambda celsius, _: 1.8 * celsius + 32),
    "km/h": _convert(("wind_speed",), lambda speed, _: 3.6 * speed),
    "humidity / 100": _convert(("humidity",), lambda humidity, _: humidity / 100),
    "pressure * 100": _convert(("pressure",), lambda pressure, _: pressure * 100),
}


def quick_curves(plant: PublicPlant) -> Iterator[tuple[str, PowerCurve]]:
    past = plant.past
    days = solar_days(past.table.index, past.timing.duration, plant.system.site.longitude)
    last_days = np.unique(days[past.table["power_kw"] > 0])[-21:]
    for name, dataset in (("all days", past), ("21 days", past.select(days >= last_days[0]))):
        yield name, fit_curve(dataset, plant.system, TrainSettings(models=("physics",)), threads=1).curve


def pieces(plant: PublicPlant, days: int | None, faulty_at: str | None = None) -> list[pd.DataFrame]:
    """The later weather on its own stamps, cut into pieces of so many days, without the day of a known fault."""
    future = plant.future
    weather = future.weather.dropna(how="all")
    if faulty_at:
        weather = weather[abs(weather.index - pd.Timestamp(faulty_at)) > pd.Timedelta("12h")]
    day = solar_days(weather.index, future.timing.duration, plant.system.site.longitude)
    weather = weather.set_axis(future.timing.stamps(weather.index))
    return [piece for _, piece in weather.groupby(day // days)] if days else [weather]


def warnings_of(curve: PowerCurve, weather: pd.DataFrame) -> list[str]:
    """The warnings of `predict` on the clock, the units and the range. Its counts of gaps are facts, and left out."""
    return curve.check_weather(WeatherRows(weather, curve.timing))


def _is_caught(curve: PowerCurve, weather: pd.DataFrame) -> bool:
    try:
        return bool(
            curve.check_weather(
                weather_from_frame(weather, None, None, curve.timing, curve.inputs, curve.builder.extra)
            )
        )
    except InputError:
        return True


def check_predictions(plants: Mapping[str, PublicPlant]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The pieces of sound weather that draw a warning, by plant; and the share of faulty ones that do, by fault."""
    sound, faulty = [], []
    for name, plant in plants.items():
        cut = {size: pieces(plant, days, KNOWN.get(name)) for size, days in SOUND_PIECES.items()}
        hours = plant.dataset.timing.step / pd.Timedelta("1h")
        for training, curve in quick_curves(plant):
            found = {size: [warnings_of(curve, piece) for piece in cut[size]] for size in cut}
            every = [warnings for by_piece in found.values() for warnings in by_piece]
            counts = {size: sum(map(bool, by_piece)) for size, by_piece in found.items()}
            first = next((warnings[0] for warnings in every if warnings), "")
            sound.append({"plant": name, "training": training, "pieces": len(every), **counts, "first": first})
            for size in FAULTY_PIECES:
                for piece in cut[size][:: len(cut[size]) // _MOST_FAULTY_PIECES + 1]:
                    for fault, inject in FAULTS.items():
                        if (weather := inject(piece, hours)) is not None:
                            faulty.append({"fault": fault, "size": size, "caught": _is_caught(curve, weather)})
    caught = pd.DataFrame(faulty).pivot_table("caught", "fault", "size", sort=False)
    return pd.DataFrame(sound).set_index(["plant", "training"]), caught
