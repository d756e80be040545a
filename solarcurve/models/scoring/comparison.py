"""Measured power beside several models' predictions, the rule for which rows are scored, and their groups."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from solarcurve import tuned
from solarcurve.data.dataset import Dataset
from solarcurve.data.quality.assess import Quality
from solarcurve.data.timeline.date_line import calendar_longitude
from solarcurve.data.timeline.timing import Timing
from solarcurve.models.scoring.imbalance import Imbalance
from solarcurve.models.scoring.metrics import PHYSICS, sky_class
from solarcurve.physics.site import Site
from solarcurve.physics.sun import DAY, DAYTIME_ZENITH, middle_seconds, solar_days

# Names that a model cannot have, because `Comparison.table` gives them to other columns.
TAKEN_NAMES = (PHYSICS, "time", "measured_kw", "power_kw", "daytime", "flags")


@dataclass(frozen=True)
class Comparison:
    rows: pd.DataFrame  # from `build_rows`
    predictions: pd.DataFrame  # kW on the same index: a column per model, one of them PHYSICS
    subject: str  # the model that the verdict is about
    capacity_kw: float
    timing: Timing
    timezone: str
    quantiles: pd.DataFrame | None = None  # the subject's, in columns such as q0.05
    snow_free_kw: np.ndarray | None = None  # the subject's power for clear modules, if it predicts snow
    imbalance: Imbalance | None = None

    @cached_property
    def daytime(self) -> np.ndarray:
        return is_daytime(self.rows)

    @cached_property
    def measured(self) -> np.ndarray:
        return self.rows["power_kw"].to_numpy(dtype=float)

    @cached_property
    def scored(self) -> np.ndarray:
        """Daytime rows with a measurement, which both the subject and the physics predict."""
        known = np.isfinite(self.measured) & np.isfinite(self.predicted(self.subject))
        return self.daytime & known & np.isfinite(self.predicted(PHYSICS))

    @cached_property
    def clean(self) -> np.ndarray:
        """The scored rows that no data check objects to."""
        return self.scored & self.rows["usable"].to_numpy(dtype=bool)

    @property
    def clean_kw(self) -> np.ndarray:
        """The measured power on the clean rows, and NaN on the others."""
        return np.where(self.clean, self.measured, np.nan)

    @cached_property
    def days(self) -> np.ndarray:
        return self.rows["day"].to_numpy(dtype=np.int64)

    @property
    def hours_per_row(self) -> float:
        return self.timing.step / pd.Timedelta(hours=1)

    @property
    def levels(self) -> dict[str, float]:
        """Each quantile column's level, in rising order."""
        names = () if self.quantiles is None else self.quantiles.columns
        return dict(sorted(((name, float(name.removeprefix("q"))) for name in names), key=lambda item: item[1]))

    def predicted(self, model: str) -> np.ndarray:
        return self.predictions[model].to_numpy(dtype=float)

    def table(self) -> pd.DataFrame:
        """The content of predictions.csv. `power_kw` is the subject's."""
        first = pd.DataFrame({"measured_kw": self.measured, "power_kw": self.predicted(self.subject)}, self.rows.index)
        joined = pd.concat([first, self.quantiles, self.predictions], axis=1)
        return joined.assign(daytime=self.daytime.astype(int), flags=self.rows["flags"])


def build_rows(dataset: Dataset, physics: pd.DataFrame, quality: Quality, site: Site) -> pd.DataFrame:
    """What scores and reports need to know of each row. `physics` is the model chain's output for `dataset`."""
    table, duration, longitude = dataset.table, dataset.timing.duration, calendar_longitude(site)
    # A view of one of the chain's columns would keep them all in memory.
    columns = {
        "power_kw": table["power_kw"].to_numpy(),
        "irradiance": physics["poa_global"].to_numpy(copy=True),
        "clearsky_index": physics["clearsky_index"].to_numpy(copy=True),
        "temp_air": table["temp_air"].to_numpy() if "temp_air" in table else np.nan,
        "solar_zenith": physics["solar_zenith"].to_numpy(copy=True),
        "day": solar_days(table.index, duration, longitude),
        "solar_hour": (middle_seconds(table.index, duration) % DAY / 3600 + longitude / 15) % 24,
        "flags": quality.labels.array,
        "usable": quality.usable,
    }
    return pd.DataFrame(columns, index=table.index, copy=False)


def is_daytime(rows: pd.DataFrame) -> np.ndarray:
    return rows["solar_zenith"].to_numpy() < DAYTIME_ZENITH


def split_flags(rows: pd.DataFrame) -> dict[str, np.ndarray]:
    """For each flag that occurs, which rows carry it."""
    codes, labels = pd.factorize(rows["flags"], use_na_sentinel=False)
    combinations = [label.split("|") if isinstance(label, str) else [] for label in labels]
    names = sorted({name for combination in combinations for name in combination} - {""})
    return {name: np.array([name in combination for combination in combinations])[codes] for name in names}


def as_dates(days: np.ndarray) -> np.ndarray:
    """The calendar date of each solar day number."""
    return np.asarray(days, dtype=np.int64).astype("datetime64[D]")


# A grouping gives each row a number that sorts the groups, and a function that names such a number.
Grouping = tuple[np.ndarray, Callable[[int], str | int]]


def _by_month(rows: pd.DataFrame) -> Grouping:
    months = as_dates(rows["day"].to_numpy()).astype("datetime64[M]").astype(np.int64)
    return months, lambda month: str(np.datetime64(month, "M"))


def _by_hour(rows: pd.DataFrame) -> Grouping:
    return np.floor(rows["solar_hour"].to_numpy() + 0.5).astype(np.int64) % 24, int


def _by_sky(rows: pd.DataFrame) -> Grouping:
    index = rows["clearsky_index"].to_numpy()
    names = [*tuned.SKY_CLASSES, "unknown"]
    return np.where(np.isnan(index), len(tuned.SKY_CLASSES), sky_class(index)), names.__getitem__


GROUPINGS: dict[str, Callable[[pd.DataFrame], Grouping]] = {"month": _by_month, "hour": _by_hour, "sky": _by_sky}


def split_rows(rows: pd.DataFrame, chosen: np.ndarray, by: str) -> Iterator[tuple[str | int, np.ndarray]]:
    """The name of each group, and the positions of the `chosen` rows that are in it."""
    keys, name = GROUPINGS[by](rows)
    positions = np.flatnonzero(chosen)
    for key, members in sorted(pd.Series(positions).groupby(keys[positions]).indices.items()):
        yield name(int(key)), positions[members]
