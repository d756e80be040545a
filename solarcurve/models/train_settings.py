"""The [train] table of the plant file.

A setting is declared here alone. The flags of `solarcurve train`, the keywords of `solarcurve.train` and the help of
both are derived from its type and its description.
"""

from datetime import date
from typing import Any, Literal

from pydantic import Field, field_validator

from solarcurve.settings import Settings

MAX_LEVELS = 1_000
MAX_TRIALS = 10_000  # for each trainer


class TrainSettings(Settings):
    test_from: date | None = Field(default=None, description="The first held-out day. Default: the last 20% of days.")
    models: tuple[str, ...] | None = Field(
        default=None,
        description=(
            "Any of linear, forest, boosting and mlp, or physics for none; ensemble adds the mean of many model "
            "chains. Default: the four, as far as installed."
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
    forest: Literal["extra", "classic"] = Field(
        default="extra", description="Extremely randomised trees, or a random forest. Default: extra."
    )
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

    def as_flag_values(self) -> dict[str, Any]:
        """The keys that are set, each with its value as the command line takes it."""
        values = self.model_dump(mode="json", exclude_none=True)
        return {key: ",".join(map(str, it)) if isinstance(it, list) else it for key, it in values.items()}

    @property
    def tunes(self) -> bool:
        return self.tune or self.tune_trials is not None or self.tune_seconds is not None
