"""What a plant's held-out days tell when they stand beside those of other plants."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from solarcurve.data.timeline.date_line import calendar_longitude
from solarcurve.models.scoring.metrics import PHYSICS
from solarcurve.models.scoring.neighbours import RECENT_DAYS, RecentYield
from solarcurve.physics.sun import solar_days
from solarcurve.pipelines.plant_file import PlantFile

_MOST_ROWS = 10_000


@dataclass(frozen=True)
class HeldOut:
    row_errors: pd.Series  # kW in daytime, by interval start
    day_errors: pd.Series  # their sums, by solar day
    recent: RecentYield

    @classmethod
    def read(cls, folder: Path, plant: PlantFile, metrics: dict[str, Any]) -> Self:
        powers = ["measured_kw", "power_kw", PHYSICS]
        table = pd.read_csv(folder / "predictions.csv", usecols=["time", "daytime", *powers]).dropna()
        table = table[table["daytime"] == 1]
        table = table[powers].set_axis(pd.DatetimeIndex(pd.to_datetime(table["time"], utc=True)))
        days = table.groupby(solar_days(table.index, pd.Timedelta(0), calendar_longitude(plant.site))).sum()
        row_errors, day_errors = (it["measured_kw"] - it["power_kw"] for it in (table.tail(_MOST_ROWS), days))
        last = days.tail(RECENT_DAYS)
        # A capacity that was fitted is no nameplate to fall short of.
        nameplate = last[PHYSICS] / (metrics["fitted"]["output_factor"] if plant.plant.total_dc_kw else np.nan)
        expected = np.column_stack([last["power_kw"], nameplate])
        place = plant.site.latitude, plant.site.longitude
        return cls(
            row_errors, day_errors, RecentYield(place, last.index.to_numpy(), last["measured_kw"].to_numpy(), expected)
        )
