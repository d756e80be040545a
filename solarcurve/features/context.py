"""Predictors from the rows around a row, and the signs of snow on the days before it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Self, get_args

import numpy as np
import pandas as pd
from scipy.special import expit

from solarcurve.physics.stages.temperature import USUAL_HEATING

# Predictors from the weather around a row. They never reach beyond its solar day.

Context = Literal["full", "past", "none"]
CONTEXTS = get_args(Context)

_HOUR = 3600
_DAY = 24 * _HOUR
# Seconds before and after the row that each window covers.
_WINDOWS: dict[str, dict[str, tuple[int, int]]] = {
    "full": {
        "1h": (_HOUR // 2, _HOUR // 2),
        "3h": (3 * _HOUR // 2, 3 * _HOUR // 2),
        "7h": (7 * _HOUR // 2, 7 * _HOUR // 2),
        "day": (_DAY, _DAY),
        "before": (_HOUR, 0),
        "after": (0, _HOUR),
    },
    "past": {"1h": (_HOUR, 0), "3h": (3 * _HOUR, 0), "7h": (7 * _HOUR, 0), "day": (_DAY, 0)},
    "none": {},
}
_ONE_SIDED = ("before", "after")
_TREND = {"earlier": (3 * _HOUR, 0), "later": (0, 3 * _HOUR)}
_CHAIN_WINDOWS = ("3h", "7h")
_OTHER_WEATHER_WINDOWS = ("3h", "day")
_FAINT = 20.0  # W/m²
_LEAST_COVER = 0.3
_SHORT_DAY = 10 * _HOUR


class Days:
    """Rows in time order, laid out with one line per solar day, so that no sum runs from one day into the next."""

    def __init__(self, seconds: np.ndarray, day: np.ndarray, step_seconds: float) -> None:
        self.step_seconds = step_seconds
        self._clock = seconds + 2 * _DAY * day  # pulls the days apart, out of any window's reach
        _, firsts, line, lengths = np.unique(day, return_index=True, return_inverse=True, return_counts=True)
        self._shape = len(firsts), lengths.max(initial=0) + 1
        self._shift = line * self._shape[1] - firsts[line]
        self._places = np.arange(len(day)) + self._shift + 1
        self._windows: dict[tuple[int, int], tuple[np.ndarray, np.ndarray]] = {}

    def running_sums(self, terms: np.ndarray) -> np.ndarray:
        """One for each term (first axis)."""
        laid_out = np.zeros((len(terms), *self._shape))
        laid_out.reshape(len(terms), -1)[:, self._places] = terms
        return laid_out.cumsum(axis=2).reshape(len(terms), -1)

    def window(self, before: int, after: int) -> tuple[np.ndarray, np.ndarray]:
        """For each row, the two places in a running sum whose difference is the sum over its window."""
        if (before, after) not in self._windows:
            first = np.searchsorted(self._clock, self._clock - before, side="left")
            last = np.searchsorted(self._clock, self._clock + after, side="right")
            self._windows[before, after] = first + self._shift, last + self._shift
        return self._windows[before, after]


def _window_means(
    days: Days, values: np.ndarray, weight: np.ndarray, windows: Mapping[str, tuple[np.ndarray, np.ndarray, float]]
) -> dict[str, np.ndarray]:
    """Weighted means; NaN where too few rows are given to speak for the window."""
    running = days.running_sums(np.where(np.isfinite(values), [np.ones(len(values)), weight, values * weight], 0))
    means = {}
    for name, (first, last, fewest_rows) in windows.items():
        counts, weights, sums = running.take(last, axis=1) - running.take(first, axis=1)
        means[name] = sums / np.where(counts >= fewest_rows, weights, np.nan)
    return means


def _windows(context: Context, days: Days) -> dict[str, tuple[np.ndarray, np.ndarray, float]]:
    windows = {}
    for name, (before, after) in _WINDOWS[context].items():
        fewest_rows = max(2.0, _LEAST_COVER * min(before + after, _SHORT_DAY) / days.step_seconds)
        windows[name] = (*days.window(before, after), fewest_rows)
    return windows


def sky_context(context: Context, days: Days, clearsky_index: np.ndarray, weight: np.ndarray) -> dict[str, np.ndarray]:
    """Weighted mean and spread of the clear-sky index in each window."""
    windows = _windows(context, days)
    means = _window_means(days, clearsky_index, weight, windows)
    columns = {f"clearsky_index_mean_{name}": mean.astype(np.float32) for name, mean in means.items()}
    for name, square in _window_means(days, clearsky_index**2, weight, windows).items():
        if name not in _ONE_SIDED:
            columns[f"clearsky_index_spread_{name}"] = np.sqrt((square - means[name] ** 2).clip(0), dtype=np.float32)
    # Trees cannot subtract, so they get the differences that show passing cloud and a clock that is a little off.
    if "3h" in means:
        columns["clearsky_index_anomaly"] = (clearsky_index - means["3h"]).astype(np.float32)
    if "after" in means:
        columns["clearsky_index_trend"] = (means["after"] - means["before"]).astype(np.float32)
    return columns


def weather_context(
    context: Context, days: Days, weather: Mapping[str, np.ndarray], weight: np.ndarray, infix: str = "mean"
) -> dict[str, np.ndarray]:
    """The weighted mean of each column in the longer windows."""
    if not weather:
        return {}
    windows = {name: it for name, it in _windows(context, days).items() if name in _OTHER_WEATHER_WINDOWS}
    return {
        f"{column}_{infix}_{name}": mean.astype(np.float32)
        for column, values in weather.items()
        for name, mean in _window_means(days, values, weight, windows).items()
    }


def trends(context: Context, days: Days, weather: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Each column's mean over the next three hours less that over the last three. Forecasts come early or late."""
    if context != "full":
        return {}
    sides = {name: (*days.window(*reach), 1.0) for name, reach in _TREND.items()}
    means = {name: _window_means(days, values, np.ones(len(values)), sides) for name, values in weather.items()}
    return {f"{name}_trend_3h": (it["later"] - it["earlier"]).astype(np.float32) for name, it in means.items()}


