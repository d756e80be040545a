"""A user's own scikit-learn regressor as a trainer, and its storage with skops.

Opening a stored estimator imports and runs the code that it names. `open_estimator` is the only function that does so
for a saved curve, and until it has, the estimator is inert bytes.
"""

import logging
import re
import sys
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from typing import Any, ClassVar

import numpy as np
from threadpoolctl import ThreadpoolController

from solarcurve.errors import InputError
from solarcurve.models.learners.base import Objective, Trainer, WeightedRows, import_library
from solarcurve.models.storage import State

_log = logging.getLogger(__name__)

_TRIAL_SHAPE = 200, 40  # rows and predictors of the made-up data on which storing is tried


@dataclass(eq=False, repr=False)
class Foreign(Trainer):
    """Fits clones of `estimator`, on one thread. Any `random_state` that it leaves open gets the trainer's."""

    search_space: ClassVar = {}

    estimator: Any
    objective: Objective = "rmse"  # the estimator minimises its own loss
    random_state: int = 0

    @property
    def settings(self) -> dict[str, Any]:
        parameters = {key: _as_plain(value) for key, value in sorted(self._clone().get_params().items())}
        return {**parameters, "estimator_class": type(self.estimator).__name__}

    def learn(self, rows: WeightedRows) -> State:
        with _running(self.estimator, "could not be fitted"):
            try:
                weights = {_weight_keyword(self.estimator): rows.weight.copy()}
                return {"fitted": self._fit(rows, weights)}
            except (TypeError, ValueError) as error:
                # A search or an ensemble hands the weights on, so its signature does not tell whether it takes them.
                if not re.search("sample.weight", str(error)):
                    raise
            return {"fitted": self._fit(rows, {})}

    @staticmethod
    def apply(learned: State, x: np.ndarray) -> np.ndarray:
        if "fitted" not in learned:
            raise InputError("This model holds an estimator that was not opened, since it was not loaded with trust.")
        with _running(learned["fitted"], "could not predict"):
            predicted = np.asarray(learned["fitted"].predict(x.astype(float)), dtype=float).reshape(len(x))
            if not np.isfinite(predicted).all():
                raise ValueError("some of its predictions are not finite")
        return predicted

    @staticmethod
    def to_plain(learned: State) -> State:
        if "skops" in learned:
            return {key: value for key, value in learned.items() if key != "fitted"}
        return _pack(learned["fitted"])[0]

    def require_storable(self) -> None:
        """Refuse an estimator that would not come back from a file as it was, by a trial on made-up rows."""
        _openmp.cache_clear()  # the estimator may have brought another
        _openmp()
        x = np.random.default_rng(0).random(_TRIAL_SHAPE)
        try:
            with warnings.catch_warnings(action="ignore"):
                learned = self.learn(WeightedRows(x, x[:, 0], np.ones(len(x)), np.arange(len(x))))
                predicted = self.apply(learned, x)
        except InputError:  # it may need the real predictors, so only its settings can be tried
            _pack(self._clone())
            return
        stored, restored = _pack(learned["fitted"])
        with warnings.catch_warnings(action="ignore"), _running(restored, "cannot be stored with skops"):
            if not np.allclose(np.ravel(restored.predict(x.copy())), predicted):
                raise ValueError("it predicts other values once it is loaded again")
        for module in stored["own_modules"]:
            _log.warning(
                f'The module "{module}" is part of no installed package, so the model\'s requirements cannot name it. '
                "It must be importable wherever the curve is loaded."
            )

    def _fit(self, rows: WeightedRows, weights: dict[str, np.ndarray]) -> Any:
        # The rows are copied, since other fits share them and an estimator may work in place.
        estimator = self._clone()
        estimator.fit(rows.x.astype(float), rows.y.copy(), **weights)
        return estimator

    def _clone(self) -> Any:
        estimator, changes = import_library("sklearn.base").clone(self.estimator), {}
        for key, value in estimator.get_params().items():
            name = key.rpartition("__")[2]
            if name == "random_state" and value is None:
                changes[key] = self.random_state
            elif name in ("n_jobs", "thread_count") and value is not None:
                changes[key] = 1
        if changes:
            estimator.set_params(**changes)
        return estimator


