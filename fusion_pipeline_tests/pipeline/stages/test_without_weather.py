"""Without weather, the forecast follows the log."""

from datetime import UTC, datetime, time

import numpy as np
import pytest
from pytest import approx

from fusion_pipeline.pipeline.stages.live_forecasts import AsOf, stage_as_of
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.changing_roof import DAYS, ChangingRoof
from fusion_pipeline_tests.homes import assert_same_tables, day, site_toml
from fusion_pipeline_tests.pipeline.stages.frames import Frames

DULL_DAY, LAST_DAY = 22, DAYS - 1


def without_weather(path, roof, first=0):
    roof.weather.loc[roof.during(first), "ghi"] = np.nan
    return Frames(roof.write(path))


@pytest.fixture(scope="module")
def roof():
    """It has a third of its stated size, and one day that is much duller than the others."""
    roof = ChangingRoof().times(0.3, DULL_DAY, days=1)
    roof.settings = site_toml(kwp=15)
    return roof


@pytest.fixture(scope="module")
def frames(roof, tmp_path_factory):
    return without_weather(tmp_path_factory.mktemp("home"), roof)


def test_the_forecast_and_its_band_are_of_the_roof_s_true_size(roof, frames):
    days = frames.joined("forecasts", "forecast_uncertainty")[7:]
    actual_kwh = roof.daily_kwh()[7:]
    assert np.median(days["forecast_kwh"] / actual_kwh) == approx(1, abs=0.15)
    assert days["flags"].str.startswith("ai_imputed gti_imputed").all()
    assert np.mean((days["lower_kwh"] < actual_kwh) & (actual_kwh < days["upper_kwh"])) > 0.9
    assert days["p90_kwh"].iloc[-1] < 1.3 * actual_kwh[-1]


def test_a_dull_day_of_an_overstated_roof_is_no_outage(frames):
    assert not frames["roof_levels"]["was_covered"].any()


def test_an_hour_s_band_is_wider_than_its_share_of_the_day_s(frames):
    hours = frames["hourly_forecasts"]
    p10_kwh = hours["p10_kwh"][hours["date"] == str(day(LAST_DAY))].sum()
    assert 0 < p10_kwh < 0.9 * frames["forecast_uncertainty"]["p10_kwh"][LAST_DAY]


def test_the_live_band_learns_from_the_earlier_days_without_weather(frames):
    stage = stage_as_of(AsOf(datetime.now(UTC), day(LAST_DAY), replay_at=time(12)))
    frames.compute(Days(day(LAST_DAY), day(LAST_DAY)), [stage])
    [live] = frames["live_forecasts"].itertuples()
    assert live.remaining_p90_kwh - live.remaining_p10_kwh < 0.3 * live.remaining_kwh


def test_a_single_day_gives_what_the_range_gave(frames):
    in_a_range = frames.daily_tables()
    frames.recompute(day(DULL_DAY + 1))
    assert_same_tables(in_a_range, frames.daily_tables())


def test_a_dead_roof_is_followed_and_so_is_its_repair(tmp_path):
    roof = ChangingRoof().times(0, first=20, days=10)
    forecast_kwh = without_weather(tmp_path, roof)["forecasts"]["forecast_kwh"]
    assert forecast_kwh[21:31].tolist() == approx([0] * 10)
    assert forecast_kwh[31] == approx(roof.daily_kwh()[31], rel=0.2)


def test_the_published_method_keeps_its_stand_in(tmp_path):
    roof = ChangingRoof().times(0.5, first=10)
    roof.settings += "[fusion]\npreset = 'paper'"
    frames = without_weather(tmp_path, roof, first=10)
    days = frames.joined("forecasts", "forecast_uncertainty")
    assert days["forecast_kwh"].tolist() == days["scaled_kwh"].tolist()
    # The paper has no hours, so they are calibrated as under the default method.
    hours = frames["hourly_forecasts"].groupby("date")[["p10_kwh", "p50_kwh"]].sum().iloc[-1]
    assert hours["p50_kwh"] == approx(days["p50_kwh"][LAST_DAY])
    assert hours["p10_kwh"] < 0.99 * days["p10_kwh"][LAST_DAY]
