"""Whether the data are those of the plant as declared: its orientation, its weather, its sensors and its meter."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from solarcurve.data.checks.expected_power import Light, direction
from solarcurve.data.checks.flags import stale_irradiance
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
from solarcurve.physics.sun import middle_seconds

# Which way the array and the irradiance sensor really face, judged on cloudless days.

_TILTS, _AZIMUTHS = (grid.ravel() for grid in np.meshgrid(np.arange(0, 91, 5), np.arange(0, 360, 10)))
_ROWS = 800
_FEWEST_CLEAR_DAYS = 4


@dataclass(frozen=True)
class _ClearDays:
    """A series on its clearest days, to be compared with the irradiance on any plane."""

    values: np.ndarray
    light: Light
    days: int

    @classmethod
    def on_clear_days(cls, seen: Observations, values: np.ndarray, usable: np.ndarray) -> Self | None:
        rows = usable & (seen.cos_zenith > 0.2) & np.isfinite(values)
        total, due = seen.days.sum(values, rows), seen.days.sum(seen.ghi_clear, rows)
        whole = (seen.days.count(rows) > 0.6 * seen.days.count(seen.cos_zenith > 0.2)) & (total > 0) & (due > 0)
        brightness = np.divide(total, due, out=np.full(len(due), np.nan), where=whole)
        clear = brightness >= rolling_quantile(brightness, 21, 0.8, least=3)
        picked = thin(rows & seen.days.spread(clear), _ROWS)
        return (
            cls(values[picked], Light.clear(seen, picked), int(clear.sum()))
            if clear.sum() >= _FEWEST_CLEAR_DAYS
            else None
        )

    def misfit(self, irradiance: np.ndarray) -> np.ndarray:
        """Mean error, as a share of the series' mean, of each column scaled to the series."""
        scale = self.values @ irradiance / np.maximum((irradiance**2).sum(axis=0), 1e-9)
        return np.abs(irradiance * scale - self.values[:, None]).mean(axis=0) / self.values.mean()

    def misfit_of(self, tilt: float, azimuth: float) -> float:
        return float(self.misfit(self.light.on_planes(direction(np.array([tilt]), np.array([azimuth]))))[0])

    def best_plane(self) -> tuple[int, int, float]:
        misfits = self.misfit(self.light.on_planes(direction(_TILTS, _AZIMUTHS)))
        best = misfits.argmin()
        return int(_TILTS[best]), int(_AZIMUTHS[best]), float(misfits[best])


def tilted_sensor(seen: Observations, usable: np.ndarray) -> list[Finding]:
    """A column `ghi` whose clearest days fit a tilted plane better than a horizontal one."""
    shape = _ClearDays.on_clear_days(seen, seen["ghi"], usable) if seen.driver == "ghi" else None
    # Clouds that come every afternoon also skew the days, but only a tilted sensor reads more than a clear sky gives.
    if shape is None or np.quantile(shape.values / shape.light.ghi, 0.9) < 1.12:
        return []
    (tilt, azimuth, misfit), horizontal_misfit = shape.best_plane(), shape.misfit_of(0, 0)
    # Haze dims a low sun, which looks like a plane facing the pole; so do a few cloudy days, like any slight tilt.
    to_pole = abs(seen.system.site.latitude) > 10 and _apart(azimuth, 180 * (seen.system.site.latitude < 0)) < 60
    is_well_shown = tilt >= 20 and shape.days >= 2 * _FEWEST_CLEAR_DAYS
    if tilt < 15 or to_pole or misfit > (0.8 if is_well_shown else 0.4) * horizontal_misfit:
        return []
    evidence = (
        f"On its {shape.days} clearest days, ghi follows a plane of tilt {tilt}° and azimuth {azimuth}° to within "
        f"{misfit:.0%}, but a level one only to within {horizontal_misfit:.0%}. "
        "The sensor seems to be mounted with the modules."
    )
    mend = "In [data.columns], map that column as poa_global in place of ghi."
    return [Finding("tilted_sensor", evidence, mend, {"surface_tilt": tilt, "surface_azimuth": azimuth})]


