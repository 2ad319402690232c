import numpy as np
import pytest
from pytest import approx

from fusion_pipeline.forecast import leads
from fusion_pipeline.forecast.leads import LeadHistory, LeadRecord

LEVELS = np.array([0.025, 0.975])


def record(day_count, kept_share):
    """Days that give this share of their forecast's distance from 20 kWh, give or take 2."""
    random = np.random.default_rng(0)
    raw_kwh = random.uniform(8, 32, day_count)
    actual_kwh = 20 + kept_share * (raw_kwh - 20) + random.normal(0, 2, day_count)
    return LeadHistory(actual_kwh, raw_kwh, np.full(day_count, 20.0), np.full(day_count, 40.0))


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


@pytest.mark.parametrize(("day_count", "raw_weight"), [(0, 0.2), (40, 0.5), (360, 0.74)])
def test_the_roof_s_own_days_take_over_from_the_prior(day_count, raw_weight):
    assert leads.learned_raw_weight(record(day_count, 0.8), prior=0.2) == approx(
        raw_weight, abs=0.05
    )


@pytest.mark.parametrize("raw_weight", [0.5, 1])
def test_the_band_holds_the_errors_of_the_forecast_as_it_is_shrunk(raw_weight):
    days = record(1365, kept_share=0.5)
    forecast_kwh = leads.shrink_to_climatology(days.raw_kwh, days.climate_kwh, raw_weight)
    is_inside = []
    for day in range(365, 1365):
        past = LeadHistory(*(values[day - 365 : day] for values in days))
        lower, upper = leads.offsets_kwh(past, raw_weight, forecast_kwh[day], 40, LEVELS)
        is_inside.append(lower <= days.actual_kwh[day] - forecast_kwh[day] <= upper)
    assert np.mean(is_inside) == approx(0.95, abs=0.015)


def test_bands_widen_with_the_lead_up_to_climatology():
    levels = np.array([0.025, 0.1, 0.5, 0.9, 0.975])
    day_ahead = np.array([[-2, -1, 0, 1, 2.0]])
    climate = np.array([[-9, -7, -3, 0, 1.0]])
    bands = leads.widened(day_ahead, climate, levels, np.array([1, 0.9, 0.7, 0.2, 0]))
    assert bands[0].tolist() == day_ahead[0].tolist()
    assert bands[-1].tolist() == [-9, -7, 0, 1.5, 3]
    assert bands[2, 0] == approx(-((0.49 * 2**2 + 0.51 * 9**2) ** 0.5))
    assert (np.diff(bands[:, 0]) < 0).all()
    assert (np.diff(bands[:, -1]) > 0).all()


def test_a_past_forecast_follows_older_physics_as_far_as_the_forecasts_follow_physics():
    physics_kwh = np.full((4, 7), np.nan)
    physics_kwh[:3, 0] = [10, 20, 30]
    physics_kwh[:2, 2] = [18, 14]
    own = LeadHistory(np.arange(4.0), np.array([9, 14, 19, 7.0]), np.ones(4), np.full(4, 40.0))
    record = LeadRecord(np.arange(4), own, np.array([1, 1, 1, 3]), physics_kwh)
    past = record.before(day=4, lead_days=3)
    assert past.actual_kwh.tolist() == [0, 1, 3]
    assert past.raw_kwh.tolist() == approx([9 + 4, 14 - 3, 7])
    assert record.before(day=3, lead_days=3).actual_kwh.tolist() == [0, 1]


def test_a_typical_day_knows_the_season_that_followed_a_year_ago():
    """The last 60 days alone have a median of 0.3."""
    days = np.arange(366)
    clearness = np.full(366, np.nan)
    clearness[:30] = 0.8
    clearness[-61:-1] = np.repeat([0.3, 0.5, 0.8], [31, 9, 20])
    assert leads.typical_clearness(days, clearness, clearness, days[-1:]) == approx([0.8])


@pytest.mark.parametrize(("fresh_days", "usual_lead_days"), [(20, 1), (5, 3)])
def test_the_usual_lead_is_the_shortest_that_a_tenth_of_the_days_have(fresh_days, usual_lead_days):
    lead_days = np.where(np.arange(100) < fresh_days, 1.0, 3)
    found = leads.usual_leads(np.arange(100), lead_days, days=np.array([0, 100]))
    assert found.tolist() == [1, usual_lead_days]
