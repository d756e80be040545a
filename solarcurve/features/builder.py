"""From a plant's weather to predictors. Training and prediction run the same builder."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from solarcurve import tuned
from solarcurve.data.checks.weather import require_driver
from solarcurve.data.time.steps import Timing
from solarcurve.data.time.zones import calendar_longitude
from solarcurve.data.units import quantity_of
from solarcurve.features.context import (
    DAYS_BEFORE,
    Context,
    Days,
    SnowReader,
    chain_context,
    neighbour_context,
    sky_context,
    trends,
    weather_context,
)
from solarcurve.features.forecasts import ENSEMBLES, Chains, GhiSteps, draw_chains, member_columns, member_weather
from solarcurve.features.predictors import GapFiller, Predictors
from solarcurve.physics.chain import SKY_COLUMNS, WEATHER_COLUMNS, Sky, chain_arrays, clear_power, observe_sky
from solarcurve.physics.stages.catalog import STAGES
from solarcurve.physics.stages.clear_sky import AIR_COLUMNS, CLEAR_SKY
from solarcurve.physics.sun import days_at
from solarcurve.physics.system import System

Columns = dict[str, np.ndarray]

IN_KW = {"power_dc_pu": "power_dc_kw", "power_chain_pu": "power_chain_kw", "power_clear_pu": "power_clear_kw"}
"""Learners get power per unit of capacity. Format 1 curves and `PhysicsFeatures` ask for it in kW."""

_IRRADIANCE_INPUTS = ("ghi", "poa_global", "dni", "dhi")
_INPUTS = tuple(name for name in WEATHER_COLUMNS if name not in SKY_COLUMNS)
_PLANE = ("aoi", "poa_global", "poa_direct", "poa_sky_diffuse", "poa_ground_diffuse", "effective_irradiance")
_CHAIN_RESULTS = (
    *("solar_zenith", "solar_azimuth", "clearsky_index", "ghi_clear", "ghi", "dni", "dhi"),
    *(*_PLANE, "temp_cell", "power_dc_kw", "power_kw"),
)
_SHOWN_RESULTS = ("solar_zenith", "clearsky_index", "poa_global", "power_kw")
_LEAST_KNOWN = 0.3  # a predictor known in a smaller share of the rows is left out
_FAINT = 20.0  # W/m²
_BENDS = {"half": 0.5, "clear": 0.85}  # of k_chain; saved curves name them


@dataclass(frozen=True)
class FeatureBuilder:
    """All that is particular to one plant. What the learners get from it could be any plant's."""

    system: System
    inputs: tuple[str, ...]  # the weather columns that it reads, `extra` among them
    extra: tuple[str, ...] = ()
    context: Context = "full"
    ghi_is_tilted: bool = False
    names: tuple[str, ...] | None = None  # of the predictors; None for all that are known often enough
    filler: GapFiller | None = None
    ensembles: dict[str, Chains] = field(default_factory=dict)
    reads_snow: bool = False
    snow_reader: SnowReader = field(default_factory=SnowReader)
    forecasts: tuple[str, ...] = ()  # the `extra` columns whose later rows may be read
    ghi_steps: GhiSteps = field(default_factory=GhiSteps)
    neighbours: tuple[str, ...] = ()  # the `extra` columns that hold GHI at other points
    clear_power_floor: float = field(default_factory=lambda: tuned.CLEAR_POWER_FLOOR)
    dimmest_light: float = field(default_factory=lambda: tuned.DIMMEST_LIGHT)

    @classmethod
    def for_weather(cls, system: System, columns: Collection[str], extra: Sequence[str], context: Context) -> Self:
        clear_sky = CLEAR_SKY[system.model_name("clear_sky", columns)]
        unread = [name for name in AIR_COLUMNS if not clear_sky.reads(name)]
        inputs = tuple(name for name in columns if ("@" not in name and name not in unread) or name in extra)
        return cls(system.replace(context=context), inputs, tuple(extra), context)

    @property
    def chain_columns(self) -> list[str]:
        return list(self._without_extras(pd.DataFrame(columns=list(self.inputs))))

    @property
    def models_with_memory(self) -> dict[str, str]:
        """By stage, those of the chain's models that depend on earlier days."""
        models = self.system.model_names(self.inputs)
        return {stage: name for stage, name in models.items() if STAGES[stage].models[name].remembers}

    @property
    def records(self) -> list[str]:
        """The `extra` columns that may be records of the plant, whose later rows would give the target away."""
        return [name for name in self.extra if name not in self.forecasts]

    @property
    def snow_days_before(self) -> int:
        """How many days before a row are read for snow that still lies."""
        return DAYS_BEFORE if self.reads_snow else 0

    def lead_in(self, starts: pd.DatetimeIndex, row: int) -> int:
        """The first row of those days before `row`."""
        return int(starts.searchsorted(starts[row] - pd.Timedelta(days=self.snow_days_before)))

    def with_ensembles(self, names: Collection[str], seed: int) -> Self:
        drawn = {name: draw_chains(name, self.system, self.chain_columns, seed) for name in sorted(names)}
        return replace(self, ensembles=drawn)

    def select_inputs(self, table: pd.DataFrame) -> pd.DataFrame:
        """The chain goes by which columns exist, so it gets those of training: no more, and NaN for any absent."""
        require_driver(list(table), self.inputs)
        members = [name for name in table if name not in self.inputs and quantity_of(name) in self.inputs]
        wanted = [*self.inputs, *members]
        return table if list(table) == wanted else table.reindex(columns=wanted)

    def chain_input(self, table: pd.DataFrame, timing: Timing, sky: Sky | None = None) -> pd.DataFrame:
        """The weather as the chain should read it."""
        return self._for_chain(self.select_inputs(table), timing, sky)

    def _for_chain(self, weather: pd.DataFrame, timing: Timing, sky: Sky | None) -> pd.DataFrame:
        return self.ghi_steps.apply(self._without_extras(weather), self.system, timing, sky, self.dimmest_light)

    def _without_extras(self, weather: pd.DataFrame) -> pd.DataFrame:
        """Extra predictors stay out of the chain, even if they have the name of a column that it reads."""
        if namesakes := [name for name in self.extra if quantity_of(name) in WEATHER_COLUMNS]:
            weather = weather.drop(columns=namesakes, errors="ignore")
        if self.ghi_is_tilted:
            return weather.drop(columns=["dni", "dhi"], errors="ignore").rename(columns={"ghi": "poa_global"})
        return weather

    def observe_sky(self, weather: pd.DataFrame, timing: Timing) -> Sky:
        return observe_sky(self.system, self._without_extras(weather), timing.duration)

    def run_chain(self, table: pd.DataFrame, timing: Timing) -> pd.DataFrame:
        """What scores and plots need of the plant's model chain."""
        chain = chain_arrays(self.system, self.chain_input(table, timing), timing.duration, None, _SHOWN_RESULTS)
        return pd.DataFrame(chain, table.index, copy=False)

    def build(self, table: pd.DataFrame, timing: Timing, sky: Sky | None = None) -> Predictors:
        """The predictors of a table that is indexed by interval start. Without a filler, gaps stay NaN."""
        weather = self.select_inputs(table)
        sky = sky or self.observe_sky(weather, timing)
        given = self.chain_input(weather, timing, sky)
        chain = chain_arrays(self.system, given, timing.duration, sky, _CHAIN_RESULTS)
        rows = np.flatnonzero(sky.sun.up & np.isfinite(chain["power_kw"]))
        rows = rows[np.argsort(sky.sun.seconds[rows], kind="stable")]
        results, inputs = {name: values[rows] for name, values in chain.items()}, _columns(given, _INPUTS, rows)
        del chain  # the largest thing in memory

        nameplate_kw = self.system.plant.total_dc_kw or 0
        capacity_kw = nameplate_kw * self.system.plant.output_factor
        clear_kw = clear_power(self.system, given, timing.duration, sky)[rows]
        clear_kw = np.hypot(clear_kw, self.clear_power_floor * nameplate_kw)
        every_day = days_at(sky.sun.seconds, calendar_longitude(self.system.site))
        day = every_day[rows]
        days = Days(sky.sun.seconds[rows], day, timing.step.total_seconds())
        extra = _columns(weather, self.extra, rows)
        context, means = self._context(days, results, inputs, extra, clear_kw)
        groups = {"weather": inputs, **_chain_predictors(results, clear_kw, capacity_kw), "context": context}
        names, group_of, x = self._tabulate(groups, extra, capacity_kw, len(rows))

        snow = None
        if self.reads_snow and len(rows):
            snow = self.snow_reader.read(self.context, weather, self.records, every_day, rows, results | groups["sun"])
        unknown = np.full(len(rows), np.nan)
        brightness = np.fmax(results["clearsky_index"], context.get("clearsky_index_mean_day", unknown))
        temp_module = inputs.get("temp_module", unknown)
        return Predictors(
            names=names,
            groups=group_of,
            seasonal=frozenset({*means, "k_transposition"}),
            x=self.filler.fill(x) if self.filler else x,
            is_dark=pd.Series(~sky.sun.up, table.index),
            rows=rows,
            day=day,
            solar_zenith=sky.sun.solar_zenith[rows],
            trust=np.clip(brightness / self.dimmest_light, 0, 1),
            capacity_kw=capacity_kw,
            physics_kw=results["power_kw"],
            power_clear_kw=clear_kw,
            irradiance=results["poa_global"],
            temp_module=np.where(np.isnan(temp_module), results["temp_cell"], temp_module),
            temp_air=inputs.get("temp_air", unknown),
            ensembles=self._run_ensembles(weather, timing, sky, rows, results["power_kw"]),
            snow=snow,
        )

    def without_floor(self, power_clear_kw: np.ndarray) -> np.ndarray:
        """The clear-sky power itself, from the one that `Predictors` holds."""
        floor_kw = self.clear_power_floor * (self.system.plant.total_dc_kw or 0)
        return np.sqrt((power_clear_kw - floor_kw) * (power_clear_kw + floor_kw))

    def _context(
        self, days: Days, chain: Columns, inputs: Columns, extra: Columns, weight: np.ndarray
    ) -> tuple[Columns, set[str]]:
        """The predictors from the rows around each row, and the names of the weather's means, which tell the season."""
        neighbours = neighbour_context([extra[name] for name in self.neighbours], chain["ghi"], chain["ghi_clear"])
        if self.context == "none":
            return neighbours, set()
        others = {name: values for name, values in inputs.items() if name not in _IRRADIANCE_INPUTS}
        others |= {name: values for name, values in extra.items() if name in self.forecasts}
        records = {name: values for name, values in extra.items() if name in self.records}
        means = weather_context(self.context, days, others, weight)
        past_means = weather_context("past", days, records, weight, "past_mean")
        columns = {
            **sky_context(self.context, days, chain["clearsky_index"], weight),
            **means,
            **neighbours,
            **trends(self.context, days, {"clearsky_index": chain["clearsky_index"], **others}),
            **chain_context(self.context, days, chain["power_kw"] / weight, weight),
            **past_means,
        }
        return columns, {*means, *past_means}

    def _tabulate(
        self, groups: dict[str, Columns], extra: Columns, capacity_kw: float, length: int
    ) -> tuple[tuple[str, ...], tuple[str, ...], np.ndarray]:
        """The predictors' names, the group of each, and their values."""
        columns: dict[str, tuple[str, np.ndarray]] = {}
        for group, named in groups.items():
            for name, values in named.items():
                columns.setdefault(name, (group, values))
        for name, values in extra.items():
            is_taken = name in columns or name in IN_KW.values()
            columns[f"{name} (extra)" if is_taken else name] = "weather", values
        names = self.names
        if names is None:
            names = tuple(name for name, (_, it) in columns.items() if np.isfinite(it).sum() > _LEAST_KNOWN * length)
        for per_unit, in_kw in IN_KW.items():
            if in_kw in names:
                columns[in_kw] = columns[per_unit][0], columns[per_unit][1] * capacity_kw
        x = np.empty((length, len(names)), np.float32)
        for position, name in enumerate(names):
            x[:, position] = columns[name][1]
        return names, tuple(columns[name][0] for name in names), x

    def _run_ensembles(
        self, weather: pd.DataFrame, timing: Timing, sky: Sky, rows: np.ndarray, physics_kw: np.ndarray
    ) -> Columns:
        """Those that this weather allows. The plant's own chain stands in for a member without power."""
        ensembles = {}
        for name, chains in self.ensembles.items():
            if ENSEMBLES[name].varies_weather and not member_columns(weather.columns):
                continue
            members = []
            for models, member in member_weather(name, chains, weather):
                given = self._for_chain(member, timing, sky)
                chain = chain_arrays(self.system.with_models(**models), given, timing.duration, sky, ["power_kw"])
                members.append(chain["power_kw"][rows].astype(np.float32))
            power_kw = np.column_stack(members)
            ensembles[name] = np.where(np.isnan(power_kw), physics_kw[:, None], power_kw)
        return ensembles


