"""Flags on single rows: gaps, impossible or frozen values, outages, snow, clipping and curtailment."""

import math

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from solarcurve.data.checks.expected_power import Expectation, daily_ratio, expect_power
from solarcurve.data.checks.magnitude import rejected
from solarcurve.data.checks.observations import (
    MEASURED_IRRADIANCES,
    Observations,
    Runs,
    either_side,
    median,
    quantile,
    rolling_quantile,
)
from solarcurve.data.time.zones import calendar_longitude
from solarcurve.physics.stages.temperature import USUAL_HEATING
from solarcurve.physics.sun import solar_days

# Which of a plant's losses are snow.

_FREEZING = 1.0  # °C; air a little above zero still lets snow lie
_THAW = 6.0
_BASELINE_DAYS, _GOOD_DAY = 45, 0.75  # the quantile of those days' yields that snow seldom reaches
_RARE = 0.05  # the share of mild days that fall below the threshold
_HIGHEST_THRESHOLD, _THRESHOLD_WITHOUT_MILD_DAYS = 0.7, 0.5
_FEWEST_MILD_DAYS = 15
_CHANCE = 0.01


def snow_possible(seen: Observations, off: np.ndarray) -> np.ndarray:
    """Rows of days on which snow can lie, except where output stopped straight from high power."""
    runs = Runs.of(off)
    tripped = off & runs.spread(seen["power_kw"][np.maximum(runs.first - 1, 0)] > 0.25 * seen.peak_kw)
    return ~tripped & seen.days.spread(wintry_days(seen))


def wintry_days(seen: Observations) -> np.ndarray:
    """Days of frost without a thaw, and those on which the weather reports snow."""
    name = next((name for name in ("temp_air", "temp_module") if name in seen), None)
    if name is None:
        return _reports_snow(seen)
    air = seen[name]
    if name == "temp_module" and seen.driver in MEASURED_IRRADIANCES:
        air = air - USUAL_HEATING * seen[seen.driver]  # a module that sheds its snow is soon far warmer than the air
    coldest, warmest = seen.days.min(seen[name]), seen.days.max(air)
    return _reports_snow(seen) | (coldest <= _FREEZING) & (coldest + warmest <= 2 * _THAW)


def partly_covered(seen: Observations, trusted: np.ndarray, usual: Expectation) -> np.ndarray:
    """Rows of wintry days whose yield is lower than mild days' hardly ever is.

    One such day could be an error of the weather. They count where snow is reported, or if they are too many for that.
    """
    wintry = wintry_days(seen)
    if not wintry.any() or not seen.driver:
        return np.zeros(len(seen), dtype=bool)
    ratio = daily_ratio(seen, seen["power_kw"], usual.power_kw, trusted)
    ratio /= seen.from_nearby_days(lambda daily: rolling_quantile(daily, _BASELINE_DAYS, _GOOD_DAY, least=7), ratio)
    known = seen.reference_days & np.isfinite(ratio)
    mild, covered = ratio[known & ~wintry], _reports_snow(seen) & (ratio < _THRESHOLD_WITHOUT_MILD_DAYS)
    if len(mild) >= _FEWEST_MILD_DAYS:
        low = wintry & (ratio < min(quantile(mild, _RARE), _HIGHEST_THRESHOLD))
        is_frequent = bdtrc(np.sum(low & known) - 1, np.sum(wintry & known), _RARE) < _CHANCE
        covered |= low & (is_frequent | _reports_snow(seen))
    return trusted & seen.sun_up & seen.days.spread(covered)


def _reports_snow(seen: Observations) -> np.ndarray:
    amounts = [seen.days.max(seen[name]) > 0 for name in ("snow_depth", "snow_rate") if name in seen]
    return np.any([np.zeros(len(seen.days.first), dtype=bool), *amounts], axis=0)


# All row flags, in the order that lets each test ignore the rows that earlier ones spoiled.

