"""Loading a curve from a folder or from the registry."""

from os import PathLike
from pathlib import Path

from solarcurve.folders import is_folder
from solarcurve.models.curve import PowerCurve
from solarcurve.models.regression_curve import RegressionCurve
from solarcurve.models.saved import load_folder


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
    if not str(model).startswith("models:"):
        folder = Path(model)
        return load_folder(folder / "model" if is_folder(folder / "model") else folder)

    from solarcurve.pipelines.tracking import versions
    from solarcurve.pipelines.tracking.direct_lookup import load_directly
    from solarcurve.pipelines.tracking.store import open_store

    name, wanted = versions.parse_model_uri(str(model))
    if curve := load_directly(name, wanted):
        return curve
    with open_store() as store:
        version = versions.find_version(store, versions.find_model(store, name), wanted)
        with versions.downloaded_model(store, version) as folder:
            return load_folder(folder)
