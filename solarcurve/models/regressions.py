"""Meflah's regressions of power on irradiance and temperature."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from solarcurve.data.checks.units import check_values
from solarcurve.data.checks.weather import warn_or_refuse
from solarcurve.data.io.frames import as_pandas
from solarcurve.data.io.table import MISSING_CODES
from solarcurve.errors import InputError, option, suggest
from solarcurve.models.scoring.metrics import score
from solarcurve.models.storage import State, write_model

if TYPE_CHECKING:
    from solarcurve.reports.curves import Axes

_log = logging.getLogger(__name__)


# The three least-squares power curves of Meflah et al. (2024): P(G), P(G,Tm) and P(G,Ta).

METHODS: dict[str, str | None] = {"P(G)": None, "P(G,Tm)": "temp_module", "P(G,Ta)": "temp_air"}
ADVISED_SAMPLES = {"P(G)": 1_000, "P(G,Tm)": 10_000, "P(G,Ta)": 10_000}  # the paper's table 7

_TERMS = ("intercept", "irradiance", "temperature")
_SYMBOLS = {"temp_module": "Tm", "temp_air": "Ta"}
_COLLINEAR = 1e-9


@dataclass(frozen=True)
class MeflahFit:
    """P = intercept + irradiance·G + temperature·T, with G in W/m², T in °C and P in the unit it was fitted in."""

    method: str
    coefficients: dict[str, float]
    standard_errors: dict[str, float]
    n: int
    irradiance_range: tuple[float, float]
    mean_temperature: float | None = None

    def line(self, irradiance: ArrayLike, temperature: ArrayLike | None = None) -> np.ndarray:
        """The equation as it stands, unbounded. A missing temperature counts as the mean of the rows fitted."""
        power = self.coefficients["intercept"] + self.coefficients["irradiance"] * np.asarray(irradiance, dtype=float)
        if self.mean_temperature is None:
            return power
        given = np.asarray(np.nan if temperature is None else temperature, dtype=float)
        return power + self.coefficients["temperature"] * np.where(np.isnan(given), self.mean_temperature, given)

    def predict(self, irradiance: ArrayLike, temperature: ArrayLike | None = None) -> np.ndarray:
        """Power: 0 in the dark, never negative, and NaN where irradiance is missing."""
        dark = np.asarray(irradiance, dtype=float) <= 0
        return np.where(dark, 0.0, np.maximum(self.line(irradiance, temperature), 0.0))

    def equation(self, unit: str | None = None) -> str:
        symbols = {"irradiance": "G", "temperature": _SYMBOLS.get(METHODS[self.method] or "")}
        slopes = "".join(
            f" {'-' if value < 0 else '+'} {abs(value):.5g} {symbols[term]}"
            for term, value in self.coefficients.items()
            if term != "intercept"
        )
        return f"P{f' [{unit}]' if unit else ''} = {self.coefficients['intercept']:.5g}{slopes}"

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        return cls(**{**values, "irradiance_range": tuple(values["irradiance_range"])})


def fitted_rows(power: np.ndarray, irradiance: np.ndarray, temperature: np.ndarray | None = None) -> np.ndarray:
    """The rows that a fit uses: complete, and with G > 0."""
    rows = np.isfinite(power) & np.isfinite(irradiance) & (irradiance > 0)
    return rows if temperature is None else rows & np.isfinite(temperature)


def fit_meflah(method: str, power: ArrayLike, irradiance: ArrayLike, temperature: ArrayLike | None = None) -> MeflahFit:
    """Ordinary least squares on the complete rows with G > 0. Raises InputError if they cannot settle the fit."""
    if method not in METHODS:
        raise InputError(f'Unknown method "{method}". {suggest(method, METHODS)}')
    if METHODS[method] and temperature is None:
        raise InputError(f"{method} needs {METHODS[method]}.")
    target = np.asarray(power, dtype=float)
    inputs = [np.asarray(values, dtype=float) for values in (irradiance, temperature)[: 2 if METHODS[method] else 1]]
    rows = fitted_rows(target, *inputs)
    count, needed = int(rows.sum()), len(inputs) + 2
    if count < needed:
        raise InputError(f"{method} needs at least {needed} complete rows with irradiance above 0, and has {count}.")
    design = np.column_stack([values[rows] for values in inputs])
    estimates, errors = _least_squares(method, design, target[rows])
    return MeflahFit(
        method=method,
        coefficients=dict(zip(_TERMS, estimates.tolist(), strict=False)),
        standard_errors=dict(zip(_TERMS, errors.tolist(), strict=False)),
        n=count,
        irradiance_range=(float(design[:, 0].min()), float(design[:, 0].max())),
        mean_temperature=float(design[:, 1].mean()) if METHODS[method] else None,
    )


def _least_squares(method: str, design: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Intercept and slopes, and their standard errors. Solved on standardised columns, for conditioning."""
    for term, extent in zip(_TERMS[1:], np.ptp(design, axis=0), strict=False):
        if extent == 0:
            raise InputError(f"{method} cannot be fitted: the {term} is the same in every row.")
    center, spread = design.mean(axis=0), design.std(axis=0)
    standard = (design - center) / spread
    gram = standard.T @ standard
    if np.linalg.det(gram / len(target)) < _COLLINEAR:
        raise InputError(f"{method} cannot be fitted: the temperature is a straight-line function of the irradiance.")
    inverse = np.linalg.inv(gram) / np.outer(spread, spread)
    slopes = inverse @ ((design - center).T @ (target - target.mean()))
    intercept = target.mean() - center @ slopes
    residual = target - intercept - design @ slopes
    variance = residual @ residual / (len(target) - len(slopes) - 1)
    variances = variance * np.r_[1 / len(target) + center @ inverse @ center, np.diag(inverse)]
    return np.r_[intercept, slopes], np.sqrt(variances)