FLAGS = ("missing", "out_of_range", "stale", "outage", "snow", "curtailed", "clipped", "excluded")
_HIGHEST_DNI = 1420.0
_LOWEST_IRRADIANCE = -50.0  # thermopiles read a little below zero at night
_DEEP_NIGHT = np.cos(np.radians(100))
_SPIKE = 1.6
_FROZEN_HOURS = 2.0
_FROZEN_ENERGY = 0.15  # hours at the peak; less may be one step of a counter, spread over the time that it took
_BANDS = (0.005, 0.02, 0.04)  # how closely a ceiling may be held, as a share of it
_BELOW = 0.08  # the band under a ceiling that it is compared with
_HOLD_HOURS = 1.5
_EXACT = 0.001
_RECURRING_DAYS = 3
_EDGE_DAYS = 14
_DEEP = 0.5  # of the expected power
_NOTCH, _NOTCHED_DAYS = 0.3, 5  # of the power on either side; and in a month
_TALL = 3.0  # times the yield of the good days nearby


def flag(seen: Observations, is_pv: bool = True, follows_load: bool = False) -> pd.DataFrame:
    """A column of booleans for each of `FLAGS`.

    Unless it `is_pv`, the power is not compared with a plant's. If it is known that it sometimes `follows_load`, a deep
    shortfall needs no further proof.
    """
    flags = {name: np.zeros(len(seen), dtype=bool) for name in FLAGS}
    absurd = rejected(seen)
    flags["missing"], flags["out_of_range"] = missing(seen) & ~absurd, impossible_irradiance(seen) | absurd
    if days := seen.dataset.days:
        dates = solar_days(seen.starts, seen.dataset.timing.duration, calendar_longitude(seen.system.site))
        flags["excluded"] = days.leaves_out(dates)
        flags["missing"] &= ~flags["excluded"]
    flags["curtailed"] |= seen.marked_curtailed
    for rows in stale_irradiance(seen).values():
        flags["stale"] |= rows
    if "power_kw" in seen and not seen.peak_kw > 0:
        flags["outage"] = seen.high_sun & (seen["power_kw"] <= 0) & ~seen.marked_curtailed
    elif "power_kw" in seen and is_pv:
        flags["out_of_range"] |= impossible_power(seen)
        sound = ~(flags["missing"] | flags["out_of_range"] | flags["stale"] | seen.marked_curtailed)
        sound &= ~flags["excluded"]
        for name, rows in _power_flags(seen, sound, follows_load).items():
            flags[name] |= rows & ~seen.marked_curtailed
    return pd.DataFrame(flags, index=seen.starts)


def _power_flags(seen: Observations, sound: np.ndarray, follows_load: bool) -> dict[str, np.ndarray]:
    # Power that comes in coarse steps lies flat by nature, which then shows no limit.
    fine = sound & (seen.resolution_kw == 0)
    frozen = frozen_power(seen)
    clipped = at_inverter_limit(seen, fine, frozen)
    running = (seen["power_kw"] > 0.001 * seen.peak_kw) | (seen.resolution_kw > 0)
    fitted = sound & ~clipped & ~frozen & running
    usual = expect_power(seen, fitted)
    if follows_load:  # those rows are many enough to pull the fit down
        usual = expect_power(seen, fitted & ~(seen["power_kw"] < _DEEP * usual.power_kw))
    off = switched_off(seen, usual)
    curtailed, held = at_daily_cap(seen, fine & ~off, usual)
    # A logger that freezes at the limit still shows it after sunset.
    clipped = (clipped | held) & seen.sun_up
    curtailed = (curtailed | at_setpoint(seen, fine & ~off, usual)) & ~clipped
    frozen &= ~(clipped | curtailed)
    curtailed |= held_to_load(seen, fine & ~(off | clipped | frozen), usual, follows_load)
    free = sound & ~(off | clipped | curtailed | frozen)
    lost = off | short_days(seen, free, usual)
    snow = lost & snow_possible(seen, off) | partly_covered(seen, free, usual)
    # Beside a sensor that otherwise tracks the plant closely, power without light means that the sensor dropped out.
    if usual.is_precise and seen.driver:
        producing = seen["power_kw"] > 0.15 * seen.peak_kw + seen.resolution_kw
        frozen |= seen.high_sun & producing & (usual.power_kw < 0.003 * seen.peak_kw)
    return {
        "out_of_range": tall_days(seen, sound, usual),
        "stale": frozen,
        "outage": lost & ~snow,
        "snow": snow,
        "curtailed": curtailed,
        "clipped": clipped,
    }