def sun_predictors(solar_zenith: np.ndarray, solar_azimuth: np.ndarray) -> Columns:
    """The direction is a vector, because the azimuth itself jumps from 360 to 0 at noon south of the sun."""
    zenith, azimuth = np.radians(solar_zenith), np.radians(solar_azimuth)
    return {
        "solar_zenith": solar_zenith,
        "sun_east": np.sin(zenith) * np.sin(azimuth),
        "sun_north": np.sin(zenith) * np.cos(azimuth),
    }


def _columns(table: pd.DataFrame, names: Sequence[str], rows: np.ndarray) -> Columns:
    return {name: table[name].to_numpy(float)[rows] for name in names if name in table}


def _chain_predictors(chain: Columns, clear_kw: np.ndarray, capacity_kw: float) -> dict[str, Columns]:
    k_chain = chain["power_kw"] / clear_kw
    return {
        "sun": sun_predictors(chain["solar_zenith"], chain["solar_azimuth"]),
        "clear_sky": {"clearsky_index": chain["clearsky_index"], "ghi_clear": chain["ghi_clear"]},
        "separation": {
            "dni": chain["dni"],
            "dhi": chain["dhi"],
            "diffuse_fraction": (chain["dhi"] + _FAINT) / (chain["ghi"] + _FAINT),
        },
        "transposition": {name: chain[name] for name in _PLANE},
        "dc": {"temp_cell": chain["temp_cell"], "power_dc_pu": chain["power_dc_kw"] / capacity_kw},
        "ac": {
            "power_chain_pu": chain["power_kw"] / capacity_kw,
            "power_clear_pu": clear_kw / capacity_kw,
            "k_chain": k_chain,
            # With these a line can bend, and can undo as much of the transposition as the plant does not follow.
            **{f"k_chain_above_{name}": (k_chain - knot).clip(0) for name, knot in _BENDS.items()},
            "k_transposition": k_chain - capacity_kw * chain["ghi"] / 1000 / clear_kw,
        },
    }