# Fitting and scoring each method on each group of rows.

FOLDS = 5
_MOST_GROUPS = 2_000


@dataclass(frozen=True)
class ScoredFit:
    fit: MeflahFit
    rows: pd.DataFrame  # those fitted: power, poa_global, the temperatures, `estimate` and `held_out_estimate`
    in_sample: dict[str, float]
    held_out: dict[str, float]


@dataclass(frozen=True)
class Group:
    """The fits of one module or technology."""

    name: str | None
    fits: tuple[ScoredFit, ...]
    peak: float
    nameplate: float | None
    warnings: tuple[str, ...]

    @cached_property
    def best(self) -> ScoredFit:
        """The lowest held-out RMSE on the rows that all fits share; if none can be held out, the simplest fit."""
        errors = pd.concat([it.rows["held_out_estimate"] - it.rows["power"] for it in self.fits], axis=1, join="inner")
        return self.fits[int((errors**2).mean().fillna(np.inf).argmin())]

    @property
    def shortfall_percent(self) -> float | None:
        return 100 * (1 - self.peak / self.nameplate) if self.nameplate else None

    def records(self, unit: str | None) -> list[dict[str, Any]]:
        return [
            {
                "group": self.name,
                "method": scored.fit.method,
                "n": scored.fit.n,
                "rmse": scored.in_sample["rmse"],
                "r2": scored.in_sample["r2"],
                "coefficients": scored.fit.coefficients,
                "standard_errors": scored.fit.standard_errors,
                "equation": scored.fit.equation(unit),
                "held_out": {key: scored.held_out[key] for key in ("rmse", "r2", "n")},
                "advised_n": ADVISED_SAMPLES[scored.fit.method],
                "peak": self.peak,
                "nameplate": self.nameplate,
                "shortfall_percent": self.shortfall_percent,
            }
            for scored in self.fits
        ]


