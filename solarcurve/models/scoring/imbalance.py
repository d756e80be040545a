"""What a plant pays for delivering more or less than it bid."""

import numpy as np
from pydantic import Field

from solarcurve.settings import Settings


class Imbalance(Settings):
    """The [imbalance] table. Each price is what a kWh loses against one that was bid, in any one currency."""

    surplus: float = Field(gt=0, description="For each kWh above the bid.")
    shortfall: float = Field(gt=0, description="For each kWh below it.")

    @property
    def level(self) -> float:
        """The quantile that is the cheapest bid, since the cost is a pinball loss at this level."""
        return min(max(round(self.surplus / (self.surplus + self.shortfall), 3), 0.001), 0.999)

    def cost(self, bid_kwh: np.ndarray, delivered_kwh: np.ndarray) -> float:
        excess = delivered_kwh - bid_kwh
        return float(np.maximum(self.surplus * excess, -self.shortfall * excess).sum())
