from dataclasses import replace

import numpy as np
import pytest

from solarcurve.models.quantiles.calibration import apply_shifts, fit_shifts
from tests.models.quantiles.known_law import knot, sample_and_truth

SAMPLE, TRUTH = sample_and_truth(rows=7200)
CENTRE = TRUTH[:, [knot(0.5)]]
ONE_SKY = np.zeros(len(TRUTH), int)


def calibrate(predicted, condition=ONE_SKY, power_kw=SAMPLE.power_kw):
    predictors = replace(SAMPLE.predictors, physics_kw=np.where(condition, 6.0, 2.0))  # partly cloudy, or overcast
    return apply_shifts(fit_shifts(predicted, predictors, power_kw), predicted, predictors, SAMPLE.ceiling_kw)


def inside(quantiles, low=0.05, high=0.95):
    fresh = (CENTRE[:, 0] + np.random.default_rng(9).logistic(0, 0.5, len(TRUTH))).clip(0)
    return (quantiles[:, knot(low)] <= fresh) & (fresh <= quantiles[:, knot(high)])


@pytest.mark.parametrize("narrowing", [0.0, 0.4, 1.0])
def test_every_band_comes_to_cover_what_it_claims(narrowing):
    calibrated = calibrate(CENTRE + narrowing * (TRUTH - CENTRE))
    assert inside(calibrated).mean() == pytest.approx(0.9, abs=0.02)
    assert inside(calibrated, 0.3, 0.7).mean() == pytest.approx(0.4, abs=0.03)


def test_the_sky_in_which_the_band_fails_is_widened_most():
    condition = np.arange(len(TRUTH)) % 2
    predicted = CENTRE + np.where(condition, 0.5, 1.0)[:, None] * (TRUTH - CENTRE)
    assert inside(predicted)[condition == 1].mean() < 0.65
    covered = inside(calibrate(predicted, condition))
    assert [covered[condition == 0].mean(), covered[condition == 1].mean()] == pytest.approx([0.9, 0.9], abs=0.035)


def test_a_calm_season_does_not_narrow_the_band():
    power_kw = CENTRE[:, 0] + 0.1 * (SAMPLE.power_kw - CENTRE[:, 0])
    np.testing.assert_allclose(calibrate(TRUTH, power_kw=power_kw), TRUTH, atol=1e-9)


def test_a_past_bias_leaves_the_median_alone():
    calibrated = calibrate(TRUTH, power_kw=SAMPLE.power_kw + 0.5)
    np.testing.assert_allclose(calibrated[:, knot(0.5)], CENTRE[:, 0])
    assert (calibrated - TRUTH)[:, knot(0.95)].mean() > 0.35


@pytest.mark.parametrize(("share", "lowest", "highest"), [(0.02, 0.9, 1.0), (0.25, 0.0, 0.2)])
def test_one_spell_of_outage_moves_only_the_levels_that_its_share_of_all_rows_reaches(share, lowest, highest):
    is_normal = np.arange(len(TRUTH)) >= share * len(TRUTH)
    kept = calibrate(TRUTH, power_kw=SAMPLE.power_kw * is_normal).mean(axis=0) / TRUTH.mean(axis=0)
    assert lowest <= kept[knot(0.05)] <= highest
    assert kept[knot(0.5) : knot(0.95)] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("stretch", [0.1, 1.5])
def test_a_year_round_history_moves_a_band_toward_its_coverage_from_either_side(stretch):
    predicted = CENTRE + stretch * (TRUTH - CENTRE)
    shifts = fit_shifts(predicted, SAMPLE.predictors, SAMPLE.power_kw, spans_seasons=True)
    calibrated = apply_shifts(shifts, predicted, SAMPLE.predictors, SAMPLE.ceiling_kw)
    assert abs(inside(calibrated).mean() - 0.9) < 0.8 * abs(inside(predicted).mean() - 0.9)
