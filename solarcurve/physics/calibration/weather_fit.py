"""How the chain should read this plant's weather.

A forecast that is too dim in summer, or a "horizontal" sensor that leans, is made worse by a full transposition. The
plant's scale hides that in the season of training, and the next season shows it.
"""

import numpy as np
from scipy.special import softmax

from solarcurve import tuned
from solarcurve.physics.calibration.sample import Sample

_NEGLIGIBLE_SHARE = 0.2
# Most weather transposes well. For the rest, any share is as likely as another.
_SHARES = np.linspace(0, 1.5, 31)
_PRIOR = softmax(-_SHARES / 0.05) * (1 - tuned.POOR_WEATHER) + tuned.POOR_WEATHER / len(_SHARES)


def fit_flat_share(sample: Sample) -> float:
    """The share of GHI that is best left untransposed, shrunk toward none unless the evidence is strong."""
    tilted, flat = (sample.scaled(sample.with_inputs(flat_share=share).run().power_kw) for share in (0.0, 1.0))
    lever, error = flat - tilted, sample.power_kw - tilted
    if lever @ lever < 1e-6 * tilted @ tilted:
        return 0.0
    estimate = lever @ error / (lever @ lever)
    by_chance = np.mean((error - estimate * lever) ** 2) * tuned.DAYS_THAT_ERR_TOGETHER
    days = len(np.unique(sample.inputs.days))
    variance = by_chance / days + (tuned.CHAIN_ERROR * tilted.mean()) ** 2
    posterior = softmax(np.log(_PRIOR) - (_SHARES - estimate) ** 2 * np.mean(lever**2) / (2 * variance))
    share = min(posterior @ _SHARES, 1.0)
    # Over months the estimate also takes in the weather's seasonal bias, which the learners can tell apart.
    return round(float(share * (1 + np.exp(-days / tuned.HANDOVER_DAYS)) / 2), 2) if share > _NEGLIGIBLE_SHARE else 0.0


def misfit(sample: Sample) -> float:
    """The chain's RMSE [kW] at its best scale."""
    return float(np.sqrt(np.mean((sample.scaled(sample.run().power_kw) - sample.power_kw) ** 2)))
