"""Each rule on made-up rows. `test_problems.py` has them after a run."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from fusion_pipeline.evaluation.roof_faults import roof_fault
from fusion_pipeline_tests.homes import day, make_site

SOUND_KWH = 20
ARRAY = {"kwp": 5, "tilt": 35, "azimuth": 180}


def roof(*runs, changes=()):
    """Runs of (share of the sound output, count), and then today, which has no readings yet.

    `changes` are (day number, former level, level), each known from two days after it.
    """
    shares = np.concatenate([*(np.full(count, float(share)) for share, count in runs), [np.nan]])
    was_low = np.append(False, shares[:-1] < 0.2)
    days = pd.DataFrame(
        {
            "date": pd.date_range(day(0), periods=len(shares)),
            "energy_kwh": SOUND_KWH * shares,
            "peak_kw": 4 * shares,
            "clearness": 0.8 * shares,
            "reason": np.select([np.isnan(shares), shares == 0], ["no_data", "inverter_off"], None),
            "was_covered": was_low,
            "roof_flags": np.where(was_low, "not_producing", ""),
        }
    ).assign(forecast_clearness=0.8, held_back_kwh=0, level=1.0, former_level=1.0)
    days = days.assign(is_usable=days["reason"].isna(), free_kwh=SOUND_KWH, since=pd.NaT)
    for number, former_level, level in changes:
        known = [pd.Timestamp(day(number)), former_level, level]
        days.loc[number + 2 :, ["since", "former_level", "level"]] = known
    return days


def found(days, site=None):
    problem = roof_fault(days, site or make_site())
    return problem and (problem.code, problem.since, problem.lost_kwh)


@pytest.mark.parametrize("share", [0, 0.05])
def test_a_dead_roof_is_listed_from_its_third_day_until_it_gives_again(share):
    assert found(roof((1, 20), (share, 2))) is None
    for count in (3, 400):
        lost_kwh = approx(count * SOUND_KWH * (1 - share))
        assert found(roof((1, 20), (share, count))) == ("not_producing", day(20), lost_kwh)
    assert found(roof((1, 20), (share, 45), (1, 1))) is None


def test_today_s_output_lets_it_go_and_a_log_that_stops_does_not():
    days = roof((1, 20), (0, 9))
    days.loc[29, ["reason", "clearness"]] = "unfinished", 0.3
    assert found(days) is None
    assert found(roof((1, 20), (0, 9), (np.nan, 30))) == ("not_producing", day(20), 180)


def test_snow_is_no_outage_and_does_not_end_one():
    days = roof((1, 20), (0, 30))
    days.loc[25:49, "reason"] = "snow"
    days.loc[26:, "roof_flags"] = "snow"
    assert found(days) == ("not_producing", day(20), 5 * SOUND_KWH)
    days.loc[20:49, "reason"] = "snow"
    days.loc[21:, "roof_flags"] = "snow"
    assert found(days) is None


def test_a_wrong_size_or_unit_is_not_blamed_on_the_inverter():
    assert found(roof((0.01, 45))) is None
    assert found(roof((0.1, 4))) is None
    assert found(roof((1, 20), *[(0.001, 2), (0.0005, 2)] * 3)) is None
    assert found(roof((0, 45)))[0] == "not_producing"


def test_a_weakened_roof_stays_listed_until_it_is_back():
    days = roof((1, 20), (0.55, 400), changes=[(20, 1, 0.55)])
    assert found(days) == ("underperforming", day(20), approx(400 * 0.45 * SOUND_KWH))
    assert "about 55 % of what it did" in roof_fault(days, make_site()).message
    assert found(roof((1, 20), (0.55, 45), (1, 5), changes=[(20, 1, 0.55), (65, 1, 1)])) is None


def test_mending_a_second_fault_does_not_hide_the_first():
    changes = [(20, 1, 0.6), (50, 0.6, 0.3), (80, 0.6, 0.6)]
    days = roof((1, 20), (0.6, 30), (0.3, 30), (0.6, 30), changes=changes)
    lost_kwh = approx(30 * SOUND_KWH * (0.4 + 0.7 + 0.4))
    assert found(days) == ("underperforming", day(20), lost_kwh)


def test_an_extension_is_no_fault_and_its_loss_is():
    assert found(roof((1, 20), (2, 40), changes=[(20, 1, 2)])) is None
    days = roof((1, 20), (2, 40), (1, 9), changes=[(20, 1, 2), (60, 2, 1)])
    assert found(days) == ("underperforming", day(60), approx(9 * SOUND_KWH))


@pytest.mark.parametrize(("until", "is_listed"), [(1, True), (19, False), (60, False), (99, True)])
def test_a_change_that_the_owner_has_entered_is_let_go(until, is_listed):
    arrays = [ARRAY | {"until": day(until)}, ARRAY | {"kwp": 3, "since": day(until + 1)}]
    for changes in ([(20, 1, 0.55)], []):
        days = roof((1, 20), (0.55, 45), changes=changes)
        assert bool(found(days, make_site(arrays=arrays))) == is_listed


def test_a_drop_that_the_index_missed_is_found_against_the_physics_and_stays():
    assert found(roof((1, 30), (0.55, 12))) is None
    for count in (14, 400):
        lost_kwh = approx(count * 0.45 * SOUND_KWH)
        assert found(roof((1, 30), (0.55, count))) == ("underperforming", day(30), lost_kwh)
    assert found(roof((1, 30), (0.76, 45))) is None


def test_such_a_drop_goes_with_three_sound_days_and_for_good_with_their_median():
    assert found(roof((1, 30), (0.55, 45), (1, 2)))
    assert found(roof((1, 30), (0.55, 45), (1, 3))) is None
    assert found(roof((1, 30), (0.55, 45), (1, 14), (0.3, 1))) is None


def test_no_drop_is_found_in_a_spell_with_good_days_or_in_a_weather_that_promises_more():
    assert found(roof((1, 30), *[(0.55, 3), (1, 1)] * 9, (0.55, 1))) is None
    days = roof((1, 75))
    days.loc[:29, "forecast_clearness"] = 0.4
    assert found(days) is None


def test_no_drop_is_found_amid_days_that_swing_or_where_the_index_has_judged():
    assert found(roof(*[(1, 1), (0.5, 1)] * 15, (0.55, 30))) is None
    assert found(roof((1, 30), (0.55, 45), changes=[(30, 1, 0.55), (60, 1, 1)])) is None


def test_the_published_method_finds_a_dead_roof_by_its_log_alone():
    days = roof((1, 15), (0, 45)).assign(was_covered=False, roof_flags="")
    assert found(days) == ("not_producing", day(15), 45 * SOUND_KWH)
