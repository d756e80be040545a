"""What can be checked of a curve in format 1, whose manifest has no checksum."""

import math
import warnings
from collections.abc import Collection
from contextlib import suppress
from typing import get_args

import pandas as pd

from solarcurve.data.units import DRIVERS
from solarcurve.errors import InputError
from solarcurve.models.curve import PowerCurve
from solarcurve.models.regressions import METHODS, RegressionCurve
from solarcurve.models.storage import State
from solarcurve.models.train_settings import TrainSettings

_TARGETS = ("k_pv", "correction", "power")


def check_consistency(curve: PowerCurve | RegressionCurve, state: State) -> None:
    """Raise a ValueError, or whatever predicting raises, if the state is none that a job could have saved."""
    _require(isinstance(curve.name, str), "the name is no text")
    _require(isinstance(curve.record, dict), "the record of its training is no table")
    _require(list(curve.inputs) == state["inputs"], "its two lists of inputs differ")
    if isinstance(curve, RegressionCurve):
        _check_regression(curve)
    else:
        _check_power_curve(curve, state)
        _predict_one_day(curve)


def _check_regression(curve: RegressionCurve) -> None:
    temperature = METHODS[curve.fit.method]
    _require(curve.kw_per_unit in (0.001, 1, 1000), "kw_per_unit is that of no unit")
    _require(set(curve.inputs) == {"poa_global", temperature} - {None}, "the inputs are not the method's")
    _require((temperature is None) == (curve.fit.mean_temperature is None), "the fit is not the method's")
    low, high = curve.fit.irradiance_range
    _require(0 <= low <= high, "the range of irradiance is none")
    _require(math.isfinite(curve.fit.predict([high]).item()), "the coefficients give no power")


def _check_power_curve(curve: PowerCurve, state: State) -> None:
    contexts = get_args(TrainSettings.model_fields["context"].annotation)
    _require(state["context"] in contexts, f"the context {state['context']!r} is unknown")
    _require(isinstance(state["ghi_is_tilted"], bool), "ghi_is_tilted is neither true nor false")
    _require(curve.timing.step > pd.Timedelta(0), "the step is not above 0")
    for part in filter(None, (state["blend"], state["quantiles"])):
        _require(part["ceiling_kw"] is None or part["ceiling_kw"] > 0, "the highest power is not above 0")
    for component in state["blend"]["members"]:
        _require(component.get("target", "k_pv") in _TARGETS, "a learner's target is unknown")
    _check_weights(curve.blend.weights, "blend")
    _require(list(curve.levels) == state["levels"], "its two lists of quantile levels differ")
    _require(all(0 < level < 1 for level in curve.levels), "a quantile level is not between 0 and 1")
    if curve.quantiles:
        _check_weights(curve.quantiles.weights.values(), "quantile methods")
        _require(abs(curve.quantiles.day_correlation) <= 1, "day_correlation is no correlation")


def _check_weights(weights: Collection[float], owner: str) -> None:
    are_shares = math.isclose(sum(weights), 1, abs_tol=1e-6) and min(weights) >= 0
    _require(are_shares, f"the weights of the {owner} are not shares that add up to 1")


def _predict_one_day(curve: PowerCurve) -> None:
    """Parts that do not fit each other fail here, and not later with a traceback."""
    noon = pd.Timestamp("2024-03-20 12:00Z") - pd.Timedelta(hours=round(curve.system.site.longitude / 15))
    starts = pd.date_range(noon, periods=3, freq=curve.timing.step)
    weather = pd.DataFrame(
        {name: 50.0 if name in (*DRIVERS, "dni", "dhi") else math.nan for name in curve.inputs}, starts
    )
    with suppress(InputError), warnings.catch_warnings(action="ignore"):  # a sound curve may need other weather
        curve.predict_table(weather, curve.timing)


def _require(holds: bool, fault: str) -> None:
    if not holds:
        raise ValueError(fault)
