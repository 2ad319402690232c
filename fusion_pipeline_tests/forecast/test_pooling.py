"""The pool of one day, after a made-up record of a roof whose clear day gives 30 kWh."""

import numpy as np
import pytest
from pytest import approx

from fusion_pipeline.forecast.pooling import RECORD_DAYS, Record, pool, without_bias

CLEAR_KWH = 30.0
_RANDOM = np.random.default_rng(3)
ACTUAL_KWH = _RANDOM.uniform(6, 30, RECORD_DAYS)
OWN_KWH, EQUAL_KWH = ACTUAL_KWH + _RANDOM.normal(0, 2, (2, RECORD_DAYS))
USELESS_KWH = _RANDOM.permutation(ACTUAL_KWH)
AGE_DAYS = np.arange(RECORD_DAYS, 0, -1)


def record(*forecasters_kwh):
    """Their earlier forecasts needed no correction."""
    kwh = np.column_stack(forecasters_kwh)
    return Record(ACTUAL_KWH, np.full(RECORD_DAYS, CLEAR_KWH), OWN_KWH, kwh, kwh)


def pooled(*forecasters_kwh, own_kwh=20):
    given_kwh = np.full(len(forecasters_kwh), 10.0)
    return pool(record(*forecasters_kwh), own_kwh, given_kwh, CLEAR_KWH)


def in_last(day_count, kwh, otherwise=np.nan):
    return np.where(day_count >= AGE_DAYS, kwh, otherwise)


def test_an_equal_and_independent_forecaster_gets_half_and_narrows_the_band():
    result = pooled(EQUAL_KWH)
    assert result.weights == approx([0.5], abs=0.07)
    assert result.kwh == approx(15, abs=0.7)
    assert result.disagreement_kwh == approx(5, abs=0.3)
    assert result.spread_factor == approx(0.5**0.5, abs=0.06)


def test_a_useless_one_gets_next_to_nothing_and_a_perfect_one_all():
    assert pooled(USELESS_KWH).weights == approx([0], abs=0.01)
    assert pooled(USELESS_KWH).spread_factor == approx(1, abs=0.01)
    assert pooled(USELESS_KWH, ACTUAL_KWH).weights == approx([0, 1], abs=0.02)


def test_one_that_is_given_three_times_counts_once():
    assert pooled(*[EQUAL_KWH] * 3).weights.sum() == approx(pooled(EQUAL_KWH).weights[0], abs=0.04)


def test_a_newcomer_earns_its_weight():
    weights = [pooled(in_last(count, EQUAL_KWH)).weights[0] for count in (0, 10, 60)]
    assert weights[0] == 0
    assert 0.1 < weights[1] < weights[2]


def test_one_that_breaks_loses_its_weight_within_days():
    assert pooled(in_last(3, 0, otherwise=EQUAL_KWH)).weights < 0.2
    assert pooled(in_last(7, 0, otherwise=EQUAL_KWH)).weights < 0.05


def test_gaps_do_not_count_as_errors():
    every_other_day_kwh = np.where(AGE_DAYS % 2, EQUAL_KWH, np.nan)
    assert pooled(every_other_day_kwh).weights == approx([0.5], abs=0.15)


def test_without_weather_a_typical_day_takes_fusion_s_place():
    assert pooled(EQUAL_KWH, own_kwh=np.nan).kwh == approx(10, abs=0.7)
    assert pooled(USELESS_KWH, own_kwh=np.nan).kwh == approx(ACTUAL_KWH.mean(), abs=1.5)


@pytest.mark.parametrize(("gain", "offset_kwh"), [(1.4, 0), (0.6, 7), (1, 5)])
@pytest.mark.parametrize("true_kwh", [8, 28])
def test_most_of_a_bias_is_taken_out_on_dull_days_and_on_bright_ones(gain, offset_kwh, true_kwh):
    given_kwh = np.array([gain * true_kwh + offset_kwh])
    corrected_kwh = without_bias(record(gain * EQUAL_KWH + offset_kwh), given_kwh, CLEAR_KWH)
    assert abs(corrected_kwh - true_kwh) < 0.4 * abs(given_kwh - true_kwh)


def test_in_the_polar_night_all_stays_finite():
    dark = Record(*(np.zeros_like(values) for values in record(EQUAL_KWH)))
    assert pool(dark, 0, np.zeros(1), 0).kwh == 0
