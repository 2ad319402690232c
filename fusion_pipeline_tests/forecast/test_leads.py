import numpy as np
import pytest
from pytest import approx

from fusion_pipeline.forecast import leads
from fusion_pipeline.forecast.leads import LeadHistory

LEVELS = np.array([0.025, 0.975])


def record(day_count, kept_share):
    """Days that give this share of their forecast's distance from 20 kWh, give or take 2."""
    random = np.random.default_rng(0)
    bold_kwh = random.uniform(8, 32, day_count)
    actual_kwh = 20 + kept_share * (bold_kwh - 20) + random.normal(0, 2, day_count)
    return LeadHistory(actual_kwh, bold_kwh, np.full(day_count, 20.0), np.full(day_count, 40.0))


def test_the_prior_follows_the_published_errors_from_the_usual_lead_on():
    by_lead = [leads.published_raw_weight(lead, 1) for lead in (1, 5, 7, 8, 16)]
    assert by_lead == approx([1, 0.539, 0.208, 0, 0], abs=0.001)
    assert leads.published_raw_weight(7, 5) == approx(0.208 / 0.539, abs=0.002)
    assert leads.published_raw_weight(10, 9) == 0


def test_weather_that_is_known_better_tomorrow_is_known_for_longer():
    assert leads.own_error_share(record(0, 1), 1) == approx(8.8 / 14.5)
    # The errors are 1.6 kWh on average, and climatology's 6.2.
    share = leads.own_error_share(record(990, 1), 1)
    assert share == approx(1.6 / 6.2, abs=0.03)
    assert leads.prior_raw_weight(7, 1, share) == approx(0.45, abs=0.03)
    assert 0 < leads.prior_raw_weight(2, 1, leads.own_error_share(record(990, -1), 1)) < 0.85


@pytest.mark.parametrize(("day_count", "boldness"), [(0, 0.2), (40, 0.5), (360, 0.74)])
def test_the_roof_s_own_days_take_over_from_the_prior(day_count, boldness):
    assert leads.learned_raw_weight(record(day_count, 0.8), prior=0.2) == approx(boldness, abs=0.05)


@pytest.mark.parametrize("boldness", [0.5, 1])
def test_the_band_holds_the_errors_of_the_forecast_as_it_is_moved(boldness):
    days = record(1365, kept_share=0.5)
    forecast_kwh = leads.shrink_to_climatology(days.bold_kwh, days.climate_kwh, boldness)
    is_inside = []
    for day in range(365, 1365):
        past = LeadHistory(*(values[day - 365 : day] for values in days))
        lower, upper = leads.offsets_kwh(past, boldness, forecast_kwh[day], 40, LEVELS)
        is_inside.append(lower <= days.actual_kwh[day] - forecast_kwh[day] <= upper)
    assert np.mean(is_inside) == approx(0.95, abs=0.015)
