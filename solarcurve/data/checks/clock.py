"""How far a series' clock runs from the sun, and what would explain that.

There is one estimator: the midpoint of each day's first and last light, set against solar noon, as in the sunrise and
sunset method of Solar Data Tools and PVAnalytics. Sky light reaches a plane of any orientation at sunrise, so these
edges show the clock where the day's peak would not. From it, `guess_clock` picks a file's time zone, `clock_findings`
diagnoses a history, and `clock_warning` questions the weather of a prediction.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from solarcurve.data.checks.observations import (
    Finding,
    Observations,
    Runs,
    Sunlight,
    clear_ghi,
    median,
    quantile,
    rolling_quantile,
    scatter,
    thin,
)
from solarcurve.data.source import Source, parse_duration
from solarcurve.data.time.steps import MIDDLE_AFTER_STAMP, Label
from solarcurve.data.time.zones import find_zone, nearest_zones, offset_name
from solarcurve.formatting import count
from solarcurve.physics.sun import middle_seconds, slow_motion

_Minutes = TypeVar("_Minutes", float, np.ndarray)
_MINUTES_A_DAY = 1440
_NOON = 720  # minutes
# The share of a day's peak that marks its first and last light.
_TILTED_EDGE, _HORIZONTAL_EDGE = 0.02, 0.05


def daylight_edges(minutes: np.ndarray, values: np.ndarray, step: np.ndarray | float, share: float) -> pd.DataFrame:
    """When `values` first and last pass `share` of each day's peak; NaN where the day does not show it.

    `minutes` count from 1970 in rising order, and `step` is the minutes of a row. The result is indexed by the day
    since 1970, and its columns `rise` and `fall` are minutes after that day's midnight.
    """
    # A clock many hours out puts midnight in the middle of the output, so the days are cut where it is dark.
    numbers = np.floor((minutes - _center_after_noon(minutes, values)) / _MINUTES_A_DAY)
    days, steps = Runs.of(numbers), np.broadcast_to(step, minutes.shape)
    peak = days.max(values)
    threshold = np.where(peak > 0.15 * quantile(peak[peak > 0], 0.9), share * peak, np.nan)
    lit_rows = np.where(values > days.spread(threshold), np.arange(len(values)), np.nan)
    first, last = days.min(lit_rows), days.max(lit_rows)

    def crossing(edge: np.ndarray, outward: int) -> np.ndarray:
        row = np.nan_to_num(edge).astype(int)
        beyond = np.clip(row + outward, 0, len(values) - 1)
        distance = np.abs(minutes[beyond] - minutes[row])
        is_next = (distance > 0) & (distance < 2 * steps[row]) & np.isfinite(values[beyond])
        # Many loggers write nothing at night; a gap next to a low reading is taken for darkness.
        dark = np.where(is_next, values[beyond], np.where(values[row] < 0.2 * peak, 0.0, np.nan))
        part = (values[row] - threshold) / np.where((first < last) & (dark <= threshold), values[row] - dark, np.nan)
        return minutes[row] + outward * part * np.where(is_next, distance, steps[row])

    midnights = numbers[days.first] * _MINUTES_A_DAY
    edges = {"rise": crossing(first, -1) - midnights, "fall": crossing(last, 1) - midnights}
    return pd.DataFrame(edges, numbers[days.first].astype(np.int64))


def _center_after_noon(minutes: np.ndarray, values: np.ndarray) -> float:
    """The circular mean of the time of day, weighted by `values`, in minutes after 12:00."""
    lit = thin(values > 0, 20_000)
    phase = np.angle(np.sum(values[lit] * np.exp(2j * np.pi * (minutes[lit] - _NOON) / _MINUTES_A_DAY)))
    return float(phase / (2 * np.pi) * _MINUTES_A_DAY)


def _midpoints(edges: pd.DataFrame, hours_due: np.ndarray) -> np.ndarray:
    """The minute in the middle of each day's light; NaN where an outage or a storm cut the day short at one end."""
    rise, fall = edges.to_numpy().T
    length = (fall - rise) / hours_due
    return np.where(length > 0.8 * quantile(length, 0.75), (rise + fall) / 2, np.nan)


