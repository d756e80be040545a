"""A curve's quantiles: the blend of its methods, and sums over days and over plants."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta, timezone, tzinfo
from functools import lru_cache, partial
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from solarcurve import tuned
from solarcurve.data.dataset import WeatherRows
from solarcurve.data.time.zones import find_zone, nearest_zones
from solarcurve.errors import InputError, suggest
from solarcurve.features.forecasts import ENSEMBLES, member_columns
from solarcurve.features.predictors import Predictors
from solarcurve.models.learners.base import Examples, LearnerInputs
from solarcurve.models.learners.mlp import Mlp
from solarcurve.models.quantiles.calibration import (
    CONDITIONS,
    KNOT_COLUMNS,
    KNOTS,
    MEDIAN,
    SHARES,
    apply_shifts,
    at_levels,
    bounded,
    knot_loss,
    sky_edges,
    variance,
)
from solarcurve.models.quantiles.methods import (
    CALIBRATIONS,
    apply_analogs,
    apply_boosting,
    apply_dressing,
    apply_error_forest,
    apply_forest,
    apply_linear,
    apply_mlp,
    apply_provider_bma,
    learn_analogs,
    learn_boosting,
    learn_dressing,
    learn_error_forest,
    learn_forest,
    learn_linear,
    learn_mlp,
    learn_provider_bma,
)
from solarcurve.models.storage import State
from solarcurve.physics.sun import DAY, locate_sun, middle_seconds
from solarcurve.physics.system import Site

# Quantiles of a day's energy.
#
# Adding up the rows' quantiles would assume that they all err together. Their errors partly cancel, so that sum is
# drawn toward the day's mean, by as much as one correlation between any two rows of a day implies. Errors that last,
# such as snow or a drift in the plant's output, do not cancel.

_CORRELATIONS = np.linspace(0, 1, 51)


@dataclass(frozen=True)
class DaySums:
    days: np.ndarray
    together: np.ndarray  # days by knots: the sum of the rows' quantiles
    apart: np.ndarray  # the sum's variance if rows are independent, as a share of that if they err together

    @classmethod
    def of(cls, at_knots: np.ndarray, day: np.ndarray, lasting: np.ndarray | float = 0.0) -> Self:
        """From rows in time order. The `lasting` share of a row's variance is common to its whole day."""
        days, firsts = np.unique(day, return_index=True)
        spread = np.sqrt(variance(at_knots)) + 1e-12
        own, common = np.add.reduceat((1 - lasting) * spread**2, firsts), np.add.reduceat(lasting**0.5 * spread, firsts)
        apart = (own + common**2) / np.add.reduceat(spread, firsts) ** 2
        return cls(days, np.add.reduceat(at_knots, firsts), apart)

    def at_knots(self, correlation: float, drift: float = 0.0) -> np.ndarray:
        """`drift` is the standard deviation of the plant's output, as a share of it."""
        mean = (self.together @ SHARES)[:, None]
        sums = mean + np.sqrt(correlation + (1 - correlation) * self.apart)[:, None] * (self.together - mean)
        median = sums[:, [MEDIAN]]
        return median + np.sign(KNOTS - 0.5) * np.hypot(sums - median, drift * mean * ndtri(KNOTS))


def fit_correlation(at_knots: np.ndarray, day: np.ndarray, power_kw: np.ndarray) -> float:
    """The correlation with the least pinball loss on the days' sums."""
    sums = DaySums.of(at_knots, day)
    measured = np.bincount(np.searchsorted(sums.days, day), power_kw)
    best = min(_CORRELATIONS, key=lambda correlation: knot_loss(sums.at_knots(correlation), measured))
    return _toward_usual_correlation(best, len(measured))


def _toward_usual_correlation(found: float, days: int) -> float:
    trust = tuned.weight_of_evidence(days, tuned.PRIOR_DAYS)
    return float(trust * found + (1 - trust) * tuned.USUAL_DAY_CORRELATION)


# The sum of many plants' predictions, with a band from how far their errors go together.
#
# Adding up the plants' quantiles would assume that all err alike. With one correlation ρ between any two plants, and
# each plant's quantile at a distance d from its power, the total's lies Σd √(ρ + (1 − ρ) Σd² / (Σ|d|)²) from the total.


