"""What an evaluation scores: saved curves, and other people's predictions in a column of the data."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from os import PathLike

import numpy as np
import pandas as pd

from solarcurve.data.dataset import Dataset
from solarcurve.data.preparation.grid import put_on_grid
from solarcurve.data.preparation.series import make_series
from solarcurve.data.readers.files import read_rows
from solarcurve.data.readers.frames import frame_rows
from solarcurve.data.rows import Rows
from solarcurve.data.source import Source
from solarcurve.data.tables.archives import find_files
from solarcurve.data.timeline.spacing import ticks
from solarcurve.errors import InputError, option, suggest
from solarcurve.models.curve import PowerCurve
from solarcurve.models.regression_curve import RegressionCurve
from solarcurve.models.scoring.comparison import TAKEN_NAMES, Comparison, as_dates
from solarcurve.physics.system import Site
from solarcurve.pipelines.loading import load
from solarcurve.pipelines.plant_data import PlantData

Curve = PowerCurve | RegressionCurve
Model = str | PathLike[str] | Curve
_SAME_SITE_DEGREES = 0.1
_PLAUSIBLE_FACTOR = 20


@dataclass(frozen=True)
class ScoredModel:
    curve: Curve
    origin: str | None  # the folder or URI; None for a curve that was handed over in memory

    def predict(self, name: str, dataset: Dataset, window: slice) -> pd.DataFrame:
        """A power curve's table in full, on the rows of `window`. The days before it tell of snow."""
        curve = self.curve
        try:
            if isinstance(curve, RegressionCurve):
                return curve.predict_table(dataset.table.iloc[window], dataset.timing)
            first = curve.builder.lead_in(dataset.table.index, window.start)
            in_full = curve.predict_in_full(dataset.table.iloc[first : window.stop], dataset.timing)
            return in_full.iloc[window.start - first :]
        except InputError as error:
            raise InputError(f"“{name}”: {error}") from None

    def describe(self) -> str:
        first, last = (self.curve.record.get(key) for key in ("trained_from", "trained_until"))
        parts = [self.origin, self.curve.record.get("pick"), first and last and f"trained {first[:10]} to {last[:10]}"]
        return ", ".join(filter(None, parts))

    def doubts(self, name: str, comparison: Comparison, dataset: Dataset, site: Site) -> Iterator[str]:
        yield from self._overlap(name, comparison)
        if not isinstance(self.curve, PowerCurve):
            return
        own = self.curve.system.site
        apart = abs(own.latitude - site.latitude), abs((own.longitude - site.longitude + 180) % 360 - 180)
        if max(apart) > _SAME_SITE_DEGREES:
            yield (
                f"“{name}” was made for a site at {own.latitude:g}, {own.longitude:g}, but this plant is at "
                f"{site.latitude:g}, {site.longitude:g}. It follows the sun of its own site."
            )
        if absent := [column for column in self.curve.inputs if column not in dataset.table]:
            yield f"“{name}” was trained with {', '.join(absent)}, which this data lacks, and had to do without."

    def _overlap(self, name: str, comparison: Comparison) -> Iterator[str]:
        first, last = (self.curve.record.get(key) for key in ("trained_from", "trained_until"))
        if not (first and last):
            if isinstance(self.curve, RegressionCurve):
                yield f"“{name}” does not record its training period. If it was fitted on these rows, it is flattered."
            return
        starts = comparison.rows.index
        seen = comparison.scored & (starts >= pd.Timestamp(first)) & (starts < pd.Timestamp(last))
        if not seen.any():
            return
        after = comparison.days[seen].max() + 1
        has_later = (comparison.days[comparison.scored] >= after).any()
        yield (
            f"“{name}” was trained on the period of {seen.sum():,} of the {comparison.scored.sum():,} scored rows, so "
            f"its scores are flattered. Score {f'from {as_dates(np.array(after))} on' if has_later else 'newer data'} "
            "for a fair result."
        )


def name_models(models: Sequence[Model], columns: Sequence[str]) -> tuple[dict[str, ScoredModel], dict[str, str]]:
    """Load the models, and give them and the columns names that differ: a curve's own, or else its origin."""
    loaded = [ScoredModel(it, None) if isinstance(it, Curve) else ScoredModel(load(it), str(it)) for it in models]
    own_names = [model.curve.name for model in loaded]
    wanted = [it.origin if it.origin and own_names.count(it.curve.name) > 1 else it.curve.name for it in loaded]
    taken = [*TAKEN_NAMES]
    for name in (*wanted, *columns):
        choices = (name, *(f"{name} ({number})" for number in range(2, len(taken) + 2)))
        taken.append(next(choice for choice in choices if choice not in taken))
    names = taken[len(TAKEN_NAMES) :]
    return dict(zip(names, loaded, strict=False)), dict(zip(names[len(loaded) :], columns, strict=True))


def read_predictions(history: PlantData, column: str, unit: str | None) -> np.ndarray:
    """The column in kW on the history's rows. It is in the file that lists it under `extra`, else in the power's.

    Without a `unit` it has that of the measured power.
    """
    sources, dataset = history.dataset.sources, history.dataset
    meters = [source for source in sources if "power" in source.columns]
    holders = [source for source in sources if column in source.extra] or meters
    if not holders:
        raise InputError(f'{history.plant_file.origin}: add extra = ["{column}"] to the [[data]] table of its file.')
    power_kw = pd.Series(np.nan, dataset.table.index)
    for holder in holders:
        meter = next((source for source in (holder, *meters) if "power" in source.columns), None)
        mapping = {"column": column, "unit": unit or (meter.columns["power"].unit if meter else None)}
        keys = holder.model_dump(exclude_unset=True) | {"columns": {"power": mapping}, "extra": ()}
        source = Source.parse(keys, f'The prediction column "{column}"')
        try:
            [series] = make_series(_read_column(history, source, column))
        except InputError as error:
            # The reader would send the user to the plant file's `unit`, which is that of the measured power.
            raise InputError(re.sub(r'unit = "(\w+)"', option("column_unit", r"\1"), str(error))) from None
        on_grid = put_on_grid(series, []).resampled(ticks(dataset.table.index), dataset.timing)
        power_kw = power_kw.fillna(on_grid["power_kw"])
    _require_same_scale(power_kw, dataset.table["power_kw"], column)
    return power_kw.to_numpy()


def _read_column(history: PlantData, source: Source, column: str) -> Rows:
    if (frame := history.frame) is None:
        return read_rows(source, find_files(source.path, history.plant_file.folder))
    if column not in frame:
        raise InputError(f'The data has no column "{column}". {suggest(column, frame.columns)}')
    return frame_rows(frame.assign(power_kw=frame[column]), source, f'The predictions "{column}"')


def _require_same_scale(predicted: pd.Series, measured: pd.Series, column: str) -> None:
    peak, measured_peak = predicted.quantile(0.99), measured.quantile(0.99)
    if peak > 0 and measured_peak > 0 and not 1 / _PLAUSIBLE_FACTOR < peak / measured_peak < _PLAUSIBLE_FACTOR:
        raise InputError(
            f'The prediction column "{column}" peaks near {peak:.3g} kW, but the measured power near '
            f"{measured_peak:.3g} kW. Give the column's unit with {option('column_unit')}: W, kW, MW, Wh, kWh or MWh."
        )