def azimuth_convention(seen: Observations, usable: np.ndarray) -> list[Finding]:
    """A declared azimuth that the power contradicts, as when it was counted from south or anticlockwise."""
    tilt, declared = seen.system.plant.surface_tilt, seen.system.plant.surface_azimuth
    if declared is None or "power_kw" not in seen:
        return []
    shape = _ClearDays.on_clear_days(seen, seen["power_kw"], usable)
    if shape is None:
        return []
    found_tilt, found, misfit = shape.best_plane()
    tilt = found_tilt if tilt is None else tilt
    as_declared = shape.misfit_of(tilt, declared)
    conventions = {
        (declared + 180) % 360: "counted from south",
        (360 - declared) % 360: "counted anticlockwise",
        (180 - declared) % 360: "counted anticlockwise from south",
    }
    nearest = min(conventions, key=lambda azimuth: round(_apart(azimuth, found) / 15))
    azimuth, cause = (nearest, conventions[nearest]) if _apart(nearest, found) <= 30 else (found, "mistaken")
    misfit = shape.misfit_of(tilt, azimuth)
    if min(tilt, found_tilt) < 10 or _apart(declared, found) < 45 or as_declared < max(2 * misfit, 0.08):
        return []
    evidence = (
        f"On its {shape.days} clearest days, power follows azimuth {azimuth:g}° to within {misfit:.0%}, but the "
        f"declared {declared:g}° only to within {as_declared:.0%}. The declared azimuth seems to be {cause}."
    )
    mend = f"In [plant], set surface_azimuth = {azimuth:g} (clockwise from north: east is 90, south 180)."
    return [Finding("azimuth_convention", evidence, mend, {"surface_azimuth": azimuth})]


def _apart(first: float, second: float) -> float:
    return abs((first - second + 180) % 360 - 180)


# Weather that was looked up for another place than the plant's.

_FEWEST_COMPARED_DAYS = 60
_LEAST_CORRELATION = 0.2  # over so many days, the public plants' weather reaches 0.34, except in Bangkok
_CLOUDY_CHANGE = 0.1  # under a steady sky, the changes are noise


def unrelated_weather(seen: Observations) -> list[Finding]:
    """Looked-up GHI whose changes from day to day have no rank correlation with those of the power."""
    if "power_kw" not in seen or seen.driver != "ghi" or "ghi" not in seen.dataset.lookups:
        return []
    indices = daily_clear_sky_indices(seen)
    changes = indices.diff().dropna()  # which leaves out the seasons
    if len(indices) < _FEWEST_COMPARED_DAYS or changes.abs().quantile(0.8).max() < _CLOUDY_CHANGE:
        return []
    correlation = float(changes.corr("spearman").iloc[0, 1])
    if not correlation < _LEAST_CORRELATION:
        return []
    evidence = (
        f"The weather does not tell the plant's bright days from its dull ones: over {len(indices)} days, their "
        f"changes from day to day have a correlation of {correlation:.2f}."
    )
    mend = "In [site], check latitude and longitude, and their signs. If they are right, try another source of weather."
    return [Finding("unrelated_weather", evidence, mend, {"correlation": correlation, "days": len(indices)})]


def daily_clear_sky_indices(seen: Observations) -> pd.DataFrame:
    """Power and GHI against a clear sky on the days with output, each as a share of its mean."""
    known = np.isfinite(seen["power_kw"] + seen["ghi"]) & ~seen.marked_curtailed
    sums = pd.DataFrame({name: seen.days.sum(seen[name], known) for name in ("power_kw", "ghi")})
    clear = pd.Series(seen.days.sum(seen.ghi_clear, known))
    is_whole = clear > 0.8 * seen.days.sum(seen.ghi_clear, seen.sun_up)
    indices = sums.div(clear, axis=0)[is_whole & (sums["power_kw"] > 0)]
    return indices / indices.mean()


# Sensors that have stopped.

_DEAD_DAYS = 2
_STUCK_DAYS = 10  # frost can hold a cup anemometer, or a floored thermometer, for a week
_SECONDARY = ("temp_air", "temp_module", "wind_speed")