@dataclass
class ErrorCorrelation:
    """The mean correlation between two plants' errors at one time, gathered plant by plant."""

    _sums: pd.DataFrame | None = None

    def add(self, errors: pd.Series) -> None:
        """Each plant counts alike. A bias is an error too, so the mean stays in."""
        if not (size := np.sqrt((errors**2).mean())) > 0:
            return
        terms = pd.DataFrame({"plants": 1.0, "sum": errors / size, "squares": (errors / size) ** 2})
        self._sums = terms if self._sums is None else self._sums.add(terms, fill_value=0)

    @property
    def common_times(self) -> int:
        return 0 if self._sums is None else int((self._sums["plants"] > 1).sum())

    def estimate(self, days: int) -> float | None:
        """Shrunk toward the usual value by the number of `days` that show it. None if no two plants share a time."""
        if self._sums is None or not self.common_times:
            return None
        plants, total, squares = (self._sums[name] for name in ("plants", "sum", "squares"))
        found = max((total**2 - squares).sum() / ((plants - 1) * squares).sum(), 0)
        return _toward_usual_correlation(found, days)


@dataclass
class FleetTotal:
    """Running sums of tables whose first column is power or energy, and whose others are its quantiles."""

    _index: pd.Index | None = None
    _columns: list[str] = field(default_factory=list)  # those that every plant has
    _sums: np.ndarray = field(default_factory=lambda: np.empty(0))  # of d, |d| and d²; each rows by columns
    lost_columns: list[str] = field(default_factory=list)  # the others

    def add(self, table: pd.DataFrame) -> None:
        """The index must be unique. Where a plant lacks a row or a value, so does the total."""
        if self._index is None:
            self._index, self._columns, self._sums = table.index, list(table), np.zeros((3, *table.shape))
        if list(table) != self._columns or not table.index.equals(self._index):
            table = self._aligned(table, self._index)
        away = table.to_numpy(float, copy=True)
        away[:, 1:] -= away[:, :1]
        self._sums += [away, np.abs(away), away**2]

    def _aligned(self, table: pd.DataFrame, earlier: pd.Index) -> pd.DataFrame:
        index, columns = earlier.union(table.index), [name for name in self._columns if name in table]
        self.lost_columns = sorted({*self.lost_columns, *self._columns, *table} - set(columns))
        self._sums = np.stack([pd.DataFrame(it, earlier, self._columns).reindex(index)[columns] for it in self._sums])
        self._index, self._columns = index, columns
        return table.reindex(index)[columns]

    def result(self, correlation: float) -> pd.DataFrame:
        sums, sizes, squares = self._sums
        shrunk = sums * np.sqrt(correlation + (1 - correlation) * squares / (sizes**2 + 1e-18))
        quantiles = np.sort(sums[:, :1] + shrunk[:, 1:], axis=1).clip(0)
        return pd.DataFrame(np.column_stack([sums[:, 0], quantiles]), self._index, self._columns)


# The quantile methods by name. The setting `quantile_method`, the saved format and the tests all read this table.

AUTO = "auto"


@dataclass(frozen=True)
class QuantileMethod:
    learn: Callable[[Examples], State]
    apply: Callable[[State, LearnerInputs], np.ndarray]  # k_PV, rows by knots; may cross and leave the plant's range
    ensemble: str | None = None  # the one that it needs among its inputs

    @property
    def needs_weather_members(self) -> bool:
        return self.ensemble is not None and ENSEMBLES[self.ensemble].varies_weather


METHODS = {
    "forest": QuantileMethod(learn_forest, apply_forest),
    "error_forest": QuantileMethod(learn_error_forest, apply_error_forest),
    "boosting": QuantileMethod(learn_boosting, apply_boosting),
    "linear": QuantileMethod(learn_linear, apply_linear),
    "mlp": QuantileMethod(learn_mlp, apply_mlp),
    "analogs": QuantileMethod(learn_analogs, apply_analogs),
    "dressing": QuantileMethod(learn_dressing, apply_dressing),
    "providers_bma": QuantileMethod(learn_provider_bma, apply_provider_bma, "weather"),
} | {
    f"{ensemble}{suffix}": QuantileMethod(partial(learn, ensemble), partial(apply, ensemble), ensemble)
    for ensemble in ENSEMBLES
    for suffix, (learn, apply) in CALIBRATIONS.items()
}


