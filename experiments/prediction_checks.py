"""How often the checks at prediction time warn of the public plants' own weather and power, and of faults put in."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
import pandas as pd

from experiments.plants import PublicPlant
from solarcurve.data.dataset import WeatherRows
from solarcurve.data.inputs import Intervals, Measured, weather_from_frame
from solarcurve.data.time.steps import SECOND, ticks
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

# Faults of the recent power.
POWER_FAULTS: dict[str, Callable[[pd.Series], pd.Series]] = {
    "power in MW": lambda power: power / 1000,
    "power 7 h late": lambda power: power.shift(freq="7h"),
    "power 2 h early": lambda power: power.shift(freq="-2h"),
    "power 1 h late": lambda power: power.shift(freq="1h"),
}
_ONE_OF_SEVEN = "1 of 7 days"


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


def _on_one_day(weather: pd.DataFrame, faulty: pd.DataFrame) -> pd.DataFrame:
    """The weather, with the fault from the fourth of its days to the fifth."""
    first, end = (weather.index[0] + pd.Timedelta(days=days) for days in (3, 4))
    is_kept, is_taken = ((it.index >= first) & (it.index < end) for it in (weather, faulty))
    return pd.concat([weather[~is_kept], faulty[is_taken]]).sort_index()


def doubts_of_power(curve: PowerCurve, predicted: pd.DataFrame, power_kw: pd.Series) -> list[str]:
    """What `predict` says of the unit and the clock of recent power. Both tables are on the weather's stamps."""
    step = curve.timing.step.total_seconds()
    times, own = (Intervals.of(ticks(it.index) / SECOND, step, curve.timing.label) for it in (predicted, power_kw))
    try:
        return Measured.of(own, power_kw.to_numpy()).checked(predicted, times, curve.system.site)[1]
    except InputError as error:
        return [str(error)]


def _some(pieces: list[pd.DataFrame]) -> list[pd.DataFrame]:
    return pieces[:: len(pieces) // _MOST_FAULTY_PIECES + 1]


def _weather_trials(curve: PowerCurve, cut: Mapping[str, list[pd.DataFrame]]) -> Iterator[tuple[str, str, bool]]:
    hours = curve.timing.step / pd.Timedelta("1h")
    for size in FAULTY_PIECES:
        for piece in _some(cut[size]):
            for fault, inject in FAULTS.items():
                if (weather := inject(piece, hours)) is None:
                    continue
                yield fault, size, _is_caught(curve, weather)
                if size == "7 days" and piece.index[-1] - piece.index[0] > pd.Timedelta(days=6):
                    yield fault, _ONE_OF_SEVEN, _is_caught(curve, _on_one_day(piece, weather))


def _power_trials(
    curve: PowerCurve, predicted: pd.DataFrame, power_kw: pd.Series, cut: Mapping[str, list[pd.DataFrame]]
) -> Iterator[tuple[str, str, bool]]:
    for size in FAULTY_PIECES:
        for piece in _some([it for it in cut[size] if power_kw[it.index].max() > 0]):
            for fault, inject in POWER_FAULTS.items():
                faulty = inject(power_kw).reindex(piece.index)
                yield fault, size, bool(doubts_of_power(curve, predicted.loc[piece.index], faulty))


def check_predictions(plants: Mapping[str, PublicPlant]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The pieces of sound input that draw a warning, by plant; and the share of faulty ones that do, by fault."""
    sound, faulty = [], []
    for name, plant in plants.items():
        cut, future = {size: pieces(plant, days, KNOWN.get(name)) for size, days in SOUND_PIECES.items()}, plant.future
        stamps = future.timing.stamps(future.table.index)
        power_kw = future.table["power_kw"].set_axis(stamps)
        for training, curve in quick_curves(plant):
            predicted = curve.predict_in_full(future.weather, future.timing)[["power_kw", "clear_kw"]].set_axis(stamps)
            found = {size: [warnings_of(curve, piece) for piece in cut[size]] for size in cut}
            found["power"] = [
                doubts_of_power(curve, predicted.loc[piece.index], power_kw[piece.index])
                for by_size in cut.values()
                for piece in by_size
            ]
            counts = {size: sum(map(bool, by_piece)) for size, by_piece in found.items()}
            first = next((warnings[0] for by_piece in found.values() for warnings in by_piece if warnings), "")
            sound.append({"plant": name, "training": training, "pieces": len(found["power"]), **counts, "first": first})
            faulty += [*_weather_trials(curve, cut), *_power_trials(curve, predicted, power_kw, cut)]
    trials = pd.DataFrame(faulty, columns=["fault", "size", "caught"])
    caught = trials.pivot_table("caught", "fault", "size", sort=False)
    return pd.DataFrame(sound).set_index(["plant", "training"]), caught