def dead_sensors(seen: Observations) -> list[Finding]:
    """Weather columns that hold one value, or stay dark, for days on end."""
    dead = {}
    for name, stale in stale_irradiance(seen).items():
        days = seen.days.count(stale & seen.high_sun) > 0.8 * seen.days.count(seen.high_sun)
        dead[name] = days, _DEAD_DAYS, "Its daytime rows are flagged stale."
    for name in filter(seen.__contains__, _SECONDARY):
        if len(seen) > 1:
            constant = (seen.days.max(seen[name]) == (lowest := seen.days.min(seen[name]))) & (seen.days.lengths > 3)
            # Daily means, held through each day, are constant too, but change overnight.
            repeated = np.r_[False, lowest[1:] == lowest[:-1]]
            dead[name] = constant & (repeated | np.roll(repeated, -1)), _STUCK_DAYS, "The model would learn from that."
    findings = []
    for name, (days, least, effect) in dead.items():
        runs = Runs.of(days)
        lasting = np.flatnonzero(days & runs.spread(runs.lengths >= least))
        if len(lasting):
            first, last = seen.date(lasting[0]), seen.date(lasting[-1])
            evidence = f"The {name} sensor is stuck on {len(lasting)} days from {first} to {last}. {effect}"
            mend = f"In [data.columns], take {name} from another sensor or source, or empty those cells."
            values = {"column": name, "days": len(lasting), "from": first, "until": last}
            findings.append(Finding("dead_sensor", evidence, mend, values))
    return findings


# A plant that may not export: once its battery is full, if it has one, its output follows the load.

_STRETCH_DAYS = 30  # the sun's path changes little in this time
_FEWEST_LIMITED_DAYS = 7
_HIGH_NOON = np.cos(np.radians(45))


def zero_export(seen: Observations) -> Finding | None:
    """Power that follows a load on bright days. Judged month by month, since in winter it may never pass the load."""
    if seen.marked_curtailed.any() or seen.resolution_kw:
        return None
    power = np.where(seen["power_kw"] > 0, seen["power_kw"], np.nan)  # an outage says nothing here
    days = np.flatnonzero(seen.days.count(np.isfinite(power) & seen.high_sun) >= seen.rows_in(4))
    # Times of day are compared below, so a clock that is hours out must be fixed first.
    at_night = np.count_nonzero((power > 0.03 * seen.peak_kw) & (seen.cos_zenith < -0.1))
    if len(days) < _FEWEST_LIMITED_DAYS or at_night * seen.step_hours > 0.3 * len(days):
        return None
    hour = (middle_seconds(seen.starts, seen.dataset.timing.duration) / 3600 + seen.system.site.longitude / 15) % 24
    place = seen.days.spread(np.arange(len(seen.days.first))), (hour / seen.step_hours + 1e-6).astype(int)

    def by_day_and_time(values: np.ndarray) -> np.ndarray:
        table = np.full((len(seen.days.first), place[1].max() + 1), np.nan)
        table[place] = values
        return table

    output, sun = by_day_and_time(power), by_day_and_time(seen.cos_zenith)
    weather = by_day_and_time(seen[seen.sensor]) if seen.sensor else None
    stretches = np.array_split(days, max(round(len(days) / _STRETCH_DAYS), 1))
    held = [it for it in stretches if _is_held_back(output[it], sun[it], None if weather is None else weather[it])]
    if len(held) < 0.25 * len(stretches):
        return None
    evidence = (
        f"Between {seen.date(held[0][0])} and {seen.date(held[-1][-1])}, the power on bright days stays far below "
        "what the sun would give. It seems to follow a load, as in a plant that may not export, so a curve would "
        "learn the load and not the array."
    )
    fix = seen.advise(
        "In [data.columns], map curtailed to a column that is not 0 while the output is held back",
        "Add a column curtailed that is not 0 while the output is held back",
    )
    return Finding("zero_export", evidence, f"{fix}, such as when the battery is full.", {"column": "power"})


