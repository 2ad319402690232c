import numpy as np
import pandas as pd
import pytest

from fusion_pipeline.quality.size import is_logged_too_low, size_mismatch
from fusion_pipeline_tests.homes import day, make_site

SKY = [0.9, 0.3, 0.6, 1.0, 0.2]
ARRAY = {"kwp": 5, "tilt": 35, "azimuth": 180}


def log(*runs, has_weather=True):
    """Days from runs of (factor on a sound log, count)."""
    factors = np.concatenate([np.full(count, float(factor)) for factor, count in runs])
    sky = np.resize(SKY, len(factors))
    return pd.DataFrame(
        {
            "date": pd.date_range(day(0), periods=len(sky)),
            "reason": None,
            "forecast_clearness": sky if has_weather else np.nan,
            "clearness": factors * sky,
            "capacity_share": 0.65 * factors * sky,
            "energy_kwh": 25 * factors * sky,
            "peak_kw": 4 * factors * sky,
        }
    )


def found(days, site=None):
    return size_mismatch(days, site or make_site())


@pytest.mark.parametrize("factor", [1, 0.5, 1.5, 0])
def test_a_size_that_is_roughly_right_or_a_dead_roof_is_no_mismatch(factor):
    assert found(log((factor, 100))) is None


@pytest.mark.parametrize(
    ("factor", "has_weather", "least_days", "fitting"),
    [(0.01, False, 3, "0.045"), (0.1, True, 11, "0.5"), (0.1, False, 60, "0.5")],
)
def test_a_size_far_too_large_is_named_once_clouds_cannot_explain_it(
    factor, has_weather, least_days, fitting
):
    assert found(log((factor, least_days - 1), has_weather=has_weather)) is None
    days = log((factor, least_days), has_weather=has_weather)
    assert f"is 5 kWp, but the log's best days fit about {fitting} kWp." in found(days).message
    assert is_logged_too_low(days, make_site()).all()


def test_a_quarter_of_the_size_is_named_only_under_a_high_sun():
    days = log((0.25, 60))
    assert found(days)
    assert found(days.assign(date=pd.date_range("2025-11-15", periods=60))) is None


def test_a_first_winter_under_snow_is_no_mismatch():
    assert found(log((0.01, 90)).assign(reason="snow")) is None


def test_an_added_array_of_a_wrong_size_is_named_from_its_first_day():
    site = make_site(arrays=[ARRAY, ARRAY | {"kwp": 3000, "since": day(50)}])
    problem = found(log((1, 50), (0.003, 5)), site)
    assert (problem.since, "is 3005 kWp" in problem.message) == (day(50), True)


def test_a_size_too_small_is_named_with_the_one_that_fits():
    assert "higher than 5 kWp can give, and fits about 20 kWp" in found(log((4, 30))).message


@pytest.mark.parametrize(("factor", "direction"), [(1000, "high"), (0.001, "low")])
def test_old_days_in_the_wrong_unit_stay_named_until_they_are_excluded(factor, direction):
    days = log((1, 10), (factor, 51), (1, 700))
    problem = found(days)
    assert problem.since == day(10)
    assert problem.message.startswith(
        f"On 51 days, the last being 9 May 2025, the log looks too {direction} by a factor of 1000"
    )
    days.loc[10:60, "reason"] = "excluded"
    assert found(days) is None


def test_lone_days_too_high_and_a_few_too_low_are_no_mismatch():
    assert found(log(*[(1, 6), (1000, 1)] * 9, (1, 6))) is None
    assert found(log((1, 10), (1000, 3), (1, 10)))
    assert found(log((1, 10), (0.001, 6), (1, 10))) is None


def test_a_trickle_that_no_unit_explains_is_no_mismatch():
    assert found(log((1, 10), (0.0002, 30))) is None


def test_the_standby_reading_of_a_dead_inverter_is_no_wrong_unit():
    days = log((1, 10), (0.001, 30))
    days.loc[10:, ["clearness", "peak_kw"]] = 0.001, 0.003
    assert found(days) is None
