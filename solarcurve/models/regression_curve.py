"""A Meflah fit as a curve that can be saved, registered and loaded."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from solarcurve.data.plausibility import check_values
from solarcurve.data.readers.frames import as_pandas
from solarcurve.data.screening.weather_checks import warn_or_refuse
from solarcurve.data.tables.numbers import MISSING_CODES
from solarcurve.errors import InputError
from solarcurve.models.meflah import METHODS, MeflahFit
from solarcurve.models.storage import State, write_model
from solarcurve.notebook import Table, to_html
from solarcurve.wording import number, span

if TYPE_CHECKING:
    from solarcurve.charts.plotting import Axes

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
        # Imported here, so that a prediction does not wait for the charts.
        from solarcurve.charts.plotting import plot_chart
        from solarcurve.models.curve_chart import draw_regression_curve

        return plot_chart(draw_regression_curve(self.name, self.fit, self.kw_per_unit), ax)

    def _repr_html_(self) -> str:
        in_kw = {term: self.kw_per_unit * value for term, value in self.fit.coefficients.items()}
        facts = [
            ("equation", replace(self.fit, coefficients=in_kw).equation("kW")),
            ("inputs", ", ".join(self.inputs)),
            ("fitted on", f"{self.fit.n:,} rows of {span(*self.fit.irradiance_range, 0)} W/m²"),
            ("held-out RMSE", f"{number(self.record.get('scores', {}).get('rmse'))} kW"),
        ]
        return to_html(self.name, Table(["regression curve", self.fit.method], facts, 2))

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
