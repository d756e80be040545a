"""Ensemble weather against ensembles of model chains, raw and calibrated, after Mayer & Yang (2023).

The workflows are numbered as in section 6 of Yang, Xia & Mayer (2024).

The weather members are SYNTHETIC: the one real forecast, plus noise that does not know the weather. The table shows
what raw and calibrated ensembles do, but not what a real ensemble forecast would gain.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from experiments.accuracy.protocol import scored_rows
from experiments.common import argument_parser, publish
from experiments.plants import PLANTS, PublicPlant
from solarcurve.features.forecasts import ENSEMBLES
from solarcurve.features.training_set import build_training_set, check_data
from solarcurve.models.fitting.procedure import fit_curve
from solarcurve.models.fitting.quantiles import CalibrationSet
from solarcurve.models.quantiles.calibration import KNOTS, at_levels
from solarcurve.models.quantiles.model import METHODS, run_method
from solarcurve.models.scoring.metrics import coverage, crps
from solarcurve.models.train_settings import TrainSettings

_ENSEMBLE_OF = {"1": "chains", "2": "weather", "3": "weather_chains"}
WORKFLOWS = {
    "0": "chains_qr",  # on an ensemble of the curve's own chain alone
    **{f"{number}R": ensemble for number, ensemble in _ENSEMBLE_OF.items()},
    **{f"{number}C": f"{ensemble}_qr" for number, ensemble in _ENSEMBLE_OF.items()},
    "3C by EMOS": "weather_chains_emos",
    "3C by BMA": "weather_chains_bma",
    "1C, random chains": "random_chains_qr",
    "forest, no ensemble": "forest",
}
_MEMBERS = 20
_SPREAD = 0.15
_MEMORY = pd.Timedelta(hours=6)


def synthetic_members(ghi: pd.Series, step: pd.Timedelta, seed: int = 0) -> pd.DataFrame:
    """GHI times log-normal noise whose mean is 1, and which is correlated in time."""
    kept = np.exp(-step / _MEMORY)
    shocks = np.random.default_rng(seed).normal(size=(_MEMBERS, len(ghi)))
    noise = _SPREAD * lfilter([np.sqrt(1 - kept**2)], [1, -kept], shocks)
    return pd.DataFrame({f"ghi@{number}": ghi * np.exp(row - _SPREAD**2 / 2) for number, row in enumerate(noise, 1)})


def compare(plant: PublicPlant) -> pd.DataFrame:
    """Each method by itself: no blend and no conformal shifts follow it."""
    table, timing = plant.dataset.table, plant.dataset.timing
    table = table.join(synthetic_members(table["ghi"], timing.step))
    plant = replace(plant, dataset=replace(plant.dataset, table=table))
    settings = TrainSettings(models=("physics",))
    fit, future = fit_curve(plant.past, plant.system, settings), plant.future
    checked, selection = check_data(plant.past, plant.system), fit.selection

    def prepare(builder):
        training = build_training_set(checked, builder)
        rows = CalibrationSet.of(training, selection.mix(selection.out_of_fold, selection.pick), fit.curve.blend, 0, 0)
        predictors = training.builder.build(future.table, timing)
        return rows, predictors.select(scored_rows(future, plant.system)[predictors.rows])

    alone = prepare(replace(fit.uncalibrated, ensembles={"chains": [{}]}))
    together = prepare(fit.uncalibrated.with_ensembles(ENSEMBLES, seed=0))
    scores = {}
    for workflow, name in WORKFLOWS.items():
        rows, predictors = alone if workflow == "0" else together
        learned, measured = METHODS[name].learn(rows.examples), future.table["power_kw"].to_numpy()[predictors.rows]
        quantiles = run_method(name, learned, predictors, fit.curve.blend.predict(predictors), rows.ceiling_kw)
        scores[workflow] = {
            "crps_percent": 100 * crps(quantiles, measured, KNOTS) / plant.system.plant.total_dc_kw,
            "coverage_90": 100 * coverage(*at_levels(quantiles, [0.05, 0.95]).T, measured),
        }
    return pd.DataFrame(scores).T


def main() -> None:
    parser = argument_parser(__doc__)
    forecast_plants = [
        f"{name}-nwp" for name in ("pvod00", "pvod01", "pvod02", "pvod04", "gefcom1", "gefcom3", "bangkok")
    ]
    parser.add_argument("--plants", nargs="+", choices=forecast_plants, default=forecast_plants)
    arguments = parser.parse_args()
    scores = pd.concat({name: compare(PLANTS[name](arguments.data)) for name in arguments.plants})
    table = scores.groupby(level=1, sort=False).mean().rename_axis("workflow")
    uses_members = [METHODS[name].needs_weather_members for name in WORKFLOWS.values()]
    table.insert(0, "weather", np.where(uses_members, "synthetic members", "one real forecast"))
    publish("workflows", arguments.out, table, digits=2)


if __name__ == "__main__":
    main()
