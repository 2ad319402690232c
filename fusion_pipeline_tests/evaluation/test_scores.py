"""Each warning just before and just after its threshold, worked out by hand."""

import numpy as np
import pandas as pd
import pytest

from fusion_pipeline.evaluation.scores import band_slipped, error_slipped, under_producing


def days_with_errors(errors_kwh, actual_kwh=10.0):
    return pd.DataFrame({"actual_kwh": actual_kwh, "forecast_kwh": np.add(actual_kwh, errors_kwh)})


def days_with_misses(misses, hits, confidence=0.95):
    """The misses come first, and lie below and above the band in turn."""
    actual_kwh = [*np.resize([7.0, 13.0], misses), *np.full(hits, 10.0)]
    return pd.DataFrame(
        {"actual_kwh": actual_kwh, "lower_kwh": 8.0, "upper_kwh": 12.0, "confidence": confidence}
    )


def days_with_production(actual_kwh):
    return pd.DataFrame({"actual_kwh": actual_kwh, "ai_kwh": 10.0})


def test_the_error_has_slipped_at_over_two_and_a_half_times_its_past():
    assert error_slipped(days_with_errors([1] * 30 + [-2.4] * 21)) is None
    warning = error_slipped(days_with_errors([1] * 30 + [-2.6] * 21))
    assert warning == "the daily error rose from 10 % to 26 % over the last 21 days"


def test_the_past_error_needs_a_month_and_forgets_after_three():
    assert error_slipped(days_with_errors([1] * 29 + [9] * 21)) is None
    assert "from 10 % to 30 %" in error_slipped(days_with_errors([50] + [1] * 90 + [3] * 21))


def test_days_without_production_give_no_warning():
    assert error_slipped(days_with_errors([1] * 30 + [9] * 21, actual_kwh=0.0)) is None
    assert under_producing(days_with_production([0.0] * 30)) is None


@pytest.mark.parametrize(
    ("day_count", "confidence", "too_many"),
    [
        (42, 0.95, 7),  # Six or more misses have a chance of 1.7 %, and seven of 0.45 %.
        (2, 0.95, 2),  # One or more has 9.75 %, and two have 0.25 %.
        (8, 0.5, 8),  # Seven or more have 9 / 256, and eight 1 / 256.
    ],
)
def test_the_band_has_slipped_at_a_chance_under_one_in_200(day_count, confidence, too_many):
    hits = day_count - too_many
    assert band_slipped(days_with_misses(too_many - 1, hits + 1, confidence)) is None
    warning = band_slipped(days_with_misses(too_many, hits, confidence))
    assert warning == f"the band missed {too_many} of the last {day_count} days"


def test_old_misses_and_days_without_a_band_do_not_count():
    assert band_slipped(days_with_misses(20, 36)) is None
    assert band_slipped(days_with_misses(20, 0).assign(lower_kwh=np.nan)) is None


def test_the_roof_is_low_after_five_days_under_70_percent_of_the_usual():
    usual_kwh = [8.0] * 15
    assert under_producing(days_with_production(usual_kwh + [5.7] * 5)) is None
    assert "about 69 %" in under_producing(days_with_production(usual_kwh + [5.5] * 5))
    assert under_producing(days_with_production(usual_kwh[1:] + [5.5] * 5)) is None


def test_one_ordinary_day_clears_the_roof():
    # The 30th percentile of 5, 6, ..., 25 is 11.
    usual_kwh = list(range(5, 26))
    assert under_producing(days_with_production([*usual_kwh, 10.9, 1, 1, 1, 1]))
    assert under_producing(days_with_production([*usual_kwh, 11.1, 1, 1, 1, 1])) is None