def _is_held_back(power: np.ndarray, cos_zenith: np.ndarray, light: np.ndarray | None) -> bool:
    """Whether bright afternoons stay at a load. The arguments have a row per day, and a column per time of day."""
    height = _each_column(cos_zenith, 0.5)
    noon, times = int(np.nanargmax(height)), np.arange(len(height))
    morning = (times < noon) & (height > 0.15 * height[noon]) & (height < 0.75 * height[noon])
    afternoon = (times >= noon) & (height > 0.6 * height[noon])
    if not morning.any():
        return False
    # Without weather, the morning tells a bright day: the battery has room then.
    sky = power[:, morning] if light is None else light[:, morning | afternoon]
    brightness = pd.DataFrame(sky).mean(axis=1).to_numpy()
    bright = brightness >= quantile(brightness, 0.7)
    if bright.sum() < 2:
        return False
    usual, highest = _each_column(power[bright], 0.5), _each_column(power, 0.95)
    load = median(usual[afternoon])
    stops_rising = load < quantile(usual[morning], 0.9)
    # Afternoon clouds lower the output too. But a load is much the same every day, and does not sink with the sun.
    readings = power[:, afternoon]
    alike = np.count_nonzero(np.abs(readings - load) < 0.35 * load) / max(np.isfinite(readings).sum(), 1)
    evening = (times > noon) & (height > 0.2 * height[noon]) & ~afternoon
    lasting = median(usual[evening]) / load
    is_load = alike > (0.2 if lasting > 0.65 else 0.5)
    # Shade, or a plane that faces away, is as low on every day. Here other days show what the hour can give.
    gap, share = (0.15, 0.35) if alike > 0.5 and lasting > 0.8 else (0.3, 0.5)
    is_low = (usual < 0.5 * highest) & (highest - usual > gap * quantile(highest, 1))
    if stops_rising and is_load and is_low[afternoon].mean() >= share:
        return True
    return light is not None and height[noon] > _HIGH_NOON and _ignores_the_light(power, light, height > 0.3)


def _ignores_the_light(power: np.ndarray, light: np.ndarray, day: np.ndarray) -> bool:
    """Whether strong light gives far less power per W/m² than weak light. Under a high sun, no plane does that."""
    power, light = power[:, day], light[:, day]
    known = np.isfinite(power)
    weak, strong = known & (light > 50) & (light < 200), known & (light > 600)
    if min(weak.sum(), strong.sum()) < 15:
        return False
    is_clipped = quantile(power[strong], 0.5) > 0.97 * quantile(power[strong], 0.95)
    return not is_clipped and quantile(power[strong] / light[strong], 0.75) < 0.4 * median(power[weak] / light[weak])


def _each_column(table: np.ndarray, level: float) -> np.ndarray:
    """A quantile of each column's known values, far faster than `np.nanquantile`."""
    last = np.maximum(np.isfinite(table).sum(axis=0) - 1, 0)
    return np.sort(table, axis=0)[np.round(level * last).astype(int), np.arange(table.shape[1])]


# Series that were mapped as power, but are not what the array could give.
#
# These are judged before the clock, so they rest on what a shift leaves alone, such as the hours of output in a day.

_FEWEST_DAYS = 2
_LONGEST_ROW_HOURS = 1.0  # the length of a day is lost in longer rows
_STANDBY = 0.03  # of the peak: the most that an idle plant draws, or that its meter is off
_SURELY_ON = 50.0  # W/m², well above the light at which inverters start
_SURELY_ON_IF_CLEAR = (70.0, 55.0)  # W/m² of the clear sky, under a low sun and a high one
_USE_PRODUCTION = "the array's own production, from the inverter's PV side or a generation meter"


def not_pv_power(seen: Observations) -> Finding | None:
    """What the power is, if its shape says that it is something other than PV output."""
    if "power_kw" not in seen or not seen.peak_kw > 0:
        return None
    if counter := _counter(seen):
        return counter
    if seen.step_hours > _LONGEST_ROW_HOURS or len(seen) < seen.rows_in(24 * _FEWEST_DAYS):
        return None
    tests = (_signed_meter, _output_in_the_dark, _import_meter, _idle_in_daylight, zero_export)
    return next(filter(None, (test(seen) for test in tests)), None)


