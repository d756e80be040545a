"""What every trainer shares, and the rows that k_PV is learned from."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import Field as DataclassField
from dataclasses import dataclass, fields, replace
from importlib import import_module
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ConfigDict, Field, TypeAdapter, ValidationError

from solarcurve.errors import InputError, suggest
from solarcurve.features.predictors import GapFiller, Predictors
from solarcurve.models.storage import State

Objective = Literal["rmse", "mae"]
Share = Annotated[float, Field(gt=0, le=1)]
Seed = Annotated[int, Field(ge=0, lt=2**31)]

_OLDEST_WEIGHT = 0.1  # under `half_life_days`, which keeps last year's seasons in view
_IMPORTING = threading.Lock()


@dataclass(frozen=True)
class Span:
    """A range that tuning searches on a log scale; in whole numbers if both ends are."""

    low: float
    high: float


@dataclass(frozen=True)
class WeightedRows:
    """Training rows in time order. The weights average 1."""

    x: np.ndarray
    y: np.ndarray
    weight: np.ndarray
    day: np.ndarray

    def moments(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Weighted mean and standard deviation; the latter is 1 for a constant, so that it can divide."""
        mean = np.average(values, axis=0, weights=self.weight)
        spread = np.sqrt(np.average((values - mean) ** 2, axis=0, weights=self.weight))
        return np.asarray(mean), np.where(spread > 1e-9 * (1 + np.abs(mean)), spread, 1.0)


class Trainer(ABC):
    """A regressor whose fitted state is plain data, so that a curve saves it without pickle.

    A subclass is a dataclass of its settings, `objective` and `random_state` among them. It learns on one thread, and
    applies what it has learned with NumPy alone. `fit` and `predict` serve its scikit-learn class in `estimators`.
    """

    search_space: ClassVar[dict[str, Span | tuple[Any, ...]]]
    __dataclass_fields__: ClassVar[dict[str, DataclassField[Any]]]
    objective: Objective
    _named: tuple[str, ...] = ()

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        """Note which settings the caller names, since one may be named with its default value."""
        trainer = super().__new__(cls)
        trainer._named = (*(it.name for it in fields(cls)[: len(arguments)]), *keywords)
        return trainer

    @classmethod
    def checked(cls, settings: Mapping[str, Any]) -> dict[str, Any]:
        """Some of the settings, each read as its declared type and within its range."""
        types: dict[str, Any] = {it.name: it.type for it in fields(cls)}
        checked = {}
        for key, value in settings.items():
            if key not in types:
                raise InputError(f'unknown key "{key}". {suggest(str(key), types)}')
            if isinstance(value, bool):
                raise InputError(f"{key} is not a switch, but it is {value!r}.")
            try:
                checked[key] = TypeAdapter(types[key], config=ConfigDict(allow_inf_nan=False)).validate_python(value)
            except ValidationError as error:
                rule = error.errors()[0]["msg"].removeprefix("Input ")
                raise InputError(f"{key} {rule}, but it is {value!r}.") from None
        return checked

    @classmethod
    def why_unavailable(cls) -> str | None:
        """What to install, if this trainer cannot be fitted here."""
        return None

    @abstractmethod
    def learn(self, rows: WeightedRows) -> State: ...

    @staticmethod
    @abstractmethod
    def apply(learned: State, x: np.ndarray) -> np.ndarray: ...

    @staticmethod
    def to_plain(learned: State) -> State:
        """What was learned, as a saved curve holds it."""
        return learned

    @property
    def settings(self) -> dict[str, Any]:
        return dict(sorted((it.name, getattr(self, it.name)) for it in fields(self)))

    @property
    def given(self) -> dict[str, Any]:
        """The settings that the caller has named or changed."""
        defaults = {it.name: it.default for it in fields(self)}
        return {key: it for key, it in self.settings.items() if key in self._named or it != defaults[key]}

    def fit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None, days: ArrayLike | None = None
    ) -> Self:
        """Fit on rows in time order.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            A NaN takes its linear expectation given the row's other predictors. Rows of nothing but NaN, as
            `PhysicsFeatures` gives at night, are set aside and get the median of their `y`.
        y : array-like of shape (n_samples,)
        sample_weight : array-like of shape (n_samples,), optional
        days : array-like of shape (n_samples,), optional
            The number of each row's day, so that early stopping splits whole days.
        """
        from sklearn.utils.validation import validate_data

        if self.objective not in ("rmse", "mae"):
            raise InputError(f'objective must be "rmse" or "mae", but it is {self.objective!r}.')
        x, target = validate_data(self, X, y, dtype=np.float32, y_numeric=True, ensure_all_finite="allow-nan")
        weight = np.ones(len(x)) if sample_weight is None else np.asarray(sample_weight, dtype=float)
        if weight.shape != (len(x),) or not (weight >= 0).all() or not 0 < weight.sum() < np.inf:
            raise InputError("sample_weight must hold one finite, non-negative weight per row, and not all zero.")
        day = np.arange(len(x)) if days is None else np.asarray(days)
        is_blank = np.isnan(x).all(axis=1)
        kept = ~is_blank & (weight > 0)
        x = x[kept]
        if len(empty := np.flatnonzero(np.isnan(x).all(axis=0))):
            raise InputError(f"Column {empty[0]} of X holds nothing but NaN. Leave it out.")
        self.blank_value_ = float(np.median(target[is_blank])) if is_blank.any() else np.nan
        self.filler_ = GapFiller.fit(x)
        rows = WeightedRows(
            self.filler_.fill(x), target[kept].astype(float), weight[kept] / weight[kept].mean(), day[kept]
        )
        self.learned_ = self.learn(rows)
        return self

    def predict(self, X: ArrayLike) -> np.ndarray:
        """A value for each row. A row of nothing but NaN gives NaN, unless `fit` saw such rows."""
        from sklearn.utils.validation import check_is_fitted, validate_data

        check_is_fitted(self)
        x = validate_data(self, X, dtype=np.float32, reset=False, ensure_all_finite="allow-nan")
        predicted, is_known = np.full(len(x), self.blank_value_), ~np.isnan(x).all(axis=1)
        if is_known.any():
            predicted[is_known] = self.apply(self.learned_, self.filler_.fill(x[is_known]))
        return predicted

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()  # type: ignore[misc]  # of BaseEstimator
        tags.input_tags.allow_nan = True
        return tags


