"""The bands hold what they promise, on a whole home whose errors are skewed.

A day that is forecast as clear can only turn out worse, and a dull one mostly better.
"""

from copy import copy

import numpy as np
import pytest
from pytest import approx

from fusion_pipeline.pipeline.stages import forecast_uncertainty
from fusion_pipeline.solar.pv import solar_hours
from fusion_pipeline.util.days import Days
from fusion_pipeline.util.quantiles import NAMED_LEVELS
from fusion_pipeline_tests.homes import day, make_site, on_days, write_file, write_settings
from fusion_pipeline_tests.pipeline.stages.frames import Frames

DAYS = 240
# By then the model is fitted, and the band rests on its errors.
WARM_UP_DAYS = 80


@pytest.fixture(scope="module")
def frames(tmp_path_factory):
    random = np.random.default_rng(0)
    hours = solar_hours(make_site(), Days(day(0), day(DAYS - 1)))
    of_hour = hours["date"].factorize()[0]
    is_clear = random.random(DAYS) < 0.5
    forecast_share = np.where(is_clear, 0.95, 0.3)
    surprise = (0.14 * random.exponential(size=DAYS) ** 1.5).clip(max=0.7)
    true_share = forecast_share + np.where(is_clear, -surprise, surprise)
    passing_clouds = random.uniform(0.75, 1.25, len(hours))

    home = write_settings(tmp_path_factory.mktemp("skewed"), DAYS)
    stamps = hours[["period_start"]]
    write_file(home, "weather", stamps.assign(ghi=hours["ghi_clear"] * forecast_share[of_hour]))
    power_kw = hours["clear_sky_kwh"] * true_share[of_hour] * passing_clouds
    write_file(home, "production", stamps.assign(power_kw=power_kw))
    return Frames(home)


@pytest.fixture(scope="module")
def days(frames):
    """Those after the warm-up, with whether each `is_clear` by its forecast."""
    rows = frames.joined(
        "forecasts", "forecast_uncertainty", "daily_production", "gti_forecasts", "solar_days"
    )
    return rows.assign(is_clear=rows["gti_kwh"] > 0.6 * rows["clear_sky_kwh"])[WARM_UP_DAYS:]


@pytest.fixture(scope="module")
def lit_hours(frames, days):
    hours = frames["hourly_forecasts"].merge(frames["production_hours"])
    hours = hours.merge(days[["date", "is_clear"]])
    return hours[hours["energy_kwh"] > 0.05]


def test_the_band_holds_95_percent_of_days(days):
    is_inside = days["energy_kwh"].between(days["lower_kwh"], days["upper_kwh"])
    assert is_inside.mean() == approx(0.95, abs=0.03)


@pytest.mark.parametrize("is_clear", [True, False], ids=["clear", "dull"])
def test_a_tenth_of_days_lies_beyond_each_of_p10_and_p90_under_either_sky(days, is_clear):
    # On some 90 days, chance alone moves such a share by 0.03.
    assert shares_beyond(days[days["is_clear"] == is_clear]) == approx([0.1, 0.1], abs=0.06)


@pytest.mark.parametrize("is_clear", [True, False], ids=["clear", "dull"])
def test_a_tenth_of_hours_lies_beyond_each_of_p10_and_p90_under_either_sky(lit_hours, is_clear):
    hours = lit_hours[lit_hours["is_clear"] == is_clear]
    assert shares_beyond(hours) == approx([0.1, 0.1], abs=0.04)


def test_the_hours_of_a_model_without_quantiles_are_held_too(frames):
    without = copy(frames)
    without["ai_hours"] = frames["ai_hours"].assign(**dict.fromkeys(NAMED_LEVELS, np.nan))
    without.compute(Days(day(0), day(DAYS - 1)), [forecast_uncertainty.STAGE])
    hours = without["hourly_forecasts"].merge(frames["production_hours"])
    is_scored = on_days(hours, WARM_UP_DAYS, DAYS) & (hours["energy_kwh"] > 0.05)
    assert shares_beyond(hours[is_scored]) == approx([0.1, 0.1], abs=0.02)


def test_the_band_leans_up_from_a_dull_day_and_far_less_from_a_clear_one(days):
    sums = days.groupby("is_clear")[["lower_kwh", "forecast_kwh", "upper_kwh"]].sum()
    down_kwh = sums["forecast_kwh"] - sums["lower_kwh"]
    up_kwh = sums["upper_kwh"] - sums["forecast_kwh"]
    lean = (up_kwh / down_kwh).rename({False: "dull", True: "clear"})
    assert lean["dull"] > 2
    assert lean["dull"] > 1.5 * lean["clear"]


def test_without_a_model_the_band_leans_down_from_a_clear_day_and_up_from_a_dull_one(tmp_path):
    hours = solar_hours(make_site(), Days(day(0), day(1)))
    forecast_share = np.where(on_days(hours, 0), 0.95, 0.15)
    home = write_settings(tmp_path, days=2)
    weather = hours[["period_start"]].assign(ghi=hours["ghi_clear"] * forecast_share)
    write_file(home, "weather", weather)
    bands = Frames(home)["forecast_uncertainty"]
    clear_lean, dull_lean = bands.eval("(p90_kwh - p50_kwh) / (p50_kwh - p10_kwh)")
    assert clear_lean < 1 < dull_lean


def shares_beyond(rows):
    """The shares of rows below their P10 and above their P90."""
    is_below = rows["energy_kwh"] < rows["p10_kwh"]
    is_above = rows["energy_kwh"] > rows["p90_kwh"]
    return [is_below.mean(), is_above.mean()]
