"""What is done to the weather before the chain reads it. Training keeps each step only if it validates."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from solarcurve.data.timeline.timing import Timing
from solarcurve.features.forecast_correction import correct, forecast_terms
from solarcurve.physics.chain import Sky, observe_sky
from solarcurve.physics.system import System


@dataclass(frozen=True, eq=False)
class GhiSteps:
    provider_weights: dict[str, float] = field(default_factory=dict)  # by member of ghi
    slopes: np.ndarray | None = None  # of the correction against the plant's sensor

    def apply(self, weather: pd.DataFrame, system: System, timing: Timing, sky: Sky | None) -> pd.DataFrame:
        if "ghi" not in weather or (not self.provider_weights and self.slopes is None):
            return weather
        given = weather["ghi"].to_numpy(float)
        ghi = self._weigh(weather, given)
        if self.slopes is not None:
            sky = sky or observe_sky(system, weather, timing.duration)
            terms = forecast_terms(ghi, sky, system.context, timing.step.total_seconds(), system.site.longitude)
            ghi = correct(ghi, self.slopes, *terms, sky)
        ratio = np.divide(ghi, given, out=np.ones(len(ghi)), where=given > 0)
        return weather.assign(ghi=ghi, **{name: weather[name] * ratio for name in ("dni", "dhi") if name in weather})

    def lacks_providers(self, weather: pd.DataFrame) -> bool:
        """Providers are known by their place, so with more or fewer of them none can be told from another."""
        return {name for name in weather if name.startswith("ghi@")} != set(self.provider_weights)

    def _weigh(self, weather: pd.DataFrame, summary: np.ndarray) -> np.ndarray:
        """Those that have a value share the weight of those that have none."""
        if not self.provider_weights or self.lacks_providers(weather):
            return summary
        members = weather[list(self.provider_weights)].to_numpy(float)
        weights = np.isfinite(members) * (np.array(list(self.provider_weights.values())) + 1e-6)
        total = weights.sum(axis=1)
        return np.divide((np.nan_to_num(members) * weights).sum(axis=1), total, out=summary.copy(), where=total > 0)
