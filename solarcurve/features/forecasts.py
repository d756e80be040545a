"""Making more of a weather forecast: corrections of its GHI, and ensembles."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from solarcurve.data.time.steps import Timing
from solarcurve.features.context import Context, Days, sky_context
from solarcurve.physics.angles import sind
from solarcurve.physics.chain import INDEX_FLOOR, WEATHER_COLUMNS, Sky, observe_sky
from solarcurve.physics.sun import days_at
from solarcurve.physics.system import SEARCHED_STAGES, System, open_choices

# Post-processing a GHI forecast against the plant's sensor, before the chain (Yang, Xia & Mayer 2024, Fig. 21).

_RIDGE = 1e-3
_FEWEST_ROWS = 100
_HIGHEST_INDEX = 1.5


def fit_correction(
    ghi: np.ndarray, measured: np.ndarray, rows: np.ndarray, terms: np.ndarray, sky: Sky
) -> np.ndarray | None:
    """The slopes of a regression of the forecast's error on its `terms`; None with too few measurements."""
    clear = sky.ghi_clear[rows] + INDEX_FLOOR
    error = (measured - ghi)[rows]
    known = np.isfinite(error) & (measured[rows] < _HIGHEST_INDEX * clear + 100)
    if known.sum() < _FEWEST_ROWS:
        return None
    x = (terms * clear[:, None])[known]
    gram = x.T @ x
    return np.linalg.solve(gram + _RIDGE * np.diag(np.diag(gram) + 1e-9), x.T @ error[known])


def correct(
    ghi: np.ndarray, slopes: np.ndarray, rows: np.ndarray, terms: np.ndarray, sky: Sky, dimmest_light: float
) -> np.ndarray:
    """A forecast of darkness stays one."""
    corrected, trust = ghi.copy(), np.clip(terms[:, 1] / dimmest_light, 0, 1)
    corrected[rows] = (ghi[rows] + trust * (terms @ slopes) * (sky.ghi_clear[rows] + INDEX_FLOOR)).clip(0)
    return corrected


def forecast_terms(
    ghi: np.ndarray, sky: Sky, context: Context, step_seconds: float, longitude: float
) -> tuple[np.ndarray, np.ndarray]:
    """The sunlit rows in time order, and their terms: the clear-sky index, its surroundings and the sun."""
    rows = np.flatnonzero(sky.sun.up & np.isfinite(ghi))
    rows = rows[np.argsort(sky.sun.seconds[rows], kind="stable")]
    sun, clear = sky.sun.select(rows), sky.ghi_clear[rows] + INDEX_FLOOR
    index = (ghi[rows] / clear).clip(0, _HIGHEST_INDEX)
    around = sky_context(context, Days(sun.seconds, days_at(sun.seconds, longitude), step_seconds), index, clear)
    means = [np.where(np.isnan(it), index, it) for name, it in around.items() if name.endswith(("mean_3h", "mean_day"))]
    height, east = sun.cos_zenith, sun.sin_zenith * sind(sun.solar_azimuth)
    terms = [np.ones(len(rows)), index, index**2, height, east, index * height, index * east, *means]
    return rows, np.column_stack(terms)


# What is done to the weather before the chain reads it. Training keeps each step only if it validates.


@dataclass(frozen=True, eq=False)
class GhiSteps:
    provider_weights: dict[str, float] = field(default_factory=dict)  # by member of ghi
    slopes: np.ndarray | None = None  # of the correction against the plant's sensor

    def apply(
        self, weather: pd.DataFrame, system: System, timing: Timing, sky: Sky | None, dimmest_light: float
    ) -> pd.DataFrame:
        if "ghi" not in weather or (not self.provider_weights and self.slopes is None):
            return weather
        given = weather["ghi"].to_numpy(float)
        ghi = self._weigh(weather, given)
        if self.slopes is not None:
            sky = sky or observe_sky(system, weather, timing.duration)
            terms = forecast_terms(ghi, sky, system.context, timing.step.total_seconds(), system.site.longitude)
            ghi = correct(ghi, self.slopes, *terms, sky, dimmest_light)
        ratio = np.divide(ghi, given, out=np.ones(len(ghi)), where=given > 0)
        return weather.assign(ghi=ghi, **{name: weather[name] * ratio for name in ("dni", "dhi") if name in weather})

    def lacks_providers(self, weather: pd.DataFrame) -> bool:
        """Providers are known by their place, so with more or fewer of them none can be told from another."""
        return {name for name in weather if name.startswith("ghi@")} != set(self.provider_weights)

    def _weigh(self, weather: pd.DataFrame, summary: np.ndarray) -> np.ndarray:
        """Those that have a value share the weight of those that have none."""
        if not self.provider_weights or self.lacks_providers(weather):
            return summary
        members = weather[list(self.provider_weights)].to_numpy(float)
        weights = np.isfinite(members) * (np.array(list(self.provider_weights.values())) + 1e-6)
        total = weights.sum(axis=1)
        return np.divide((np.nan_to_num(members) * weights).sum(axis=1), total, out=summary.copy(), where=total > 0)


