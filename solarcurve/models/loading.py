"""Opening a saved model of any kind."""

from os import PathLike
from pathlib import Path

from solarcurve.errors import ON_COMMAND_LINE, InputError
from solarcurve.formatting import quote
from solarcurve.models.curve import PowerCurve
from solarcurve.models.learners.foreign import open_estimator
from solarcurve.models.legacy.format_1 import check_consistency
from solarcurve.models.legacy.format_2 import EarlierPowerCurve
from solarcurve.models.legacy.migrations import migrate
from solarcurve.models.regressions import RegressionCurve
from solarcurve.models.storage import MANIFEST, SHARED_KIND, Stored, blaming, read_model

_KINDS: dict[str, type[PowerCurve] | type[RegressionCurve]] = {
    PowerCurve.KIND: PowerCurve,
    RegressionCurve.KIND: RegressionCurve,
}


def load_folder(
    folder: str | PathLike[str], trust: bool = False, how_to_trust: str | None = None
) -> PowerCurve | RegressionCurve:
    """A curve that holds a user's estimator needs `trust`. The refusal ends with `how_to_trust`."""
    stored = read_model(folder)
    with blaming(Path(folder, MANIFEST), stored.has_checksum):
        estimators = stored.estimators
    if estimators and trust is not True:
        classes = ", ".join(it["class"] for it in estimators)
        fix = how_to_trust or ("add --trust" if ON_COMMAND_LINE.get() else "pass trust=True")
        raise InputError(
            f"The curve {quote(stored.state['name'])} holds an estimator from outside solarcurve ({classes}), and "
            f"loading that can run any code. If you trust whoever made the curve, {fix}."
        )
    for estimator in estimators:
        open_estimator(estimator)
    return build_curve(folder, stored)


def build_curve(folder: str | PathLike[str], stored: Stored) -> PowerCurve | RegressionCurve:
    """The curve of what was read from `folder`. This opens no estimator."""
    if stored.kind == SHARED_KIND:
        raise InputError(
            f"{quote(stored.state.get('name'))} is a fleet's shared model, and no plant's curve. "
            "Start a plant from it with `solarcurve train PLANT.toml --shared MODEL`."
        )
    if stored.kind not in _KINDS:
        raise InputError(f'{folder} holds a model of the kind "{stored.kind}", which needs a newer solarcurve.')
    with blaming(Path(folder, MANIFEST), stored.has_checksum):
        state = migrate(stored.kind, stored.state, stored.version)
        curve = (EarlierPowerCurve if "seasons" in state else _KINDS[stored.kind]).from_state(state)
        if not stored.has_checksum:
            check_consistency(curve, state)
    return curve
