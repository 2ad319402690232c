import numpy as np
from pytest import approx

from fusion_pipeline.forecast import intraday
from fusion_pipeline.forecast.intraday import PRIOR_WEIGHTS, Curves

CLEAR_KW = np.sin(np.pi * (np.arange(24) + 0.5 - 6) / 12).clip(0)
FORECAST_KW = 0.6 * CLEAR_KW


def curves(errors, scale=1):
    """Days whose readings are off by these shares of the clear sky, by day and hour."""
    measured_kw = np.atleast_2d(FORECAST_KW + errors * CLEAR_KW)
    forecast_kw = np.tile(FORECAST_KW, (len(measured_kw), 1))
    clear_kw = np.tile(CLEAR_KW, (len(measured_kw), 1))
    return Curves(scale * forecast_kw, scale * clear_kw, scale * measured_kw, step_h=1)


def followed_share(weights, last_reading_h, hour):
    """How much of a steady error in the readings the forecast of that hour takes on."""
    [corrected_kw] = intraday.corrected_kw(curves(-0.3), last_reading_h, weights)
    return (corrected_kw - FORECAST_KW)[hour] / (-0.3 * CLEAR_KW[hour])


def learned(errors, scale=1):
    return intraday.learned_weights(intraday.examples_of(curves(errors, scale)))


def test_the_correction_fades_with_the_lead_and_discounts_a_low_sun():
    at_noon = [followed_share(PRIOR_WEIGHTS, 12, hour) for hour in range(11, 18)]
    assert at_noon[0] == 0
    assert 0.7 < at_noon[1] < 1
    assert np.diff(at_noon[1:]).max() < 0
    assert 0 < followed_share(PRIOR_WEIGHTS, 7, 7) < 0.2


def test_a_roof_learns_whether_its_errors_last():
    random = np.random.default_rng(0)
    # With so many days the prior no longer shows. test_live_day.py has a roof's real sixty.
    lasting = learned(random.normal(0, 0.15, (600, 1)))
    fleeting = learned(random.normal(0, 0.15, (600, 24)))
    assert followed_share(lasting, 11, 14) == approx(1, abs=0.15)
    assert followed_share(fleeting, 11, 14) == approx(0, abs=0.15)


def test_the_prior_holds_without_history_and_the_unit_does_not_matter():
    assert learned(np.full((60, 24), np.nan)) == approx(PRIOR_WEIGHTS)
    assert intraday.usual_error_of(curves(np.full((60, 24), np.nan))) == intraday.PRIOR_USUAL_ERROR
    errors = np.random.default_rng(0).normal(0, 0.15, (9, 1))
    assert learned(errors, scale=4000) == approx(learned(errors))
