"""Opening a saved model of any kind."""

from os import PathLike
from pathlib import Path

from solarcurve.errors import InputError
from solarcurve.formatting import quote
from solarcurve.models.curve import PowerCurve
from solarcurve.models.legacy.format_1 import check_consistency
from solarcurve.models.legacy.format_2 import EarlierPowerCurve
from solarcurve.models.legacy.migrations import migrate
from solarcurve.models.regressions import RegressionCurve
from solarcurve.models.storage import MANIFEST, SHARED_KIND, blaming, read_model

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
    with blaming(Path(folder, MANIFEST), stored.has_checksum):
        state = migrate(stored.kind, stored.state, stored.version)
        curve = (EarlierPowerCurve if "seasons" in state else _KINDS[stored.kind]).from_state(state)
        if not stored.has_checksum:
            check_consistency(curve, state)
    return curve
