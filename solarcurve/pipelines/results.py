"""What the jobs return."""

from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from solarcurve.charts.chart import Chart
from solarcurve.charts.plotting import plot_chart
from solarcurve.data.quality.findings.finding import Finding
from solarcurve.errors import InputError, suggest
from solarcurve.models.curve import PowerCurve
from solarcurve.models.regression_curve import RegressionCurve
from solarcurve.notebook import Table, to_html
from solarcurve.pipelines.tracking.runs import LoggedRun
from solarcurve.reports.figures.predictions import KINDS
from solarcurve.reports.text import differences_table, fits_parts, format_fits, leaderboard_parts, periods_table
from solarcurve.wording import list_settings

if TYPE_CHECKING:
    from solarcurve.charts.plotting import Axes

_LEADERBOARD = ["rmse", "rmse_percent", "mae_percent", "mbe_percent", "r2", "skill_percent", "n", "missing"]


@dataclass(frozen=True, eq=False, repr=False)
class EvaluationResult:
    """What `evaluate` and `backtest` return. It prints as the command does.

    Attributes
    ----------
    metrics : dict
        The content of metrics.json.
    predictions : pandas.DataFrame
        The content of predictions.csv [kW], by interval start: `measured_kw`, the subject's `power_kw` and
        quantiles, a column for each model, `daytime` and `flags`.
    folder : pathlib.Path or None
        Where the results were written.
    """

    metrics: dict[str, Any]
    predictions: pd.DataFrame
    folder: Path | None

    @property
    def _held_out(self) -> dict[str, Any]:
        if "held_out" not in self.metrics:
            raise InputError("The plant has no history, so there are no scores. Train it again when it has power.")
        return self.metrics["held_out"]

    @property
    def scores(self) -> pd.DataFrame:
        """Every score, by `model` and by the `rows` that it covers: "all" daytime rows, or the "clean" ones."""
        models = self._held_out["models"]
        table = {(name, rows): scores for name, model in models.items() for rows, scores in model.items()}
        return pd.DataFrame.from_dict(table, "index").apply(pd.to_numeric).rename_axis(["model", "rows"])

    @property
    def leaderboard(self) -> pd.DataFrame:
        """The main scores on all daytime rows, with the best model first. `rmse` is in kW."""
        return self.scores.xs("all", level="rows")[_LEADERBOARD]

    @property
    def findings(self) -> tuple[Finding, ...]:
        """What the data checks found."""
        return tuple(Finding(**finding) for finding in self.metrics["findings"])

    def plot(self, kind: str = "week", *, ax: "Axes | None" = None) -> "Axes":
        """Draw the predictions beside the measurements. This needs Matplotlib.

        Parameters
        ----------
        kind : {"week", "scatter", "energy"}
            Power [kW] through the week with the median error, with any band; predicted against measured power on
            the scored rows; or each day's energy on those rows [kWh, or MWh for a large plant].
        ax : matplotlib.axes.Axes, optional
            Where to draw. Default: a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        if kind not in KINDS:
            raise InputError(f'There is no plot of the kind "{kind}". {suggest(str(kind), KINDS)}')
        scores = self._held_out
        if not scores["rows"]["all"]:
            raise InputError("No daytime row has both a measurement and a prediction, so there is nothing to plot.")
        return plot_chart(KINDS[kind](self.metrics["name"], self.predictions, scores), ax)

    def _parts(self) -> list[Table | str]:
        scores = self._held_out
        periods = [periods_table(scores)] if "periods" in scores else []
        return [*leaderboard_parts(scores), differences_table(scores), *periods]

    def __repr__(self) -> str:
        return "\n\n".join(map(str, self._parts()))

    def _repr_html_(self) -> str:
        return to_html(self.metrics["name"], *self._parts())


@dataclass(frozen=True, eq=False, repr=False)
class TrainingResult(EvaluationResult):
    """What `train` returns: the evaluation of its candidates on the held-out days, and more.

    Attributes
    ----------
    curve : PowerCurve
        The pick, refitted on all days.
    registered : LoggedRun or None
        Its run and version in MLflow.
    """

    curve: PowerCurve
    registered: LoggedRun | None = None

    def _parts(self) -> list[Table | str]:
        is_scored = "held_out" in self.metrics
        lines = [f"Fitted: {list_settings(self.curve.record['fitted'])}"] if is_scored else []
        if self.folder:
            lines += [f"Model:  {self.folder / 'model'}", *[f"Report: {self.folder / 'report.html'}"] * is_scored]
        if self.registered:
            lines.append(self.registered.describe())
        return [
            *(leaderboard_parts(self._held_out) if is_scored else ["The plant has no history to score."]),
            "\n".join(lines),
        ]


@dataclass(frozen=True, repr=False)
class RegressionResult:
    """What `regress` returns. It prints as the command does.

    Attributes
    ----------
    fits : list of dict
        As `solarcurve regress --json` prints them.
    curve : RegressionCurve or None
        The chosen fit, if it was given a name.
    folder : pathlib.Path or None
        Where the results were written.
    registered : LoggedRun or None
        The curve's run and version in MLflow.
    """

    fits: list[dict[str, Any]]
    curve: RegressionCurve | None
    folder: Path | None
    registered: LoggedRun | None = None
    _chart: Chart | None = field(default=None, compare=False, kw_only=True)

    @property
    def scores(self) -> pd.DataFrame:
        """`fits` as a table, with columns such as `held_out.rmse`."""
        return pd.json_normalize(self.fits)

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the measured power against irradiance [W/m²], with the chosen fit or else the best.

        A fit with a temperature is drawn at the lowest, median and highest. With several groups, the first six are
        drawn, each with its line P(G). This needs Matplotlib.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. Default: a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        if self._chart is None:
            raise InputError("This result has no rows to plot. Take one from `regress`.")
        return plot_chart(self._chart, ax)

    def __repr__(self) -> str:
        return format_fits(self.fits)

    def _repr_html_(self) -> str:
        return to_html("Regressions", *chain.from_iterable(fits_parts(self.fits)))
