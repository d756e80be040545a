"""The measured rows that a fit works on."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from solarcurve.physics.angles import Array
from solarcurve.physics.chain import choose_models, weather_columns
from solarcurve.physics.chain_inputs import ChainInputs, Irradiance
from solarcurve.physics.chain_steps import ChainResult, Models, chain_inputs, horizontal_irradiance, run_steps
from solarcurve.physics.sky import Sky, observe_sky
from solarcurve.physics.system import System


@dataclass(frozen=True)
class Sample:
    """Sunlit rows in time order. `power_kw` is NaN on those to be ignored."""

    inputs: ChainInputs
    models: Models
    irradiance: Irradiance
    power_kw: Array

    @classmethod
    def take(
        cls, system: System, weather: pd.DataFrame, power_kw: Array, duration: pd.Timedelta, sky: Sky | None
    ) -> Self:
        models = choose_models(system, weather.columns)
        starts = pd.DatetimeIndex(weather.index)
        order = slice(None) if starts.is_monotonic_increasing else np.argsort(starts.asi8, kind="stable")
        columns = {name: values[order] for name, values in weather_columns(weather).items()}
        inputs = chain_inputs(system, columns, duration, (sky or observe_sky(system, weather, duration)).select(order))
        sunlit_kw = np.asarray(power_kw, float)[order][inputs.rows]
        return cls(inputs, models, horizontal_irradiance(inputs, models), sunlit_kw)

    def select(self, rows: Array) -> Self:
        inputs = self.inputs
        clear, irradiance = (Irradiance(*(part[rows] for part in whole)) for whole in (inputs.clear, self.irradiance))
        inputs = replace(inputs, sun=inputs.sun.select(rows), clear=clear, rows=inputs.rows[rows])
        return type(self)(inputs, self.models, irradiance, self.power_kw[rows])

    def thinned(self, most_rows: int) -> Self:
        """Rows with both power and irradiance, drawn at random from all days."""
        rows = np.flatnonzero(np.isfinite(self.power_kw + self.irradiance.ghi))
        return self.select(np.sort(np.random.default_rng(0).permutation(rows)[:most_rows]))

    def with_inputs(self, **changes: Any) -> Self:
        return replace(self, inputs=replace(self.inputs, **changes))

    def with_plant(self, **changes: Any) -> Self:
        return self.with_inputs(plant=self.inputs.plant.replace(**changes))

    def scaled(self, modelled_kw: Array) -> Array:
        """With the energy that was measured. Every row must have power."""
        return modelled_kw * self.power_kw.sum() / max(modelled_kw.sum(), 1e-12)

    def run(self) -> ChainResult:
        return run_steps(self.inputs, self.models, self.irradiance)

    @property
    def peak_kw(self) -> float:
        """The highest power, spikes aside."""
        return float(np.nanquantile(self.power_kw, 0.998))
