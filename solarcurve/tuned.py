"""The constants that shape what training learns, and the one rule for thin evidence.

A curve saves those that it predicts with, so a change here moves no saved curve. `python -m
experiments.accuracy.constants` halves and doubles each number. The trainers' other defaults stand in their signatures.
The thresholds of the data checks and the calibration were set with the public plants' training days in view, and stand
beside their rules. Scored months, and not only inner splits, shaped how the index meets an unseen season;
docs/results.md says how.
"""

from typing import Any


def weight_of_evidence(days: Any, prior_days: float) -> Any:
    """How far to trust what so many days show, against a prior that is worth `prior_days`. Arrays work too."""
    return days / (days + prior_days)


# Chosen on splits inside the training periods of the public plants in docs/benchmarks.md.

# What a prior is worth:
PRIOR_DAYS = 10.0  # the chain against the learners, and the usual correlation of errors against the one seen
BAND_DAYS = 30.0  # a band's own claim against its misses in validation
HANDOVER_DAYS = 45.0  # the chain's flat share against the learners, which take over half of it
SHARED_DAYS = 150.0  # a fleet's shared model against the plant's own learners

# The performance index. Its sizes are standard deviations of a logarithm.
USUAL_OUTPUT_FACTOR = 1.05  # of a plant on its declared capacity,
OUTPUT_FACTOR_SPREAD = 0.11  # and how far plants differ in it
WRONG_NAMEPLATE = 0.4  # the weight of a plant's own distance from that, in the variance; it makes the tails heavy
SEASONAL_SHARE = 0.5  # the size of the yearly wave, as a share of the chain's relative error
SEASON_DAYS = 90.0  # over which that wave changes; also the worth of a prior that only a season can overturn
DRIFT = 0.02  # a year's usual drift, and the size of a passing spell
PASSING_DAYS = 20.0  # how long such a spell lasts

# The learners and their blend.
LINEAR_PENALTY = 15.0  # of the linear candidate's ridge, over the number of days, which are what is independent
TREND_PENALTY = 60.0  # likewise, of the line beneath the other trainers
FOREST = {"max_features": 0.5, "min_samples_leaf": 7, "tree_rows": 5000}  # in place of the trainer's defaults
BOOSTING = {"learning_rate": 0.08}  # likewise
OPTION_MARGIN = 0.02  # the share of the error that an option must save, so that noise does not choose
RIVAL_MARGIN = 0.08  # the same against a default that extrapolates better than the folds can show, such as the blend
BLEND_PRIOR = {"physics": 1.0, "linear": 0.5, "forest": 2.0, "boosting": 1.0, "mlp": 1.0}  # in proportion
BLEND_SHRINKAGE = 0.15  # the pull of the blend's weights toward that prior
QUANTILE_SHRINKAGE = 0.3  # the pull of the quantile methods' weights toward equal ones

# The calibration of the chain.
POOR_WEATHER = 0.25  # the prior chance that a source of GHI is better not transposed in full
DAYS_THAT_ERR_TOGETHER = 1.5  # so many days count as one piece of evidence for that
CHAIN_ERROR = 0.02  # of the mean power: the error in a day's shape that no number of days averages out
ROUGH_MISFIT = 0.2  # of an orientation on clear days; a closer fit is trusted more

# Recent power.
RECENT_PENALTY = 3.3  # of the ridge on day-old errors, before any day is seen; less for younger ones
RECENT_DOUBT = 2.5  # the squared t-value below which day-old errors are not trusted at all; less for younger ones
TELLING_DEVIATION = 5.0  # times the usual one, at which half of a sudden change in the plant's output is believed

# Set by reasoning, not by a search.

USUAL_DAY_CORRELATION = 0.5  # of two rows' errors on one day
CLEAR_POWER_FLOOR = 0.05  # of capacity; keeps k_PV finite at sunrise
SKY_CLASSES = {"overcast": 0.0, "partly cloudy": 0.4, "clear": 0.85}  # the clear-sky index at which each starts
DIMMEST_LIGHT = 0.03  # a clear-sky index below that of an overcast day; in less light, learners give way to the chain
HIGHEST_OUTPUT = 1.25  # of the DC capacity; bounds the power where no AC limit is known
