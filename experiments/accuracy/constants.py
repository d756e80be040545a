"""How the errors move when a tuned constant is halved or doubled, on splits inside the training periods."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

from experiments.accuracy.protocol import geometric_mean, rmse_percent, scored_rows, train_by_default
from experiments.common import argument_parser, publish
from experiments.plants import PLANTS, PublicPlant
from solarcurve import tuned
from solarcurve.models.recent_power import replay
from solarcurve.models.scoring.metrics import pinball
from solarcurve.models.train_settings import TrainSettings

LEVELS = (0.05, 0.5, 0.95)
SETTINGS = TrainSettings(quantiles=LEVELS, models=("linear", "forest", "boosting"))  # the MLP would double the time
# Hourly plants, which train quickly. A young plant gets the three weeks from so many days into its record.
YOUNG = {
    "nl0-nwp": 270,
    "gefcom1-nwp": 90,
    "korea-cloud": 90,
    "lakewood-satellite": 90,
    "leoben-station": 0,
    "cigs-poa": 180,
}
GROWN = {"cocoa-poa": 200, "korea-cloud": 200, "nl4-nwp": 350}  # days of training


def inner_split(plant: PublicPlant, first: int, days: int) -> PublicPlant:
    """Train on `days` days from the `first` of the record, and score the rest of its training period."""
    starts = plant.past.table.index
    start = plant.past.table["power_kw"].first_valid_index().ceil("D") + pd.Timedelta(days=first)
    split = start + pd.Timedelta(days=days)
    return replace(plant, dataset=plant.past.select(starts >= start), train_until=split, test_from=split)


def splits(data: Path) -> Iterator[PublicPlant]:
    yield from (inner_split(PLANTS[name](data), first, 21) for name, first in YOUNG.items())
    yield from (inner_split(PLANTS[name](data), 0, days) for name, days in GROWN.items())


def errors(plant: PublicPlant) -> pd.Series:
    curve, future = train_by_default(plant.past, plant.system, SETTINGS).curve, plant.future
    in_full, rows = curve.predict_in_full(future.weather, future.timing), scored_rows(future, plant.system)
    predicted, power_kw = curve.at_levels(in_full), future.table["power_kw"]
    day_ahead = replay(curve.recent, in_full, power_kw.to_numpy(), future.timing)[pd.Timedelta("24h")]
    return pd.Series(
        {
            "rmse": rmse_percent(predicted, plant)["power_kw"],
            "pinball": pinball(predicted.iloc[:, 1:][rows], power_kw[rows], LEVELS),
            "rmse at 24 h": np.sqrt(((day_ahead["power_kw"] - power_kw)[rows] ** 2).mean()),
        }
    )


def main() -> None:
    parser = argument_parser(__doc__)
    numbers = [name for name, value in vars(tuned).items() if name.isupper() and isinstance(value, int | float)]
    parser.add_argument("--constants", nargs="+", choices=numbers, default=numbers, metavar="CONSTANT")
    arguments = parser.parse_args()
    plants = list(splits(arguments.data))
    as_it_is, rows = pd.DataFrame(map(errors, plants)), {}
    for name in arguments.constants:
        ratios = {}
        for change, factor in {"halved": 0.5, "doubled": 2}.items():
            with patch.object(tuned, name, factor * getattr(tuned, name)):
                ratios[change] = (pd.DataFrame(map(errors, plants)) / as_it_is).apply(geometric_mean)
        rows[name] = pd.concat(ratios).set_axis([f"{change}: {score}" for change in ratios for score in as_it_is])
        print(name, rows[name].round(3).tolist(), flush=True)
    print("Errors over those with the present value; geometric mean of the splits.")
    publish("constants", arguments.out, pd.DataFrame(rows).T.rename_axis("constant"))


if __name__ == "__main__":
    main()
