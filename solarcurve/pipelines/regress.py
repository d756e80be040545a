"""Fit the Meflah regressions to a table, report them, and register one."""

import hashlib
import logging
import math
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from solarcurve.data.inputs import read_samples
from solarcurve.data.io.table import Table
from solarcurve.data.units import UNITS, spell_unit
from solarcurve.errors import InputError, option, suggest
from solarcurve.formatting import count
from solarcurve.models.regressions import METHODS, Group, RegressionCurve, fit_groups
from solarcurve.pipelines.plant_file import PlantFile
from solarcurve.pipelines.results import JobOutput, RegressionResult, check_folder
from solarcurve.pipelines.tracking.run_options import RunOptions
from solarcurve.pipelines.tracking.versions import check_registration
from solarcurve.reports.pages import RegressionReport
from solarcurve.reports.text import compare_fits
from solarcurve.version import __version__

_log = logging.getLogger(__name__)

_KW_PER_UNIT = {name: unit.factor for name, unit in UNITS["power"].items() if not unit.amount}
_MOST_CHILD_RUNS = 60


def regress(
    data: str | PathLike[str] | pd.DataFrame,
    power: str,
    irradiance: str,
    *,
    temp_module: str | None = None,
    temp_air: str | None = None,
    by: str | None = None,
    group: str | None = None,
    nameplate: float | str | None = None,
    power_unit: str | None = None,
    name: str | None = None,
    method: str | None = None,
    out: str | PathLike[str] | None = None,
    read: Mapping[str, Any] | None = None,
    track: bool = True,
) -> RegressionResult:
    """Fit power on irradiance and temperature by least squares: P(G), P(G,Tm) and P(G,Ta).

    Parameters
    ----------
    data : path or pandas.DataFrame
        A table, or a glob of files. It needs no times.
    power, irradiance : str
        The columns of power, in any unit, and of in-plane irradiance [W/m²].
    temp_module, temp_air : str, optional
        The columns of temperature [°C]. Each adds its fit.
    by, group : str, optional
        A column whose values each get their own fits, and one value of it to fit alone.
    nameplate : float or str, optional
        The rated power in the power's unit, or its column.
    power_unit : {"W", "kW", "MW"}, optional
        The unit of the power column, from which a named curve converts to kW.
    name, method : str, optional
        With a name, one fit becomes a curve in kW: that of `method`, or else the best on held-out rows.
    out : path, optional
        A folder for the report, the scores, comparison.csv and the model.
    read : dict, optional
        Reading keys of [[data]], such as `decimal` or `sheet`.
    track : bool
        Log to MLflow.

    Returns
    -------
    RegressionResult

    References
    ----------
    Meflah, Chekired, Drir & Canale (2024), doi:10.3390/resources13120166.
    """
    _check_arguments(by, group, name, method)
    run = RunOptions.if_asked(track)
    if track and name is not None:
        check_registration(name)
    folder = check_folder(out, gets_model=name is not None)
    rating = _rating(nameplate)
    roles = {"power": power, "poa_global": irradiance, "temp_module": temp_module, "temp_air": temp_air, "group": by}
    columns = {role: column for role, column in roles.items() if column is not None}
    if nameplate is not None and rating is None:
        columns["nameplate"] = str(nameplate)
    samples, tables = read_samples(data, columns, read or {})
    if folder and (folder / "comparison.csv").resolve() in {Path(table.origin).resolve() for table in tables}:
        raise InputError(
            f"{folder / 'comparison.csv'} is among the data, and would be replaced. Choose another folder."
        )
    notes = [note for table in tables for note in table.notes]
    for note in notes:
        _log.warning(note)
    unit = _power_unit(power_unit, tables, power)
    title = Path(data).name if isinstance(data, str | PathLike) else "DataFrame"
    groups = fit_groups(samples if rating is None else samples.assign(nameplate=rating), group, tables[0].origin)
    fits = [record for it in groups for record in it.records(unit)]
    files = [(Path(table.origin).name, table.digest) for table in tables]
    digest = hashlib.sha256("".join(table.digest for table in tables).encode()).hexdigest()
    record = {"trained_from": None, "trained_until": None, "data_digest": digest, "read": dict(read or {})}
    curve = None if name is None else _curve(name, groups, method, unit, columns, record)
    notes.insert(0, f"{count(len(samples), 'row')} of {title}; power is {power} and G is {irradiance}.")
    runs = {" ".join(filter(None, (fit["group"], fit["method"]))): fit for fit in fits[:_MOST_CHILD_RUNS]}
    sections = {
        "pick": curve and curve.fit.method,
        "parameters": {"columns": columns, "power_unit": unit, "nameplate": nameplate},
        "data": {"digest": digest, "files": files},
        "fits": fits,
        "metrics": {run: {key: fit[key] for key in ("n", "rmse", "r2", "held_out")} for run, fit in runs.items()},
        "candidates": {
            run: {"parameters": it["coefficients"], "validation": it["held_out"]} for run, it in runs.items()
        },
    }
    report, comparison = RegressionReport(name or title, groups, unit, notes, method), compare_fits(fits).reset_index()
    output = JobOutput(
        name or f"regress {title}", "regress", sections, curve, render_report=report.render, comparison=comparison
    )
    registered = output.publish(folder, run)
    return RegressionResult(fits, curve, folder, registered, _report=report)


