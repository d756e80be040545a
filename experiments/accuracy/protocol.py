"""Training as `solarcurve train` does, and scoring on the rows that every accuracy experiment uses."""

import numpy as np
import pandas as pd

from experiments.plants import PublicPlant
from solarcurve.data.dataset import Dataset
from solarcurve.models.fitting.procedure import FittedCurve, fit_curve, refit_curve
from solarcurve.models.pooling import SharedModel
from solarcurve.models.train_settings import TrainSettings
from solarcurve.physics.sun import DAYTIME_ZENITH, locate_sun
from solarcurve.physics.system import System
from solarcurve.pipelines.plant_file import split_days


def train_by_default(
    dataset: Dataset, system: System, settings: TrainSettings | None = None, shared: SharedModel | None = None
) -> FittedCurve:
    """Pick on the first 80% of the days, and refit on all."""
    earlier, _ = split_days(dataset, system.site, None)
    fit = fit_curve(earlier, system, settings or TrainSettings(), shared=shared)
    return refit_curve(fit, dataset, fit.predict_later(dataset, first_row=len(earlier.table)))


def scored_rows(dataset: Dataset, system: System) -> np.ndarray:
    """Daytime rows with power and irradiance. Outages and snow stay in."""
    sun = locate_sun(system.site, dataset.table.index, dataset.timing.duration)
    measured = dataset.table.filter(["power_kw", "ghi", "poa_global"]).notna().all(axis=1)
    return (sun.solar_zenith < DAYTIME_ZENITH) & measured.to_numpy()


def rmse_percent(predicted: pd.DataFrame, plant: PublicPlant) -> pd.Series:
    """Each column's RMSE on the plant's test rows, in % of its capacity. A gap in a column makes its score NaN."""
    future = plant.future
    rows = future.table.index[scored_rows(future, plant.system)]
    squares = predicted.loc[rows].sub(future.table.loc[rows, "power_kw"], axis=0) ** 2
    return 100 * np.sqrt(squares.mean(skipna=False)) / plant.system.plant.total_dc_kw


def geometric_mean(ratios: pd.Series) -> float:
    return float(np.exp(np.log(ratios).mean(skipna=False)))
