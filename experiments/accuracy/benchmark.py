"""Default training beside four home-made curves, on later months of public plants."""

import pandas as pd
from matplotlib.figure import Figure

from experiments.accuracy.peers import HomeMade
from experiments.accuracy.protocol import geometric_mean, rmse_percent, train_by_default
from experiments.common import argument_parser, publish
from experiments.plants import PLANTS, PublicPlant, last_days

# Ng et al. (github.com/WeiChenNg/pvod-weather-stratified-cp; not peer reviewed), on the same split and rows.
PUBLISHED = pd.Series(
    [11.34, 14.53, 12.50, 18.72, 11.59], [f"pvod{it:02}-nwp" for it in (0, 1, 2, 4, 7)], name="published lstm"
)


def compare(plant: PublicPlant) -> pd.Series:
    curve = train_by_default(plant.past, plant.system).curve
    ours = curve.predict_table(plant.future.weather, plant.dataset.timing)["power_kw"]
    errors = rmse_percent(HomeMade(plant).predict().assign(solarcurve=ours), plant)
    errors["to best peer"] = errors["solarcurve"] / errors.drop("solarcurve").min()
    return errors


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--plants", nargs="+", choices=PLANTS, default=list(PLANTS))
    parser.add_argument("--days", type=int, help="train on only so many of the last training days")
    arguments = parser.parse_args()
    plants = {name: PLANTS[name](arguments.data) for name in arguments.plants}
    plants = {name: last_days(it, arguments.days) if arguments.days else it for name, it in plants.items()}
    table = pd.DataFrame({name: compare(plant) for name, plant in plants.items()}).T.rename_axis("plant")
    table = table if arguments.days else table.join(PUBLISHED)
    ratios = table["to best peer"]
    # The gain on the plant whose output halved is so large that it would hide the others.
    steady = ratios[~ratios.index.str.startswith("bangkok")]
    metrics = {"mean_to_best_peer": geometric_mean(steady), "worst_to_best_peer": steady.max()}
    metrics["median_to_best_peer"] = steady.median()

    figure = Figure(figsize=(6, 4))
    axes = figure.subplots()
    axes.barh(ratios.index[::-1], ratios[::-1])
    axes.axvline(1, color="black")
    axes.set_xlabel("RMSE over that of the best peer")
    print("Daytime RMSE on the test months, in % of capacity; outages stay in.")
    publish("benchmark", arguments.out, table, figure, metrics)
    print(pd.Series(metrics).round(3).to_string())


if __name__ == "__main__":
    main()
