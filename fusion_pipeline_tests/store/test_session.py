"""The issues that SQL chooses give the weather that all issues give."""

import numpy as np
import pandas as pd
import pytest

from fusion_pipeline.solar.pv import solar_hours
from fusion_pipeline.solar.weather import site_weather
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.schema import FETCHED_WEATHER
from fusion_pipeline.util.days import Days
from fusion_pipeline.util.hours import HOUR_US, micros
from fusion_pipeline_tests.homes import day, make_site

# The clocks change on the second of these days in Brussels.
DAYS = Days(day(19), day(21))


def many_issues(site):
    """Every two hours for a week, with gaps and impossible values, here and at another place."""
    edges = DAYS.edges(site.timezone)
    keys = {
        "period_start": pd.date_range(edges[0].floor("h"), edges[-1], freq="h"),
        "issued_at": pd.date_range(edges[0] - pd.Timedelta("4D 7min"), edges[-1], freq="2h"),
        "model": ["", "icon_seamless"],
        "place": [site.place, "0.00,0.00"],
    }
    rows = pd.MultiIndex.from_product(keys.values(), names=keys).to_frame(index=False)
    rows["period_end"] = rows["period_start"] + pd.Timedelta("1h")
    random = np.random.default_rng(0)
    for name in ("ghi", "dni", "temp_air"):
        rows[name] = random.choice([np.nan, -999, *range(1, 9)], len(rows))
    return rows.reindex(columns=FETCHED_WEATHER.column_names)


@pytest.fixture(scope="module", params=["Europe/Brussels", "Asia/Kolkata"])
def stored(request):
    site = make_site(timezone=request.param)
    database = Database(None)
    with database.writing() as session:
        session.insert(FETCHED_WEATHER, many_issues(site))
    return site, database


@pytest.mark.parametrize(
    ("view", "lead_days", "hours_into_the_day", "most_read_share"),
    [
        (FETCHED_WEATHER.newest(1), 1, 0, 0.03),
        (FETCHED_WEATHER.newest(3), 1, 0, 0.07),
        (FETCHED_WEATHER.newest(3), 2, 0, 0.07),
        (FETCHED_WEATHER.newest(3), 3, 0, 0.07),
        (FETCHED_WEATHER.newest(1, has_late_ones=True), 1, 0, 0.35),
        (FETCHED_WEATHER.newest(1, has_late_ones=True), 1, 11, 0.35),
    ],
)
def test_a_view_gives_the_same_weather_from_few_rows(
    stored, view, lead_days, hours_into_the_day, most_read_share
):
    site, database = stored
    with database.reading() as session:
        everything = session.read(FETCHED_WEATHER, site.place, DAYS, site.timezone)
        chosen = session.read(view, site.place, DAYS, site.timezone)
    day_starts = DAYS.shifted(1 - lead_days, 1 - lead_days).edges(site.timezone)[:-1]
    known_at_us = micros(day_starts) + hours_into_the_day * HOUR_US - 1
    hours = solar_hours(site, DAYS)
    expected = site_weather(site, chosen[:0], everything, hours, known_at_us)
    weather = site_weather(site, chosen[:0], chosen, hours, known_at_us)
    pd.testing.assert_frame_equal(weather, expected, check_exact=True)
    assert expected[["ghi", "temp_air"]].notna().mean(axis=None) > 0.9
    assert len(chosen) < most_read_share * len(everything)
