"""The `train` job's entry. Its heavy imports come late, so that MLflow's process starts up alongside them."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from numbers import Real
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, TypeVar

from solarcurve.errors import InputError, option, suggest
from solarcurve.models.train_settings import TrainSettings
from solarcurve.pipelines.tracking.background import background_logger
from solarcurve.pipelines.tracking.run_options import RunOptions
from solarcurve.pipelines.tracking.versions import check_registration

if TYPE_CHECKING:
    import pandas as pd

    from solarcurve.pipelines.plant_file import PlantLike
    from solarcurve.pipelines.results import TrainingResult


class _AsInPlant:
    def __repr__(self) -> str:
        return "<as in [train]>"


_AS_IN_PLANT = _AsInPlant()
_Job = TypeVar("_Job", bound=Callable[..., Any])


def with_setting_keywords(job: _Job) -> _Job:
    """Spell out `**settings` as the keys of [train], in the signature and the docstring that `help` shows."""
    signature, fields = inspect.signature(job), TrainSettings.model_fields
    own = [it for it in signature.parameters.values() if it.kind is not it.VAR_KEYWORD]
    keywords = [
        inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=_AS_IN_PLANT, annotation=field.annotation)
        for key, field in fields.items()
    ]
    job.__signature__ = signature.replace(parameters=[*own, *keywords])  # type: ignore[attr-defined]
    entries = "".join(
        f"{key} : {inspect.formatannotation(field.annotation)}\n    {field.description}\n"
        for key, field in fields.items()
    )
    job.__doc__ = re.sub(r"\*\*settings\n.*\n", lambda _: entries, inspect.getdoc(job) or "")
    return job


def given_settings(job: Callable[..., Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """Those that the caller of `job` has set. Any other keyword is refused, as Python would refuse it."""
    given = {key: it for key, it in settings.items() if it is not _AS_IN_PLANT}
    if unknown := [key for key in given if key not in TrainSettings.model_fields]:
        hint = suggest(unknown[0], inspect.signature(job).parameters)
        raise TypeError(f"{job.__name__}() got an unexpected keyword argument {unknown[0]!r}. {hint}")
    return given


@with_setting_keywords
def train(
    plant: PlantLike,
    out: str | PathLike[str] | None = None,
    *,
    data: pd.DataFrame | None = None,
    label: Literal["start", "end", "center", "instant"] | None = None,
    extra: Sequence[str] = (),
    shared: str | PathLike[str] | None = None,
    track: bool = True,
    nested: bool = False,
    tags: Mapping[str, Any] | None = None,
    experiment: str | None = None,
    run_name: str | None = None,
    threads: int | None = None,
    **settings: Any,
) -> TrainingResult:
    """Train a power curve, score it on held-out days, and register it.

    The keywords from `first_day` to `seed` override the keys of the plant's [train] table.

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
    shared : path or str, optional
        A fleet's shared model to start from: its folder, or `models:/NAME@ALIAS`. With it, a plant that has a declared
        capacity needs no power at all.
    track : bool
        Log the run to MLflow, and register the curve under the plant's name.
    nested : bool
        Make the run a child of the caller's active MLflow run, which stays active and unchanged.
    tags : dict, optional
        Tags for the run.
    experiment : str, optional
        The name of the run's experiment. Default: the parent's, or else MLFLOW_EXPERIMENT_NAME, or else "solarcurve".
    run_name : str, optional
        Default: the plant's name.
    threads : int, optional
        By default, all cores are used.
    **settings
        Any key of [train].

    Returns
    -------
    TrainingResult

    Raises
    ------
    InputError
        If the plant, the data or a setting is at fault.
    SolarcurveError
        If the held-out error is larger than the plant's capacity. Nothing is then saved or registered.

    References
    ----------
    Yang, Xia & Mayer (2024), Advances in Atmospheric Sciences, doi:10.1007/s00376-024-3229-4.

    Examples
    --------
    >>> plant = {"name": "roof", "site": {"latitude": 52, "longitude": 5}, "plant": {"dc_capacity_kw": 5}}
    >>> result = solarcurve.train(plant, data=frame, label="start", quantiles=(0.05, 0.5, 0.95))
    >>> result.curve.predict(weather)
    """
    given = given_settings(train, settings)
    if threads and not (isinstance(threads, Real) and threads >= 1):
        raise InputError(f"{option('threads')} must be 1 or more, but it is {threads!r}.")
    run = RunOptions.if_asked(track, nested=nested, tags=tags, experiment=experiment, run_name=run_name)
    with background_logger() if track else nullcontext() as logger:
        import pandas as pd

        from solarcurve.models.fitting.candidates import require_storable
        from solarcurve.models.fitting.procedure import check_settings
        from solarcurve.pipelines.plant_file import read_plant_file
        from solarcurve.pipelines.results import TrainingResult, check_folder
        from solarcurve.pipelines.training_steps import LONG_RECORD, load_shared, read_history, run_training

        plant_file = read_plant_file(plant)
        chosen = plant_file.settings_with(given, "train")
        check_settings(chosen)
        require_storable(chosen)
        if track:
            check_registration(plant_file.name)
        folder = check_folder(out, plant_file, gets_model=True)
        shared_model = None if shared is None else load_shared(shared)
        history = read_history(plant_file, chosen, data, label, extra, has_shared=shared_model is not None)
        if logger and len(history.dataset.table) >= LONG_RECORD:
            logger.stop()
        curve, output = run_training(history, chosen, threads, shared_model)
        registered = output.publish(folder, run, logger.log) if logger else output.publish(folder)
    predictions = pd.DataFrame() if output.predictions is None else output.predictions
    return TrainingResult(
        output.metrics, predictions, folder, curve, registered, logged=registered, _report=output.report
    )
