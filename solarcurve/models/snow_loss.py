"""The share of a clean plant's power that snow takes, learned from the plant's own winters."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from solarcurve.features.gaps import GapFiller
from solarcurve.features.snow_signs import SnowSigns
from solarcurve.models.quantiles.knots import KNOTS, at_own_levels
from solarcurve.models.storage import State
from solarcurve.models.trainers.forest import ForestTrainer
from solarcurve.models.trainers.trainer import WeightedRows

_TREES = 30
_HOURS_IN_LEAF = 3
_MOST_GAIN = 0.5  # cold rows may give more than the clean curve, which offsets those that give less


@dataclass(frozen=True, eq=False)
class SnowLoss:
    """Two forests over the signs of snow: one that knows the days before, and one for when they are not given."""

    forests: dict[str, State]
    left: np.ndarray  # the share of the power that is left under snow, at the knots

    @classmethod
    def fit(
        cls, signs: SnowSigns, clean_kw: np.ndarray, power_kw: np.ndarray, is_snowy: np.ndarray, rows_an_hour: float
    ) -> Self | None:
        """On rows that are clean or snowy. None if no snowy row looks wintry."""
        usable = signs.is_wintry & (clean_kw > 0)
        if not (usable & is_snowy).any():
            return None
        loss = (1 - power_kw / np.where(usable, clean_kw, 1)).clip(-_MOST_GAIN, 1)
        trainer = ForestTrainer("extra", _TREES, round(_HOURS_IN_LEAF * max(rows_an_hour, 1)), max_features=0.5)
        forests = {}
        for name, (rows, x) in _views(signs).items():
            if (rows := usable & rows)[is_snowy].any():
                x, weight = x[rows], clean_kw[rows] ** 2
                x[:, np.isnan(x).all(axis=0)] = 0  # a column that says nothing
                filler = GapFiller.fit(x)
                trees = trainer.learn(
                    WeightedRows(filler.fill(x), loss[rows], weight / weight.mean(), np.zeros(len(x)))
                )
                forests[name] = {"filler": vars(filler), "trees": trees}
        covered = usable & is_snowy
        left = np.quantile(1 - loss[covered].clip(0), KNOTS, weights=clean_kw[covered], method="inverted_cdf")
        return cls(forests, left)

    def share_lost(self, signs: SnowSigns) -> np.ndarray:
        lost = np.zeros(len(signs.is_wintry))
        for name, (rows, x) in _views(signs).items():
            if name in self.forests and (rows := rows & signs.is_wintry).any():
                forest = self.forests[name]
                lost[rows] = ForestTrainer.apply(forest["trees"], GapFiller(**forest["filler"]).fill(x[rows]))
        return lost.clip(0, 1)

    def mix_in(self, at_knots: np.ndarray, clean_kw: np.ndarray, lost: np.ndarray) -> np.ndarray:
        """The quantiles of a plant that is either clean or covered, the latter with the chance that `lost` implies."""
        chance = (lost / max(1 - self.left.mean(), 0.1)).clip(1e-9, 0.98)[:, None]
        covered = clean_kw[:, None] * np.interp(KNOTS / chance, KNOTS, self.left)
        mixed = np.where(chance > KNOTS, covered, at_own_levels(at_knots, (KNOTS - chance) / (1 - chance)))
        return np.where(lost[:, None] > 0, np.sort(mixed, axis=1), at_knots)


def _views(signs: SnowSigns) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For each forest, the rows that it can predict and their signs. The later one overrules the earlier."""
    return {
        "today": (np.ones(len(signs.today), dtype=bool), signs.today),
        "earlier": (signs.knows_earlier, np.hstack([signs.today, signs.earlier])),
    }
