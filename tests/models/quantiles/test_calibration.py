from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.special import logit
from scipy.stats import norm

from solarcurve.models.quantiles.calibration import (
    KNOTS,
    apply_shifts,
    at_levels,
    bounded,
    fit_shifts,
    knot_loss,
    sky_edges,
)
from tests.models.quantiles.known_law import knot, sample_and_truth


def test_a_normal_law_is_exact_between_and_beyond_the_knots():
    levels = [0.0001, 0.033, 0.5, 0.77, 0.9999]
    np.testing.assert_allclose(at_levels(norm.ppf(KNOTS, 3, 2)[None], levels)[0], norm.ppf(levels, 3, 2))


@given(
    arrays(float, (3, len(KNOTS)), elements=st.floats(-5, 15)),
    st.lists(st.floats(1e-12, 1 - 1e-12), min_size=1, max_size=30),
)
def test_no_two_levels_cross(predicted, levels):
    assert (np.diff(at_levels(bounded(predicted, 10), sorted(levels))) >= 0).all()


def test_the_loss_is_half_the_crps():
    crps_of_a_standard_normal_at_its_mean = (np.sqrt(2) - 1) / np.sqrt(np.pi)
    assert 2 * knot_loss(norm.ppf(KNOTS)[None], np.zeros(1)) == pytest.approx(
        crps_of_a_standard_normal_at_its_mean, rel=0.04
    )


SAMPLE, TRUTH = sample_and_truth(rows=7200)
CENTRE = TRUTH[:, [knot(0.5)]]
ONE_SKY = np.zeros(len(TRUTH), int)


def calibrate(predicted, condition=ONE_SKY, power_kw=SAMPLE.power_kw):
    predictors = replace(SAMPLE.predictors, physics_kw=np.where(condition, 6.0, 2.0))  # partly cloudy, or overcast
    return apply_shifts(
        fit_shifts(predicted, predictors, power_kw), sky_edges(), predicted, predictors, SAMPLE.ceiling_kw
    )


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


def test_a_calm_week_hardly_narrows_the_band():
    week = SAMPLE.predictors.day < SAMPLE.predictors.day[0] + 7
    power_kw = CENTRE[:, 0] + 0.1 * (SAMPLE.power_kw - CENTRE[:, 0])
    shifts = fit_shifts(TRUTH[week], SAMPLE.predictors.select(week), power_kw[week])
    assert inside(apply_shifts(shifts, sky_edges(), TRUTH, SAMPLE.predictors, SAMPLE.ceiling_kw)).mean() > 0.86


def test_a_past_bias_leaves_the_median_alone():
    calibrated = calibrate(TRUTH, power_kw=SAMPLE.power_kw + 0.5)
    np.testing.assert_allclose(calibrated[:, knot(0.5)], CENTRE[:, 0])
    assert (calibrated - TRUTH)[:, knot(0.95)].mean() > 0.35


@pytest.mark.parametrize(("share", "lowest", "highest"), [(0.02, 0.9, 1.0), (0.25, 0.0, 0.2)])
def test_one_spell_of_outage_moves_only_the_levels_that_its_share_of_all_rows_reaches(share, lowest, highest):
    is_normal = np.arange(len(TRUTH)) >= share * len(TRUTH)
    kept = calibrate(TRUTH, power_kw=SAMPLE.power_kw * is_normal).mean(axis=0) / TRUTH.mean(axis=0)
    assert lowest <= kept[knot(0.05)] <= highest
    assert kept[knot(0.5)] == pytest.approx(1)
    of_clean_rows = (KNOTS[knot(0.9)] - share) / (1 - share)
    true_fall = 0.5 * (logit(0.9) - logit(of_clean_rows)) / TRUTH[:, knot(0.9)].mean()
    assert 1 - true_fall - 0.01 < kept[knot(0.9)] < 1.01


@pytest.mark.parametrize("stretch", [0.1, 1.5])
def test_a_year_round_history_moves_a_band_toward_its_coverage_from_either_side(stretch):
    predicted = CENTRE + stretch * (TRUTH - CENTRE)
    shifts = fit_shifts(predicted, SAMPLE.predictors, SAMPLE.power_kw)
    calibrated = apply_shifts(shifts, sky_edges(), predicted, SAMPLE.predictors, SAMPLE.ceiling_kw)
    assert abs(inside(calibrated).mean() - 0.9) < 0.8 * abs(inside(predicted).mean() - 0.9)
