"""What a prediction should be read with: gaps in its weather, and what the curve cannot know."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from solarcurve.data.measured import Intervals
from solarcurve.features.builder import FeatureBuilder
from solarcurve.features.ensembles import ENSEMBLES, member_columns
from solarcurve.features.snow_signs import DAYS_BEFORE, reports_snow
from solarcurve.models.recent.matching import Matched
from solarcurve.models.seasons import spell_months
from solarcurve.wording import count

_STALE = pd.Timedelta(days=17)  # no weather forecast reaches this far beyond fresh measurements
UNCALIBRATED = (
    "The quantiles are uncalibrated. They show only how far model chains disagree, and leave out the weather's error "
    "and the plant's own, so they are far too narrow. Train on measured power for a band that covers."
)


def describe_gaps(builder: FeatureBuilder, table: pd.DataFrame, predicted: pd.DataFrame) -> Iterator[str]:
    power_kw = predicted["power_kw"].to_numpy()
    if unknown := int(np.isnan(power_kw).sum()):
        yield f"{unknown} of {len(table)} rows are in daylight without irradiance; their power is empty."
    producing = table[power_kw > 0]
    known = dict(zip(table, pd.notna(producing.to_numpy()).sum(axis=0), strict=True))
    for name in builder.inputs:
        if lacking := len(producing) - known.get(name, 0):
            yield f"{lacking} of {len(table)} rows lack {name}, and were predicted without it."
    if builder.ghi_steps.provider_weights and builder.ghi_steps.lacks_providers(table) and len(producing):
        weighed = len(builder.ghi_steps.provider_weights)
        yield f"The curve weighs {weighed} providers of ghi, but got another number, and took their plain mean."
    if any(ENSEMBLES[name].varies_weather for name in builder.ensembles) and len(producing):
        members = [column for columns in member_columns(table.columns).values() for column in columns]
        if not members:
            yield "The weather has no ensemble members, so the curve did without them."
        elif lacking := producing[members].isna().any(axis=1).sum():
            yield f"{lacking} sunlit rows lack some ensemble members, so their quantiles may be too narrow."


def describe_limits(
    builder: FeatureBuilder, record: Mapping[str, Any], table: pd.DataFrame, predicted: pd.DataFrame
) -> Iterator[str]:
    """Notes that inform, and that no weather of these days could have avoided."""
    if not len(table):
        return
    for stage, name in builder.models_with_memory.items():
        yield (
            f'The {stage} model "{name}" builds up over days, and takes the modules as clean on '
            f"{table.index.min():%Y-%m-%d}. If they were not, begin the weather on a day when they were."
        )
    if (lacking := int(predicted["lacks_days_before"].sum())) and builder.context != "none":
        yield (
            f"Snow was predicted without the days before on {count(lacking, 'wintry row')}, so snow that fell earlier "
            f"may be missed. Begin the weather {DAYS_BEFORE} days sooner."
        )
    if record.get("knows_snow") is False and "snow" not in builder.models_with_memory and reports_snow(table).any():
        yield "The weather has snow, but the history had too little to learn from, so the modules are taken as clear."
    months = set(table.index.month[predicted["is_unseen"].to_numpy() > 0])
    if unseen := sorted(months.intersection(record.get("unseen_months", ()))):
        yield f"The curve has not seen {spell_months(unseen)}, and is less sure there. Retrain it as the year goes on."


def describe_recent(matched: Matched, predicted: pd.DataFrame, times: Intervals) -> Iterator[str]:
    """Doubts about a prediction that was to use recent power."""
    is_sunlit = predicted["clear_kw"].to_numpy() > 0
    if is_sunlit.any() and predicted["persistence_kw"].isna().all():
        yield (
            "No measurement could be used, so this is the curve alone. Give power from daylight hours that the weather "
            "covers too, and that lie a lead or more before the rows to predict."
        )
    elif is_sunlit.any() and times.ends[is_sunlit].max() - matched.times.ends[-1] > _STALE.total_seconds():
        last = pd.Timestamp(matched.times.ends[-1], unit="s")
        yield f"The measurements end on {last:%Y-%m-%d}, so the last rows are all but the curve alone. Give newer ones."
