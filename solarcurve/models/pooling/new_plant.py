"""A curve for a plant that has no history yet, from what its fleet has learned."""

from dataclasses import replace

import numpy as np

from solarcurve import tuned
from solarcurve.data.dataset import Dataset, WeatherRows
from solarcurve.data.screening.weather_checks import TrainingWeather
from solarcurve.errors import InputError
from solarcurve.features.builder import FeatureBuilder
from solarcurve.models.components import Blend
from solarcurve.models.curve import PowerCurve
from solarcurve.models.pooling.shared_model import SharedModel
from solarcurve.models.quantiles.conformal import CONDITIONS
from solarcurve.models.quantiles.knots import KNOTS
from solarcurve.models.quantiles.quantile_model import QuantileModel
from solarcurve.models.train_settings import TrainSettings
from solarcurve.physics.mounting import usual_orientation
from solarcurve.physics.system import System
from solarcurve.version import __version__


def borrow_curve(
    name: str, dataset: Dataset, system: System, settings: TrainSettings, shared: SharedModel
) -> PowerCurve:
    """Only the layout and the range of the weather are taken from `dataset`. The record says what was assumed."""
    plant, stage = system.plant, shared.latest
    if not (capacity_kw := plant.total_dc_kw):
        raise InputError(f'"{name}" has too little power to fit its size from. Declare dc_capacity_kw under [plant].')
    assumed = {key: usual_orientation(system.site)[key] for key in (() if plant.arrays else plant.missing_orientation)}
    assumed |= {} if "output_factor" in plant.model_fields_set else {"output_factor": stage.output_factor}
    weather, timing = dataset.weather.dropna(axis=1, how="all"), dataset.timing
    builder = FeatureBuilder.for_weather(system.with_plant(**assumed), weather.columns, dataset.extra, settings.context)
    known = replace(builder, forecasts=builder.extra).build(weather, timing).names
    builder = replace(builder, names=tuple(name for name in stage.component.names if name in known))

    ceiling_kw, quantiles = plant.total_ac_kw or tuned.HIGHEST_OUTPUT * capacity_kw, None
    if settings.quantiles:
        method = {"dressing": 1.0}, {"dressing": stage.dressing}, np.zeros((len(CONDITIONS), len(KNOTS)))
        quantiles = QuantileModel(settings.quantiles, *method, tuned.USUAL_DAY_CORRELATION, ceiling_kw)
    rows = WeatherRows(weather.set_axis(timing.stamps(weather.index)), timing)
    record = {"pick": "shared", **stage.period, "fitted": assumed, "version": __version__}
    return PowerCurve(
        name=name,
        builder=builder,
        timing=dataset.weather_timing,
        sources=dataset.weather_sources,
        blend=Blend((stage.component,), (1.0,), ceiling_kw),
        quantiles=quantiles,
        record=record,
        training_weather=TrainingWeather.of(system.site, rows, builder.inputs),
    )
