"""The power curve: the whole path from weather to kW. Training, `predict` and the MLflow model all run it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from datetime import timedelta
from functools import reduce
from operator import add
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from solarcurve.data.checks.units import ColumnStatistics
from solarcurve.data.checks.weather import TrainingWeather, check_stamps, check_weather, warn_or_refuse
from solarcurve.data.dataset import WeatherRows
from solarcurve.data.inputs import Intervals, weather_from_frame
from solarcurve.data.io.frames import as_pandas
from solarcurve.data.source import Source
from solarcurve.data.time.steps import SECOND, Timing, ticks
from solarcurve.errors import InputError
from solarcurve.features.builder import FeatureBuilder
from solarcurve.features.context import DAYS_BEFORE, SnowReader, reports_snow
from solarcurve.features.forecasts import ENSEMBLES, GhiSteps, member_columns
from solarcurve.features.predictors import GapFiller, Predictors
from solarcurve.formatting import count
from solarcurve.models.blend import Blend, ChainComponent
from solarcurve.models.performance_index import PerformanceIndex, spell_months
from solarcurve.models.quantiles.calibration import KNOT_COLUMNS, KNOTS, bounded, variance
from solarcurve.models.quantiles.model import QuantileModel, mix, plant_zone, sum_days
from solarcurve.models.recent_power import NEEDS_RETRAINING, Matched, Recent, RecentPower, parse_lead
from solarcurve.models.scoring.metrics import k_pv_of, quantile_name
from solarcurve.models.snow import SnowLoss
from solarcurve.models.storage import State, write_model
from solarcurve.physics.system import System
from solarcurve.version import __version__

if TYPE_CHECKING:
    from solarcurve.reports.curves import Axes


# What a prediction should be read with: gaps in its weather, and what the curve cannot know.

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


DETAILS = ("clear_sky_kw", "k_pv", "physics_kw", "learners_kw", "performance_index_kw", "snow_kw", "recent_power_kw")
# The power after each step of a prediction. The last five of DETAILS are the first of these, and their differences.
_STEPS = ("physics_kw", "blend_kw", "snow_free_kw", "without_recent_kw", "power_kw")


def itemise(in_full: pd.DataFrame) -> pd.DataFrame:
    """The columns of DETAILS, from the table of `PowerCurve.predict_in_full`."""
    clear_kw, power_kw = in_full["clear_sky_kw"].to_numpy(), in_full["power_kw"].to_numpy()
    parts = np.diff(in_full[list(_STEPS)].to_numpy(float), axis=1, prepend=0.0)
    return pd.DataFrame(np.column_stack([clear_kw, k_pv_of(power_kw, clear_kw), parts]), in_full.index, DETAILS)


def sum_details(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """The columns of DETAILS for several plants together, from their predictions on one index."""
    total = reduce(add, (table[["power_kw", *DETAILS]] for table in tables))
    return total.assign(k_pv=k_pv_of(total["power_kw"].to_numpy(), total["clear_sky_kw"].to_numpy()))[list(DETAILS)]


@dataclass(frozen=True)
class Composed:
    """Power and its distribution on sunlit rows.

    The columns are `power_kw`, `snow_free_kw`, `clear_kw`, the `index_variance`, the share of the quantiles' variance
    that is `lasting` through the day, and two marks: `is_unseen` for a season that the history lacks, and
    `lacks_days_before` where snow was predicted without those.
    """

    columns: dict[str, np.ndarray]
    at_knots: np.ndarray | None

    def with_columns(self, **columns: np.ndarray) -> Self:
        return replace(self, columns=self.columns | columns)

    def on_all_rows(self, predictors: Predictors) -> pd.DataFrame:
        """A table by interval start, with any quantiles in KNOT_COLUMNS."""
        quantiles = {} if self.at_knots is None else dict(zip(KNOT_COLUMNS, self.at_knots.T, strict=True))
        columns = self.columns | quantiles
        return predictors.on_all_rows(np.column_stack(list(columns.values())), columns)


@dataclass(frozen=True)
class CurveRun:
    """A prediction, beside what the learners gave for its sunlit rows by themselves."""

    table: pd.DataFrame  # the columns of `Composed`, `clear_sky_kw` and the power after each step, on all rows
    blend_kw: np.ndarray
    by_method: dict[str, np.ndarray]  # kW, rows by knots


@dataclass(frozen=True, eq=False, repr=False)
class PowerCurve:
    """A plant's power as a function of its weather. `train` and `load` make one.

    Attributes
    ----------
    name : str
        The plant's name.
    inputs : tuple of str
        The weather columns that it reads.
    levels : tuple of float
        The quantile levels that it predicts.
    record : dict
        Where it came from, and how it scored.
    """

    KIND: ClassVar[str] = "power_curve"

    name: str
    builder: FeatureBuilder
    timing: Timing  # of the weather in training
    sources: tuple[Source, ...]  # how that weather was laid out
    blend: Blend
    quantiles: QuantileModel | None = None
    record: dict[str, Any] = field(default_factory=dict)
    training_weather: TrainingWeather = field(default_factory=TrainingWeather)
    index: PerformanceIndex | None = None
    snow: SnowLoss | None = None
    recent: RecentPower | None = None

    @classmethod
    def from_physics(
        cls,
        name: str,
        system: System,
        inputs: Sequence[str],
        timing: Timing,
        sources: Sequence[Source],
        levels: tuple[float, ...] = (),
    ) -> Self:
        """The model chain alone, for a plant without history. Quantiles come from the chain ensemble."""
        builder = FeatureBuilder(system, tuple(inputs), context="none", names=())
        blend, quantiles = Blend((ChainComponent(),), (1.0,), system.plant.total_ac_kw), None
        record: State = {"pick": "physics", "trained_from": None, "trained_until": None, "version": __version__}
        if levels:
            ceiling_kw = blend.ceiling_kw or 2 * (system.plant.total_dc_kw or 0) * system.plant.output_factor
            builder, quantiles = builder.with_ensembles(["chains"], 0), QuantileModel.from_chains(levels, ceiling_kw)
            record["quantiles"] = "uncalibrated"
        return cls(name, builder, timing, tuple(sources), blend, quantiles, record)

    def __repr__(self) -> str:
        return f"PowerCurve({self.name!r}, pick={self.record.get('pick')!r}, inputs={self.inputs})"

    def _repr_html_(self) -> str:
        from solarcurve.reports.curves import describe_power_curve

        return describe_power_curve(self)

    @property
    def system(self) -> System:
        return self.builder.system

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.builder.inputs

    @property
    def levels(self) -> tuple[float, ...]:
        return self.quantiles.levels if self.quantiles else ()

    def without_snow(self) -> Self:
        """The same curve for modules that are always clear, against which the loss to snow can be measured."""
        builder = replace(self.builder, system=self.system.with_models(snow="none"), reads_snow=False)
        record = {key: value for key, value in self.record.items() if key != "knows_snow"} | {"without_snow": True}
        return replace(self, builder=builder, snow=None, record=record)

    def predict(
        self,
        weather: pd.DataFrame,
        label: str | None = None,
        step: str | timedelta | None = None,
        *,
        strict: bool = False,
        measured: pd.Series | None = None,
        lead: str | timedelta | None = None,
        details: bool = False,
    ) -> pd.DataFrame:
        """Predict the plant's power.

        Parameters
        ----------
        weather : pandas.DataFrame
            The curve's `inputs` in standard units, with a zone-aware index or `time` column. Only the irradiance
            [W/m²] is required, and other columns are ignored. Ensemble members are columns such as `ghi@1`.
        label : {"start", "end", "center", "instant"}, optional
            What a stamp marks. Default: what it marked in training.
        step : str or datetime.timedelta, optional
            How long a row lasts, such as "1h". Default: as the stamps show.
        strict : bool
            Raise `InputError` in place of a warning, if the weather's clock, units or range look wrong, or if it
            lacks an input in daylight. Likewise if no measurement can be used.
        measured : pandas.Series, optional
            The plant's recent power [kW], with a zone-aware index. `weather` must cover its time too. Its stamps mark
            what `label` says, or else what those of the power did in training.
        lead : str or datetime.timedelta, optional
            A row uses only measurements that are stamped at least this long before it. Default: one step.
        details : bool
            Add `clear_sky_kw`, `k_pv`, and five parts that sum to `power_kw`: the chain's `physics_kw`, and what was
            then added as `learners_kw`, `performance_index_kw`, `snow_kw` and `recent_power_kw`.

        Returns
        -------
        pandas.DataFrame
            `power_kw`, and a column such as `q0.05` [kW] for each level, on the index of `weather`. Rows in the dark
            are 0, and rows in daylight without irradiance are NaN.

        Examples
        --------
        >>> noon = pd.to_datetime(["2024-06-21 12:00+02:00"])
        >>> curve.predict(pd.DataFrame({"ghi": [710], "temp_air": [21]}, noon))
        """
        frame, recent = as_pandas(weather, "The weather"), self.read_recent(measured, lead, label)
        rows = self._prepare(frame, label, step)
        return self.predict_weather(rows, strict, (), recent, details).set_axis(frame.index)

    def daily_energy(
        self,
        weather: pd.DataFrame,
        label: str | None = None,
        step: str | timedelta | None = None,
        *,
        strict: bool = False,
        measured: pd.Series | None = None,
        lead: str | timedelta | None = None,
    ) -> pd.DataFrame:
        """Predict each day's energy.

        Parameters
        ----------
        weather, label, step, strict, measured, lead
            As for `predict`.

        Returns
        -------
        pandas.DataFrame
            `energy_kwh` by the plant's date, and the quantiles of a day's energy [kWh], which are not the sums of
            those of its rows. A day with daylight left out is NaN.
        """
        rows = self._prepare(as_pandas(weather, "The weather"), label, step)
        return self.predict_days(rows, strict, (), self.read_recent(measured, lead, label))

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the power [kW] against the irradiance on the modules [W/m²]. This needs Matplotlib.

        The dots are the curve's predictions, without snow, for made-up clear and cloudy days in the seasons that it
        was trained on. They scatter because the sun's position counts too.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. Default: a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from solarcurve.reports.curves import plot_power_curve

        return plot_power_curve(self, ax)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write the curve to a folder that `solarcurve.load` opens. An earlier curve there is replaced."""
        write_model(folder, self.KIND, self.to_state())

    def to_state(self) -> State:
        builder = self.builder
        # Naming every stage's model keeps the curve as it is, should a default ever change.
        system = self.system.with_models(**self.system.model_names(builder.chain_columns))
        return {
            "name": self.name,
            "record": self.record,
            "system": system.model_dump(mode="json"),
            "mapped": system.site.mapped._asdict(),
            "inputs": self.inputs,
            "levels": self.levels,
            "extra": builder.extra,
            "forecasts": builder.forecasts,
            "clear_power_floor": builder.clear_power_floor,
            "dimmest_light": builder.dimmest_light,
            "context": builder.context,
            "ghi_is_tilted": builder.ghi_is_tilted,
            "timing": {"label": self.timing.label, "step_seconds": self.timing.step.total_seconds()},
            "sources": [source.model_dump(mode="json") for source in self.sources],
            "predictors": builder.names,
            "filler": vars(builder.filler) if builder.filler else None,
            "training_weather": asdict(self.training_weather),
            "ensembles": builder.ensembles,
            "ghi_steps": vars(builder.ghi_steps),
            "neighbours": builder.neighbours,
            "snow_reader": vars(builder.snow_reader),
            "blend": self.blend.to_state(),
            "quantiles": self.quantiles.to_state() if self.quantiles else None,
            "index": self.index and vars(self.index),
            "snow": self.snow and vars(self.snow),
            "recent": self.recent.to_state() if self.recent else None,
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        origin = f'The saved curve "{state["name"]}"'
        system = System.parse(state["system"], origin)
        builder = FeatureBuilder(
            system=system.replace(site=system.site.with_mapped(**state["mapped"])) if "mapped" in state else system,
            inputs=tuple(state["inputs"]),
            extra=tuple(state["extra"]),
            forecasts=tuple(state["forecasts"]),
            clear_power_floor=state["clear_power_floor"],
            dimmest_light=state["dimmest_light"],
            context=state["context"],
            ghi_is_tilted=state["ghi_is_tilted"],
            names=tuple(state["predictors"]),
            filler=GapFiller(**state["filler"]) if state["filler"] else None,
            ensembles=state["ensembles"],
            ghi_steps=GhiSteps(**state.get("ghi_steps", {})),
            snow_reader=SnowReader(**state["snow_reader"]),
            neighbours=tuple(state.get("neighbours", ())),
            reads_snow=state["snow"] is not None,
        )
        remembered = state.get("training_weather")
        return cls(
            name=state["name"],
            builder=builder,
            timing=Timing(state["timing"]["label"], pd.Timedelta(seconds=state["timing"]["step_seconds"])),
            sources=tuple(Source.parse(source, origin) for source in state["sources"]),
            blend=Blend.from_state(state["blend"]),
            quantiles=QuantileModel.from_state(state["quantiles"]) if state["quantiles"] else None,
            record=state["record"],
            training_weather=TrainingWeather.from_state(remembered) if remembered else _recall_weather(builder),
            index=PerformanceIndex(**state["index"]) if state["index"] else None,
            snow=SnowLoss(**state["snow"]) if state["snow"] else None,
            recent=RecentPower.from_state(state["recent"], origin) if state.get("recent") else None,
        )

    def with_record(self, **entries: Any) -> Self:
        return replace(self, record=self.record | entries)

    def read_recent(self, measured: Any, lead: str | timedelta | None, label: str | None = None) -> Recent | None:
        """From a file's path, or a Series."""
        duration = parse_lead(lead, measured is not None)
        if measured is None:
            return None
        if self.recent is None:
            raise InputError(NEEDS_RETRAINING.format(self.name))
        meter, is_path = self.recent.meter, isinstance(measured, str | PathLike)
        return Recent(meter.read_file(Path(measured)) if is_path else meter.read_series(measured, label), duration)

    def predict_weather(
        self,
        rows: WeatherRows,
        strict: bool = False,
        files: Sequence[Source] = (),
        recent: Recent | None = None,
        details: bool = False,
    ) -> pd.DataFrame:
        """Power on the rows' own stamps, once they are checked. `files` say how they were read, if from files."""
        return self.at_levels(self.predict_checked(rows, strict, files, recent), details).set_axis(rows.table.index)

    def predict_days(
        self, rows: WeatherRows, strict: bool = False, files: Sequence[Source] = (), recent: Recent | None = None
    ) -> pd.DataFrame:
        energy = self.sum_days(rows, self.predict_checked(rows, strict, files, recent))
        if partial := energy["energy_kwh"].isna().sum():
            doubt = f"{partial} of {len(energy)} days lack irradiance for part of the daylight; they are empty."
            warn_or_refuse([doubt], [], strict)
        return energy

    def predict_checked(
        self, rows: WeatherRows, strict: bool = False, files: Sequence[Source] = (), recent: Recent | None = None
    ) -> pd.DataFrame:
        """The table of `predict_in_full` with any recent power, and each warning given once."""
        if recent and self.record.get("without_snow"):
            raise InputError("Measurements show the snow that is to be left out. Ask for only one of the two.")
        predicted = rows.map_steps(self.predict_in_full)
        doubts = [*self.check_weather(rows, files), *describe_gaps(self.builder, rows.table, predicted)]
        doubts += check_stamps(self.system.site, rows, self.inputs)
        notes = [*rows.notes, *describe_limits(self.builder, self.record, rows.table, predicted)]
        if self.quantiles and not self.quantiles.is_calibrated:
            notes.append(UNCALIBRATED)
        if recent and self.recent:
            times = Intervals.of(ticks(rows.table.index) / SECOND, 3600 * rows.hours, rows.timing.label)
            measured, faults = recent.measured.checked(predicted, times, self.system.site)
            matched = self.recent.match(measured, predicted, times)
            predicted = self.recent.correct(matched, predicted, times, recent.lead or rows.timing.step)
            notes += matched.notes
            doubts += faults or describe_recent(matched, predicted, times)
        warn_or_refuse(doubts, notes, strict)
        return predicted

    def check_weather(self, rows: WeatherRows, files: Sequence[Source] = ()) -> list[str]:
        """A sentence on each fault of the weather's clock, units and range."""
        site, is_tilted = self.system.site, self.builder.ghi_is_tilted
        return list(check_weather(site, rows, self.inputs, self.training_weather, files, is_tilted))

    def predict_table(self, table: pd.DataFrame, timing: Timing) -> pd.DataFrame:
        """Power for a table that is indexed by interval start."""
        return self.at_levels(self.predict_in_full(table, timing))

    def predict_in_full(self, table: pd.DataFrame, timing: Timing) -> pd.DataFrame:
        """The same with all columns of `Composed`."""
        return self.run(self.builder.build(table, timing)).table

    def run(self, predictors: Predictors) -> CurveRun:
        """From predictors to power. Predictions and held-out scores both come from here."""
        blend_kw, by_method, at_knots = self.blend.predict(predictors), {}, None
        if self.quantiles and len(predictors):
            by_method = self.quantiles.by_method(predictors, blend_kw)
            at_knots = mix(by_method, self.quantiles.weights)
        elif self.quantiles:
            at_knots = np.empty((0, len(KNOTS)))
        composed = self.finish(predictors, blend_kw, at_knots)
        composed = composed.with_columns(
            clear_sky_kw=self.builder.without_floor(predictors.power_clear_kw),
            physics_kw=predictors.physics_kw,
            blend_kw=blend_kw,
            without_recent_kw=composed.columns["power_kw"],
        )
        return CurveRun(composed.on_all_rows(predictors), blend_kw, by_method)

    def finish(self, predictors: Predictors, blend_kw: np.ndarray, at_knots: np.ndarray | None) -> Composed:
        """Compose the distribution from what the learners gave, and calibrate it."""
        composed = self.compose(predictors, blend_kw, at_knots)
        if self.quantiles is None or composed.at_knots is None:
            return composed
        calibrated = self.quantiles.calibrate(composed.at_knots, predictors)
        return replace(composed, at_knots=predictors.fade_to_physics(calibrated))

    def compose(self, predictors: Predictors, blend_kw: np.ndarray, at_knots: np.ndarray | None) -> Composed:
        """limit(performance index × (1 − snow) × learned curve), for the power and for its quantiles."""
        index, day, ceiling_kw = self.index, predictors.day, self.blend.ceiling_kw
        if index is None:
            return self.add_snow(predictors, blend_kw, at_knots, at_knots)
        snow_free_kw = (index.factor(day) * blend_kw).clip(0, ceiling_kw)
        scaled = (
            None if at_knots is None else bounded(index.scale_quantiles(at_knots, blend_kw, predictors), ceiling_kw)
        )
        composed = self.add_snow(predictors, snow_free_kw, scaled, at_knots)
        return composed.with_columns(index_variance=index.variance_on(day), is_unseen=index.is_unseen(day))

    def add_snow(
        self, predictors: Predictors, snow_free_kw: np.ndarray, at_knots: np.ndarray | None, learned: np.ndarray | None
    ) -> Composed:
        """`learned` are the learners' own quantiles. Any variance beyond theirs lasts all day."""
        signs, nothing = self.snow and predictors.snow, np.zeros(len(predictors))
        lost = self.snow.share_lost(signs) if self.snow and signs else nothing
        columns = {
            "power_kw": snow_free_kw * (1 - lost),
            "snow_free_kw": snow_free_kw,
            "clear_kw": predictors.power_clear_kw,
            "index_variance": nothing,
            "is_unseen": nothing,
            "lacks_days_before": signs.is_wintry & ~signs.knows_earlier if signs else nothing,
        }
        if at_knots is not None and learned is not None:
            at_knots = self.snow.mix_in(at_knots, snow_free_kw, lost) if self.snow else at_knots
            columns["lasting"] = (1 - (variance(learned) + 1e-12) / (variance(at_knots) + 1e-12)).clip(0)
        return Composed(columns, at_knots)

    def at_levels(self, in_full: pd.DataFrame, details: bool = False) -> pd.DataFrame:
        """The columns that users get."""
        values, find = in_full.to_numpy(float), in_full.columns.get_loc  # selecting by label would take far longer
        columns = [values[:, [find("power_kw")]]]
        if self.quantiles:
            columns.append(self.quantiles.at_levels(values[:, [find(name) for name in KNOT_COLUMNS]]))
        table = pd.DataFrame(np.hstack(columns), in_full.index, ["power_kw", *map(quantile_name, self.levels)])
        return pd.concat([table, itemise(in_full)], axis=1) if details else table

    def _prepare(self, frame: pd.DataFrame, label: str | None, step: str | timedelta | None) -> WeatherRows:
        return weather_from_frame(frame, label, step, self.timing, self.inputs, self.builder.extra, self.sources)

    def sum_days(self, rows: WeatherRows, predicted: pd.DataFrame) -> pd.DataFrame:
        zone = plant_zone(self.system.site, rows.table.index, [source.timezone for source in self.sources])
        energy = sum_days(self.system.site, zone, rows, predicted, self.quantiles)
        return energy.set_axis(["energy_kwh", *map(quantile_name, self.levels)], axis=1)


def _recall_weather(builder: FeatureBuilder) -> TrainingWeather:
    """A format 1 curve kept no summary of its weather, but its filler has each predictor's mean and spread."""
    if builder.filler is None:
        return TrainingWeather()
    levels = {}
    for predictor, mean, spread in zip(builder.names or (), builder.filler.mean, builder.filler.spread, strict=True):
        name = predictor.removesuffix(" (extra)")
        if name in builder.inputs:
            levels[name] = ColumnStatistics(
                float(mean), 0.0 if spread == 1 else float(spread)
            )  # 1 stands for a constant
    return TrainingWeather(levels)
