"""The inverter's limit and the modules' temperature coefficient, from measured power."""

import numpy as np
import pandas as pd

from solarcurve.physics.angles import Array
from solarcurve.physics.calibration.sample import Sample

_CLIPPING_BAND = 0.015  # of the limit
_FEWEST_CLIPPED_DAYS = 3
_PLAUSIBLE_GAMMA = (-0.006, -0.001)
_LARGEST_GAMMA_ERROR = 0.0004
_LARGEST_SCATTER = 0.04
_FEWEST_GAMMA_DAYS = 14


def fit_ac_limit(sample: Sample, clear_kw: Array) -> float | None:
    """The level of a plateau at the top of the measured power, or None. `clear_kw` is unclipped, at any scale.

    Predictions are capped at this level, so the top of a clear day must not pass for it: on several days power has to
    stay level while the sun would have moved it, and to pile up at that level far more than just below.
    """
    power = sample.power_kw
    top = sample.peak_kw
    level = np.abs(power / top - 1) <= _CLIPPING_BAND
    below = (power < (1 - 2 * _CLIPPING_BAND) * top) & (power >= (1 - 6 * _CLIPPING_BAND) * top)
    if level.sum() < 0.75 * below.sum():
        return None
    days = sample.inputs.days
    runs = np.cumsum(~level | (np.diff(days, prepend=0) != 0))
    table = pd.DataFrame({"day": days, "clear": clear_kw, "power": power})[level].groupby(runs[level])
    low, high = table.min(), table.max()
    swing = 1 - low / high
    flat = (table.size() >= 3) & (swing.clear > np.maximum(0.03, 3 * swing.power))
    if low.day[flat].nunique() < _FEWEST_CLIPPED_DAYS:
        return None
    return float(np.quantile(power[level], 0.95))


def fit_gamma(sample: Sample) -> float | None:
    """From how yield follows cell temperature among rows of the same fortnight and irradiance; None when unsure.

    Comparing within a fortnight keeps the season out, and a term for irradiance keeps low-light losses out.
    """
    gamma = sample.inputs.plant.gamma
    result = sample.run()
    irradiance, temp_cell = result.optics[0].effective, result.temp_cell[0]
    peak = sample.peak_kw
    unclipped = (sample.power_kw > 0.05 * peak) & (sample.power_kw < 0.95 * peak)
    rows = unclipped & (irradiance > 300) & (result.power_kw > 0)
    rows &= np.isfinite(np.fmax(sample.inputs.column("temp_air"), sample.inputs.column("temp_module")))
    days = sample.inputs.days[rows]
    if len(np.unique(days)) < _FEWEST_GAMMA_DAYS:
        return None
    table = pd.DataFrame({
        "excess": np.log(sample.power_kw[rows] / result.power_kw[rows]),
        "temperature": (temp_cell[rows] - 25) / (1 + gamma * (temp_cell[rows] - 25)),
        "log_irradiance": np.log(irradiance[rows]),
        "suns": irradiance[rows] / 1000,
    })  # fmt: skip
    fortnight = days // 14
    deviation = (table.excess - table.excess.groupby(fortnight).transform("median")).abs().to_numpy()
    scatter = 1.4826 * np.median(deviation)
    if scatter > _LARGEST_SCATTER:
        return None
    kept = deviation <= 3 * scatter
    centred = (table[kept] - table[kept].groupby(fortnight[kept]).transform("mean")).to_numpy()
    target, predictors = centred[:, 0], centred[:, 1:]
    if np.linalg.matrix_rank(predictors) < predictors.shape[1]:
        return None
    influence = np.linalg.pinv(predictors)
    slopes = influence @ target
    # Rows of one day err together, so the standard error is taken over days.
    error = np.linalg.norm(np.bincount(days[kept] - days.min(), influence[0] * (target - predictors @ slopes)))
    fitted = gamma + float(slopes[0])
    is_plausible = _PLAUSIBLE_GAMMA[0] <= fitted <= _PLAUSIBLE_GAMMA[1]
    return round(fitted, 5) if is_plausible and error < _LARGEST_GAMMA_ERROR else None