def missing(seen: Observations) -> np.ndarray:
    """No power or no irradiance. A row that lacks only a secondary input can still be used."""
    needed = [name for name in ("power_kw", seen.driver) if name and name in seen]
    return np.any([np.isnan(seen[name]) for name in needed or list(seen.dataset.weather) or seen.dataset.table], axis=0)


def _reach(seen: Observations) -> float:
    """How far the sun moves in half a row [rad]. Short rows count as an hour, since they may be interpolated."""
    return math.radians(7.5 * max(seen.step_hours, 1.0))


def impossible_irradiance(seen: Observations) -> np.ndarray:
    cos_zenith = np.clip(seen.sky.sun.cos_zenith.astype(np.float32) + _reach(seen), 0, 1)
    # The "physically possible" limit of Long and Dutton (2002). A tilted plane can face a low sun.
    horizontal_limit = 2100 * cos_zenith**1.2 + 100
    highest = {
        "ghi": horizontal_limit,
        "dhi": horizontal_limit,
        "poa_global": np.float32(2100) * (cos_zenith > 0) + 100,
    }
    flagged = np.zeros(len(seen), dtype=bool)
    for name in filter(seen.__contains__, MEASURED_IRRADIANCES):
        high = _HIGHEST_DNI if name == "dni" else seen.on_each_row(highest[name])
        flagged |= (seen[name] < _LOWEST_IRRADIANCE) | (seen[name] > high)
    return flagged


def impossible_power(seen: Observations) -> np.ndarray:
    """Spikes, a draw far beyond standby, and output at night. The nameplate is no limit: real plants pass it."""
    power = seen["power_kw"]
    nearby = seen.from_nearby_days(lambda peaks: np.fmax(*either_side(peaks, 21, 0.8, 3)), seen.days.max(power))
    peak = seen.days.spread(np.fmax(nearby, seen.peak_kw))
    highest = np.where(seen.cos_zenith < _DEEP_NIGHT - _reach(seen), 0.05, _SPIKE) * peak
    return (power < -0.05 * peak) | (power > highest + 1.01 * seen.resolution_kw)


def frozen_power(seen: Observations) -> np.ndarray:
    power = seen["power_kw"]
    frozen = _frozen(seen, power, max(0.02 * seen.peak_kw, 6 * seen.resolution_kw)) & (not seen.counts_on_change)
    if not frozen.any():
        return frozen
    runs = Runs.of(power)
    return frozen & runs.spread(runs.sum(power, frozen) * seen.step_hours > _FROZEN_ENERGY * seen.peak_kw)


def stale_irradiance(seen: Observations) -> dict[str, np.ndarray]:
    """For each irradiance column, the rows where it is frozen, or dark for whole days."""
    stale = {name: _frozen(seen, seen[name], 10.0) for name in MEASURED_IRRADIANCES if name in seen}
    for name in stale.keys() - {"dni"}:
        # The thickest cloud passes about 1% of the clear-sky light.
        dark = seen.high_sun & (seen[name] < 0.003 * seen.ghi_clear)
        # Forecasts do put out the sun for hours under a storm, but not from dawn to dusk.
        count = seen.days.count(dark)
        if (all_day := (count == seen.days.count(seen.high_sun)) & (count >= seen.rows_in(3))).any():
            runs = Runs.of(dark | ~seen.high_sun)
            stale[name] |= dark & runs.spread(runs.count(dark & seen.days.spread(all_day)) > 0)
    return stale


