"""Fits of single parameters to measured power: the AC limit, the temperature coefficient, the horizon and the share
of GHI that is not transposed. Each works on a `Sample` of the measured rows.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import softmax

from solarcurve import tuned
from solarcurve.physics.angles import Array
from solarcurve.physics.chain import (
    ChainResult,
    Models,
    Sky,
    chain_inputs,
    choose_models,
    horizontal_irradiance,
    observe_sky,
    run_steps,
    time_order,
    weather_columns,
)
from solarcurve.physics.stages.base import ChainInputs, Irradiance
from solarcurve.physics.system import System


@dataclass(frozen=True)
class Sample:
    """Sunlit rows in time order. `power_kw` is NaN on those to be ignored."""

    inputs: ChainInputs
    models: Models
    irradiance: Irradiance
    power_kw: Array

    @classmethod
    def take(
        cls, system: System, weather: pd.DataFrame, power_kw: Array, duration: pd.Timedelta, sky: Sky | None
    ) -> Self:
        models = choose_models(system, weather.columns)
        order = time_order(pd.DatetimeIndex(weather.index))
        columns = {name: values[order] for name, values in weather_columns(weather).items()}
        inputs = chain_inputs(system, columns, duration, (sky or observe_sky(system, weather, duration)).select(order))
        sunlit_kw = np.asarray(power_kw, float)[order][inputs.rows]
        return cls(inputs, models, horizontal_irradiance(inputs, models), sunlit_kw)

    def select(self, rows: Array) -> Self:
        inputs = self.inputs
        clear, irradiance = (Irradiance(*(part[rows] for part in whole)) for whole in (inputs.clear, self.irradiance))
        inputs = replace(inputs, sun=inputs.sun.select(rows), clear=clear, rows=inputs.rows[rows])
        return type(self)(inputs, self.models, irradiance, self.power_kw[rows])

    def thinned(self, most_rows: int) -> Self:
        """Rows with both power and irradiance, drawn at random from all days."""
        rows = np.flatnonzero(np.isfinite(self.power_kw + self.irradiance.ghi))
        return self.select(np.sort(np.random.default_rng(0).permutation(rows)[:most_rows]))

    def with_inputs(self, **changes: Any) -> Self:
        return replace(self, inputs=replace(self.inputs, **changes))

    def with_plant(self, **changes: Any) -> Self:
        return self.with_inputs(plant=self.inputs.plant.replace(**changes))

    def scaled(self, modelled_kw: Array) -> Array:
        """`modelled_kw`, scaled to the measured energy. Every row must have power."""
        return modelled_kw * self.power_kw.sum() / max(modelled_kw.sum(), 1e-12)

    def run(self) -> ChainResult:
        return run_steps(self.inputs, self.models, self.irradiance)

    @property
    def peak_kw(self) -> float:
        """The highest power, spikes aside."""
        return float(np.nanquantile(self.power_kw, 0.998))


# The inverter's limit and the modules' temperature coefficient.

_CLIPPING_BAND = 0.015  # of the limit
_FEWEST_CLIPPED_DAYS = 3
_PLAUSIBLE_GAMMA = (-0.006, -0.001)
_LARGEST_GAMMA_ERROR = 0.0004
_LARGEST_SCATTER = 0.04
_FEWEST_GAMMA_DAYS = 14


def fit_ac_limit(sample: Sample, clear_kw: Array) -> float | None:
    """The AC limit [kW], if clipping shows as a plateau in the measured power. `clear_kw` is unclipped, at any scale.

    Predictions are capped at this limit, so the top of a clear day must not pass for it: on several days power has to
    stay constant while the sun would have moved it, and to pile up on the plateau far more than just below.
    """
    power = sample.power_kw
    top = sample.peak_kw
    at_top = np.abs(power / top - 1) <= _CLIPPING_BAND
    below = (power < (1 - 2 * _CLIPPING_BAND) * top) & (power >= (1 - 6 * _CLIPPING_BAND) * top)
    if at_top.sum() < 0.75 * below.sum():
        return None
    days = sample.inputs.days
    runs = np.cumsum(~at_top | (np.diff(days, prepend=0) != 0))
    table = pd.DataFrame({"day": days, "clear": clear_kw, "power": power})[at_top].groupby(runs[at_top])
    low, high = table.min(), table.max()
    swing = 1 - low / high
    flat = (table.size() >= 3) & (swing.clear > np.maximum(0.03, 3 * swing.power))
    if low.day[flat].nunique() < _FEWEST_CLIPPED_DAYS:
        return None
    return float(np.quantile(power[at_top], 0.95))


def fit_gamma(sample: Sample) -> float | None:
    """The power temperature coefficient [1/K], or None if the rows do not determine it.

    The log ratio of measured to modelled power is regressed on cell temperature, with an intercept for each fortnight.
    The intercepts keep the season out, and terms for irradiance keep low-light losses out.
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


# The horizon, from where in the sky the sun stops giving power.
#
# What hides the sun at one height hides it lower down too, so shade that was seen in one season carries into others.

Horizon = tuple[tuple[float, float], ...]

_SECTOR = 15  # degrees of azimuth
_BEARINGS = np.arange(_SECTOR / 2, 360, _SECTOR)
_HEIGHTS = np.arange(8.0, 46, 1)  # lower down there is too little power to tell
_DARK, _BRIGHT = 0.5, 0.8  # of the open sky's power: at most behind an obstacle, and at least just above it
_RIM = 12  # degrees above an obstacle that count as just above it
_FEWEST_DAYS = 4
_LEAST_GAIN = 0.1  # of the chain's squared error, from the whole horizon
_LEAST_LOCAL_GAIN = 0.7  # and of that on the rows behind one sector's obstacle
_DEGREES_AN_HOUR = 10  # by which a low sun climbs or sinks, roughly
_REACH = 75  # degrees of azimuth over which a ridge that is not seen to end falls to 1/e


