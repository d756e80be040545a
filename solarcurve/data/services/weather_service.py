"""The [weather] table of the plant file. It names no server: only the environment can."""

import re
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from solarcurve.data.source import Names
from solarcurve.settings import Settings
from solarcurve.wording import quote

ATTRIBUTION = "Weather data by Open-Meteo.com (CC BY 4.0)"
TERMS = (
    "Its free plan is for non-commercial use, up to 10,000 calls a day: https://open-meteo.com/en/terms. "
    "For a paid plan, set SOLARCURVE_OPEN_METEO_KEY."
)
_WORSE = "Tomorrow's forecast will have larger errors than these scores show, and will leave its band more often."


class WeatherService(Settings):
    service: Literal["open-meteo"]
    kind: Literal["forecast", "ensemble", "reanalysis", "satellite"] = "forecast"
    lead_days: int = Field(0, ge=0, le=7, description="Train on the forecasts of this many days before.")
    models: Names = Field((), max_length=10, description="Default: the service's choice for the place.")
    neighbours_km: float | None = Field(None, ge=1, le=300, description="Add the irradiance this far away, all round.")

    @field_validator("models")
    @classmethod
    def _are_names(cls, models: tuple[str, ...]) -> tuple[str, ...]:
        for model in models:
            if not re.fullmatch(r"\w{1,60}", model, re.ASCII):
                raise ValueError(f'{quote(model)} is not a model\'s name. List names such as ["icon_seamless"].')
        return tuple(dict.fromkeys(models))

    @model_validator(mode="after")
    def _lead_is_a_forecasts(self) -> Self:
        if self.lead_days and self.kind != "forecast":
            raise ValueError(f'lead_days needs kind = "forecast", but kind is "{self.kind}". Remove one of them.')
        return self

    @property
    def is_hindsight(self) -> bool:
        return self.kind in ("reanalysis", "satellite")

    @property
    def caveats(self) -> list[str]:
        """Why a score on this weather is better than a forecast's will be."""
        if self.is_hindsight:
            return [
                f"{_WORSE} The curve was scored on {self.kind} data, which is the weather in hindsight. "
                'To forecast, train with kind = "forecast" under [weather].'
            ]
        if self.lead_days:
            return []
        fix = " For day-ahead scores, set lead_days = 1 under [weather]." if self.kind == "forecast" else ""
        return [f"{_WORSE} The curve was scored on forecasts that were only a few hours old.{fix}"]