def choose_methods(asked: str, columns: Collection[str], trainers: Collection[str] = ()) -> list[str]:
    """The methods to validate for `quantile_method`, given the weather's columns. Refuses any that cannot run.

    "auto" takes the MLP only if it is among the point curve's `trainers`, so that it never asks for torch itself.
    """
    has_members = bool(member_columns(columns))
    names = list(dict.fromkeys(name.strip() for name in asked.split(",")))
    if names == [AUTO]:
        optional = {"mlp": "mlp" in trainers, "weather_qr": has_members}
        return ["forest", "error_forest", *(name for name, can_run in optional.items() if can_run)]
    for name in names:
        if name == AUTO:
            raise InputError(f'quantile_method: "{AUTO}" stands alone. Give it, or a list such as "forest,analogs".')
        if name not in METHODS:
            raise InputError(f'quantile_method: "{name}" is not a method. {suggest(name, [AUTO, *METHODS])}')
        if METHODS[name].needs_weather_members and not has_members:
            raise InputError(
                f'quantile_method: "{name}" needs ensemble weather, and the data has no members. Set `members` on a '
                "column or `member` on its [[data]], give a frame columns such as ghi@1, or choose another method."
            )
        if name == "mlp" and (reason := Mlp.why_unavailable()):
            raise InputError(f"quantile_method: {reason}")
    return names


# The fitted quantiles of a power curve.


