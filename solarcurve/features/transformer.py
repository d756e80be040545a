"""The physics features as a scikit-learn transformer."""

import logging
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from solarcurve.data.checks.weather import TrainingWeather, check_weather
from solarcurve.data.inputs import weather_from_frame
from solarcurve.data.io.frames import as_pandas
from solarcurve.data.time.steps import Label, Timing
from solarcurve.errors import InputError
from solarcurve.features.builder import IN_KW, FeatureBuilder, sun_predictors
from solarcurve.features.context import CONTEXTS, Context
from solarcurve.physics.calibration.plant_fit import calibrate
from solarcurve.physics.system import System

_log = logging.getLogger(__name__)


class PhysicsFeatures(TransformerMixin, BaseEstimator):
    """Turn weather into the predictors of a hybrid power curve.

    The input is a DataFrame with standard names and units, and a zone-aware index or `time` column. The output has
    the same index. Every predictor is NaN in the dark, and all but the sun's position in daylight without irradiance.

    Parameters
    ----------
    site : dict
        The keys of the plant file's [site] table: `latitude` and `longitude` [degrees] at least.
    plant, chain : dict, optional
        The keys of [plant] and [chain]. Given measured power [kW] as `y`, `fit` calibrates what `plant` leaves out.
    label : {"instant", "start", "end", "center"}
        What a stamp marks.
    context : {"full", "past", "none"}
        Which rows of the same day a row's predictors may use.
    extra : tuple of str
        Further columns to hand on as predictors.

    Examples
    --------
    >>> features = PhysicsFeatures(site={"latitude": 52, "longitude": 5})
    >>> pipeline = make_pipeline(features, BoostingTrainer()).fit(weather, power_kw)
    """

    def __init__(
        self,
        site: dict[str, Any],
        plant: dict[str, Any] | None = None,
        chain: dict[str, str] | None = None,
        label: Label = "instant",
        context: Context = "full",
        extra: tuple[str, ...] = (),
    ) -> None:
        self.site = site
        self.plant = plant
        self.chain = chain
        self.label = label
        self.context = context
        self.extra = extra

    def fit(self, X: pd.DataFrame, y: ArrayLike | None = None) -> Self:
        """Calibrate the plant on the power `y` [kW], if given, and settle which predictors the weather `X` allows."""
        if self.context not in CONTEXTS:
            raise InputError(f"context must be one of {', '.join(CONTEXTS)}, but it is {self.context!r}.")
        tables = {"site": self.site, "plant": self.plant or {}, "chain": self.chain or {}}
        rows = weather_from_frame(as_pandas(X, "The weather"), self.label, None, extra=self.extra)
        weather, timing = rows.table.set_axis(rows.timing.starts(rows.table.index)), rows.timing
        system = System.parse(tables, type(self).__name__)
        builder = FeatureBuilder.for_weather(system, weather.columns, self.extra, self.context)
        if y is not None:
            calibration = calibrate(builder.system, weather, np.asarray(y, dtype=float), timing.duration)
            builder = replace(builder, system=calibration.system)
        names = tuple(IN_KW.get(name, name) for name in builder.build(weather, timing).names)
        self.builder_, self.timing_ = replace(builder, names=names), timing
        self.weather_ = TrainingWeather.of(system.site, rows, builder.inputs)
        return self

    def transform(self, X: pd.DataFrame) -> pd.DataFrame:
        """The predictors of the weather `X`, as float32."""
        check_is_fitted(self)
        frame = as_pandas(X, "The weather")
        rows = weather_from_frame(frame, self.label, None, self.timing_, self.builder_.inputs, self.extra)
        builder = self.builder_
        trained = getattr(self, "weather_", TrainingWeather())  # one that 0.1.0 fitted has none
        for note in (*rows.notes, *check_weather(builder.system.site, rows, builder.inputs, trained)):
            _log.warning(note)
        return rows.map_steps(self._predictors).set_axis(frame.index)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> np.ndarray:
        """The predictors' names."""
        check_is_fitted(self)
        return np.array(self.builder_.names, dtype=object)

    def _predictors(self, weather: pd.DataFrame, timing: Timing) -> pd.DataFrame:
        sky = self.builder_.observe_sky(self.builder_.select_inputs(weather), timing)
        predictors = self.builder_.build(weather, timing, sky)
        x = np.full((len(weather), len(predictors.names)), np.nan, np.float32)
        x[predictors.rows] = predictors.x
        # The sun's position tells these rows from the night, so that no later step takes them for zero.
        unlit = np.setdiff1d(np.flatnonzero(sky.sun.up), predictors.rows)
        for name, values in sun_predictors(sky.sun.solar_zenith[unlit], sky.sun.solar_azimuth[unlit]).items():
            if name in predictors.names:
                x[unlit, predictors.names.index(name)] = values
        if len(unlit):
            _log.warning(f"{len(unlit)} of {len(x)} rows are in daylight without irradiance, and lack most predictors.")
        return pd.DataFrame(x, weather.index, list(predictors.names))
