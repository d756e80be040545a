"""The chain search on a plant file's own history."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from solarcurve.data.quality.assess import flag_rows
from solarcurve.errors import InputError
from solarcurve.features.training_set import check_data
from solarcurve.models.scoring.metrics import score
from solarcurve.physics.calibration.plant_fit import calibrate
from solarcurve.physics.chain import run_chain
from solarcurve.physics.chain_choices import SEARCHED_STAGES, open_choices
from solarcurve.physics.chain_search import search_chains
from solarcurve.physics.sun import DAYTIME_ZENITH
from solarcurve.pipelines.plant_data import read_dataset, split_days
from solarcurve.pipelines.plant_file import read_plant_file

log = logging.getLogger(__name__)


def search_plant_file(path: Path, top: int) -> dict[str, Any]:
    """Rank chains on the training days, then score the best and the plant file's own on the held-out days."""
    plant_file = read_plant_file(path)
    system = plant_file.system.replace(context=plant_file.train.context)
    dataset = read_dataset(plant_file)
    past, held_out = split_days(dataset, system.site, plant_file.train.test_from)
    checked = check_data(past, system)
    if not open_choices(system, checked.weather.columns):
        raise InputError(
            f"{path} or its sensors settle every stage that can be searched ({', '.join(SEARCHED_STAGES)}). "
            "Remove from [chain] those to be searched."
        )
    duration = dataset.timing.duration
    history = checked.weather, checked.power_kw, duration, checked.sky
    calibration = calibrate(system, *history)
    found = search_chains(calibration.system, *history)
    for sentence in (*dataset.notes, *map(str, checked.quality.findings), *checked.notes, *calibration.notes):
        log.warning(sentence)

    usable = flag_rows(dataset, system, np.arange(len(dataset.table)) < len(past.table)).usable[len(past.table) :]
    measured = held_out.table["power_kw"].where(usable)
    errors = {}
    for name, chain, training in (
        ("plant file", calibration.system, found.starting_rmse_percent),
        ("best", found.best, found.ranking["rmse_percent"].iloc[0]),
    ):
        modelled = run_chain(chain, held_out.table[checked.weather.columns], duration)
        daytime = modelled["solar_zenith"] < DAYTIME_ZENITH
        scores = score(modelled["power_kw"][daytime], measured[daytime], chain.plant.total_dc_kw)
        errors[name] = {"training": training, "held_out": scores["rmse_percent"]}
    return {
        "name": plant_file.name,
        "chains": len(found.ranking),
        "rows": found.rows,
        "held_out_rows": scores["n"],
        "best": found.ranking.iloc[0].drop("rmse_percent").to_dict(),
        "ranking": found.ranking.head(top).to_dict("records"),
        "importance": found.importance,
        "rmse_percent": errors,
    }
