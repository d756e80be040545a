"""The 90% band beside that of LightGBM's quantile loss, on later months of public plants."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from experiments.accuracy.peers import HomeMade
from experiments.accuracy.protocol import scored_rows, train_by_default
from experiments.common import argument_parser, publish
from experiments.plants import PLANTS, PublicPlant, last_days
from solarcurve.models.curve import PowerCurve
from solarcurve.models.quantiles.calibration import KNOT_COLUMNS
from solarcurve.models.scoring.metrics import coverage, pinball_by_row
from solarcurve.models.train_settings import TrainSettings
from solarcurve.physics.sun import solar_days

LEVELS = (0.05, 0.5, 0.95)


def compare(plant: PublicPlant, method: str) -> dict[str, float]:
    """On daytime rows with power and irradiance, outages and snow included."""
    settings = TrainSettings(quantiles=LEVELS, quantile_method=method)
    curve, future = train_by_default(plant.past, plant.system, settings).curve, plant.future
    is_scored = scored_rows(future, plant.system)
    measured = future.table["power_kw"][is_scored]
    ours = curve.predict_table(future.weather, future.timing).drop(columns="power_kw").to_numpy()[is_scored]
    peer = HomeMade(plant)
    boosted = [peer.boost(peer.hybrid, peer.clear_kw, objective="quantile", alpha=level) for level in LEVELS]
    theirs = np.column_stack(boosted).clip(0)[peer.index.get_indexer(measured.index)]
    our_loss, their_loss = (pinball_by_row(band, measured.to_numpy(), LEVELS).mean() for band in (ours, theirs))
    return {
        "lightgbm coverage": 100 * coverage(theirs[:, 0], theirs[:, -1], measured),
        "coverage": 100 * coverage(ours[:, 0], ours[:, -1], measured),
        "pinball to lightgbm": our_loss / their_loss,
        **_daily_coverage(curve, plant),
    }


def _daily_coverage(curve: PowerCurve, plant: PublicPlant) -> dict[str, float]:
    """Of each day's energy over its sunlit rows with power, by our band and by the sum of the rows' bands."""
    table, timing = plant.future.table, plant.future.timing
    predicted = curve.predict_in_full(table, timing)
    predicted = predicted[(predicted["clear_kw"] > 0) & table["power_kw"].notna()]
    day = solar_days(predicted.index, timing.duration, plant.system.site.longitude)
    hours = timing.step / pd.Timedelta(hours=1)
    rows = curve.at_levels(predicted).assign(power_kw=table["power_kw"])
    summed = rows.groupby(day).sum().to_numpy() * hours
    at_knots, lasting = predicted[KNOT_COLUMNS].to_numpy(), predicted["lasting"].to_numpy()
    daily = curve.quantiles.daily_energy(at_knots, np.full(len(day), hours), day, lasting)
    return {
        "daily coverage": 100 * coverage(daily[:, 0], daily[:, -1], summed[:, 0]),
        "summed coverage": 100 * coverage(summed[:, 1], summed[:, -1], summed[:, 0]),
        "daily pinball to summed": np.divide(
            *(pinball_by_row(band, summed[:, 0], LEVELS).mean() for band in (daily, summed[:, 1:]))
        ),
    }


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--plants", nargs="+", choices=PLANTS, default=list(PLANTS))
    parser.add_argument("--method", default="auto", help="the quantile_method to train with")
    parser.add_argument("--days", type=int, help="train on only so many of the last training days")
    arguments = parser.parse_args()
    plants = {name: PLANTS[name](arguments.data) for name in arguments.plants}
    plants = {name: last_days(it, arguments.days) if arguments.days else it for name, it in plants.items()}
    table = pd.DataFrame({name: compare(plant, arguments.method) for name, plant in plants.items()}).T
    metrics = {
        "median_coverage_miss": (table["coverage"] - 90).abs().median(),
        "median_pinball_to_lightgbm": table["pinball to lightgbm"].median(),
    }
    figure = Figure(figsize=(6, 5))
    axes = table[["lightgbm coverage", "coverage"]][::-1].plot.barh(ax=figure.subplots(), xlabel="Rows in the band [%]")
    axes.axvline(90, color="black")
    table.loc["median"] = table.median()
    publish("intervals", arguments.out, table.rename_axis("plant"), figure, metrics, digits=2)
    print(f"The median plant's coverage is {metrics['median_coverage_miss']:.1f} points from 90%.")


if __name__ == "__main__":
    main()