def _utc_offsets(instants: pd.DatetimeIndex, zone: str) -> np.ndarray:
    """Minutes by which the zone's clock is ahead of UTC."""
    clock = instants.tz_convert(find_zone(zone)).tz_localize(None)
    return ((clock - instants.tz_convert(None)).total_seconds() / 60).to_numpy()


def _wrapped(minutes: _Minutes) -> _Minutes:
    """The same time of day, within 12 hours of zero."""
    return (minutes + _NOON) % _MINUTES_A_DAY - _NOON


# The time zone and the label of a new file.

_NEARBY_ZONES = 6
_GOOD_FIT_MINUTES = 30
# In minutes of misfit: overruling a file's own offsets, or the nearest city's zone, takes clear evidence.
_OWN_OFFSETS_BONUS, _FARTHER_ZONE_PENALTY, _RANK_PENALTY = 6.0, 15.0, 0.6


@dataclass(frozen=True)
class ClockGuess:
    timezone: str | None  # None: the stamps' own offsets
    label: Label
    error_minutes: float


def middays(clock: np.ndarray, values: np.ndarray, step_hours: float) -> pd.Series:
    """The hour in the middle of each bright day's light, by date, on stamps whose zone is not yet known."""
    known = ~np.isnat(clock) & np.isfinite(values)
    if not known.any():
        return pd.Series(dtype=float)
    light = pd.Series(values[known]).groupby(clock[known].astype("datetime64[s]").astype(np.int64) / 60).mean()
    edges = daylight_edges(light.index.to_numpy(), light.to_numpy(), 60 * step_hours, _TILTED_EDGE)
    # Without the sun to tell a day's length, the days around it do.
    hours_due = rolling_quantile((edges["fall"] - edges["rise"]).to_numpy() / 60, 15, 0.75)
    return pd.Series(_midpoints(edges, hours_due) / 60, pd.to_datetime(edges.index, unit="D")).dropna()


def guess_clock(
    midday: pd.Series, step_hours: float, site: tuple[float, float], offsets: pd.Series | None, labels: list[Label]
) -> ClockGuess | None:
    """The best of the site's plausible zones, or None if none fits. `offsets` are the hours that the stamps claim."""
    if midday.empty:
        return None
    days = pd.DatetimeIndex(midday.index)
    noons = days.tz_localize("UTC") + pd.Timedelta(minutes=_NOON - 4 * site[1])
    _, equation_of_time = slow_motion(middle_seconds(noons, pd.Timedelta(0)))
    noon_utc = _NOON - 4 * site[1] - 4 * np.degrees(equation_of_time)
    zones: list[tuple[str | None, np.ndarray, float]] = []
    if offsets is not None:
        zones.append((None, 60 * offsets.reindex(days, method="nearest").to_numpy(), -_OWN_OFFSETS_BONUS))
    if offsets is None or offsets.nunique() == 1:
        zones += [(name, _utc_offsets(noons, name), penalty) for name, penalty in _plausible_zones(*site, days).items()]
    guesses = []
    for zone, offset, penalty in zones:
        for label in labels:
            late = _wrapped(60 * (midday.to_numpy() + MIDDLE_AFTER_STAMP[label] * step_hours) - offset - noon_utc)
            # Shade and orientation shift every day alike, so a constant error weighs less than one that jumps.
            bias = median(late)
            error, spread = (float(np.abs(it).clip(max=60).mean()) for it in (late, late - bias))
            guesses.append((abs(bias) / 2 + spread + penalty, ClockGuess(zone, label, error)))
    best = min(guesses, key=lambda pair: pair[0])[1]
    return best if best.error_minutes <= _GOOD_FIT_MINUTES else None


