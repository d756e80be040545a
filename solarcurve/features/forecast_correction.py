"""Post-processing a GHI forecast against the plant's sensor, before the chain (Yang, Xia & Mayer 2024, Fig. 21)."""

import numpy as np

from solarcurve import tuned
from solarcurve.features.context import Context, Days, sky_context
from solarcurve.physics.angles import sind
from solarcurve.physics.chain_steps import INDEX_FLOOR
from solarcurve.physics.sky import Sky
from solarcurve.physics.sun import days_at

_RIDGE = 1e-3
_FEWEST_ROWS = 100
_HIGHEST_INDEX = 1.5


def fit_correction(
    ghi: np.ndarray, measured: np.ndarray, rows: np.ndarray, terms: np.ndarray, sky: Sky
) -> np.ndarray | None:
    """The slopes of a regression of the forecast's error on its `terms`; None with too few measurements."""
    clear = sky.ghi_clear[rows] + INDEX_FLOOR
    error = (measured - ghi)[rows]
    known = np.isfinite(error) & (measured[rows] < _HIGHEST_INDEX * clear + 100)
    if known.sum() < _FEWEST_ROWS:
        return None
    x = (terms * clear[:, None])[known]
    gram = x.T @ x
    return np.linalg.solve(gram + _RIDGE * np.diag(np.diag(gram) + 1e-9), x.T @ error[known])


def correct(ghi: np.ndarray, slopes: np.ndarray, rows: np.ndarray, terms: np.ndarray, sky: Sky) -> np.ndarray:
    """A forecast of darkness stays one."""
    corrected, trust = ghi.copy(), np.clip(terms[:, 1] / tuned.DIMMEST_LIGHT, 0, 1)
    corrected[rows] = (ghi[rows] + trust * (terms @ slopes) * (sky.ghi_clear[rows] + INDEX_FLOOR)).clip(0)
    return corrected


def forecast_terms(
    ghi: np.ndarray, sky: Sky, context: Context, step_seconds: float, longitude: float
) -> tuple[np.ndarray, np.ndarray]:
    """The sunlit rows in time order, and their terms: the clear-sky index, its surroundings and the sun."""
    rows = np.flatnonzero(sky.sun.up & np.isfinite(ghi))
    rows = rows[np.argsort(sky.sun.seconds[rows], kind="stable")]
    sun, clear = sky.sun.select(rows), sky.ghi_clear[rows] + INDEX_FLOOR
    index = (ghi[rows] / clear).clip(0, _HIGHEST_INDEX)
    around = sky_context(context, Days(sun.seconds, days_at(sun.seconds, longitude), step_seconds), index, clear)
    means = [np.where(np.isnan(it), index, it) for name, it in around.items() if name.endswith(("mean_3h", "mean_day"))]
    height, east = sun.cos_zenith, sun.sin_zenith * sind(sun.solar_azimuth)
    terms = [np.ones(len(rows)), index, index**2, height, east, index * height, index * east, *means]
    return rows, np.column_stack(terms)