def fit_groups(samples: pd.DataFrame, only: str | None, origin: str) -> list[Group]:
    """The groups that could be fitted, by name. Samples without a `group` column are one group."""
    parts: dict[Any, pd.DataFrame] = dict(iter(samples.groupby("group"))) if "group" in samples else {None: samples}
    if (unnamed := parts.pop("", None)) is not None:
        _log.warning(f"{origin}: rows left out because their {option('by')} column is empty: {len(unnamed):,}.")
    if only is not None:
        if str(only) not in parts:
            raise InputError(f'{origin}: there is no group "{only}". {suggest(str(only), parts)}')
        parts = {str(only): parts[str(only)]}
    if len(parts) > _MOST_GROUPS:
        raise InputError(
            f"{origin}: {option('by')} makes {len(parts):,} groups; the limit is {_MOST_GROUPS:,}. Check the column."
        )
    groups = [_fit_group(name, rows) for name, rows in parts.items()]
    if not any(group.fits for group in groups):
        cause = groups[0].warnings[0] if groups else "No row has a group."
        raise InputError(f"{origin}: nothing can be fitted. {cause} Check the columns.")
    for warning in (warning for group in groups for warning in group.warnings):
        _log.warning(warning)
    return [group for group in groups if group.fits]


def _fit_group(name: str | None, rows: pd.DataFrame) -> Group:
    """Every method that `rows` has the columns for. One that the rows cannot settle becomes a warning."""
    fits, warnings = [], []
    for method, temperature in METHODS.items():
        if temperature is None or temperature in rows:
            try:
                fits.append(_fit_and_score(method, rows))
            except InputError as error:
                warnings.append(str(error))
    if scarce := [scored.fit for scored in fits if scored.fit.n < ADVISED_SAMPLES[scored.fit.method]]:
        counts = ", ".join(f"{fit.method} has {fit.n:,} of {ADVISED_SAMPLES[fit.method]:,}" for fit in scarce)
        warnings.append(f"Fewer samples than Meflah et al. advise: {counts}.")
    if fits and fits[0].fit.coefficients["irradiance"] < 0:
        warnings.append("Power falls as irradiance rises. Check the columns, and the sign of the power.")
    ratings = rows["nameplate"][rows["nameplate"] > 0] if "nameplate" in rows else ()
    nameplate = float(np.median(ratings)) if len(ratings) else None
    prefix = "" if name is None else f'Group "{name}": '
    return Group(name, tuple(fits), float(rows["power"].max()), nameplate, tuple(prefix + text for text in warnings))


def _fit_and_score(method: str, rows: pd.DataFrame) -> ScoredFit:
    names = [name for name in ("power", "poa_global", METHODS[method]) if name]
    rows = rows[fitted_rows(*rows[names].to_numpy().T)]
    columns = rows[names].to_numpy().T
    fit = fit_meflah(method, *columns)
    estimate, held_out = fit.line(*columns[1:]), _held_out_estimates(method, columns)
    rows = rows.assign(estimate=estimate, held_out_estimate=held_out)
    return ScoredFit(fit, rows, score(estimate, columns[0]), score(held_out, columns[0]))


def _held_out_estimates(method: str, columns: np.ndarray) -> np.ndarray:
    """Estimate each block of consecutive rows from the others. Shuffling would leave near copies on both sides."""
    count = columns.shape[1]
    block, estimates = np.arange(count) * FOLDS // count, np.full(count, np.nan)
    for held in (block == number for number in range(FOLDS)):
        try:
            estimates[held] = fit_meflah(method, *columns[:, ~held]).line(*columns[1:, held])
        except InputError:  # a score on the other blocks alone could not be compared with another method's
            return np.full(count, np.nan)
    return estimates


# A Meflah fit as a curve that can be saved, registered and loaded.

_RANGE_MARGIN = 0.05
_FAINT = 4.0  # W/m²; an hour of full sun is 3.6 MJ/m²
_TOO_HOT = 30.0  # K above the mean of the fit


