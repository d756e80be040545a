"""Learning what recent power says of a curve's next errors."""

import numpy as np

from solarcurve.data.dataset import Dataset
from solarcurve.data.measured import Meter
from solarcurve.data.readers.frames import describe_frame
from solarcurve.features.training_set import TrainingSet
from solarcurve.models.adjustments import Adjustments
from solarcurve.models.fitting.quantile_selection import QuantileSelection, unseen_power
from solarcurve.models.fitting.selection import ModelSelection
from solarcurve.models.recent.recent_power import RecentPower


def fit_recent(
    dataset: Dataset,
    training: TrainingSet,
    selection: ModelSelection,
    adjustments: Adjustments,
    quantiles: QuantileSelection | None,
) -> RecentPower:
    """On the days of the forward folds. Their outages and snow count too, since the meter will read those."""
    out_of_fold_kw = selection.mix(selection.out_of_fold, selection.pick)
    first = int(np.isfinite(out_of_fold_kw).argmax())
    later = training.select(np.arange(len(training.is_clean)) >= np.flatnonzero(training.is_clean)[first])
    predictors, point_kw = (
        later.measured,
        unseen_power(later, out_of_fold_kw[first:], selection.blend_of(selection.pick)),
    )
    table = adjustments.apply(predictors.alone(), point_kw, training.ceiling_kw)
    table = table.assign(lasting=0.0).join(quantiles.calibrated) if quantiles else table
    source = dataset.power_source or describe_frame(dataset.table, ["power_kw"], dataset.timing.label, None, ())
    meter = Meter(source, dataset.power_timing or dataset.timing, training.builder.system.plant.total_dc_kw)
    return RecentPower.fit(table, later.measured_kw, dataset.timing, meter, predictors.capacity_kw, training.ceiling_kw)