def _frozen(seen: Observations, values: np.ndarray, floor: float) -> np.ndarray:
    """One value above `floor`, repeated for hours while the sun moved enough to change it."""
    runs = Runs.of(values)
    lit = values[runs.first] > floor
    long = lit & (runs.lengths >= seen.rows_in(_FROZEN_HOURS, least=3))
    known = lit & seen.reference[runs.first]
    if long.any() and known.any():
        # Coarse data held at a finer step repeats by design, and so does a meter with few digits.
        long &= runs.lengths > 2 * median(runs.lengths[known])
        gaps = np.diff(np.unique(values[runs.first][known]))
        resolution = gaps.min() if len(gaps) else 0.0
        highest, lowest = runs.max(seen.cos_zenith), runs.min(seen.cos_zenith)
        long &= values[runs.first] * (highest - lowest) > 2 * resolution * np.maximum(highest, 0)
    return runs.spread(long)


def switched_off(seen: Observations, usual: Expectation) -> np.ndarray:
    """Daylight stretches without output that reach into sunshine."""
    power, expected = seen["power_kw"], usual.power_kw
    off = seen.sun_up & (power <= 0.001 * seen.peak_kw + 0.005 * np.nan_to_num(expected))
    # The less exact the weather, the more sun it takes, and for longer, to rule out a dark sky.
    uncertainty = min(usual.row_scatter, 0.3)
    sunshine = off & seen.high_sun & (expected > (0.08 + 0.4 * uncertainty) * seen.peak_kw)
    runs = Runs.of(off)
    if seen.resolution_kw:
        # A coarse counter stands still until a whole step is made, which takes hours under a dark sky.
        least_due = runs.sum(np.nan_to_num(expected), off) * (0.5 if usual.is_precise else 0.05)
        sunshine &= runs.spread(least_due > seen.resolution_kw)
    return off & runs.spread(runs.count(sunshine) >= seen.rows_in(1.0 if uncertainty > 0.1 else 0.0))


def short_days(seen: Observations, trusted: np.ndarray, usual: Expectation) -> np.ndarray:
    """Whole days far below the weeks around them, as when some inverters are down or snow covers part of the array.

    The threshold is six times the plant's own day-to-day scatter, so an error of a forecast does not reach it.
    """
    floor = np.where(wintry_days(seen), 0.12, 0.02)
    threshold = np.clip(1 - 6 * usual.day_scatter, floor, 0.7) if seen.driver else 0.0
    short = daily_ratio(seen, seen["power_kw"], usual.power_kw, trusted) < threshold
    if seen.resolution_kw:
        short &= seen.days.sum(usual.power_kw - seen["power_kw"], trusted) > 3 * seen.resolution_kw
    return trusted & seen.sun_up & seen.days.spread(short)


def tall_days(seen: Observations, trusted: np.ndarray, usual: Expectation) -> np.ndarray:
    """Whole days that yield several times what the light allowed, on dull days too. It takes a sensor to tell."""
    if not (usual.is_precise and seen.driver):
        return np.zeros(len(seen), dtype=bool)
    power = seen["power_kw"]
    shape = usual.power_kw / seen.days.spread(usual.baseline)
    ratio = daily_ratio(seen, power, shape, trusted)
    # The higher side counts, so that the days next to a step are not taken for an excess.
    good = seen.from_nearby_days(lambda daily: np.fmax(*either_side(daily, _EDGE_DAYS, _GOOD_DAY, 7)), ratio)
    is_tall = ratio > _TALL * np.fmax(good, quantile(ratio[seen.reference_days], _GOOD_DAY))
    return trusted & (power > 0) & seen.days.spread(is_tall & np.isfinite(good))