def _check_arguments(by: str | None, group: str | None, name: str | None, method: str | None) -> None:
    if group is not None and by is None:
        raise InputError(f"{option('group')} picks one value of a column. Name that column with {option('by')}.")
    if method is not None and method not in METHODS:
        raise InputError(f'Unknown method "{method}". {suggest(method, METHODS)}')
    if method is not None and name is None:
        raise InputError(f"{option('method')} picks the fit to save. Give it a name with {option('name')}.")
    if name is not None:
        PlantFile.parse({"name": name, "site": {"latitude": 0, "longitude": 0}}, "regress")


def _rating(nameplate: float | str | None) -> float | None:
    """The nameplate as a number; None if it is absent or names a column."""
    try:
        rating = float("" if nameplate is None else nameplate)
    except ValueError:
        return None
    if not 0 < rating < math.inf:
        raise InputError(f"{option('nameplate')} must be above 0, but it is {nameplate}.")
    return rating


def _power_unit(declared: str | None, tables: list[Table], column: str) -> str | None:
    stated = {table.find(column).unit for table in tables} - {None}
    if len(stated) > 1:
        raise InputError(f'The files give "{column}" in {" and ".join(sorted(map(str, stated)))}. Convert them to one.')
    if declared is None:
        return next(iter(stated), None)
    if (unit := spell_unit(declared)) not in _KW_PER_UNIT:
        raise InputError(f'{option("power_unit")} cannot be "{declared}". Choose from: {", ".join(_KW_PER_UNIT)}.')
    if stated - {unit}:
        _log.warning(f'The heading of "{column}" says {stated.pop()}, but it is read as {unit}, as declared.')
    return unit


def _curve(
    name: str,
    groups: list[Group],
    method: str | None,
    unit: str | None,
    columns: dict[str, str],
    record: dict[str, Any],
) -> RegressionCurve:
    if unit not in _KW_PER_UNIT:
        fix = f"Add {option('power_unit', 'W')}, kW or MW."
        raise InputError(f"A saved curve gives kW, so it must know the power's unit. {fix}")
    if len(groups) > 1:
        fix = f"Add {option('group')}. {suggest('', (str(it.name) for it in groups))}"
        raise InputError(f"A name belongs to one fit, but there are {len(groups)} groups. {fix}")
    fitted = {scored.fit.method: scored for scored in groups[0].fits}
    if method is not None and method not in fitted:
        raise InputError(
            f"{method} was not fitted. Name a column of {METHODS[method]} that varies, or leave out {option('method')}."
        )
    scored = groups[0].best if method is None else fitted[method]
    factor, chosen = _KW_PER_UNIT[unit], scored.fit.method
    scores = {"rmse": factor * scored.held_out["rmse"], "r2": scored.held_out["r2"]}
    inputs = {role: columns[role] for role in ("poa_global", METHODS[chosen]) if role}
    record = {**record, "pick": chosen, "scores": scores, "version": __version__}
    return RegressionCurve(name, scored.fit, factor, inputs, record)