@dataclass(frozen=True)
class RegressionCurve:
    """Power from in-plane irradiance and at most one temperature. It knows no site, so it needs no times."""

    KIND: ClassVar[str] = "regression"
    levels: ClassVar[tuple[float, ...]] = ()

    name: str
    fit: MeflahFit
    kw_per_unit: float
    columns: dict[str, str]  # for each input, its name in the table that was fitted
    record: dict[str, Any]

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(self.columns)

    def predict(
        self, weather: pd.DataFrame, label: str | None = None, step: object = None, *, strict: bool = False
    ) -> pd.DataFrame:
        """Predict the power.

        Parameters
        ----------
        weather : pandas.DataFrame
            `poa_global` [W/m²], and the `temp_module` or `temp_air` [°C] that the fit needs.
        label, step
            Accepted as on any curve. They change nothing.
        strict : bool
            Raise `InputError` in place of a warning about the weather.

        Returns
        -------
        pandas.DataFrame
            `power_kw`, on the index of `weather`.
        """
        weather = as_pandas(weather, "The weather")
        if "poa_global" not in weather:
            raise InputError(f"{self.name} needs a DataFrame with the column poa_global: in-plane irradiance in W/m².")
        irradiance, temperature = _numbers(weather, "poa_global"), None
        doubts: list[str] = []
        notes: list[str] = []
        lit = irradiance > 0
        if name := METHODS[self.fit.method]:
            temperature = _numbers(weather, name) if name in weather else np.full(len(weather), np.nan)
            doubts += self._doubt_temperature(name, temperature[lit])
        low, high = self.fit.irradiance_range
        margin = _RANGE_MARGIN * high
        is_above = irradiance > high + margin
        if beyond := np.count_nonzero(is_above | (lit & (irradiance < low - margin))):
            outside = f"Rows outside the {low:.0f} to {high:.0f} W/m² that {self.name} was fitted on: {beyond}."
            (doubts if is_above.any() else notes).append(outside)  # every dawn is below the range
        if lit.sum() >= 4 and (peak := irradiance[lit].max()) < _FAINT:
            doubts.append(f"poa_global peaks at {peak:.3g} W/m²: if it is in kW/m² or MJ/m², convert it to W/m².")
        warn_or_refuse(doubts, notes, strict)
        return pd.DataFrame({"power_kw": self.kw_per_unit * self.fit.predict(irradiance, temperature)}, weather.index)

    def _doubt_temperature(self, name: str, in_light: np.ndarray) -> Iterator[str]:
        usual, known = self.fit.mean_temperature or 0.0, in_light[np.isfinite(in_light)]
        if lacking := len(in_light) - len(known):
            yield f"Rows without {name}: {lacking}. They take its mean, {usual:.1f} °C."
        if len(known) and known.min() > max(usual + _TOO_HOT, 45 if name == "temp_air" else 75):
            yield f"{name} is never below {known.min():.0f} °C: if it is in °F, convert it to °C."

    def predict_table(self, table: pd.DataFrame, timing: object) -> pd.DataFrame:
        return self.predict(table)

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the power [kW] over the irradiances [W/m²] that were fitted. This needs Matplotlib.

        A fit with a temperature is drawn at its mean, and 15 °C to either side.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. Default: a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from solarcurve.reports.curves import plot_regression_curve

        return plot_regression_curve(self, ax)

    def _repr_html_(self) -> str:
        from solarcurve.reports.curves import describe_regression_curve

        return describe_regression_curve(self)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write the curve to a folder that `solarcurve.load` opens. An earlier curve there is replaced."""
        write_model(folder, self.KIND, {**vars(self), "fit": self.fit.to_dict(), "inputs": self.inputs})

    @classmethod
    def from_state(cls, state: State) -> Self:
        fit = MeflahFit.from_dict(state["fit"])
        return cls(state["name"], fit, state["kw_per_unit"], state["columns"], state["record"])


def _numbers(weather: pd.DataFrame, name: str) -> np.ndarray:
    try:
        values = weather[name].to_numpy(dtype=float, na_value=np.nan).reshape(len(weather))
    except (TypeError, ValueError):
        raise InputError(f'The weather must have one column "{name}", and it must hold numbers.') from None
    values = np.where(np.isfinite(values) & ~np.isin(values, MISSING_CODES), values, np.nan)
    check_values(name, values, f'The weather\'s column "{name}"')
    return values
