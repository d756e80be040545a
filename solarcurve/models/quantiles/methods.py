"""The quantile methods by name. The setting `quantile_method`, the saved format and the tests all read this table."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial

import numpy as np

from solarcurve.errors import InputError, suggest
from solarcurve.features.ensembles import ENSEMBLES, member_columns
from solarcurve.models.learner import Examples, LearnerInputs
from solarcurve.models.quantiles import lookups, quantile_forests, quantile_regressions
from solarcurve.models.quantiles.ensemble_calibration import CALIBRATIONS, apply_provider_bma, learn_provider_bma
from solarcurve.models.storage import State
from solarcurve.models.trainers.mlp import Mlp

AUTO = "auto"


@dataclass(frozen=True)
class QuantileLearner:
    learn: Callable[[Examples], State]
    apply: Callable[[State, LearnerInputs], np.ndarray]  # k_PV, rows by knots; may cross and leave the plant's range
    ensemble: str | None = None  # the one that it needs among its inputs

    @property
    def needs_weather_members(self) -> bool:
        return self.ensemble is not None and ENSEMBLES[self.ensemble].varies_weather


METHODS = {
    "forest": QuantileLearner(quantile_forests.learn_forest, quantile_forests.apply_forest),
    "error_forest": QuantileLearner(quantile_forests.learn_error_forest, quantile_forests.apply_error_forest),
    "boosting": QuantileLearner(quantile_regressions.learn_boosting, quantile_regressions.apply_boosting),
    "linear": QuantileLearner(quantile_regressions.learn_linear, quantile_regressions.apply_linear),
    "mlp": QuantileLearner(quantile_regressions.learn_mlp, quantile_regressions.apply_mlp),
    "analogs": QuantileLearner(lookups.learn_analogs, lookups.apply_analogs),
    "dressing": QuantileLearner(lookups.learn_dressing, lookups.apply_dressing),
    "providers_bma": QuantileLearner(learn_provider_bma, apply_provider_bma, "weather"),
} | {
    f"{ensemble}{suffix}": QuantileLearner(partial(learn, ensemble), partial(apply, ensemble), ensemble)
    for ensemble in ENSEMBLES
    for suffix, (learn, apply) in CALIBRATIONS.items()
}


def choose_methods(asked: str, columns: Collection[str], trainers: Collection[str] = ()) -> list[str]:
    """The methods to validate for `quantile_method`, given the weather's columns. Refuses any that cannot run.

    "auto" takes the MLP only if it is among the point curve's `trainers`, so that it never asks for torch itself.
    """
    has_members = bool(member_columns(columns))
    names = list(dict.fromkeys(name.strip() for name in asked.split(",")))
    if names == [AUTO]:
        optional = {"mlp": "mlp" in trainers, "weather_qr": has_members}
        return ["forest", "error_forest", *(name for name, can_run in optional.items() if can_run)]
    for name in names:
        if name == AUTO:
            raise InputError(f'quantile_method: "{AUTO}" stands alone. Give it, or a list such as "forest,analogs".')
        if name not in METHODS:
            raise InputError(f'quantile_method: "{name}" is not a method. {suggest(name, [AUTO, *METHODS])}')
        if METHODS[name].needs_weather_members and not has_members:
            raise InputError(
                f'quantile_method: "{name}" needs ensemble weather, and the data has no members. Set `members` on a '
                "column or `member` on its [[data]], give a frame columns such as ghi@1, or choose another method."
            )
        if name == "mlp" and (reason := Mlp.why_unavailable()):
            raise InputError(f"quantile_method: {reason}")
    return names
