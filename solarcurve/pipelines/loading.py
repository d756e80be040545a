"""Loading a curve from a folder or from the registry."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from solarcurve.errors import InputError
from solarcurve.folders import is_folder
from solarcurve.models.curve import PowerCurve
from solarcurve.models.regression_curve import RegressionCurve
from solarcurve.models.saved import load_folder
from solarcurve.pipelines.fleet_folder import is_fleet


def load(model: str | PathLike[str]) -> PowerCurve | RegressionCurve:
    """Open a saved or registered curve. No stored code is run.

    Parameters
    ----------
    model : path or str
        A model folder, the output folder that holds one, `models:/NAME@ALIAS` or `models:/NAME/3`. The registry is
        the one at MLFLOW_TRACKING_URI, or else mlflow.db in the working folder.

    Returns
    -------
    PowerCurve, or a RegressionCurve from `regress`
    """
    if str(model).startswith("models:"):
        from solarcurve.pipelines.tracking.direct_lookup import load_directly
        from solarcurve.pipelines.tracking.versions import parse_model_uri

        if curve := load_directly(*parse_model_uri(str(model))):
            return curve
    with model_folder(model) as folder:
        return load_folder(folder)


@contextmanager
def model_folder(model: str | PathLike[str]) -> Iterator[Path]:
    """Where the files of a saved or registered model are, for as long as the block lasts."""
    if not str(model).startswith("models:"):
        folder = Path(model)
        if not is_folder(folder / "model") and is_fleet(folder):
            raise InputError(f"{folder} holds a whole fleet. Give one model in it, such as {folder / 'plants/NAME'}.")
        yield folder / "model" if is_folder(folder / "model") else folder
        return

    from solarcurve.pipelines.tracking import versions
    from solarcurve.pipelines.tracking.store import open_store

    name, wanted = versions.parse_model_uri(str(model))
    with open_store() as store:
        version = versions.find_version(store, versions.find_model(store, name), wanted)
        with versions.downloaded_model(store, version) as folder:
            yield folder
