"""What the weather says of snow on the modules: on a row's own day, and on the days before it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import expit

from solarcurve.features.context import Context

DAYS_BEFORE = 4

_TEMPERATURES = ("temp_air", "temp_module")
_AMOUNTS = ("snow_depth", "snow_rate")
_MILD = 4.0  # °C; no snow is expected on a day that is never colder
_SLEET = 2.0  # °C, around which rain turns to snow


@dataclass(frozen=True)
class SnowSigns:
    """One entry per sunlit row."""

    is_wintry: np.ndarray
    today: np.ndarray  # a column per sign
    earlier: np.ndarray  # likewise; NaN where the days before are not given

    @classmethod
    def of(
        cls, context: Context, weather: pd.DataFrame, day: np.ndarray, rows: np.ndarray, light: Mapping[str, np.ndarray]
    ) -> Self:
        """`day` numbers each row of `weather`. `rows` are the sunlit ones in time order, which `light` describes."""
        table = weather.filter([*_TEMPERATURES, *_AMOUNTS]).reset_index(drop=True)
        amounts, sunlit = table.filter(_AMOUNTS), table.iloc[rows].assign(**light)
        temperature = sunlit.reindex(columns=list(_TEMPERATURES)).bfill(axis=1).iloc[:, 0]
        own = pd.DataFrame({"temperature": temperature, "clearness": sunlit["clearsky_index"]})
        order = weather.index.argsort(kind="stable")
        fallen = _over_day(context, amounts.iloc[order], day[order], "mean").loc[rows]
        mean, lowest, highest = (_over_day(context, own, day[rows], how) for how in ("mean", "min", "max"))
        warmest_yet = _over_day("past" if context == "full" else context, own, day[rows], "max")["temperature"]
        snowing = (1 - mean["clearness"]).clip(0) * expit((_SLEET - mean["temperature"]) / _SLEET)
        today = [sunlit, fallen, mean, lowest["temperature"], highest["temperature"], warmest_yet, snowing]

        daily = own.groupby(day[rows]).mean().join(amounts.groupby(day).mean())
        earlier = _days_before(daily).reindex(day[rows]).to_numpy(np.float32)
        return cls(
            is_wintry=((lowest["temperature"] < _MILD) | (fallen > 0).any(axis=1)).to_numpy(),
            today=np.column_stack(today).astype(np.float32),
            earlier=np.full_like(earlier, np.nan) if context == "none" else earlier,
        )

    @property
    def knows_earlier(self) -> np.ndarray:
        return np.isfinite(self.earlier[:, 0])

    def select(self, rows: np.ndarray | slice) -> Self:
        return type(self)(self.is_wintry[rows], self.today[rows], self.earlier[rows])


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
