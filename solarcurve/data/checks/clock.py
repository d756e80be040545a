"""Faults of the clock."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from solarcurve.data.checks.observations import (
    Finding,
    Observations,
    Runs,
    median,
    quantile,
    rolling_quantile,
    scatter,
    thin,
)
from solarcurve.data.source import Source, parse_duration
from solarcurve.data.time.steps import MIDDLE_AFTER_STAMP
from solarcurve.data.time.zones import nearest_zones
from solarcurve.physics.sun import middle_seconds

# How early or late a series runs, against the sun and against the irradiance.

_MINUTES_A_DAY = 1440
_LAG_ROWS = 50_000


@dataclass(frozen=True)
class DailyTiming:
    """One value for each solar day, beside the same measure of the clear sky; NaN where the day does not show it."""

    late_minutes: np.ndarray
    hours_lit: np.ndarray
    hours_due: np.ndarray


def time_against_sun(seen: Observations, values: np.ndarray, share: float) -> DailyTiming:
    """Time each day by when `values` first and last pass `share` of its peak.

    Sky light reaches a plane of any orientation at sunrise, so these edges show the clock where the peak would not.
    """
    minutes = middle_seconds(seen.starts, seen.dataset.timing.duration) / 60 + 4 * seen.system.site.longitude
    # A clock many hours out puts midnight in the middle of the output, so the days are cut where it is dark.
    lit = thin(values > 0, 20_000)
    phase = np.angle(np.sum(values[lit] * np.exp(2j * np.pi * (minutes[lit] / _MINUTES_A_DAY - 0.5))))
    numbers = np.floor((minutes - phase / (2 * np.pi) * _MINUTES_A_DAY) / _MINUTES_A_DAY)
    own_days = Runs.of(numbers)
    edges = pd.DataFrame(np.column_stack(_edges(own_days, minutes, values, share)), numbers[own_days.first])
    rise, fall = edges.reindex(np.floor(minutes[seen.days.first] / _MINUTES_A_DAY)).to_numpy().T
    sunrise, sunset = _edges(seen.days, minutes, seen.ghi_clear, share)
    # An outage or a storm cuts a day short at one end.
    whole = fall - rise > 0.8 * quantile((fall - rise) / (sunset - sunrise), 0.75) * (sunset - sunrise)
    late = np.where(whole, (rise + fall - sunrise - sunset) / 2, np.nan)
    return DailyTiming(late, (fall - rise) / 60, (sunset - sunrise) / 60)


def _edges(days: Runs, minutes: np.ndarray, values: np.ndarray, share: float) -> tuple[np.ndarray, np.ndarray]:
    peak = days.max(values)
    threshold = np.where(peak > 0.15 * quantile(peak[peak > 0], 0.9), share * peak, np.nan)
    above = np.flatnonzero(values > days.spread(threshold))
    if not len(above):
        return threshold * np.nan, threshold * np.nan
    last_row = days.first + days.lengths - 1
    first = above[np.minimum(np.searchsorted(above, days.first), len(above) - 1)]
    last = above[np.searchsorted(above, last_row, side="right") - 1]
    inside = (first > days.first) & (last < last_row) & (first < last)

    def crossing(row: np.ndarray, outward: int) -> np.ndarray:
        beyond = np.clip(row + outward, 0, len(values) - 1)
        # Many loggers write nothing at night; a gap next to a low reading is taken for darkness.
        dark = np.where(np.isnan(values[beyond]) & (values[row] < 0.2 * peak), 0.0, values[beyond])
        part = (values[row] - threshold) / np.where(inside, values[row] - dark, np.nan)
        return minutes[row] + part * (minutes[beyond] - minutes[row])

    return crossing(first, -1), crossing(last, 1)


def lag_behind_irradiance(seen: Observations, usable: np.ndarray) -> float:
    """Minutes by which passing clouds show later in the power than in the irradiance; 0 unless that is plain."""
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
    likeness = later @ now / (np.linalg.norm(later, axis=1) * np.linalg.norm(now) + 1e-12)
    best = likeness.argmax()
    plain = likeness[best] > 0.4 and likeness[reach] < 0.3 * likeness[best]
    return float(lags[best] * seen.step_hours * 60) if plain else 0.0


# Faults of the clock: daylight saving, a shift, the interval label, and the sign of a coordinate.

_FEWEST_DAYS = 5
# For each series: the share of the day's peak that marks its edges, and the minutes that prove nothing.
# Orientation and horizon move the edges of a tilted plane more than those of a level one.
_EDGES = {"power_kw": (0.02, 32.0), "poa_global": (0.02, 32.0), "ghi": (0.05, 22.0)}
_COARSE_MINUTES = 90.0  # a coarse counter shows the morning only once a whole step is made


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


def _utc_offsets(instants: pd.DatetimeIndex, zone: str) -> np.ndarray:
    """Minutes by which the zone's clock is ahead of UTC."""
    return ((instants.tz_convert(zone).tz_localize(None) - instants.tz_convert(None)).total_seconds() / 60).to_numpy()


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


def _wrapped(minutes: float) -> float:
    return (minutes + 720) % 1440 - 720