def chain_context(context: Context, days: Days, k_chain: np.ndarray, weight: np.ndarray) -> dict[str, np.ndarray]:
    """How far the chain's k_PV stands from its mean over the hours around it."""
    windows = {name: it for name, it in _windows(context, days).items() if name in _CHAIN_WINDOWS}
    means = _window_means(days, k_chain, weight, windows)
    return {f"k_chain_anomaly_{name}": (k_chain - mean).astype(np.float32) for name, mean in means.items()}


def neighbour_context(
    neighbours: Sequence[np.ndarray], ghi: np.ndarray, ghi_clear: np.ndarray
) -> dict[str, np.ndarray]:
    """How the clear-sky index at other points stands to the plant's own. Forecasts misplace their clouds."""
    if not neighbours:
        return {}
    excess = pd.DataFrame(np.column_stack(neighbours) - ghi[:, None]).div(ghi_clear + _FAINT, axis=0)
    return {
        "neighbours_excess": excess.mean(axis=1).to_numpy(),
        "neighbours_spread": excess.std(axis=1, ddof=0).to_numpy(),
    }


# Telling forecasts from records of the plant among the `extra` columns.
#
# A forecast's later hours help. Those of a record, such as an energy counter, hold the power that is to be predicted.

_LONGEST_LAG = 14  # hours; context never leaves the day
_FEWEST_PAIRS = 30
_TELLING = 0.3  # a rank correlation


def find_forecasts(columns: pd.DataFrame, power_kw: np.ndarray, chain_kw: np.ndarray) -> tuple[str, ...]:
    """The columns whose values show that they are no record of the plant. One that cannot be judged is left out.

    No forecast knows how the plant's power flickers from hour to hour, and a record does. The test is Box and Jenkins'
    cross-correlation of differenced series, here by ranks, which a counter's resets do not upset.
    """
    step = max(pd.Timedelta(hours=1), columns.index.to_series().diff().min())
    plant = pd.DataFrame({"power": power_kw, "chain": chain_kw}, columns.index)
    plant = plant.where(plant.notna().all(axis=1), axis=0).resample(step).mean()
    power, chain = _flicker(plant["power"].diff()), _flicker(plant["chain"].diff())
    return tuple(
        name
        for name in columns
        if _rises_and_falls(columns[name]) and _is_unrelated(columns[name].resample(step).mean(), power, chain)
    )


def _rises_and_falls(column: pd.Series) -> bool:
    """Whether it does both more than once on a usual day. A counter does not, and nor does a daily total."""
    change = column.dropna().diff()
    moves = pd.DataFrame({"rises": change > 0, "falls": change < 0}).resample("D").sum()
    return bool((moves[moves.any(axis=1)].median() > 1).all())