# Ensembles of power from many model chains, many members of the weather, or both (Mayer & Yang 2023).

MOST_PROVIDERS = 12  # more members than this are one model's ensemble, and get no weights of their own

Chains = list[dict[str, str]]
"""For each chain, the models that replace the curve's own."""

_RANDOM_CHAINS = 30
_IRRADIANCES = ("ghi", "poa_global", "dni", "dhi")


def own_chain(choices: Mapping[str, Sequence[str]], random: np.random.Generator) -> Chains:
    return [{}]


def random_chains(choices: Mapping[str, Sequence[str]], random: np.random.Generator) -> Chains:
    return [{stage: str(random.choice(names)) for stage, names in choices.items()} for _ in range(_RANDOM_CHAINS)]


def covering_chains(choices: Mapping[str, Sequence[str]], random: np.random.Generator) -> Chains:
    """As few chains as let every model of every stage appear, with a stage's models about equally often."""
    count = max(map(len, choices.values()), default=1)
    dealt = {stage: random.permutation(np.resize(random.permutation(names), count)) for stage, names in choices.items()}
    return [{stage: str(names[number]) for stage, names in dealt.items()} for number in range(count)]


@dataclass(frozen=True)
class Ensemble:
    draw: Callable[[Mapping[str, Sequence[str]], np.random.Generator], Chains]
    varies_weather: bool


ENSEMBLES = {
    "chains": Ensemble(covering_chains, varies_weather=False),
    "random_chains": Ensemble(random_chains, varies_weather=False),
    "weather": Ensemble(own_chain, varies_weather=True),
    "weather_chains": Ensemble(covering_chains, varies_weather=True),
}


def draw_chains(ensemble: str, system: System, columns: Collection[str], seed: int) -> Chains:
    """The chains of an ensemble. A stage varies even if [chain] names its model, but not if a sensor settles it."""
    unsettled = system.replace(chain=system.chain.replace(**dict.fromkeys(SEARCHED_STAGES)))
    return ENSEMBLES[ensemble].draw(open_choices(unsettled, columns), np.random.default_rng(seed))


def member_columns(columns: Iterable[str]) -> dict[str, list[str]]:
    """For each standard column that has members, their columns in the order of their numbers."""
    found: dict[str, list[str]] = {}
    for column in sorted(columns, key=lambda column: (len(column), column)):
        name, is_member, _ = column.partition("@")
        if is_member and name in WEATHER_COLUMNS:
            found.setdefault(name, []).append(column)
    return found


def member_weather(
    ensemble: str, chains: Chains, weather: pd.DataFrame
) -> Iterator[tuple[dict[str, str], pd.DataFrame]]:
    """Each member's models and weather. The weather's members and the chains are paired off until each is used."""
    members = member_columns(weather.columns)
    summary = weather.drop(columns=[column for columns in members.values() for column in columns])
    if not ENSEMBLES[ensemble].varies_weather:
        members = {}
    for number in range(max([len(chains), *map(len, members.values())])):
        own = {name: weather[columns[number % len(columns)]] for name, columns in members.items()}
        yield chains[number % len(chains)], _with_member(summary, own)


def _with_member(summary: pd.DataFrame, member: Mapping[str, pd.Series]) -> pd.DataFrame:
    """The summary fills a member's gaps. Irradiances without members go, or they would overrule those with."""
    if "ghi" in member or "poa_global" in member:
        summary = summary.drop(columns=[name for name in _IRRADIANCES if name in summary and name not in member])
    return summary.assign(**{name: np.where(values.isna(), summary[name], values) for name, values in member.items()})