def _plausible_zones(latitude: float, longitude: float, days: pd.DatetimeIndex) -> dict[str, float]:
    """Zones and their penalties: the nearest city's, UTC and that city's standard time, then others nearby."""
    months = pd.date_range(f"{days[0].year}-01-15", periods=12, freq="30D", tz="UTC")
    nearby = nearest_zones(latitude, longitude, _NEARBY_ZONES)
    standard = [offset_name(_utc_offsets(months, zone).min() / 60) for zone in nearby]
    likely = [*nearby[:1], "UTC", *standard[:1]]
    zones = dict.fromkeys([*likely, *nearby, *standard, offset_name(round(longitude / 15))])
    return {
        zone: _RANK_PENALTY * rank + _FARTHER_ZONE_PENALTY * (zone not in likely) for rank, zone in enumerate(zones)
    }


# Findings in a history: daylight saving, a shift, the interval label, and the sign of a coordinate.

_FEWEST_DAYS = 5
_LAG_ROWS = 50_000
# For each series: the share that marks its edges, and the offset in minutes that proves nothing.
# Orientation and horizon move the edges of a tilted plane more than those of a horizontal one.
_EDGES = {"power_kw": (_TILTED_EDGE, 32.0), "poa_global": (_TILTED_EDGE, 32.0), "ghi": (_HORIZONTAL_EDGE, 22.0)}
_COARSE_MINUTES = 90.0  # a coarse counter shows the morning only once a whole step is made


@dataclass(frozen=True)
class DailyTiming:
    """One value for each solar day, beside the same measure of the clear sky; NaN where the day does not show it."""

    late_minutes: np.ndarray
    hours_lit: np.ndarray
    hours_due: np.ndarray