def _is_unrelated(column: pd.Series, power: np.ndarray, chain: np.ndarray) -> bool:
    """Whether `column` neither knows the flicker that the chain misses, nor repeats the power's after a delay."""
    change = column.diff()
    # A value that is held between updates tells only where it moves, and a running sum only where it bends.
    views = [_flicker(it) for it in (change, change.where(change != 0), change.diff())]
    with_power = np.array([_cross_correlation(view, power) for view in views])
    beyond_chain = np.array([_cross_correlation(view, power, chain) for view in views])
    is_delayed = with_power[:, 1:] > np.fmax(_TELLING, abs(with_power[:, :1]))
    is_judged = np.isfinite(with_power).any()
    return bool(is_judged and not is_delayed.any() and not (abs(beyond_chain) > _TELLING).any())


def _flicker(change: pd.Series) -> np.ndarray:
    """The rank of each change, less the change that is usual at that hour in that month."""
    time = pd.DatetimeIndex(change.index)
    return (change - change.groupby([time.month, time.hour]).transform("mean")).rank(pct=True).to_numpy()


def _cross_correlation(later: np.ndarray, series: np.ndarray, *controls: np.ndarray) -> np.ndarray:
    """The partial correlation of `series` with `later` at each lag from 0.

    It is NaN at a lag with few pairs, such as one that sets the day against the night.
    """
    padded = np.r_[later, np.full(_LONGEST_LAG, np.nan)]
    shifted = np.lib.stride_tricks.sliding_window_view(padded, len(series))
    given = np.column_stack([np.ones(len(series)), *controls])
    is_pair = np.isfinite(shifted + series + given.sum(axis=1))
    counts = is_pair.sum(axis=1)
    correlations = np.full(len(shifted), np.nan)
    for lag in np.flatnonzero(counts >= max(_FEWEST_PAIRS, counts.max() / 2)):
        rows = is_pair[lag]
        pairs = np.column_stack([shifted[lag, rows], series[rows]])
        left = pairs - given[rows] @ np.linalg.lstsq(given[rows], pairs)[0]
        correlations[lag] = left[:, 0] @ left[:, 1] / (np.linalg.norm(left, axis=0).prod() + 1e-12)
    return correlations


# What the weather says of snow on the modules: on a row's own day, and on the days before it.

DAYS_BEFORE = 4

_TEMPERATURES = ("temp_air", "temp_module")
_AMOUNTS = ("snow_depth", "snow_rate")


@dataclass(frozen=True)
class SnowSigns:
    """One entry per sunlit row."""

    is_wintry: np.ndarray
    is_sensed: np.ndarray  # whether a module's temperature is among the signs
    today: np.ndarray  # a column per sign
    earlier: np.ndarray  # likewise; NaN where the days before are not given

    @property
    def knows_earlier(self) -> np.ndarray:
        return np.isfinite(self.earlier[:, 0])

    def select(self, rows: np.ndarray | slice) -> Self:
        return type(self)(**{name: values[rows] for name, values in vars(self).items()})