def _counter(seen: Observations) -> Finding | None:
    """A counter of energy, which falls only when it starts again. Power falls about as often as it rises."""
    power = seen["power_kw"]
    changes = np.diff(power[np.isfinite(power)])
    rises, falls = int((changes > 0).sum()), int((changes < 0).sum())
    if rises < 20 or falls > min(rises / 4, 2 * len(seen.days.first)):
        return None
    evidence = f"The power rises {rises:,} times and falls {falls:,} times, so it is a counter of energy."
    fix = seen.advise(
        'In [data.columns], give power cumulative = true and a unit of energy, such as unit = "kWh".',
        "As power_kw, give the counter's rise in kWh, divided by the hours that it took.",
    )
    return Finding("counter", evidence, fix, {"column": "power"})


def _signed_meter(seen: Observations) -> Finding | None:
    power = seen["power_kw"]
    hours = seen.days.count(power < -_STANDBY * seen.peak_kw) * seen.step_hours
    has_wrong_sign = -quantile(power, 0.01) > 10 * seen.peak_kw
    if has_wrong_sign or not quantile(hours[_producing_days(seen)], 0.6) >= 2:
        return None
    return _net_export(seen, f"The power is negative for hours on many days, down to {quantile(power, 0):.3g} kW.")


def _output_in_the_dark(seen: Observations) -> Finding | None:
    """Output for more hours than the sun is up."""
    power, days = seen["power_kw"], _producing_days(seen)
    offset = np.clip(quantile(power, 0.02), 0, _STANDBY * seen.peak_kw)
    # A log written on events holds the evening's last reading, or spreads a counter's last digit over the night.
    runs = Runs.of(np.round(power / seen.peak_kw, 6))
    held = runs.spread(runs.lengths >= seen.rows_in(3)) & (power < 2 * _STANDBY * seen.peak_kw)
    on = (power > offset + 0.01 * seen.peak_kw) & ~held
    hours, daylight = (seen.days.count(rows)[days] * seen.step_hours for rows in (on, seen.sun_up))
    too_long = hours > daylight + 1 + seen.step_hours / 2
    if too_long.sum() < max(0.2 * len(hours), _FEWEST_DAYS):
        return None
    # In the other hemisphere, day and night trade their lengths. The clock checks report that.
    mirrored = hours + daylight - 23
    if abs(median(mirrored)) < 2 and scatter(mirrored) < 1.2 * seen.step_hours + 0.3 and _fades_out(seen, on):
        return None
    evidence = (
        f"On {too_long.sum()} of {len(hours)} days the power is above zero for longer than the sun is up, "
        f"by {median((hours - daylight)[too_long]):.0f} hours as a rule."
    )
    if not _follows_the_sun(seen):
        return _consumption(seen, evidence)
    evidence += " This is not PV output: it looks like an inverter's yield that includes a battery, or like a load."
    return _finding(seen, "battery", evidence)


def _fades_out(seen: Observations, on: np.ndarray) -> bool:
    """Whether the days rise and fall evenly about their middle, with no long tail on one side."""
    position = np.arange(len(seen))
    power = np.where(on, seen["power_kw"], 0)
    count, total = seen.days.count(on), seen.days.sum(power, on)
    lit = count > 0
    lean = seen.days.sum(position, on)[lit] / count[lit] - seen.days.sum(position * power, on)[lit] / total[lit]
    return abs(median(lean)) * seen.step_hours < 1


