"""A simulation's totals: energy, yields by month, and the loss waterfall."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from solarcurve.physics.angles import Array


@dataclass(frozen=True)
class Yields:
    reference_yield: float  # hours at 1 kW/m² on the front of the array
    array_yield: float  # DC kWh/kWp
    final_yield: float  # AC kWh/kWp
    performance_ratio: float  # final over reference yield, on the AC side; NaN without sunlight
    performance_ratio_dc: float  # array over reference yield, which is the ratio of Simankov et al.


def sum_yields(
    poa_global: ArrayLike, power_dc_kw: ArrayLike, power_kw: ArrayLike, hours: ArrayLike, dc_capacity_kw: float
) -> Yields:
    """The yields of rows that each last `hours`. A row that lacks any of the three series counts in none."""
    energy = np.array([np.asarray(poa_global) / 1000, power_dc_kw, power_kw], dtype=float) * np.asarray(hours)
    reference, dc_kwh, ac_kwh = map(float, energy[:, ~np.isnan(energy).any(axis=0)].sum(axis=1))
    array, final = dc_kwh / dc_capacity_kw, ac_kwh / dc_capacity_kw
    sunlight = reference if reference > 0 else math.nan
    return Yields(reference, array, final, final / sunlight, array / sunlight)


def sum_energy(
    results: pd.DataFrame, starts: pd.DatetimeIndex, step: pd.Timedelta, dc_capacity_kw: float
) -> dict[str, Any]:
    """Totals of `run_chain(..., losses=True)`. Months are those of the zone that `starts` is in.

    A repeated stamp counts once, and a row without power counts in no total.
    """
    results = results.set_axis(starts)[~starts.duplicated()].sort_index()
    times = pd.DatetimeIndex(results.index)
    hours = _hours(times, step)
    months = times.year.to_numpy() * 100 + times.month.to_numpy()
    return {
        **_totals(results, hours, dc_capacity_kw),
        "months": [
            {
                "month": f"{month // 100}-{month % 100:02}",
                **_totals(results[months == month], hours[months == month], dc_capacity_kw),
            }
            for month in np.unique(months)
        ],
        "waterfall": _waterfall(results, hours),
    }


def _hours(times: pd.DatetimeIndex, step: pd.Timedelta) -> Array:
    """The usual spacing around each row, which follows a change of step but does not bridge a gap."""
    gaps = times.to_series().diff().dt.total_seconds().rolling(7, center=True, min_periods=3)
    return gaps.quantile(0.5, interpolation="lower").fillna(step.total_seconds()).to_numpy() / 3600


def _totals(results: pd.DataFrame, hours: Array, dc_capacity_kw: float) -> dict[str, float]:
    yields = sum_yields(results["poa_global"], results["power_dc_kw"], results["power_kw"], hours, dc_capacity_kw)
    return {
        "rows": len(results),
        "missing_rows": int(results["power_kw"].isna().sum()),
        "energy_kwh": yields.final_yield * dc_capacity_kw,
        **asdict(yields),
    }


def _waterfall(results: pd.DataFrame, hours: Array) -> list[dict[str, Any]]:
    """The energy left after each step that changes it, and the change as a share of what reached that step."""
    known = results["power_kw"].notna().to_numpy()
    kwh = {
        name: float(column.to_numpy()[known] @ hours[known]) for name, column in results.filter(regex="_kw$").items()
    }
    left = kwh["power_nominal_kw"]
    steps: list[dict[str, Any]] = [{"step": "nominal", "change_kwh": None, "change_percent": None, "left_kwh": left}]
    for name, lost in kwh.items():
        if str(name).startswith("loss_") and abs(lost) > 1e-9 * left > 0:
            change = {"change_kwh": -lost, "change_percent": -100 * lost / left}
            left -= lost
            steps.append({"step": str(name).removeprefix("loss_").removesuffix("_kw"), **change, "left_kwh": left})
    return steps
