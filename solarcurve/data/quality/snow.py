"""Which of a plant's losses are snow."""

import numpy as np
from scipy.special import bdtrc

from solarcurve.data.quality.expectation import Expectation, daily_ratio
from solarcurve.data.quality.observations import Observations
from solarcurve.data.quality.row_groups import Runs, quantile, rolling_quantile

_FREEZING = 1.0  # °C; air a little above zero still lets snow lie
_THAW = 6.0
_LEVEL_DAYS, _GOOD_DAY = 45, 0.75  # the quantile of those days' yields that snow seldom reaches
_RARE = 0.05  # the share of mild days that fall below the bar
_HIGHEST_BAR, _BAR_WITHOUT_MILD_DAYS = 0.7, 0.5
_FEWEST_MILD_DAYS = 15
_CHANCE = 0.01


def snow_possible(seen: Observations, off: np.ndarray) -> np.ndarray:
    """Rows of days on which snow can lie, except where output stopped straight from a high level."""
    runs = Runs.of(off)
    tripped = off & runs.spread(seen["power_kw"][np.maximum(runs.first - 1, 0)] > 0.25 * seen.peak_kw)
    return ~tripped & seen.days.spread(wintry_days(seen))


def wintry_days(seen: Observations) -> np.ndarray:
    """Days of frost without a thaw, and those on which the weather reports snow."""
    name = next((name for name in ("temp_air", "temp_module") if name in seen), None)
    if name is None:
        return _reports_snow(seen)
    coldest, warmest = seen.days.min(seen[name]), seen.days.max(seen[name])
    return _reports_snow(seen) | (coldest <= _FREEZING) & (coldest + warmest <= 2 * _THAW)


def partly_covered(seen: Observations, trusted: np.ndarray, usual: Expectation) -> np.ndarray:
    """Rows of wintry days whose yield is lower than mild days' hardly ever is.

    One such day could be an error of the weather. They count where snow is reported, or if they are too many for that.
    """
    wintry = wintry_days(seen)
    if not wintry.any() or not seen.driver:
        return np.zeros(len(seen), dtype=bool)
    ratio = daily_ratio(seen, seen["power_kw"], usual.power_kw, trusted)
    ratio /= seen.from_nearby_days(lambda daily: rolling_quantile(daily, _LEVEL_DAYS, _GOOD_DAY, least=7), ratio)
    known = seen.reference_days & np.isfinite(ratio)
    mild, covered = ratio[known & ~wintry], _reports_snow(seen) & (ratio < _BAR_WITHOUT_MILD_DAYS)
    if len(mild) >= _FEWEST_MILD_DAYS:
        low = wintry & (ratio < min(quantile(mild, _RARE), _HIGHEST_BAR))
        is_frequent = bdtrc(np.sum(low & known) - 1, np.sum(wintry & known), _RARE) < _CHANCE
        covered |= low & (is_frequent | _reports_snow(seen))
    return trusted & seen.sun_up & seen.days.spread(covered)


def _reports_snow(seen: Observations) -> np.ndarray:
    amounts = [seen.days.max(seen[name]) > 0 for name in ("snow_depth", "snow_rate") if name in seen]
    return np.any([np.zeros(len(seen.days.first), dtype=bool), *amounts], axis=0)