def _import_meter(seen: Observations) -> Finding | None:
    """Output at night alone. A clock that is half a day out does that too, but keeps the length of the days."""
    power = seen["power_kw"]
    if power[~seen.high_sun & (power > 0)].sum() < 0.6 * power[power > 0].sum() or _is_higher_by_day(seen):
        return None
    days = _producing_days(seen) & (seen.days.count(np.isfinite(power)) >= seen.rows_in(22))
    hours, due = (seen.days.count(rows)[days] * seen.step_hours for rows in (power > 0, seen.ghi_clear > _SURELY_ON))
    too_short = median(due - hours) > 1 + 12 * seen.resolution_kw / seen.peak_kw
    # PV output also keeps regular hours, and spends a fifth of them fading in and out.
    on = power[power > 0]
    irregular = quantile(due - hours, 0.85) - quantile(due - hours, 0.15) > 2
    abrupt = np.mean(on < 0.3 * median(on)) < 0.15 and not seen.resolution_kw
    if not (too_short or (irregular and abrupt)):
        return None
    evidence = "The power comes mostly at night, and its hours are not those of a day that a wrong clock has moved."
    return _consumption(seen, evidence)


def _idle_in_daylight(seen: Observations) -> Finding | None:
    """No output below some irradiance, day after day, though sky light alone starts a plant that faces any way."""
    power, days = seen["power_kw"], _producing_days(seen)
    if seen.sensor:
        light, threshold = seen[seen.sensor], _SURELY_ON
    else:
        # The higher the season's sun, the surer it is that its brighter days are not overcast.
        light = seen.ghi_clear
        threshold = float(np.interp(median(seen.days.max(light)), [400, 750], _SURELY_ON_IF_CLEAR))
        energy = seen.days.sum(power, power > 0)
        days &= energy >= quantile(energy[days], 0.5)
    # A coarse meter shows nothing until the first step of its last digit.
    threshold += 1500 * seen.resolution_kw / seen.peak_kw
    known = np.isfinite(power + light) & ~seen.marked_curtailed
    due = seen.days.count(known & (light > threshold))
    days &= due > 0
    idle_hours = (due - seen.days.count(known & (power > 0)))[days] * seen.step_hours
    short = idle_hours > 0
    if short.sum() < max(0.55 * len(short), _FEWEST_DAYS) or median(idle_hours) * len(short) < 4:
        return None
    evidence = (
        f"On {short.sum()} of {len(short)} days the power is zero in light that would run any inverter, "
        f"for {60 * median(idle_hours[short]):.0f} minutes as a rule."
    )
    return _net_export(seen, evidence) if _is_higher_by_day(seen) else _consumption(seen, evidence)


def _producing_days(seen: Observations) -> np.ndarray:
    return seen.days.max(seen["power_kw"]) > 0.05 * seen.peak_kw


def _is_higher_by_day(seen: Observations) -> bool:
    power = seen["power_kw"]
    noon = seen.cos_zenith > 0.7 * seen.days.spread(seen.days.max(seen.cos_zenith))
    by_day, otherwise = (power[rows & np.isfinite(power)] for rows in (noon, ~noon))
    return not (len(by_day) and len(otherwise)) or by_day.mean() > 1.3 * otherwise.mean()


def _follows_the_sun(seen: Observations) -> bool:
    """Higher by day, and on brighter days if there is weather to tell: an office's load is only the former."""
    if not seen.sensor:
        return _is_higher_by_day(seen)
    known = np.isfinite(seen["power_kw"] + seen[seen.sensor])
    days = seen.days.count(known) > 0.8 * seen.days.lengths.max()
    energy, light = (seen.days.sum(seen[name], known)[days] for name in ("power_kw", seen.sensor))
    if days.sum() < 7 or min(energy.std(), light.std()) == 0:
        return _is_higher_by_day(seen)
    correlation = np.corrcoef(energy, light)[0, 1]
    return correlation > (0.3 if _is_higher_by_day(seen) else 0.7)


def _net_export(seen: Observations, evidence: str) -> Finding:
    return _finding(seen, "net_export", f"{evidence} A load is netted off: this is a grid meter, not PV output.")


def _consumption(seen: Observations, evidence: str) -> Finding:
    evidence += " It does not follow the sun, so it looks like consumption or import, not PV output."
    return _finding(seen, "consumption", evidence)


def _finding(seen: Observations, kind: str, evidence: str) -> Finding:
    fix = seen.advise(f"In [data.columns], map power to {_USE_PRODUCTION}.", f"As power_kw, give {_USE_PRODUCTION}.")
    return Finding(kind, evidence, fix, {"column": "power"})
