"""Opening a saved model of any kind."""

from os import PathLike
from pathlib import Path

from solarcurve.errors import InputError
from solarcurve.models.curve import PowerCurve
from solarcurve.models.format_1_checks import check_consistency
from solarcurve.models.regression_curve import RegressionCurve
from solarcurve.models.storage import MANIFEST, SHARED_KIND, blaming, read_model
from solarcurve.wording import quote

_KINDS: dict[str, type[PowerCurve] | type[RegressionCurve]] = {
    PowerCurve.KIND: PowerCurve,
    RegressionCurve.KIND: RegressionCurve,
}


def load_folder(folder: str | PathLike[str]) -> PowerCurve | RegressionCurve:
    stored = read_model(folder)
    if stored.kind == SHARED_KIND:
        raise InputError(
            f"{quote(stored.state.get('name'))} is a fleet's shared model, and no plant's curve. "
            "Start a plant from it with `solarcurve train PLANT.toml --shared MODEL`."
        )
    if stored.kind not in _KINDS:
        raise InputError(f'{folder} holds a model of the kind "{stored.kind}", which needs a newer solarcurve.')
    with blaming(Path(folder, MANIFEST)):
        curve = _KINDS[stored.kind].from_state(stored.state)
        if not stored.has_checksum:
            check_consistency(curve, stored.state)
    return curve