def at_inverter_limit(seen: Observations, trusted: np.ndarray, frozen: np.ndarray) -> np.ndarray:
    """Rows at the top of the plant's range, if they pile up or lie still there, or it is the declared limit."""
    power = np.where(trusted, seen["power_kw"], np.nan)
    peaks = seen.days.max(power)[seen.reference_days]
    top, known = quantile(peaks, 0.97), power[seen.reference]
    known = known[known > 0.8 * top]
    for band in _BANDS:
        floor = top * (1 - band)
        rows, days = _pile_up(known, top, band), _pile_up(peaks, top, band)
        # Even identical cloudless days dwell near their noon peak, by the square root of the band.
        natural = band**-0.5 * _BELOW / (np.sqrt(band + _BELOW) - np.sqrt(band))
        held = np.count_nonzero(known >= floor) >= 1.5 * max(int(np.sum(peaks >= floor)), _RECURRING_DAYS)
        if held and (rows > 1.3 * natural or (rows > 0.7 * natural and days > 2 * natural)):
            return power >= floor
    highest, limit = quantile(peaks, 1), seen.system.plant.ac_capacity_kw
    if np.any(frozen & seen.reference & (power == highest)) and np.count_nonzero(peaks == highest) > 1:
        return power >= highest
    return power >= 0.995 * limit if limit and top < 1.03 * limit else np.zeros(len(seen), dtype=bool)


def _pile_up(values: np.ndarray, top: float, band: float) -> float:
    """The density of `values` just under `top`, over their density a little lower."""
    within = np.count_nonzero((values >= top * (1 - band)) & (values <= top * (1 + band / 2)))
    below = np.count_nonzero((values < top * (1 - band)) & (values >= top * (1 - band - _BELOW)))
    return within / band / (max(int(below), 1) / _BELOW)


def at_daily_cap(seen: Observations, trusted: np.ndarray, usual: Expectation) -> tuple[np.ndarray, np.ndarray]:
    """Rows where a day's power lies flat at its top: those under a passing cap, and those under a lasting one."""
    days, power = seen.days, np.where(trusted & seen.high_sun, seen["power_kw"], np.nan)
    cap = days.max(power)
    cap = np.where(cap > 0.05 * seen.peak_kw, cap, np.nan)
    flagged = np.zeros(len(seen), dtype=bool)
    share = power / days.spread(cap)
    daylight = days.count(share > 0.5)
    for band in _BANDS:
        flat = share >= 1 - band
        count = days.count(flat)
        # A cloudless day spends a share of 1.35 √band of its hours above half power that close to its peak.
        long = (count >= seen.rows_in(_HOLD_HOURS, least=3)) & (count > 2.2 * np.sqrt(band) * daylight)
        if not long.any():
            continue
        long &= days.count(flat & np.roll(flat, 1)) >= 0.5 * count
        proven, likely = (long & it for it in _capped_days(seen, flat, cap, usual, band))
        caps = np.sort(cap[likely & seen.reference_days])
        peers, around = (
            np.searchsorted(caps, cap * (1 + reach)) - np.searchsorted(caps, cap * (1 - reach))
            for reach in (band / 2, _BELOW)
        )
        # At a power known to be a cap, a brief touch counts too, where the weather is good enough to show the loss.
        touched = days.max(usual.power_kw, flat) > cap * (1.03 + 3 * usual.row_scatter)
        # A tracker's days are flat by nature, but at powers that spread evenly.
        recurring = peers >= _RECURRING_DAYS + 4 * (around - peers) * band / (2 * _BELOW - band)
        flagged |= flat & days.spread(proven | (recurring & (likely | touched)))
    passing = days.spread(1.07 * cap < seen.from_nearby_days(_reached_before_and_after, cap))
    return flagged & passing, flagged & ~passing