@dataclass(frozen=True)
class SnowReader:
    """Which signs of snow a curve reads, and the numbers that it reads them with."""

    reads_module: bool = True  # whether it compares a module's temperature with the sunshine
    reads_records_ahead: bool = False  # even a snow depth that is not known to be a forecast
    mild: float = 4.0  # °C; no snow is expected on a day that is never colder
    melting: float = 2.0  # °C, around which snow turns to water
    heating: float = USUAL_HEATING
    dim_light: float = 100.0  # W/m², which hardly warms a module

    def read(
        self,
        context: Context,
        weather: pd.DataFrame,
        records: Collection[str],
        day: np.ndarray,
        rows: np.ndarray,
        light: Mapping[str, np.ndarray],
    ) -> SnowSigns:
        """`day` numbers each row of `weather`. `rows` are the sunlit ones in time order, which `light` describes.

        The later rows of the columns in `records` are not read.
        """
        table = weather.filter([*_TEMPERATURES, *_AMOUNTS]).reset_index(drop=True)
        amounts = table.filter(_AMOUNTS)
        sunlit = table.iloc[rows].assign(clearsky_index=light["clearsky_index"], sun_east=light["sun_east"])
        temperature = sunlit.reindex(columns=list(_TEMPERATURES)).bfill(axis=1).iloc[:, 0]
        own = pd.DataFrame({"temperature": temperature, "clearness": sunlit["clearsky_index"]})
        order = weather.index.argsort(kind="stable")
        fallen = self._fallen(context, amounts.iloc[order], records, day[order]).loc[rows]
        mean, lowest, highest = (_over_day(context, own, day[rows], how) for how in ("mean", "min", "max"))
        warmest_yet = _over_day(_so_far(context), own, day[rows], "max")["temperature"]
        snowing = (1 - mean["clearness"]).clip(0) * self._frozen(mean["temperature"])
        today = [sunlit, fallen, mean, lowest["temperature"], highest["temperature"], warmest_yet, snowing]
        daily = own.groupby(day[rows]).mean().join(amounts.groupby(day).mean())

        is_sensed = np.zeros(len(rows), dtype=bool)
        if self.reads_module and "temp_module" in sunlit:
            module = self._module_signs(context, sunlit, light["poa_global"], day[rows])
            today.append(module)
            daily["frozen"] = module["frozen_so_far"].groupby(day[rows]).last()
            is_sensed = sunlit["temp_module"].notna().to_numpy()

        earlier = _days_before(daily).reindex(day[rows]).to_numpy(np.float32)
        return SnowSigns(
            is_wintry=((lowest["temperature"] < self.mild) | (fallen > 0).any(axis=1)).to_numpy(),
            is_sensed=is_sensed,
            today=np.column_stack(today).astype(np.float32),
            earlier=np.full_like(earlier, np.nan) if context == "none" else earlier,
        )

    def _frozen(self, temperature: pd.Series) -> pd.Series:
        """Near 1 in frost, and near 0 in a thaw."""
        return expit((self.melting - temperature) / self.melting)

    def _fallen(
        self, context: Context, amounts: pd.DataFrame, records: Collection[str], day: np.ndarray
    ) -> pd.DataFrame:
        """The day's mean of each amount of snow."""
        behind = [] if self.reads_records_ahead else [name for name in amounts if name in records]
        so_far = _over_day(_so_far(context), amounts[behind], day, "mean")
        return _over_day(context, amounts, day, "mean").assign(**so_far)

    def _module_signs(self, context: Context, sunlit: pd.DataFrame, poa: np.ndarray, day: np.ndarray) -> pd.DataFrame:
        """Sunshine warms a bare module above the air. A covered one stays cold, and cannot pass the melting point."""
        module = sunlit["temp_module"]
        sun = pd.Series(poa, module.index).clip(1).where(module.notna())
        unheated = module - self.heating * sun
        # Without a thermometer in the air, the module's own temperature at dawn stands for it.
        dawn = unheated if context == "none" else unheated.groupby(day).transform("first")
        shortfall = sunlit.get("temp_air", dawn).fillna(dawn) - unheated
        frozen = self._frozen(module)
        terms = pd.DataFrame({"sun": sun, "shortfall": shortfall, "frozen_sun": frozen * sun})
        all_day, so_far = (_over_day(it, terms, day, "mean") for it in (context, _so_far(context)))
        signs = {
            "sun": sun,
            "shortfall": shortfall,
            "shortfall_per_sun": shortfall / (sun + self.dim_light),
            "shortfall_all_day": all_day["shortfall"] / (all_day["sun"] + self.dim_light),
            "frozen": frozen,
            "frozen_so_far": so_far["frozen_sun"] / so_far["sun"],
            "frozen_all_day": all_day["frozen_sun"] / all_day["sun"],
            "warmest_yet": _over_day(_so_far(context), module.to_frame(), day, "max")["temp_module"],
        }
        return pd.DataFrame(signs)


def _so_far(context: Context) -> Context:
    return "past" if context == "full" else context


def reports_snow(weather: pd.DataFrame) -> np.ndarray:
    amounts = (weather[name].to_numpy(float) > 0 for name in _AMOUNTS if name in weather)
    return np.any([np.zeros(len(weather), bool), *amounts], axis=0)


def _over_day(context: Context, table: pd.DataFrame, day: np.ndarray, how: str) -> pd.DataFrame:
    """A statistic of the rows of its day that `context` lets each row see."""
    if context == "none" or table.empty:
        return table
    by_day = table.groupby(day)
    if context == "full":
        return by_day.transform(how)
    return by_day.expanding().agg(how).droplevel(0).loc[table.index]


def _days_before(daily: pd.DataFrame) -> pd.DataFrame:
    """Yesterday's values and the mean of the last days, on the days that have both. Clearness comes first."""
    every_day = daily.reindex(range(daily.index.min(), daily.index.max() + 1)) if len(daily) else daily
    yesterday = every_day[["clearness", *every_day.columns.drop("clearness")]].shift()
    lately = yesterday.rolling(DAYS_BEFORE, min_periods=DAYS_BEFORE - 1).mean()
    return pd.concat([yesterday, lately], axis=1).where(lately["clearness"].notna() & yesterday["clearness"].notna())
