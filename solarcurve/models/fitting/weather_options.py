"""Ways to make more of the weather. Each offers a changed builder if the data allows it, and says what it does."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from solarcurve import tuned
from solarcurve.features.builder import FeatureBuilder
from solarcurve.features.ensembles import MOST_PROVIDERS, member_columns
from solarcurve.features.forecast_correction import fit_correction, forecast_terms
from solarcurve.features.training_set import CheckedData, TrainingSet
from solarcurve.models.fitting.weights import blend_weights
from solarcurve.physics.stages.clear_sky import AIR_COLUMNS

_NEIGHBOUR = re.compile(r"^ghi_|_(north|east|south|west)$")
_ALIKE = 0.8  # the least correlation of a neighbour's light with the plant's


@dataclass(frozen=True)
class WeatherOption:
    offer: Callable[[CheckedData, FeatureBuilder, TrainingSet], FeatureBuilder | None]
    margin: float  # the share of the error that it must save
    if_taken: str
    if_not: str = ""  # where the user gave a column for it


def _tilted_sensor(checked: CheckedData, builder: FeatureBuilder, training: TrainingSet) -> FeatureBuilder | None:
    is_found = "poa_global" not in checked.weather and any(
        it.kind == "tilted_sensor" for it in checked.quality.findings
    )
    return replace(builder, ghi_is_tilted=True) if is_found else None


def _own_air(checked: CheckedData, builder: FeatureBuilder, training: TrainingSet) -> FeatureBuilder | None:
    air = [name for name in AIR_COLUMNS if name in checked.weather and name not in builder.extra]
    if not air or builder.system.has("chain.clear_sky|ghi_clear", builder.inputs):
        return None
    return replace(
        builder, system=builder.system.with_models(clear_sky="rest2_columns"), inputs=(*builder.inputs, *air)
    )


def _weighed_providers(checked: CheckedData, builder: FeatureBuilder, training: TrainingSet) -> FeatureBuilder | None:
    """Each member goes through the chain, and they are weighed as a blend's components are."""
    names = member_columns(checked.weather.columns).get("ghi", [])
    if not 2 <= len(names) <= MOST_PROVIDERS or builder.ghi_is_tilted:
        return None
    rows, chain = training.predictors.rows, training.builder
    weather = checked.weather.drop(columns=["dni", "dhi"], errors="ignore")
    own = {name: weather.assign(ghi=weather[name].fillna(weather["ghi"])) for name in names}
    power_kw = pd.DataFrame(
        {name: chain.run_chain(it, checked.timing)["power_kw"].iloc[rows] for name, it in own.items()}
    )
    scaled = power_kw * training.power_kw.sum() / power_kw.sum().clip(1e-9)
    weights = dict.fromkeys(names, 0.0) | blend_weights(scaled, training.power_kw, len(training.dates), "rmse")
    return replace(builder, ghi_steps=replace(builder.ghi_steps, provider_weights=weights))


def _corrected_forecast(checked: CheckedData, builder: FeatureBuilder, training: TrainingSet) -> FeatureBuilder | None:
    if checked.ghi_measured is None or "ghi" not in builder.chain_columns:
        return None
    timing, sky = checked.timing, builder.observe_sky(checked.weather, checked.timing)
    ghi = builder.chain_input(checked.weather, timing, sky)["ghi"].to_numpy()
    terms = forecast_terms(ghi, sky, builder.context, timing.step.total_seconds(), builder.system.site.longitude)
    slopes = fit_correction(ghi, checked.ghi_measured, *terms, sky)
    return None if slopes is None else replace(builder, ghi_steps=replace(builder.ghi_steps, slopes=slopes))


def _neighbours(checked: CheckedData, builder: FeatureBuilder, training: TrainingSet) -> FeatureBuilder | None:
    named = [name for name in builder.extra if _NEIGHBOUR.search(name) and name in checked.weather]
    if not named or "ghi" not in builder.chain_columns:
        return None
    ghi, others = checked.weather["ghi"], checked.weather[named]
    with np.errstate(all="ignore"):
        is_light = (others.corrwith(ghi) > _ALIKE) & (others.mean() / ghi.mean()).between(0.5, 2)
    return replace(builder, neighbours=tuple(is_light.index[is_light])) if is_light.any() else None


WEATHER_OPTIONS = (
    WeatherOption(
        _tilted_sensor,
        tuned.OPTION_MARGIN,
        "The ghi column validates better as a sensor in the array's plane, and is used as one.",
    ),
    WeatherOption(
        _own_air,
        tuned.WEATHER_MARGIN,
        "The clear sky is REST2's, with the weather's aerosol and water, since that validates better.",
        "A clear sky from the weather's aerosol and water validates no better, so those columns are not read.",
    ),
    WeatherOption(
        _weighed_providers,
        tuned.WEATHER_MARGIN,
        "The members of ghi validate better with weights of their own. Always give them in the same order.",
    ),
    WeatherOption(
        _corrected_forecast,
        tuned.WEATHER_MARGIN,
        "The forecast of ghi is corrected against ghi_measured before the chain, since that validates better.",
        "Correcting the forecast against ghi_measured validates no better, so that column is not used.",
    ),
    WeatherOption(_neighbours, 0.0, "The light at neighbouring points is used as a clear-sky index too."),
)