def fit_horizon(sample: Sample) -> Horizon:
    """The horizon as pairs of azimuth and elevation, or none if no obstacle shows.

    In each sector of azimuth, the obstacle's height is fitted by least squares to the missing power. Thin or
    soft-edged shade is left to the learners.
    """
    result, sun, power_kw = sample.run(), sample.inputs.sun, sample.power_kw
    direct = sum(array.poa.direct for array in result.incident)
    beam_share = direct / np.maximum(sum(array.poa_global for array in result.incident), 1e-9)
    elevation, sector = 90 - sun.solar_zenith, (sun.solar_azimuth % 360 // _SECTOR).astype(int)
    blur = max(_DEGREES_AN_HOUR * sample.inputs.duration.total_seconds() / 3600, 1.0)
    # The scale is that of the higher sun, or shade would pass for a smaller plant.
    high = elevation >= np.median(elevation)
    open_kw = result.power_kw * power_kw[high].sum() / max(result.power_kw[high].sum(), 1e-12)
    deficit, is_sunny = open_kw - power_kw, beam_share > 0.5

    def power_ratio(rows: Array) -> float:
        enough = len(np.unique(sample.inputs.days[rows & is_sunny])) >= _FEWEST_DAYS
        return power_kw[rows & is_sunny].sum() / open_kw[rows & is_sunny].sum() if enough else np.nan

    heights, gain, lowest_seen = np.zeros(len(_BEARINGS)), 0.0, np.full(len(_BEARINGS), 90.0)
    for number in np.unique(sector):
        rows = sector == number
        if (shining := rows & is_sunny & (power_kw > _BRIGHT * open_kw)).any():
            lowest_seen[number] = np.quantile(elevation[shining], 0.05)
        shade = (open_kw * beam_share)[rows, None] * (0.5 + (_HEIGHTS - elevation[rows, None]) / blur).clip(0, 1)
        gains = 2 * deficit[rows] @ shade - (shade**2).sum(axis=0)
        above = elevation - _HEIGHTS[gains.argmax()]
        behind = rows & (above < 0)
        rim = (np.abs(sector - number) <= 1) & (above > blur / 2) & (above < _RIM + blur / 2)
        has_edge = power_ratio(behind) < _DARK and power_ratio(rim) > _BRIGHT
        if has_edge and gains.max() > _LEAST_LOCAL_GAIN * deficit[behind] @ deficit[behind]:
            heights[number], gain = _HEIGHTS[gains.argmax()], gain + gains.max()
    if gain <= _LEAST_GAIN * (deficit @ deficit):
        return ()
    return tuple(zip(_BEARINGS.tolist(), _extrapolate(heights, lowest_seen).round().tolist(), strict=True))


def _extrapolate(heights: Array, lowest_seen: Array) -> Array:
    """`heights`, extrapolated with a slow decay into the sectors where the sun has not yet been seen to shine lower."""
    heights = heights.copy()
    for turn in (1, -1):
        for at in np.tile(np.arange(len(heights))[::turn], 2):
            onward = heights[(at - turn) % len(heights)] * np.exp(-_SECTOR / _REACH)
            if heights[at] == 0 and min(onward, lowest_seen[at]) >= _HEIGHTS[0]:
                heights[at] = min(onward, lowest_seen[at])
    return heights


# The share of GHI that is not transposed.
#
# A forecast that is too dim in summer, or a "horizontal" sensor that leans, is made worse by a full transposition. The
# plant's scale hides that in the season of training, and the next season shows it.

_NEGLIGIBLE_SHARE = 0.2
# Most weather transposes well. For the rest, any share is as likely as another.
_SHARES = np.linspace(0, 1.5, 31)
_PRIOR = softmax(-_SHARES / 0.05) * (1 - tuned.POOR_WEATHER) + tuned.POOR_WEATHER / len(_SHARES)


def fit_flat_share(sample: Sample) -> float:
    """The share of GHI that is best left untransposed: its posterior mean, under a prior that favours none."""
    tilted, flat = (sample.scaled(sample.with_inputs(flat_share=share).run().power_kw) for share in (0.0, 1.0))
    regressor = flat - tilted
    error = sample.power_kw - tilted
    if regressor @ regressor < 1e-6 * tilted @ tilted:
        return 0.0
    estimate = regressor @ error / (regressor @ regressor)
    residual_variance = np.mean((error - estimate * regressor) ** 2) * tuned.DAYS_THAT_ERR_TOGETHER
    days = len(np.unique(sample.inputs.days))
    variance = residual_variance / days + (tuned.CHAIN_ERROR * tilted.mean()) ** 2
    posterior = softmax(np.log(_PRIOR) - (_SHARES - estimate) ** 2 * np.mean(regressor**2) / (2 * variance))
    share = min(posterior @ _SHARES, 1.0)
    # Over months the estimate also takes in the weather's seasonal bias, which the learners can tell apart.
    handed_over = tuned.weight_of_evidence(days, tuned.HANDOVER_DAYS) / 2
    return round(float(share * (1 - handed_over)), 2) if share > _NEGLIGIBLE_SHARE else 0.0


def misfit(sample: Sample) -> float:
    """The chain's RMSE [kW] at its best scale."""
    return float(np.sqrt(np.mean((sample.scaled(sample.run().power_kw) - sample.power_kw) ** 2)))
