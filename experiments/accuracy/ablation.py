"""After Mayer (2022): predictor groups added in turn, and k_PV against plain power as the target."""

from itertools import product

import pandas as pd
from matplotlib.figure import Figure

from experiments.accuracy.protocol import geometric_mean, rmse_percent
from experiments.common import argument_parser, publish
from experiments.plants import PLANTS, PublicPlant
from solarcurve.features.predictors import GROUPS
from solarcurve.models.fitting.candidates import run_each
from solarcurve.models.fitting.options import rank_predictors
from solarcurve.models.fitting.procedure import fit_curve
from solarcurve.models.learners.learner import TRAINERS, Learner
from solarcurve.models.train_settings import TrainSettings

DEFAULT_PLANTS = ["pvod00-nwp", "pvod01-nwp", "pvod01-sensor", "serf-satellite", "golden-ghi", "gefcom1-nwp"]
COUNTS = (2, 4, 6, 8, 10, 15, 20)


def ablate(plant: PublicPlant) -> pd.Series:
    """RMSE over that of the calibrated chain, by set of predictors, target and trainer."""
    fit = fit_curve(plant.past, plant.system, TrainSettings(models=("physics",), pick="physics"))
    training, later = fit.training, fit.predict_later(plant.future)
    past, future = training.predictors, later.predictors
    sets = {
        f"+ {group}": [name for name, its in zip(past.names, past.groups, strict=True) if its in GROUPS[: last + 1]]
        for last, group in enumerate(GROUPS)
    }
    ranked = rank_predictors(training, Learner("", target="k_pv"))
    tops = {f"top {count}": list(ranked[:count]) for count in COUNTS}

    def predict(trial: tuple[str, str, str]) -> pd.Series:
        names = (sets | tops)[trial[0]]
        component = Learner(trial[2], target=trial[1]).fit(past.keep(names), training.power_kw)
        power = component.predict(future.keep(names)).clip(0, training.ceiling_kw)
        return future.on_all_rows(power[:, None], ["power_kw"])["power_kw"]

    trials = [*product(sets, ("k_pv", "power"), TRAINERS), *product(tops, ("k_pv",), TRAINERS)]
    errors = rmse_percent(pd.concat(run_each(predict, trials, None), axis=1, keys=trials), plant)
    return errors / rmse_percent(later.candidates, plant)["physics"]


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--plants", nargs="+", choices=PLANTS, default=DEFAULT_PLANTS)
    arguments = parser.parse_args()
    ratios = pd.concat([ablate(PLANTS[name](arguments.data)) for name in arguments.plants], axis=1)
    means = ratios.apply(geometric_mean, axis=1)
    table = means.unstack([1, 2]).reindex(means.index.unique(0)).rename_axis("predictors")
    table = table[list(product(("k_pv", "power"), TRAINERS))]
    table.columns = [f"{trainer} {target}" for target, trainer in table.columns]

    figure = Figure(figsize=(11, 4))
    for axes, rows in zip(
        figure.subplots(1, 2, sharey=True), (table[: len(GROUPS)], table[len(GROUPS) :]), strict=True
    ):
        for position, name in enumerate(rows):
            style = "-" if name.endswith("k_pv") else ":"
            axes.plot(rows.index, rows[name], style, color=f"C{position % len(TRAINERS)}", label=name)
        axes.tick_params(axis="x", rotation=30)
    figure.axes[0].set_ylabel("RMSE over that of the chain")
    figure.axes[0].legend(ncols=2, fontsize=8)
    print("Daytime RMSE on the test months over that of the calibrated chain; geometric mean of the plants.")
    metrics = {name.replace("+ ", "through "): row.filter(like="k_pv").mean() for name, row in table.iterrows()}
    publish("ablation", arguments.out, table, figure, metrics)


if __name__ == "__main__":
    main()
