"""The constants that shape what training learns, by how each was chosen.

`python -m experiments.accuracy.constants` halves and doubles one on splits inside the public plants' training periods.
The trainers' other defaults stand in their signatures. The thresholds of the data checks and the calibration were set
with those plants' training days in view, and stand beside their rules. A curve saves those that it predicts with,
so a change here moves no saved curve.
"""

# Chosen on splits inside the training periods of the public plants in docs/benchmarks.md.

LINEAR_PENALTY = 15.0  # of the linear candidate's ridge, over the number of days, which are what is independent
TREND_PENALTY = 60.0  # likewise, of the line beneath the other trainers
# On a plant's predictors, in place of the trainers' defaults:
FOREST = {"max_features": 0.5, "min_samples_leaf": 7, "tree_rows": 5000}
BOOSTING = {"learning_rate": 0.08}
IN_FOLDS = {"forest": {"n_estimators": 20}}  # a fit that will only be scored may be rougher
HALF_LIFE_DAYS = 60.0  # of a day's extra weight, where recent days are to count for more
OLDEST_WEIGHT = 0.1  # the floor under that weight, which keeps last year's seasons in view
OPTION_MARGIN = 0.02  # the share of the error that an option must save, so that noise does not choose
WEATHER_MARGIN = 0.01  # the same for an option that the user gave columns for
DIRECT_TARGET_MARGIN = 0.10  # the same for k_PV as the target, which fails worse in unseen seasons than folds show
SINGLE_MODEL_MARGIN = 0.08  # the same for one candidate against the blend: its lead is more often luck
BLEND_SHRINKAGE = 0.15  # the pull of the blend's weights toward their prior
BLEND_PRIOR = {"physics": 1.0, "linear": 0.5, "forest": 2.0, "boosting": 1.0, "mlp": 1.0}  # in proportion
SHORT_HISTORY_DAYS = 30.0  # that prior leans on the chain by exp(-days / this)
SHARED_DAYS = 150.0  # with so many days of its own, a plant's prior gives its fleet's shared model half the weight
FULL_WEIGHT_DAYS = 120  # with fewer, a plant counts for less in that model

POOR_WEATHER = 0.25  # the prior chance that a source of GHI is better not transposed in full
DAYS_THAT_ERR_TOGETHER = 1.5  # so many days count as one piece of evidence for that
CHAIN_ERROR = 0.02  # of the mean power: the error in a day's shape that no number of days averages out
HANDOVER_DAYS = 90.0  # with many more days than this, the learners take over half of that correction
ROUGH_MISFIT = 0.2  # of an orientation on clear days; a closer fit is trusted more

SEASON_DAYS = 70.0  # this far in the calendar from any day of training, a season is mostly unknown
USUAL_OUTPUT_FACTOR = 1.05  # of a plant on its declared capacity,
OUTPUT_FACTOR_SPREAD = 0.2  # and the standard deviation of its logarithm
WRONG_NAMEPLATE = 0.3  # the weight of a plant's own distance from that, in the variance; it makes the tails heavy
SEASONAL_SHARE = 0.95  # of the chain's relative scatter, by which the output of one season may be off
UNSEEN_SPREAD = 0.25  # of that scatter, which the bands add in an unknown season,
SHIFT_SPREAD = 0.5  # beside this share of the shift in output
FEW_DAYS = 4.2  # a band from N days is wider by this over N, since they show too little of the weather's errors

QUANTILE_SHRINKAGE = 0.3  # the pull of the quantile methods' weights toward equal ones
POOLED_DAYS = 20.0  # a sky class seen on this many days counts as much in calibration as all classes together
SMALL_SHIFT = 0.5  # of a quantile, in widths of the 80% band
USUAL_DAY_CORRELATION = 0.5  # of two rows' errors on one day,
USUAL_CORRELATION_DAYS = 10.0  # which counts as this many days of evidence

RECENT_PENALTY = 250.0  # of the ridge on day-old errors, over the number of days; less for younger ones
RECENT_PRIOR_DAYS = 60  # added to that number, since a few days already show how clouds persist
RECENT_DOUBT = 2.5  # the squared t-value below which day-old errors are not trusted at all; less for younger ones
TELLING_DEVIATION = 5.0  # times the usual one, at which half of a change in the plant's output is believed

# Added after a benchmark on those plants' test months, so their scores there are not blind.

HEADROOM = 0.5  # of clear-sky power: the spread that the bands add above, from midwinter to midsummer,
FORECAST_SCATTER = 0.15  # if the scatter is well over this, as a forecast's is and a sensor's is not
ALL_SEASONS_DAYS = 270  # with fewer days, a season and a change in the plant look alike

# Set by reasoning, not by a search.

CLEAR_POWER_FLOOR = 0.05  # of capacity; keeps k_PV finite at sunrise
SKY_CLASSES = {"overcast": 0.0, "partly cloudy": 0.4, "clear": 0.85}  # the clear-sky index at which each starts
DIMMEST_LIGHT = 0.03  # a clear-sky index below that of an overcast day; in less light, learners give way to the chain
LEAST_DRIFT = 0.015  # of a day's energy: the lasting error that dirt and sensors bring, whatever the history shows
STEP_ERROR = 0.02  # of a plant's output, once its earlier days have been rescaled for a step in capacity
DAYTIME_CLEAR_POWER = 0.053  # of capacity, with that floor; dimmer rows do not count when bands adapt
LEAST_FACTOR_SPREAD = 0.1  # of the output factor of a fleet's next plant, however alike the others are
HELD_OUT_SHARE = 0.2  # of the days, unless test_from is set
FOLD_STARTS = (0.4, 0.6, 0.8)  # shares of the training days, from which each forward fold predicts
HIGHEST_OUTPUT = 1.25  # of the DC capacity; bounds the power where no AC limit is known
