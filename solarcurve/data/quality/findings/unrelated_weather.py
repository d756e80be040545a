"""Weather that was looked up for another place than the plant's."""

import numpy as np
import pandas as pd

from solarcurve.data.quality.findings.finding import Finding
from solarcurve.data.quality.observations import Observations

_FEWEST_DAYS = 60
_LEAST_CORRELATION = 0.2  # over so many days, the public plants' weather reaches 0.34, except in Bangkok
_CLOUDY_CHANGE = 0.1  # under a steady sky, the changes are noise


def unrelated_weather(seen: Observations) -> list[Finding]:
    if "power_kw" not in seen or seen.driver != "ghi" or "ghi" not in seen.dataset.lookups:
        return []
    levels = daily_levels(seen)
    changes = levels.diff().dropna()  # which leaves out the seasons
    if len(levels) < _FEWEST_DAYS or changes.abs().quantile(0.8).max() < _CLOUDY_CHANGE:
        return []
    correlation = float(changes.corr("spearman").iloc[0, 1])
    if not correlation < _LEAST_CORRELATION:
        return []
    evidence = (
        f"The weather does not tell the plant's bright days from its dull ones: over {len(levels)} days, their "
        f"changes from day to day have a correlation of {correlation:.2f}."
    )
    mend = "In [site], check latitude and longitude, and their signs. If they are right, try another source of weather."
    return [Finding("unrelated_weather", evidence, mend, {"correlation": correlation, "days": len(levels)})]


def daily_levels(seen: Observations) -> pd.DataFrame:
    """Power and GHI against a clear sky on the days with output, each as a share of its mean."""
    known = np.isfinite(seen["power_kw"] + seen["ghi"]) & ~seen.marked_curtailed
    sums = pd.DataFrame({name: seen.days.sum(seen[name], known) for name in ("power_kw", "ghi")})
    clear = pd.Series(seen.days.sum(seen.ghi_clear, known))
    is_whole = clear > 0.8 * seen.days.sum(seen.ghi_clear, seen.sun_up)
    levels = sums.div(clear, axis=0)[is_whole & (sums["power_kw"] > 0)]
    return levels / levels.mean()