def import_library(name: str) -> Any:
    """A library that only learning needs. Fits run side by side, and two that import parts of one can deadlock."""
    with _IMPORTING:
        return import_module(name)


# What point and quantile learners see. It has no kW, so what is learned suits a plant of any size.


@dataclass(frozen=True)
class LearnerInputs:
    """Sunlit rows in time order, with all that is known of them before their power is."""

    x: np.ndarray
    day: np.ndarray
    clear: np.ndarray  # clear-sky power, per unit of capacity
    k_chain: np.ndarray
    k_limit: np.ndarray  # the k_PV at which the plant's power is capped
    k_point: np.ndarray  # the point curve's, which for training rows was fitted without them; NaN for point learners
    ensembles: dict[str, np.ndarray]  # k_PV, rows by members

    @classmethod
    def of(cls, predictors: Predictors, ceiling_kw: float = np.inf, point_kw: np.ndarray | float = np.nan) -> Self:
        clear_kw = predictors.power_clear_kw
        return cls(
            x=predictors.x,
            day=predictors.day,
            clear=clear_kw / predictors.capacity_kw,
            k_chain=predictors.physics_kw / clear_kw,
            k_limit=ceiling_kw / clear_kw,
            k_point=point_kw / clear_kw,
            ensembles={name: members / clear_kw[:, None] for name, members in predictors.ensembles.items()},
        )

    def __len__(self) -> int:
        return len(self.day)

    def select(self, rows: np.ndarray | slice) -> Self:
        arrays = {name: values[rows] for name, values in vars(self).items() if name != "ensembles"}
        return replace(self, **arrays, ensembles={name: members[rows] for name, members in self.ensembles.items()})


@dataclass(frozen=True)
class Examples:
    """Inputs with their measured k_PV."""

    inputs: LearnerInputs
    k_pv: np.ndarray
    recency: np.ndarray  # see `recency`
    seed: int = 0
    is_trial: bool = False  # the fit will only be scored, so it may be rougher

    @property
    def weight(self) -> np.ndarray:
        """With these weights, absolute or pinball loss on k_PV is that on power. They average 1."""
        weight = self.inputs.clear * self.recency
        return weight / weight.mean()

    def weighted_rows(self, x: np.ndarray, target: np.ndarray) -> WeightedRows:
        return WeightedRows(x, target, self.weight, self.inputs.day)

    def select(self, rows: np.ndarray | slice) -> Self:
        return replace(self, inputs=self.inputs.select(rows), k_pv=self.k_pv[rows], recency=self.recency[rows])

    def thinned(self, most_rows: int) -> Self:
        """A random sample of the rows, from all days."""
        if len(self.k_pv) <= most_rows:
            return self
        return self.select(np.sort(np.random.default_rng(self.seed).choice(len(self.k_pv), most_rows, replace=False)))


def recency(day: np.ndarray, half_life_days: float) -> np.ndarray:
    """Row weights that halve with age, down to a floor. With a half-life of 0, all days count alike."""
    if not half_life_days:
        return np.ones(len(day))
    return _OLDEST_WEIGHT + 0.5 ** ((day.max() - day) / half_life_days)