def time_against_sun(seen: Observations, values: np.ndarray, share: float) -> DailyTiming:
    """Time each day against a clear sky on the same rows, which cancels the error of reading edges off long rows."""
    minutes = middle_seconds(seen.starts, seen.dataset.timing.duration) / 60 + 4 * seen.system.site.longitude
    days = (minutes[seen.days.first] // _MINUTES_A_DAY).astype(np.int64)
    measured, clear = (
        daylight_edges(minutes, series, 60 * seen.step_hours, share).reindex(days)
        for series in (values, seen.ghi_clear)
    )
    hours_lit, hours_due = ((edges["fall"] - edges["rise"]).to_numpy() / 60 for edges in (measured, clear))
    return DailyTiming(_midpoints(measured, hours_due) - _midpoints(clear, hours_due), hours_lit, hours_due)


def lag_behind_irradiance(seen: Observations, usable: np.ndarray) -> float:
    """Minutes by which the power lags the irradiance, by cross-correlation; 0 unless one lag stands out."""
    if seen.driver not in ("ghi", "poa_global"):
        return 0.0
    reach = seen.rows_in(1.0, least=2)
    # Second differences keep the clouds and drop the day's own arc.
    power, light = (np.diff(np.where(usable, seen[name], np.nan), 2) for name in ("power_kw", seen.driver))
    rows = thin(np.isfinite(light) & (seen.cos_zenith[1:-1] > 0.3), _LAG_ROWS // reach)
    rows = rows[(rows >= reach) & (rows < len(light) - reach)]
    if len(rows) < 100:
        return 0.0
    lags = np.arange(-reach, reach + 1)
    later, now = np.nan_to_num(power[rows + lags[:, None]]), light[rows]
    correlation = later @ now / (np.linalg.norm(later, axis=1) * np.linalg.norm(now) + 1e-12)
    best = correlation.argmax()
    is_clear = correlation[best] > 0.4 and correlation[reach] < 0.3 * correlation[best]
    return float(lags[best] * seen.step_hours * 60) if is_clear else 0.0


@dataclass(frozen=True)
class _Series:
    name: str  # as in the plant file
    timing: DailyTiming
    tolerance: float
    source: Source | None

    @property
    def late(self) -> float:
        return median(self.timing.late_minutes)

    @property
    def is_off(self) -> bool:
        days = self.timing.late_minutes
        return abs(self.late) > self.tolerance + 2 * scatter(days) / np.sqrt(np.isfinite(days).sum())

    @property
    def place(self) -> str:
        if self.source is None:
            return f"the [[data]] that holds {self.name}"
        return self.source.advise(f"the [[data]] of {self.source.path}", "the call or its frame")

    def advise(self, for_file: str, for_frame: str) -> str:
        return self.source.advise(for_file, for_frame) if self.source else for_file


def clock_findings(seen: Observations, plausible: np.ndarray, sources: Sequence[Source]) -> list[Finding]:
    """A wrong coordinate, or else the clock faults of the power and of each irradiance sensor."""
    if seen.step_hours > 1:  # the edges of a day are lost in rows this long
        return []
    timed = list(_timed_series(seen, sources))
    # Weather that was looked up at the declared position follows that position's sun, be it right or wrong.
    measured = [series for series in timed if series.name not in seen.dataset.lookups]
    if site_fault := _latitude_sign(seen, measured) or _longitude_sign(seen, measured):
        return [site_fault]
    found: dict[str, Finding] = {}
    for series in timed:
        finding = _daylight_saving(seen, series) or _shifted_period(seen, series)
        if finding is None and series.is_off:
            finding = _constant_shift(seen, series, series.late, "the sun")
        if finding:
            found.setdefault(finding.mend, finding)  # one line fixes all columns of a file
    if not found and timed and timed[0].name == "power" and (lag := lag_behind_irradiance(seen, plausible)):
        # Whichever of the two lies further from the sun is the likelier culprit.
        if len(timed) > 1 and abs(timed[1].late + lag) < 0.5 * abs(lag):
            return [_constant_shift(seen, timed[1], -lag, "the power")]
        return [_constant_shift(seen, timed[0], lag, str(seen.driver))]
    return list(found.values())


def _timed_series(seen: Observations, sources: Sequence[Source]) -> Iterator[_Series]:
    for column, (share, tolerance) in _EDGES.items():
        if column in seen:
            name, timing = column.removesuffix("_kw"), time_against_sun(seen, seen[column], share)
            if column == "power_kw" and seen.resolution_kw:
                tolerance += _COARSE_MINUTES
            holders = [source for source in sources if name in source.columns or len(sources) == 1]
            if np.isfinite(timing.late_minutes).sum() >= _FEWEST_DAYS:
                yield _Series(name, timing, tolerance, next(iter(holders), None))


def _latitude_sign(seen: Observations, timed: list[_Series]) -> Finding | None:
    for series in timed[-1:]:
        if series.name == "power" and seen.resolution_kw:  # a coarse counter's days are short in any hemisphere
            return None
        known = np.isfinite(series.timing.hours_lit + series.timing.hours_due)
        lit, due = series.timing.hours_lit[known], series.timing.hours_due[known]
        # In the other hemisphere, day and night trade their lengths. Dawn and dusk hide about an hour of each day.
        wrong, right = median(np.abs(lit - due)), median(np.abs(lit - (22.5 - due)))
        if wrong > 2.5 and right < 0.4 * wrong:
            latitude = -seen.system.site.latitude
            evidence = f"The days of {series.name} differ by {wrong:.1f} hours in length from those at this latitude."
            mend = f"In [site], set latitude = {latitude:g} (north is positive)."
            return Finding("latitude_sign", f"{evidence} They fit the other hemisphere.", mend, {"latitude": latitude})
    return None


def _longitude_sign(seen: Observations, timed: list[_Series]) -> Finding | None:
    longitude = seen.system.site.longitude
    due = _wrapped(8 * longitude)
    if not timed or not timed[-1].is_off or any(abs(_wrapped(it.late - due)) > it.tolerance for it in timed):
        return None
    late = timed[-1].late
    whole_hours = 60 * round(late / 60)
    if all(abs(_wrapped(it.late - due)) > abs(_wrapped(it.late - whole_hours)) + 5 for it in timed):
        return None
    evidence = f"The {timed[-1].name} runs {_span(late)} the sun, which is what longitude {-longitude:g} would give."
    mend = f"In [site], set longitude = {-longitude:g} (east is positive)."
    if abs(late - whole_hours) < timed[-1].tolerance:
        mend += f" If the longitude is right, the time zone is wrong: {_shift_line(timed[-1], whole_hours)}."
    return Finding("longitude_sign", evidence, mend, {"longitude": -longitude, "minutes": late})


def _daylight_saving(seen: Observations, series: _Series) -> Finding | None:
    """Look for an hour's jump on the very days that a nearby zone changes its clocks."""
    late = series.timing.late_minutes
    noons = seen.starts[seen.days.first] + pd.Timedelta(hours=12)
    declared = (series.source and series.source.timezone) or seen.dataset.timezone
    claimed = _utc_offsets(noons, declared)
    if np.ptp(claimed) and _follows(late, -claimed):
        hours, minutes = divmod(int(abs(claimed.min())), 60)
        zone = f"{'-' if claimed.min() < 0 else '+'}{hours:02}:{minutes:02}"
        return _zone_finding(series, zone, claimed.min() - claimed, f"ignores the clock changes of {declared}")
    if np.nanmax(smooth := rolling_quantile(late, 9)) - np.nanmin(smooth) < 35:
        return None
    nearby = nearest_zones(seen.system.site.latitude, seen.system.site.longitude, 30)
    errors = {zone: _utc_offsets(noons, zone) - claimed for zone in nearby}
    fitting = [zone for zone, error in errors.items() if _follows(late, error)]
    if not fitting:
        return None
    zone = min(fitting, key=lambda zone: abs(median(late - errors[zone])) > series.tolerance)
    return _zone_finding(series, zone, errors[zone], f"jumps on the days that {zone} changes its clocks")


def _follows(late: np.ndarray, error: np.ndarray) -> bool:
    """Whether the timing jumps along with `error`, at most of its changes."""
    shares = []
    for day in np.flatnonzero(np.diff(error)) + 1:
        before, after = late[max(day - 10, 0) : day], late[day : day + 10]
        if min(np.isfinite(before).sum(), np.isfinite(after).sum()) >= 3:
            shares.append((median(after) - median(before)) / (error[day] - error[day - 1]))
    return bool(shares) and float(np.mean(np.abs(np.array(shares) - 1) < 0.4)) > 0.6


def _zone_finding(series: _Series, zone: str, error: np.ndarray, behaviour: str) -> Finding:
    late = series.timing.late_minutes
    jump = abs(median(late[error == error.max()]) - median(late[error == error.min()]))
    evidence = f"The {series.name} {behaviour}: against the sun, summer and winter time differ by {jump:.0f} minutes."
    mend = series.advise(
        f'In {series.place}, set timezone = "{zone}" and ignore_offset = true.',
        f'Read the stamps as the clock time of that zone: tz_localize(None).tz_localize("{zone}").',
    )
    return Finding("daylight_saving", evidence, mend, {"column": series.name, "timezone": zone, "minutes": jump})


def _shifted_period(seen: Observations, series: _Series) -> Finding | None:
    """The longest stretch of weeks that is off the sun, in a series that is otherwise on time."""
    days = np.flatnonzero(np.isfinite(series.timing.late_minutes))
    smooth = rolling_quantile(series.timing.late_minutes[days], 11)
    on_time, runs = np.abs(smooth) < series.tolerance, Runs.of(off := np.abs(smooth) > max(45, series.tolerance))
    longest = np.argmax(runs.lengths * off[runs.first])
    period = runs.spread(np.arange(len(runs.first)) == longest) & off
    late = median(smooth[period])
    if min(period.sum(), on_time.sum()) < 14 or abs(late - median(smooth[on_time])) < 45:
        return None
    first, last = seen.date(days[period][0]), seen.date(days[period][-1])
    minutes = 30 * round((late - median(smooth[on_time])) / 30)
    evidence = f"From about {first} to {last} the {series.name} runs {_span(late)} the sun; otherwise it is on time."
    mend = f"Correct the stamps of those days by {-minutes:+} minutes, or leave those days out of the file."
    values = {"column": series.name, "minutes": minutes, "from": first, "until": last}
    return Finding("clock_shift", evidence, mend, values)


def _constant_shift(seen: Observations, series: _Series, late: float, against: str) -> Finding:
    timing = seen.dataset.timing if series.name == "power" else seen.dataset.weather_timing
    step, declared = timing.step.total_seconds() / 60, (series.source and series.source.label) or timing.label
    grain = 60 if abs(late - 60 * round(late / 60)) < 20 < abs(late) else 30 if against == "the sun" else step
    minutes = grain * round(late / grain)
    evidence = f"The {series.name} runs {_span(late)} {against}."
    values = {"column": series.name, "minutes": minutes, "against": against}
    for label, middle in MIDDLE_AFTER_STAMP.items():
        if minutes == (MIDDLE_AFTER_STAMP[declared] - middle) * step:
            evidence += f' Rows of {step:g} minutes read as "{declared}" would do that if they are really "{label}".'
            mend = f'In {series.place}, set label = "{label}". If the label is right, {_shift_line(series, minutes)}.'
            return Finding("interval_label", evidence, mend, {**values, "label": label})
    mend = f"In {series.place}, correct the timezone or {_shift_line(series, minutes)}."
    return Finding("clock_shift", evidence, mend, values)


def _shift_line(series: _Series, late: float) -> str:
    already = parse_duration(series.source.shift).total_seconds() / 60 if series.source and series.source.shift else 0
    minutes = already - late
    shift = f"{minutes / 60:g}h" if minutes % 60 == 0 else f"{minutes:g}min"
    return series.advise(f'set shift = "{shift}"', f'add pd.Timedelta("{shift}") to the stamps')


def _span(minutes: float) -> str:
    size = f"{abs(minutes):.0f} minutes" if abs(minutes) < 150 else f"{abs(minutes) / 60:.1f} hours"
    return f"{size} {'behind' if minutes > 0 else 'ahead of'}"


# Warnings on the weather of a prediction. experiments/prediction_checks.py measures the thresholds.

Hours = tuple[float, float]  # the earliest and the latest that a source's stamps may run

_GRAIN = 0.25  # hours that a shift is rounded to
_EDGE_ERROR = 0.5  # hours by which a dull dawn or dusk can move the midpoint of a few days
_SMALLEST_SHIFT = 0.75  # hours; less may be a matter of the label, of the horizon or of clouds
_FIRST_LIGHT = 0.05  # cos(zenith) at which a clear sky passes the edge of a day
_TWILIGHT = 10.0  # W/m²
_BRIGHT = 75.0  # W/m²; more than a sensor's offset
_GLARING = 250.0  # W/m²; more than a logger's glitch
_SPILL = 1.5  # hours by which interpolating a coarse forecast carries light into the night
_EVIDENCE = 0.5  # log of irradiance over its ceiling, times hours
_EVIDENCE_PER_DAY = 0.15
_MISFIT_LEFT = 0.5  # the share of the misfit that the right shift may leave
_MOST_CLOCK_ROWS = 700  # that a week is judged by
_MOST_SUSPECTS = 5  # days that are judged alone


@dataclass(frozen=True)
class Stretch:
    light: Sunlight
    late: float  # hours; 0 without evidence of a shift


def weekly_shifts(light: Sunlight, usual: Hours = (0, 0), smallest: float = 0.0) -> Iterator[Stretch]:
    """Week by week, since a clock may be wrong in summer only. A shift lies `smallest` hours or more beyond `usual`."""
    if not len(light.day):
        return
    edges = np.flatnonzero(np.diff((light.day - light.day[0]) // 7)) + 1
    for first, last in zip([0, *edges], [*edges, len(light.day)], strict=True):
        week = light.select(slice(first, last))
        yield Stretch(week, _proven_shift(week, usual, smallest))


def _shifted_days(light: Sunlight, usual: Hours) -> list[Stretch]:
    """Of the days with most light that the sun could not have given, those that prove a shift by themselves."""
    days, usually = Runs.of(light.day), np.arange(usual[0], usual[1] + _GRAIN / 2, _GRAIN)
    if len(days.first) < 2:
        return []
    by_row = (_excess_by_row(light, light.mean_cos_zenith(late)) for late in usually)
    excess = np.min([np.add.reduceat(it, days.first) for it in by_row], axis=0)
    worst = np.sort(np.argsort(-excess)[:_MOST_SUSPECTS])
    alone = (light.select(light.day == day) for day in light.day[days.first[worst[excess[worst] >= _EVIDENCE]]])
    return [Stretch(day, late) for day in alone if (late := _proven_shift(day, usual, _SMALLEST_SHIFT))]


def _proven_shift(light: Sunlight, usual: Hours, smallest: float) -> float:
    """The hours by which `light` runs late, or 0 unless that explains it far better than any `usual` timing does.

    Clouds and shade only take light away, so a shift must explain light that the sun could not have given.
    """
    stride = len(light.day) // _MOST_CLOCK_ROWS + 1
    sample = light.select(slice(None, None, stride)) if stride > 1 else light
    needed = max(_EVIDENCE, _EVIDENCE_PER_DAY * len(Runs.of(sample.day).first)) / stride
    if len(sample.day) <= 3 or _excess(sample, sample.mean_cos_zenith()) < needed:
        return 0.0
    estimate = _GRAIN * round(_minutes_late(light) / 60 / _GRAIN)
    near = estimate + np.arange(-_EDGE_ERROR, _EDGE_ERROR + _GRAIN / 2, _GRAIN)
    excess, misfit = _errors_if_late(sample, near)
    usual_excess, usual_misfit = _errors_if_late(sample, np.arange(usual[0], usual[1] + _GRAIN / 2, _GRAIN))
    best, unexplained = misfit.argmin(), usual_excess.min()
    is_far = not usual[0] - smallest < near[best] < usual[1] + smallest
    explains = unexplained - excess[best] >= max(needed, unexplained / 2)
    fits = misfit[best] < _MISFIT_LEFT * usual_misfit.min()
    return float(near[best]) if is_far and explains and fits else 0.0


def _errors_if_late(light: Sunlight, hours: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`_excess` and `_misfit`, if the stamps were late by each of `hours`."""
    cos_zenith = light.mean_cos_zenith(hours[:, None])
    return _excess(light, cos_zenith), _misfit(light, cos_zenith)


def _minutes_late(light: Sunlight) -> float:
    """The median offset of the days' midpoints from solar noon."""
    solar_minutes = light.day * _MINUTES_A_DAY + _NOON + 4 * np.degrees(light.hour_angle)
    minutes = light.seconds / 60 + median(_wrapped(solar_minutes - light.seconds / 60))
    edges = daylight_edges(minutes, light.irradiance, 60 * light.hours, _TILTED_EDGE)
    midpoint = median(_midpoints(edges, np.ones(len(edges))))
    if np.isnan(midpoint):  # part of a day shows one edge, which lies half a day's length from the midpoint
        half_day = 4 * np.degrees(np.arccos(np.clip(median((_FIRST_LIGHT - light.lift) / light.swing), -1, 1)))
        midpoint = median(np.r_[edges["rise"] + half_day, edges["fall"] - half_day])
    if np.isnan(midpoint):  # the midnight sun shows none
        return _center_after_noon(minutes, light.irradiance)
    return _wrapped(midpoint - _NOON)


def _misfit(light: Sunlight, cos_zenith: np.ndarray) -> np.ndarray:
    """For each row of `cos_zenith`, the squared log error of a clear sky that is scaled to each day's energy."""
    days, clear = Runs.of(light.day), clear_ghi(cos_zenith)
    energy, clear_energy = (np.add.reduceat(it, days.first, axis=-1) for it in (light.irradiance, clear))
    clear_sky_index = np.minimum(energy / (clear_energy + _TWILIGHT), 3)
    expected = clear * np.repeat(clear_sky_index, days.lengths, axis=1)
    return (np.log((light.irradiance + _TWILIGHT) / (expected + _TWILIGHT)) ** 2).sum(axis=1)


def _excess(light: Sunlight, cos_zenith: np.ndarray) -> np.ndarray:
    """The light above what the sun can give: the log of their ratio, summed over the hours."""
    return _excess_by_row(light, cos_zenith).sum(axis=-1)


def _excess_by_row(light: Sunlight, cos_zenith: np.ndarray) -> np.ndarray:
    ratio = (light.irradiance + _TWILIGHT) / (light.ceiling(cos_zenith) + _TWILIGHT)
    return np.log(np.maximum(ratio, 1)) * np.minimum(light.hours, 1)


def usual_hours(light: Sunlight) -> Hours:
    """How early and how late a source ran in training, without the odd week."""
    shifts = [week.late for week in weekly_shifts(light)] or [0.0]
    earliest, latest = np.quantile(shifts, [0.1, 0.9], method="nearest")
    return min(float(earliest), 0.0), max(float(latest), 0.0)


def night_light(light: Sunlight, usual: Hours) -> np.ndarray:
    """By how much [W/m²] each row in the dark is brighter than any sun near it in time."""
    near = light.max_cos_zenith(sum(usual) / 2, _SPILL + (usual[1] - usual[0]) / 2)
    return np.where(light.max_cos_zenith() > 0, 0, light.irradiance - light.ceiling(near))


def _is_lit_at_night(light: Sunlight, surplus: np.ndarray) -> bool:
    """Power is 0 in the dark, so a stray row there matters only as a sign that the others are wrong."""
    lasts = light.hours[surplus > _BRIGHT].sum() >= 3
    return bool(lasts or surplus[surplus > _GLARING].sum() > 0.01 * light.irradiance.sum())


def clock_warning(light: Sunlight, usual: Hours, usual_night: float, fix: str) -> str | None:
    """One sentence on a shifted clock, or else on light at night."""
    shifted = [week for week in weekly_shifts(light, usual, _SMALLEST_SHIFT) if week.late]
    shifted = shifted or _shifted_days(light, usual)
    if not shifted and not _is_lit_at_night(light, night_light(light, usual) - 2 * usual_night):
        return None
    at_night = light.irradiance[(light.max_cos_zenith() == 0) & (light.irradiance > _BRIGHT)]
    found = []
    if len(at_night):
        found.append(f"is bright at night in {count(len(at_night), 'row')} (up to {at_night.max():.0f} W/m²)")
    if not shifted:
        return f"{light.name} {found[0]}, so the clock or the column may be wrong: {fix}."
    late = np.quantile([week.late for week in shifted], 0.5, method="nearest")
    found.append(f"runs about {round(2 * abs(late)) / 2:g} h {'behind' if late > 0 else 'ahead of'} the sun")
    if 2 * sum(len(week.light.day) for week in shifted) <= len(light.day):
        found[-1] += f" from {shifted[0].light.day[0].astype('datetime64[D]')}"
    return f"{light.name} {' and '.join(found)}, so its clock looks {'late' if late > 0 else 'early'}: {fix}."