@dataclass(frozen=True, eq=False)
class QuantileModel:
    """A weighted mean of the methods' quantiles, moved by the conformal shifts."""

    levels: tuple[float, ...]
    weights: dict[str, float]  # by method
    learned: dict[str, State]  # by method
    shifts: np.ndarray  # sky conditions by knots
    day_correlation: float
    ceiling_kw: float
    drift: float = 0.0  # see DaySums
    is_calibrated: bool = True
    sky_edges: Sequence[float] = field(default_factory=sky_edges)

    @classmethod
    def from_chains(cls, levels: tuple[float, ...], ceiling_kw: float) -> Self:
        """The chain ensemble's own quantiles, for a plant without history. A chain errs alike all day."""
        shifts = np.zeros((len(CONDITIONS), len(KNOTS)))
        return cls(levels, {"chains": 1.0}, {"chains": {}}, shifts, 1.0, ceiling_kw, is_calibrated=False)

    def by_method(self, predictors: Predictors, point_kw: np.ndarray) -> dict[str, np.ndarray]:
        """Power [kW], rows by knots, from each method whose ensemble is at hand."""
        usable = [name for name in self.weights if METHODS[name].ensemble in (None, *predictors.ensembles)]
        if not usable:
            raise InputError(
                "The curve's quantiles come from ensemble weather, but this weather has no members. Give them as in "
                "training, or in Python as columns such as ghi@1, ghi@2."
            )
        return {name: run_method(name, self.learned[name], predictors, point_kw, self.ceiling_kw) for name in usable}

    def calibrate(self, at_knots: np.ndarray, predictors: Predictors) -> np.ndarray:
        return apply_shifts(self.shifts, self.sky_edges, at_knots, predictors, self.ceiling_kw)

    def at_levels(self, at_knots: np.ndarray) -> np.ndarray:
        return at_levels(at_knots, self.levels).clip(0, self.ceiling_kw)

    def daily_energy(
        self, at_knots: np.ndarray, hours: np.ndarray, day: np.ndarray, lasting: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """Energy [kWh], days by levels, of rows in time order that last for so many `hours` each."""
        sums = DaySums.of(at_knots * hours[:, None], day, lasting)
        highest = self.ceiling_kw * np.bincount(np.searchsorted(sums.days, day), hours * at_knots.any(axis=1))
        return at_levels(sums.at_knots(self.day_correlation, self.drift), self.levels).clip(0, highest[:, None])

    def to_state(self) -> State:
        return dict(vars(self))

    @classmethod
    def from_state(cls, state: State) -> Self:
        return replace(cls(**state), levels=tuple(state["levels"]))


def run_method(
    name: str, learned: State, predictors: Predictors, point_kw: np.ndarray, ceiling_kw: float
) -> np.ndarray:
    """One method's power [kW], rows by knots."""
    inputs = LearnerInputs.of(predictors, ceiling_kw, point_kw)
    return bounded(METHODS[name].apply(learned, inputs) * predictors.power_clear_kw[:, None], ceiling_kw)


def mix(at_knots: Mapping[str, np.ndarray], weights: Mapping[str, float]) -> np.ndarray:
    """The weighted mean of the methods that both mappings name."""
    names = [name for name in weights if name in at_knots]
    return np.average([at_knots[name] for name in names], axis=0, weights=[weights[name] for name in names])


# From each row's power to the energy of each of the plant's days.

_FURTHEST_CLOCK = 3.5 * 3600  # from solar time; that of western China is three hours ahead


def plant_zone(site: Site, stamps: pd.DatetimeIndex, declared: Sequence[str | None]) -> tzinfo:
    """The zone of the plant's dates: that of the stamps or of training, if it can be the local one, or else the map's.

    The longitude alone will not do, since the date line bends around Samoa, Tonga and Kiribati.
    """
    for zone in (stamps.tz, *map(find_zone, filter(None, declared)), _mapped_zone(site.latitude, site.longitude)):
        if len(stamps) and zone.utcoffset(None) != timedelta(0):  # UTC is used everywhere
            ahead = stamps[0].tz_convert(zone).utcoffset().total_seconds() - 240 * site.longitude
            if abs((ahead + DAY / 2) % DAY - DAY / 2) <= _FURTHEST_CLOCK:
                return zone
    return timezone(timedelta(hours=round(site.longitude / 15)))


@lru_cache(maxsize=1024)
def _mapped_zone(latitude: float, longitude: float) -> tzinfo:
    return find_zone(nearest_zones(latitude, longitude, 1)[0])


def sum_days(
    site: Site, zone: tzinfo, rows: WeatherRows, predicted: pd.DataFrame, quantiles: QuantileModel | None
) -> pd.DataFrame:
    """Energy [kWh] by date in `zone`, and its quantiles. A day with daylight left out is NaN, not a smaller sum.

    `predicted` is a table from `PowerCurve.predict_in_full`.
    """
    if predicted.index.has_duplicates:
        twice = rows.table.index[predicted.index.duplicated()][0]
        raise InputError(f"The weather has two rows for {twice}, which would count twice in a day's energy. Drop one.")
    if predicted.empty:
        return pd.DataFrame(np.empty((0, 1 + (len(quantiles.levels) if quantiles else 0))), pd.Index([], name="date"))
    order = np.argsort(predicted.index)
    starts = predicted.index[order]
    seconds = middle_seconds(starts, pd.Timedelta(0))
    predicted, hours, are_means = predicted.iloc[order], rows.hours[order], bool(rows.timing.duration)
    ahead = (starts.tz_convert(zone).tz_localize(None) - starts.tz_localize(None)).total_seconds().to_numpy()
    day = ((seconds + ahead + are_means * 1800 * hours) // DAY).astype(np.int64)
    days, first_rows, of_row = np.unique(day, return_index=True, return_inverse=True)
    energy = np.bincount(of_row, predicted["power_kw"] * hours)[:, None]
    if quantiles:
        at_knots, lasting = predicted[KNOT_COLUMNS].to_numpy(), predicted["lasting"].to_numpy()
        energy = np.hstack([energy, quantiles.daily_energy(at_knots, hours, day, lasting)])
    energy[_lack_daylight(site, days * DAY - ahead[first_rows], seconds, 3600 * hours, are_means)] = np.nan
    energy[np.isnan(energy[:, 0])] = np.nan
    is_sunlit = locate_sun(site, starts, rows.timing.duration).up
    kept = ~_are_stray_nights(days, np.bincount(of_row, hours), np.bincount(of_row, is_sunlit) > 0)
    return pd.DataFrame(energy[kept], pd.Index(days[kept].astype("datetime64[D]").tolist(), name="date"))


def _are_stray_nights(days: np.ndarray, hours: np.ndarray, has_sun: np.ndarray) -> np.ndarray:
    """Whole days in another zone or label reach a few dark hours into the date before or after them."""
    is_scrap = ~has_sun & (hours < 12)
    follows, precedes = np.isin(days - 1, days[~is_scrap]), np.isin(days + 1, days[~is_scrap])
    is_inside = np.isin(days - 1, days) & np.isin(days + 1, days)
    return is_scrap & (follows | precedes) & ~is_inside


def _lack_daylight(
    site: Site, midnights: np.ndarray, starts: np.ndarray, steps: np.ndarray, are_means: bool
) -> np.ndarray:
    """Whether each day has a sunlit step that no row covers. Times are in seconds."""
    step = steps.min()
    midnights = midnights - are_means * step / 2
    first_cells = starts[0] + step * np.ceil((midnights - starts[0]) / step)
    cells = (first_cells[:, None] + step * np.arange(DAY // step)).ravel()
    is_sunlit = locate_sun(site, pd.to_datetime(cells, unit="s", utc=True), pd.Timedelta(seconds=are_means * step)).up
    middles = cells + step / 2
    row = np.searchsorted(starts, middles, side="right") - 1
    is_covered = (row >= 0) & (middles < starts[row] + steps[row])
    return (is_sunlit & ~is_covered).reshape(len(midnights), -1).any(axis=1)
