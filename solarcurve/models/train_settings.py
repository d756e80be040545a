"""The [train] table of the plant file.

A setting is declared here alone. The flags of `solarcurve train`, the keywords of `solarcurve.train` and the help of
both are derived from its type and its description.
"""

import re
from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any, Literal, Self

from pydantic import Field, ValidationInfo, field_serializer, field_validator, model_validator

from solarcurve.errors import InputError
from solarcurve.settings import DayRanges, Settings, spell_ranges

MAX_LEVELS = 1_000
MAX_TRIALS = 10_000  # for each trainer
_TABLES = ("linear", "forest", "boosting", "mlp")  # of hyper-parameters, each named after its trainer
_MODEL_NAME = re.compile(r"\w[\w .()-]{0,59}")


class TrainSettings(Settings):
    first_day: date | None = Field(default=None, description="Leave out the days before this one.")
    last_day: date | None = Field(default=None, description="Leave out the days after this one.")
    exclude: DayRanges = Field(
        default=(), description="Leave out these days, or ranges such as 2023-07-02..2023-07-19 with both ends."
    )
    test_from: date | None = Field(default=None, description="The first held-out day. Default: the last 20% of days.")
    models: tuple[str, ...] | dict[str, Any] | None = Field(
        default=None,
        description=(
            "Any of linear, forest, boosting and mlp, or physics for none; ensemble adds the mean of many model "
            "chains. Default: the four, as far as installed. Python also takes a dict of names and scikit-learn "
            "regressors."
        ),
    )
    pick: str | None = Field(default=None, description="Save this candidate, not the best in validation.")
    objective: Literal["rmse", "mae"] = Field(default="rmse", description="The error to minimise. Default: rmse.")
    context: Literal["full", "past", "none"] = Field(
        default="full", description="Which rows of the same day a row's predictors may use."
    )
    target: Literal["auto", "k_pv", "correction"] = Field(
        default="auto", description="Learn k_PV, or a correction to the chain."
    )
    linear: dict[str, Any] | None = Field(default=None, description="Its hyper-parameters, such as penalty=0.1.")
    forest: dict[str, Any] | Literal["extra", "classic"] = Field(
        default="extra",
        description=(
            "Its hyper-parameters, such as n_estimators=200; or just its kind: extra for extremely randomised trees, "
            "which is the default, or classic for a random forest."
        ),
    )
    boosting: dict[str, Any] | None = Field(default=None, description="Its hyper-parameters, such as num_leaves=8.")
    mlp: dict[str, Any] | None = Field(default=None, description="Its hyper-parameters, such as width=64.")
    half_life_days: float | None = Field(
        default=None,
        ge=0,
        description="The age at which a day's extra weight has halved. Default: all days count alike.",
    )
    top_features: int | None = Field(default=None, ge=1, description="Keep only so many of the best predictors.")
    search_chains: bool = Field(default=False, description="Search for the best physical models first.")
    tune: bool = Field(default=False, description="Tune each trainer with Optuna, in 20 trials.")
    tune_trials: int | None = Field(
        default=None, ge=1, le=MAX_TRIALS, description=f"Tune, with so many trials per trainer; at most {MAX_TRIALS:,}."
    )
    tune_seconds: float | None = Field(default=None, gt=0, description="Tune, for about this long in all.")
    quantiles: tuple[float, ...] = Field(
        default=(), description=f"The levels of quantiles to predict, such as 0.05,0.5,0.95; at most {MAX_LEVELS:,}."
    )
    quantile_method: str = Field(default="auto", description="auto, or methods such as forest,analogs.")
    seed: int = Field(
        default=0,
        ge=0,
        lt=2**31,
        description="The same seed gives the same result, on any number of threads. Default: 0.",
    )

    @field_validator("models", "quantiles", mode="before")
    @classmethod
    def _split_commas(cls, value: Any) -> Any:
        return [part.strip() for part in value.split(",") if part.strip()] if isinstance(value, str) else value

    @field_validator("models", mode="before")
    @classmethod
    def _read_models(cls, models: Any) -> Any:
        """A dict's values become unfitted learners."""
        if models is None or isinstance(models, str):
            return models
        if not isinstance(models, Mapping):
            names = None if hasattr(models, "fit") or not isinstance(models, Iterable) else tuple(models)
            if names is None or not all(isinstance(name, str) for name in names):
                raise ValueError('give a list of names, or a dict such as {"mine": Ridge(), "forest": "forest"}.')
            return names
        from solarcurve.models.learners.learner import Learner  # late, since it imports pandas

        learners = {}
        for name, model in models.items():
            if not isinstance(name, str) or not _MODEL_NAME.fullmatch(name):
                raise ValueError(f"{name!r} cannot name a model. Use up to 60 letters, digits, spaces and hyphens.")
            is_read = isinstance(model, Learner) or (isinstance(model, str) and model == name)
            try:
                learners[name] = model if is_read else Learner.of(model)
            except InputError as error:
                raise ValueError(f'"{name}": {error}') from None
        return learners

    @field_serializer("models", when_used="json")
    def _describe_models(self, models: Any) -> Any:
        if not isinstance(models, dict):
            return models
        return {name: it if isinstance(it, str) else f"{it.name} {it.trainer.settings}" for name, it in models.items()}

    @field_validator(*_TABLES, mode="before")
    @classmethod
    def _read_hyper_parameters(cls, given: Any, info: ValidationInfo) -> Any:
        if given is None and info.field_name != "forest":
            return None
        from solarcurve.models.learners.learner import TRAINERS

        name = str(info.field_name)
        checked = TRAINERS[name].checked(_as_table(name, given))
        return given if given in ("extra", "classic") else checked

    @field_validator("quantiles")
    @classmethod
    def _are_probabilities(cls, levels: tuple[float, ...]) -> tuple[float, ...]:
        if outside := [level for level in levels if not 0 < level < 1]:
            raise ValueError(
                f"the level {outside[0]:g} is not strictly between 0 and 1. For a 90% band, give 0.05,0.5,0.95."
            )
        if (count := len(set(levels))) > MAX_LEVELS:
            raise ValueError(f"{count:,} levels are more than the limit of {MAX_LEVELS:,}. Ask for fewer.")
        return tuple(sorted(set(levels)))

    @model_validator(mode="after")
    def _days_are_in_order(self) -> Self:
        if self.first_day and self.last_day and self.first_day > self.last_day:
            raise ValueError(f"first_day is {self.first_day}, which is after last_day, {self.last_day}. Swap them.")
        return self

    def as_flag_values(self) -> dict[str, Any]:
        """The keys that are set, each with its value as the command line takes it."""
        values = self.model_dump(mode="json", exclude_none=True)
        values["exclude"] = spell_ranges(self.exclude)
        for name in _TABLES:
            if isinstance(values.get(name), dict):
                values[name] = [f"{key}={it}" for key, it in values[name].items() if it is not None]
        return {key: ",".join(map(str, it)) if isinstance(it, list | dict) else it for key, it in values.items()}

    def with_changes(self, changes: Mapping[str, Any], origin: str) -> Self:
        """Validated. Hyper-parameters join those that are set already."""
        own = {key: getattr(self, key) for key in self.model_fields_set}
        changed = self.parse(own | dict(changes), origin)
        joined = [name for name in _TABLES if changes.get(name) is not None and self.hyper_parameters(name)]
        return changed.replace(
            **{name: self.hyper_parameters(name) | changed.hyper_parameters(name) for name in joined}
        )

    def hyper_parameters(self, trainer: str) -> dict[str, Any]:
        """Those that the user has given."""
        table = getattr(self, trainer) if trainer in self.model_fields_set else None
        return {} if table is None else _as_table(trainer, table)

    @property
    def needs_python(self) -> bool:
        """Whether no command line can give these settings."""
        return isinstance(self.models, dict)

    @property
    def tunes(self) -> bool:
        return self.tune or self.tune_trials is not None or self.tune_seconds is not None


def _as_table(trainer: str, given: Any) -> dict[str, Any]:
    """Hyper-parameters from a table, or from a flag's text."""
    if isinstance(given, Mapping):
        return dict(given)
    if isinstance(given, str) and trainer == "forest" and "=" not in given:
        return {"kind": given}
    if not isinstance(given, str) or not all("=" in part for part in given.split(",")):
        raise ValueError(f"give a table of hyper-parameters, or text such as KEY=VALUE,KEY=VALUE. It is {given!r}.")
    return {key.strip(): value.strip() for key, _, value in (part.partition("=") for part in given.split(","))}
