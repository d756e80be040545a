"""The training job as its callers see it. Its imports come late, so that MLflow's process starts up alongside."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext
from datetime import date
from numbers import Real
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal

from solarcurve.errors import InputError, option
from solarcurve.models.train_settings import TrainSettings
from solarcurve.pipelines.tracking.background import background_logger
from solarcurve.pipelines.tracking.versions import check_name

if TYPE_CHECKING:
    import pandas as pd

    from solarcurve.pipelines.plant_file import PlantLike
    from solarcurve.pipelines.results import TrainingResult


class _AsInPlant:
    def __repr__(self) -> str:
        return "<as in [train]>"


_AS_IN_PLANT: Any = _AsInPlant()


def train(
    plant: PlantLike,
    out: str | PathLike[str] | None = None,
    *,
    data: pd.DataFrame | None = None,
    label: Literal["start", "end", "center", "instant"] | None = None,
    extra: Sequence[str] = (),
    test_from: date | str | None = _AS_IN_PLANT,
    models: Sequence[str] | None = _AS_IN_PLANT,
    pick: str | None = _AS_IN_PLANT,
    objective: Literal["rmse", "mae"] = _AS_IN_PLANT,
    context: Literal["full", "past", "none"] = _AS_IN_PLANT,
    target: Literal["auto", "k_pv", "correction"] = _AS_IN_PLANT,
    forest: Literal["extra", "classic"] = _AS_IN_PLANT,
    half_life_days: float | None = _AS_IN_PLANT,
    top_features: int | None = _AS_IN_PLANT,
    search_chains: bool = _AS_IN_PLANT,
    tune: bool = _AS_IN_PLANT,
    tune_trials: int | None = _AS_IN_PLANT,
    tune_seconds: float | None = _AS_IN_PLANT,
    quantiles: Sequence[float] = _AS_IN_PLANT,
    quantile_method: str = _AS_IN_PLANT,
    seed: int = _AS_IN_PLANT,
    shared: str | PathLike[str] | None = None,
    track: bool = True,
    threads: int | None = None,
) -> TrainingResult:
    """Train a power curve, score it on held-out days, and register it.

    The keywords from `test_from` to `seed` override the keys of the plant's [train] table.

    Parameters
    ----------
    plant : path or dict
        A plant file, or a dict with the same keys.
    out : path, optional
        A folder for the model, the scores and the report.
    data : pandas.DataFrame, optional
        `power_kw` and weather in standard names and units, with a zone-aware index or `time` column. It stands in
        for the plant's [[data]] tables.
    label : {"start", "end", "center", "instant"}, optional
        What a stamp of `data` marks. Without it, the stamps are taken as instants, with a warning.
    extra : sequence of str
        Further columns of `data` to use as predictors.
    test_from : date or str
        The first held-out day. By default the last 20% of the days are held out.
    models : sequence of str
        Any of "linear", "forest", "boosting" and "mlp", or "physics" for none. By default, all that are installed.
        "ensemble" adds the mean of many model chains.
    pick : str
        The candidate to keep. By default, the best in validation.
    objective : {"rmse", "mae"}
        The error to minimise.
    context : {"full", "past", "none"}
        Which rows of the same day a row's predictors may use.
    target : {"auto", "k_pv", "correction"}
        Whether the trainers learn k_PV, or a correction to the chain's.
    forest : {"extra", "classic"}
        Extremely randomised trees, or a random forest.
    half_life_days : float
        The age at which a day's extra weight has halved; 0 counts all days alike. By default it is validated.
    top_features : int
        Keep only so many predictors.
    search_chains : bool
        Search for the best physical models first.
    tune, tune_trials, tune_seconds : bool, int, float
        Tune each trainer: in 20 trials, in so many (at most 10,000), or for about so long in all.
    quantiles : sequence of float
        Levels to predict, such as (0.05, 0.5, 0.95); at most 1,000.
    quantile_method : str
        "auto", or the names of methods joined by commas.
    seed : int
        The same seed gives the same result, on any number of threads.
    shared : path or str, optional
        A fleet's shared model to start from: its folder, or `models:/NAME@ALIAS`. With it, a plant that has a declared
        capacity needs no power at all.
    track : bool
        Log the run to MLflow, and register the curve under the plant's name.
    threads : int, optional
        By default, all cores are used.

    Returns
    -------
    TrainingResult

    Raises
    ------
    InputError
        If the plant, the data or a setting is at fault.

    References
    ----------
    Yang, Xia & Mayer (2024), Advances in Atmospheric Sciences, doi:10.1007/s00376-024-3229-4.

    Examples
    --------
    >>> plant = {"name": "roof", "site": {"latitude": 52, "longitude": 5}, "plant": {"dc_capacity_kw": 5}}
    >>> result = solarcurve.train(plant, data=frame, label="start", quantiles=(0.05, 0.5, 0.95))
    >>> result.curve.predict(weather)
    """
    given = {key: it for key, it in locals().items() if key in TrainSettings.model_fields and it is not _AS_IN_PLANT}
    if threads and not (isinstance(threads, Real) and threads >= 1):
        raise InputError(f"{option('threads')} must be 1 or more, but it is {threads!r}.")
    with background_logger() if track else nullcontext() as logger:
        import pandas as pd

        from solarcurve.models.fitting.procedure import check_settings
        from solarcurve.pipelines.plant_file import PlantData, read_plant_file
        from solarcurve.pipelines.results import TrainingResult, check_folder
        from solarcurve.pipelines.training_steps import load_shared, read_history, run_training

        plant_file = read_plant_file(plant)
        settings = plant_file.settings_with(given, "train")
        check_settings(settings)
        if track:
            check_name(plant_file.name)
        folder = check_folder(out, plant_file, gets_model=True)
        shared_model = None if shared is None else load_shared(shared)
        if shared_model and data is None and label is None and not len(extra):
            history = read_history(plant_file)
        else:
            history = PlantData.read(plant_file, data, label, extra)
        curve, output = run_training(history, settings, threads, shared_model)
        registered = output.publish(folder, logger.log if logger else None)
    predictions = pd.DataFrame() if output.predictions is None else output.predictions
    return TrainingResult(output.metrics, predictions, folder, curve, registered)
