"""Recent power at three leads, beside LightGBM with the same measurements, on the public plants with forecasts."""

import pandas as pd

from experiments.accuracy.peers import HomeMade
from experiments.accuracy.protocol import geometric_mean, rmse_percent, scored_rows, train_by_default
from experiments.common import argument_parser, publish
from experiments.plants import FORECAST_PLANTS, PLANTS, PublicPlant
from solarcurve.models.scoring.metrics import coverage
from solarcurve.models.train_settings import TrainSettings

LEADS = ("1h", "3h", "24h")


def compare(plant: PublicPlant) -> dict[str, float]:
    curve = train_by_default(plant.past, plant.system, TrainSettings(quantiles=(0.05, 0.95))).curve
    future, peer = plant.future, HomeMade(plant)
    label, power_kw = "start" if future.timing.duration else "instant", future.table["power_kw"]
    scored = scored_rows(future, plant.system)
    row = {"without": rmse_percent(curve.predict(future.weather, label), plant)["power_kw"]}
    for lead in LEADS:
        ours = curve.predict(future.weather, label, measured=power_kw, lead=lead)
        errors = rmse_percent(ours.assign(peer=peer.with_recent_power(lead)), plant)
        row[lead], row[f"to peer {lead}"] = errors["power_kw"], errors["power_kw"] / errors["peer"]
        row[f"coverage {lead}"] = 100 * coverage(ours["q0.05"][scored], ours["q0.95"][scored], power_kw[scored])
    return row


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--plants", nargs="+", choices=PLANTS, default=FORECAST_PLANTS)
    arguments = parser.parse_args()
    table = pd.DataFrame({name: compare(PLANTS[name](arguments.data)) for name in arguments.plants}).T
    steady = table[~table.index.str.startswith("bangkok")]
    metrics = {f"to_peer_{lead}": geometric_mean(steady[f"to peer {lead}"]) for lead in LEADS}
    print("Daytime RMSE on the test months, in % of capacity; and the share of rows in the 90% band.")
    publish("recent_power", arguments.out, table.rename_axis("plant"), metrics=metrics)
    print(pd.Series(metrics).round(3).to_string())


if __name__ == "__main__":
    main()
