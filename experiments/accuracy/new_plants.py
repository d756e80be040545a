"""New plants that start in every season: the error with a fleet's shared model, over that of training alone.

Only the training periods are used. The other plants teach the shared model on odd weeks, and the new one is scored on
even weeks, so that the model has not seen the weather that it is scored on.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from experiments.accuracy.protocol import geometric_mean, scored_rows, train_by_default
from experiments.common import argument_parser, publish
from experiments.plants import ALL_PLANTS, PublicPlant
from solarcurve import tuned
from solarcurve.data.dataset import Dataset
from solarcurve.models.pooling import PlantSample, SharedModel, Stage
from solarcurve.models.train_settings import TrainSettings

FLEETS = {
    "Dutch roofs": [f"nl{number}-nwp" for number in (0, 1, 4, 5, 6, 7, 8)],
    "GEFCom2014": [f"gefcom{number}-nwp" for number in (1, 2, 3)],
    "PVOD": [f"pvod{number:02}-nwp" for number in (0, 1, 2, 4, 7)],
}
SETTINGS = TrainSettings(models=("linear", "forest", "boosting"))
_NEW_PLANTS, _SAMPLE_ROWS, _THREE_WEEKS = 3, 3000, pd.Timedelta(days=21)


def in_odd_week(dataset: Dataset) -> np.ndarray:
    return (dataset.table.index - pd.Timestamp(0, tz="UTC")).days.to_numpy() // 7 % 2 == 1


def sample_odd_weeks(plant: PublicPlant) -> PlantSample:
    past = plant.past
    table = past.table.assign(power_kw=past.table["power_kw"].where(in_odd_week(past)))
    return PlantSample.of(replace(past, table=table), plant.system, "full", _SAMPLE_ROWS)


def ratios(plants: Mapping[str, PublicPlant]) -> Iterator[tuple[int, float]]:
    """The quarter of the year in which a plant started, and its ratio."""
    samples = {name: sample_odd_weeks(plant) for name, plant in plants.items()}
    for name, plant in list(plants.items())[:_NEW_PLANTS]:
        stage = Stage.fit(0, [sample for other, sample in samples.items() if other != name])
        past, starts = plant.past, plant.past.table.index
        first = starts[past.table["power_kw"] > 0][0].ceil("D") + pd.Timedelta(days=10)
        for start in pd.date_range(first, starts[-1] - _THREE_WEEKS, freq="91D")[:4]:
            is_seen = (starts >= start) & (starts < start + _THREE_WEEKS)
            is_scored = scored_rows(past, plant.system) & ~in_odd_week(past) & ~is_seen
            errors = []
            for shared in (SharedModel("fleet", "", (stage,)), None):
                curve = train_by_default(past.select(is_seen), plant.system, SETTINGS, shared).curve
                error = curve.predict_table(past.weather, past.timing)["power_kw"] - past.table["power_kw"]
                errors.append(np.sqrt((error[is_scored] ** 2).mean()))
            yield start.quarter, errors[0] / errors[1]


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--shared-days", type=float, default=tuned.SHARED_DAYS, help="Try another tuned.SHARED_DAYS.")
    arguments = parser.parse_args()
    tuned.SHARED_DAYS, rows = arguments.shared_days, {}
    for fleet, names in FLEETS.items():
        found = pd.DataFrame(ratios({name: ALL_PLANTS[name](arguments.data) for name in names}))
        by_quarter = found.groupby(0)[1].apply(geometric_mean).rename("quarter {}".format)
        rows[fleet] = {"starts": len(found), **by_quarter, "all": geometric_mean(found[1]), "worst": found[1].max()}
    publish("new-plants", arguments.out, pd.DataFrame(rows).T.rename_axis("fleet"))


if __name__ == "__main__":
    main()
