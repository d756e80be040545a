"""Power through sample days. Rules pick the days, so that the report cannot flatter the model."""

import math

import numpy as np
import pandas as pd

from solarcurve import tuned
from solarcurve.charts.axes import Axis
from solarcurve.charts.chart import Chart
from solarcurve.charts.marks import GREY, INK, ORANGE, Band, Line, Mark
from solarcurve.models.scoring.comparison import PHYSICS, Comparison, as_dates, split_flags
from solarcurve.models.scoring.metrics import sky_class
from solarcurve.models.scoring.scores import nearest_band
from solarcurve.reports.model_names import MEASURED, PHYSICS_ALONE, PREDICTED
from solarcurve.wording import long_date

_WEEK = 7
_MOST_POINTS = 1500
_FAN_SHARES = (0.9, 0.5)


def summarise_days(comparison: Comparison) -> pd.DataFrame:
    """Of each day's scored rows: their count, the subject's RMSE, both energies and the clear-sky index."""
    rows = comparison.scored
    measured, predicted = comparison.measured[rows], comparison.predicted(comparison.subject)[rows]
    values = {
        "rmse": (predicted - measured) ** 2,
        "measured_kwh": measured,
        "predicted_kwh": predicted,
        "clearsky_index": comparison.rows["clearsky_index"].to_numpy()[rows],
    }
    groups = pd.DataFrame(values, copy=False).groupby(comparison.days[rows])
    days = groups.mean().assign(n=groups.size())
    days["rmse"] **= 0.5
    for energy in ("measured_kwh", "predicted_kwh"):
        days[energy] *= days["n"] * comparison.hours_per_row
    return days


def typical_week(errors: pd.Series) -> tuple[int, int]:
    """Of the fullest runs of seven days, the first and last day of the one with the median error."""
    calendar = errors.reindex(range(errors.index[0], errors.index[-1] + 1))
    weeks = calendar.rolling(min(_WEEK, len(calendar)), min_periods=1)
    last = _median_day(weeks.mean()[weeks.count() == weeks.count().max()])
    return max(last - _WEEK + 1, int(errors.index[0])), last


def draw_typical_week(comparison: Comparison, days: pd.DataFrame) -> Chart:
    first, last = typical_week(days["rmse"])
    shown = (comparison.days >= first) & (comparison.days <= last)
    from_noon, half_day = comparison.rows["solar_hour"].to_numpy() - 12, _half_day(comparison.rows[shown])
    rows = np.flatnonzero(shown & (np.abs(from_noon) <= half_day))
    dates = [long_date(date) for date in as_dates(np.arange(first, last + 1))]
    return Chart(
        f"A typical {'week' if len(dates) == _WEEK else 'stretch'}, from {dates[0]}",
        _draw_power(comparison, rows, comparison.days[rows] - first + from_noon[rows] / (2 * half_day)),
        x=Axis(names=[date.rpartition(" ")[0] for date in dates]),
        y=Axis("kW, without the nights", low=0),
        height=190,
    )


def draw_sample_days(comparison: Comparison, days: pd.DataFrame) -> list[Chart]:
    """The day with the median error under each sky condition, and the day with the largest error."""
    days = days[days["n"] >= days["n"].median() / 2]
    conditions = np.where(days["clearsky_index"].isna(), -1, sky_class(days["clearsky_index"]))
    chosen = {
        f"A typical {name} day": _median_day(days["rmse"][conditions == code])
        for code, name in reversed(list(enumerate(tuned.SKY_CLASSES)))
        if (conditions == code).any()
    }
    chosen["The worst day"] = int(days["rmse"].idxmax())
    hours, shown = comparison.rows["solar_hour"].to_numpy(), np.isin(comparison.days, list(chosen.values()))
    drawn = [comparison.measured, comparison.predicted(comparison.subject), comparison.predicted(PHYSICS)]
    if comparison.quantiles is not None:
        drawn.append(comparison.quantiles[list(comparison.levels)[-1]].to_numpy())
    peak = max(np.nanmax(power[shown], initial=0) for power in drawn)
    charts = []
    for title, day in chosen.items():
        rows = np.flatnonzero(comparison.days == day)
        flags = ", ".join(split_flags(comparison.rows.iloc[rows]))
        charts.append(
            Chart(
                f"{title}: {long_date(as_dates(np.array(day)))}",
                _draw_power(comparison, rows, hours[rows]),
                x=daylight_axis(comparison.rows[shown]),
                y=Axis("kW", 0, 1.04 * peak),
                caption=f"Flagged on this day: {flags}." if flags else "",
                height=160,
            )
        )
    return charts


def daylight_axis(rows: pd.DataFrame) -> Axis:
    half_day = _half_day(rows)
    return Axis("solar time, h", 12 - half_day, 12 + half_day, step=2 if half_day <= 8 else 4)


def _half_day(rows: pd.DataFrame) -> int:
    """The whole hours on either side of noon that hold all daylight."""
    from_noon = np.abs(rows["solar_hour"].to_numpy()[rows["solar_zenith"].to_numpy() < 90] - 12)
    return min(math.ceil(from_noon.max(initial=3) + 0.5), 12)


def _median_day(errors: pd.Series) -> int:
    return int(errors.sort_values(kind="stable").index[len(errors) // 2])


def _draw_power(comparison: Comparison, rows: np.ndarray, times: np.ndarray) -> list[Mark]:
    every = math.ceil(len(rows) / _MOST_POINTS)
    rows, times = rows[::every], times[::every]
    marks: list[Mark] = []
    if comparison.quantiles is None:
        marks.append(Band(times, np.zeros(len(rows)), comparison.measured[rows], colour=GREY))
    else:
        marks += draw_fan(times, comparison.quantiles.iloc[rows])
    if comparison.subject != PHYSICS:
        marks.append(Line(times, comparison.predicted(PHYSICS)[rows], width=1.2, label=PHYSICS_ALONE, colour=ORANGE))
    marks.append(Line(times, comparison.predicted(comparison.subject)[rows], width=2, label=PREDICTED))
    return [*marks, Line(times, comparison.measured[rows], width=1.1, label=MEASURED, colour=INK)]


def draw_fan(times: np.ndarray, quantiles: pd.DataFrame) -> list[Band]:
    """The bands nearest to 90% and 50%, from columns such as q0.05."""
    columns = {float(name.removeprefix("q")): values.to_numpy() for name, values in quantiles.items()}
    levels = sorted(columns)
    nearest = filter(None, (nearest_band(levels, share) for share in _FAN_SHARES))
    # With few levels the inner band would be a lopsided half of the outer one.
    bands = [(levels[low], levels[high]) for low, high in dict.fromkeys(nearest)][: 2 if len(levels) > 3 else 1]
    shares = " and ".join(f"{100 * (high - low):g}%" for low, high in bands)
    return [Band(times, columns[low], columns[high], label=f"{shares} band") for low, high in bands]