def copy_regressor(given: Any) -> Any:
    """An unfitted clone, which later changes to the user's object do not reach."""
    base = import_library("sklearn.base")
    if isinstance(given, type):
        raise InputError(f"{given.__name__} is a class. Give an instance, such as {given.__name__}().")
    if not all(hasattr(given, method) for method in ("fit", "predict", "get_params")):
        raise InputError(f"{type(given).__name__} is not a scikit-learn regressor, with fit, predict and get_params.")
    if hasattr(given, "predict_proba") or (isinstance(given, base.BaseEstimator) and base.is_classifier(given)):
        raise InputError(f"{type(given).__name__} is a classifier. Give a regressor.")
    with _running(given, "cannot be cloned"):
        return base.clone(given)


def _weight_keyword(estimator: Any) -> str:
    """A pipeline gives the weights to its last step."""
    if steps := getattr(estimator, "steps", None):
        name, last = steps[-1]
        return f"{name}__{_weight_keyword(last)}"
    return "sample_weight"


def _as_plain(value: Any) -> Any:
    if value is None or isinstance(value, str | int | float | np.number):
        return value
    if hasattr(value, "get_params"):  # its own parameters are listed beside it
        return type(value).__name__
    return getattr(value, "__name__", None) or repr(value)


@cache
def _openmp() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="openmp")


@contextmanager
def _running(estimator: Any, failure: str) -> Iterator[None]:
    """Run an estimator's code on one thread. Whatever it raises is put down to it."""
    try:
        with _openmp().limit(limits=1):
            yield
    except MemoryError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error).strip().rstrip('.')}"
        raise InputError(
            f"The estimator {type(estimator).__name__} {failure} ({cause}). Change it, or leave it out."
        ) from error


# Storage.


def _pack(estimator: Any) -> tuple[State, Any]:
    """The estimator as an archive with what it needs, and what comes back from that archive."""
    skops = import_library("skops.io")
    with _running(estimator, "cannot be stored with skops"):
        archive = skops.dumps(estimator, compression=zipfile.ZIP_DEFLATED, compresslevel=1)
        types = skops.get_untrusted_types(data=archive)
        if unnamed := [name for name in types if name.startswith("__main__.") or "<lambda>" in name]:
            raise ValueError(f"no other program could import {unnamed[0]}, which needs a name in a module of its own")
        restored = skops.loads(archive, trusted=types)
    modules = {"sklearn", "skops", *(name.partition(".")[0] for name in types)}
    modules -= {"solarcurve", *sys.stdlib_module_names}
    packages = metadata.packages_distributions()
    required = sorted({package for module in modules for package in packages.get(module, ())})
    stored = {
        "class": type(estimator).__name__,
        "skops": archive,
        "types": types,
        "requirements": {package: _installed_version(package) for package in required},
        "own_modules": sorted(modules - packages.keys()),
    }
    return stored, restored


def open_estimator(stored: State) -> None:
    """Add the fitted estimator to its stored state. This runs the code that it names, so the user must trust it."""
    needed = " ".join(f"{package}=={version}" for package, version in stored["requirements"].items())
    try:
        stored["fitted"] = import_library("skops.io").loads(stored["skops"], trusted=stored["types"])
    except Exception as error:  # of any library that the estimator uses
        modules = "".join(f' The module "{module}" must be importable too.' for module in stored["own_modules"])
        raise InputError(
            f"The curve's estimator {stored['class']} cannot be opened ({type(error).__name__}: {error}). "
            f"Install what it was trained with: pip install {needed}.{modules}"
        ) from error
    _openmp.cache_clear()
    _openmp()
    if any(_installed_version(package) != version for package, version in stored["requirements"].items()):
        _log.warning(
            f"The curve's estimator {stored['class']} was trained with {needed}. Other versions are installed, with "
            "which it may predict other values. Install those, or train again."
        )


def _installed_version(package: str) -> str | None:
    try:
        return metadata.version(package).partition("+")[0]
    except metadata.PackageNotFoundError:
        return None