def _capped_days(
    seen: Observations, flat: np.ndarray, cap: np.ndarray, usual: Expectation, band: float
) -> tuple[np.ndarray, np.ndarray]:
    """Days whose flat top proves a cap by itself, and days where it needs others at the same power."""
    days = seen.days
    highest, lowest = days.max(usual.arc_kw, flat), days.min(usual.arc_kw, flat)
    # Without a sensor the arc may lie too low as a whole, so its rise over the flat part counts too.
    excess = highest / np.where((lowest > 0) & (not usual.is_precise), np.minimum(cap, lowest), cap)
    held_back = (excess > 1.08) & (highest - lowest > 3 * band * highest)
    exact = days.min(seen["power_kw"], flat) >= cap * (1 - _EXACT)
    # A frozen logger also lies flat, but stays there when the light falls below its value.
    in_reach = lowest > cap * (0.9 - 3 * usual.row_scatter if usual.is_precise else 0.4)
    is_certain = (usual.is_precise & (highest > cap * (1.1 + 5 * usual.row_scatter))) | (exact & (excess > 1.15))
    return held_back & in_reach & is_certain, held_back & in_reach


def _reached_before_and_after(peaks: np.ndarray) -> np.ndarray:
    """The power reached on both sides of each day. Near an end of the data, the nearest weeks stand in."""
    known, (lately, soon) = np.cumsum(np.isfinite(peaks)), either_side(peaks, 2 * _EDGE_DAYS, 1.0, 1)
    before = np.where(known > _EDGE_DAYS, np.fmax.accumulate(peaks), soon)
    after = np.where(known[-1] - known >= _EDGE_DAYS, np.fmax.accumulate(peaks[::-1])[::-1], lately)
    return np.where(known[-1] > 2 * _EDGE_DAYS, np.fmin(before, after), np.fmax(lately, soon))


def at_setpoint(seen: Observations, trusted: np.ndarray, usual: Expectation) -> np.ndarray:
    """Rows where power was turned down for part of a day: flat, and far below what the light allowed."""
    power = seen["power_kw"]
    short = trusted & seen.high_sun & (power > 0.03 * seen.peak_kw)
    short &= power < usual.power_kw * (0.85 - 5 * usual.row_scatter)
    if not short.any():
        return short
    runs = Runs.of(short)
    highest, due = runs.max(power), runs.max(usual.power_kw)
    swing = highest - runs.min(power)
    flat = (swing <= 0.03 * highest) & (swing * due < 0.4 * highest * (due - runs.min(usual.power_kw)))
    flat &= power[runs.first] != power[runs.first - 1]  # else it froze there before it fell short
    return short & runs.spread(flat & (runs.lengths >= seen.rows_in(1.0, least=3)))


def held_to_load(seen: Observations, trusted: np.ndarray, usual: Expectation, follows_load: bool) -> np.ndarray:
    """Rows where power was turned down to a load, as under negative prices: far below the light, but not flat.

    Unless it is known that the plant `follows_load`, they must form a notch of hours with sheer sides. A storm that
    the forecast missed can do that too, so without a sensor it must happen on many days.
    """
    power, expected = seen["power_kw"], usual.power_kw
    sunny = trusted & seen.high_sun & (expected > 0.25 * seen.peak_kw) & bool(seen.driver)
    short = sunny & (power < _DEEP * expected)
    if follows_load or not short.any():
        return short
    runs, edge = Runs.of(short), seen.rows_in(0.5)
    before, after = (power.take(it, mode="clip") for it in (runs.first - edge, runs.first + runs.lengths - 1 + edge))
    is_sheer = runs.sum(power, short) / runs.lengths < _NOTCH * np.minimum(before, after)
    notch = short & runs.spread(is_sheer & (runs.lengths >= seen.rows_in(2.0, least=2)))
    if not notch.any():
        return notch
    # Shade comes at the same time on every bright day.
    high, a_day = pd.Series(power > 0.6 * seen.peak_kw), seen.rows_in(24)
    lately = np.sum([high.shift(days * a_day, fill_value=False) for days in range(1, 2 * _EDGE_DAYS)], axis=0)
    notch &= runs.spread(runs.count(lately >= 2) >= 0.75 * runs.lengths)
    days = (seen.days.count(notch) > 0) & seen.reference_days
    within_a_month = np.convolve(days, np.ones(30)).max()
    return notch & bool(usual.is_precise or within_a_month >= _NOTCHED_DAYS)
