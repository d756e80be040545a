"""Opening what was trained: one curve, or a fleet's folder."""

from datetime import timedelta
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from solarcurve.errors import InputError, SolarcurveError
from solarcurve.formatting import count
from solarcurve.models.curve import PowerCurve
from solarcurve.models.regressions import RegressionCurve
from solarcurve.output import is_folder
from solarcurve.pipelines.predict import is_fleet, load_curve, plant_folders


def load(model: str | PathLike[str], *, trust: bool = False) -> "PowerCurve | RegressionCurve | Fleet":
    """Open a saved or registered curve, or a fleet. Without `trust`, no stored code is run.

    Parameters
    ----------
    model : path or str
        A model folder, the output folder that holds one, a fleet's output folder, `models:/NAME@ALIAS` or
        `models:/NAME/3`. The registry is the one at MLFLOW_TRACKING_URI, or else mlflow.db in the working folder.
    trust : bool
        Needed for a curve that holds an estimator of a user's own. Loading that can run any code, so give it only if
        you trust whoever made the curve.

    Returns
    -------
    PowerCurve, or a RegressionCurve from `regress`, or a Fleet from `train_fleet`
    """
    holds_curve = str(model).startswith("models:") or is_folder(Path(model, "model")) or not is_fleet(model)
    return load_curve(model, trust) if holds_curve else Fleet(Path(model).absolute(), trust)


class Fleet:
    """The plants in a fleet's folder. `load` makes one. Each prediction reads their curves anew, one at a time."""

    def __init__(self, folder: Path, trust: bool) -> None:
        self._folder, self._trust = folder, trust

    def __repr__(self) -> str:
        return f"Fleet({str(self._folder)!r}, {count(len(self.names), 'plant')})"

    @property
    def names(self) -> tuple[str, ...]:
        """The plants' names. Each one's curve is in the folder `plants/NAME`."""
        return tuple(plant_folders(self._folder))

    def predict(
        self,
        weather: pd.DataFrame,
        label: str | None = None,
        step: str | timedelta | None = None,
        *,
        by: str = "plant",
        strict: bool = False,
        measured: pd.DataFrame | None = None,
        lead: str | timedelta | None = None,
        details: bool = False,
    ) -> pd.DataFrame:
        """Predict each plant's power, and the total.

        Parameters
        ----------
        weather : pandas.DataFrame
            The rows of all plants, as for `PowerCurve.predict`.
        by : str
            The column that names each row's plant.
        strict : bool
            As for `PowerCurve.predict`; and raise if a plant cannot be predicted. Otherwise that draws a warning, and
            the sum of the others is called "partial total".
        measured : pandas.DataFrame, optional
            The plants' recent `power_kw`, with the column `by` and a zone-aware index or `time` column.
        label, step, lead, details
            As for `PowerCurve.predict`.

        Returns
        -------
        pandas.DataFrame
            By time: the column `by`, `power_kw` and any quantiles [kW]. Each plant's rows come first, and then those
            of "total", whose band allows for how far the plants' errors go together.

        Examples
        --------
        >>> both = pd.concat([weather.assign(plant="roof"), weather.assign(plant="barn")])
        >>> solarcurve.load("fleet").predict(both).query("plant == 'total'")
        """
        return self._predict(weather, by, measured, strict, label=label, step=step, lead=lead, details=details)

    def daily_energy(
        self,
        weather: pd.DataFrame,
        label: str | None = None,
        step: str | timedelta | None = None,
        *,
        by: str = "plant",
        strict: bool = False,
        measured: pd.DataFrame | None = None,
        lead: str | timedelta | None = None,
    ) -> pd.DataFrame:
        """Predict each day's energy, for each plant and in total.

        Parameters
        ----------
        weather, label, step, by, strict, measured, lead
            As for `predict`.

        Returns
        -------
        pandas.DataFrame
            By the plants' dates: the column `by`, `energy_kwh` and any quantiles [kWh].
        """
        table = self._predict(weather, by, measured, strict, daily=True, label=label, step=step, lead=lead)
        return table.set_index("date")

    def _predict(
        self, weather: pd.DataFrame, by: str, measured: pd.DataFrame | None, strict: bool, **options: Any
    ) -> pd.DataFrame:
        from solarcurve.pipelines.fleet.predict import PlantFrames, predict_fleet  # late, for a single curve's sake

        frames = PlantFrames(weather, by, "The weather")
        power = None if measured is None else PlantFrames(measured, by, "The measured power")
        predicted = predict_fleet(self._folder, frames, by, strict=strict, measured=power, trust=self._trust, **options)
        if strict and predicted.failures:
            first = predicted.failures[0]
            raise (InputError if first.is_refusal else SolarcurveError)(
                f"No prediction for {first.name}: {first.error}"
            )
        return predicted.table
