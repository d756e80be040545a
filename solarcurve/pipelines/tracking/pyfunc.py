"""What `mlflow.pyfunc.load_model` and `mlflow models serve` run."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from solarcurve.errors import InputError
from solarcurve.models.curve import PowerCurve
from solarcurve.models.loading import load_folder

_TRUST = "SOLARCURVE_TRUST"  # `mlflow models serve` hands a model nothing but its environment


@dataclass(frozen=True)
class PyfuncCurve:
    curve: Any

    def predict(self, frame: pd.DataFrame, params: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """Power for each row of `frame`, on its index. An empty `label` or `step` means as in training."""
        params = params or {}
        # JSON's null arrives as None, which makes a column of nothing but gaps look like text.
        weather = frame.astype({name: float for name in frame if name != "time" and frame[name].isna().all()})
        label, step = params.get("label") or None, params.get("step") or None
        curve, options = self.curve, {}
        if not isinstance(curve, PowerCurve) and params.get("details"):
            raise InputError("A regression has no clear sky and no parts to show. Leave out details.")
        if isinstance(curve, PowerCurve):
            curve = curve if params.get("snow", True) else curve.without_snow()
            options = {"lead": params.get("lead") or None, "details": bool(params.get("details"))}
            if "measured_kw" in weather and "measured_kw" not in curve.inputs:
                label = label or curve.timing.label  # the measurements stand on the weather's rows
                options["measured"] = weather.filter(["time", "measured_kw"]).rename(
                    columns={"measured_kw": "power_kw"}
                )
        predicted = curve.predict(weather, label, step, strict=bool(params.get("strict")), **options)
        return with_null_for_gaps(predicted.set_axis(frame.index))


def _load_pyfunc(data_path: str) -> PyfuncCurve:
    """MLflow looks this name up in the module that a model names as its loader, which is `solarcurve`."""
    trust = os.environ.get(_TRUST) == "1"
    return PyfuncCurve(load_folder(Path(data_path), trust, f"set the environment variable {_TRUST} to 1"))


class _FrameWithGaps(pd.DataFrame):
    """MLflow's server writes a missing value as a bare NaN, which is not JSON."""

    def to_dict(self, *arguments: Any, **options: Any) -> Any:
        return self.astype(object).where(self.notna(), None).to_dict(*arguments, **options)


def with_null_for_gaps(predicted: pd.DataFrame) -> pd.DataFrame:
    """The same floats for a Python caller. MLflow calls `to_dict` to answer a request, and gets None for each NaN."""
    return _FrameWithGaps(predicted) if predicted.isna().any(axis=None) else predicted
