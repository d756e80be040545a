"""The `check` job: read, align and flag a plant's data, without training."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from datetime import date
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from solarcurve.data.checks.history import assess
from solarcurve.data.checks.observations import Finding
from solarcurve.errors import InputError, option
from solarcurve.output import write_csv, write_text
from solarcurve.pipelines.plant_file import PlantLike, read_dataset, read_plant_file
from solarcurve.reports.charts import Chart
from solarcurve.reports.pages import CheckReport
from solarcurve.reports.plottable import Plottable
from solarcurve.reports.plotting import plot_chart
from solarcurve.reports.text import Table, check_parts, format_check, to_html

if TYPE_CHECKING:
    from solarcurve.reports.plotting import Axes


@dataclass(frozen=True, eq=False, repr=False)
class CheckResult(Plottable):
    """What `check` returns. It prints as the command does.

    Attributes
    ----------
    table : pandas.DataFrame
        Power [kW] and weather in standard units, by interval start or instant in UTC.
    flags : pandas.DataFrame
        A column of booleans for each flag, on the same rows.
    findings : tuple of Finding
        What is wrong with the data as a whole.
    summary : dict
        As `solarcurve check --json` prints it.
    """

    table: pd.DataFrame
    flags: pd.DataFrame
    findings: tuple[Finding, ...]
    summary: dict[str, Any]
    _report: CheckReport | None = field(default=None, kw_only=True)

    def plot(self, finding: Finding | str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the power by day and hour, with the flags; or the evidence for a finding. This needs Matplotlib.

        Parameters
        ----------
        finding : Finding or str, optional
            One of `findings`, or of `charts`.
        ax : matplotlib.axes.Axes, optional
            Where to draw. Default: a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> result = solarcurve.check(plant, data=frame, label="start")
        >>> for finding in result.findings:
        ...     result.plot(finding)
        """
        if isinstance(finding, str | None):
            return super().plot(finding, ax=ax)
        if self._report is None or not isinstance(finding, Finding) or finding not in self.findings:
            raise InputError("finding must be one of this result's own, such as result.findings[0]. Give axes as ax=.")
        return plot_chart(self._report.draw_evidence(finding)[0], ax)

    def _draw(self) -> Iterator[tuple[str, Chart]]:
        if self._report:
            yield from self._report.charts()

    def __repr__(self) -> str:
        return format_check(self.summary)

    def _repr_html_(self) -> str:
        findings = Table(["finding", "evidence", "fix"], [(it.kind, it.evidence, it.mend) for it in self.findings], 3)
        return to_html("Data check", *check_parts(self.summary), findings if self.findings else "No findings.")


def check(
    plant: PlantLike,
    *,
    data: pd.DataFrame | None = None,
    label: str | None = None,
    extra: Sequence[str] = (),
    first_day: date | str | None = None,
    last_day: date | str | None = None,
    exclude: Iterable[Any] | None = None,
    table: str | PathLike[str] | None = None,
    report: str | PathLike[str] | None = None,
) -> CheckResult:
    """Read, align and flag a plant's data, and diagnose its clocks, units and sensors.

    Parameters
    ----------
    plant, data, label, extra, first_day, last_day, exclude
        As for `train`.
    table : path, optional
        A CSV file for the aligned rows and their flags.
    report : path, optional
        An HTML file for the heat map, and the evidence for each finding.

    Returns
    -------
    CheckResult

    Examples
    --------
    >>> for finding in solarcurve.check(plant, data=frame, label="start").findings:
    ...     print(finding)
    """
    plant_file = read_plant_file(plant)
    targets = [Path(path) for path in (table, report) if path is not None]
    for path in targets:
        plant_file.refuse_to_overwrite(path)
    if len({path.resolve() for path in targets}) < len(targets):
        raise InputError(f"{option('table')} and {option('report')} name the same file. Give each its own.")
    days = plant_file.chosen_days("check", first_day=first_day, last_day=last_day, exclude=exclude)
    dataset = read_dataset(plant_file, data, label, extra, days)
    quality, rows = assess(dataset, plant_file.system), dataset.table
    if table is not None:
        write_csv(Path(table), rows.rename(columns={"flags": "flags_input"}).assign(flags=quality.labels))
    summary = {
        "name": plant_file.name,
        "rows": len(rows),
        "usable_rows": int(quality.usable.sum()),
        "first": rows.index[0].isoformat(),
        "last": rows.index[-1].isoformat(),
        "step_seconds": dataset.timing.step.total_seconds(),
        "label": "instant" if dataset.timing.label == "instant" else "start",
        "columns": {name: _extent(values.to_numpy()) for name, values in rows.items()},
        "flags": quality.counts,
        "findings": [asdict(finding) for finding in quality.findings],
        "notes": [*dataset.notes, *quality.notes],
    }
    pictures = CheckReport(dataset, plant_file.system, quality)
    if report is not None:
        write_text(Path(report), pictures.render(summary))
    return CheckResult(rows, quality.flags, quality.findings, summary, _report=pictures)


def _extent(values: np.ndarray) -> dict[str, Any]:
    return {"missing": np.count_nonzero(np.isnan(values)), "min": np.fmin.reduce(values), "max": np.fmax.reduce(values)}
