import numpy as np
import pandas as pd
import time_machine

from fusion_pipeline.quality import problems
from fusion_pipeline_tests.homes import day, local, make_site


def assessed(noon_offset_h, clearness=0.8, reason=None):
    days = pd.DataFrame({"noon_offset_h": noon_offset_h, "clearness": clearness, "reason": reason})
    return days.assign(date=pd.date_range(day(0), periods=len(days)))


def shifted(days):
    return problems.shifted(days, make_site())


def test_a_clock_that_is_off_for_a_season_is_suspected_and_one_off_for_days_is_not():
    problem = shifted(assessed(np.repeat([0, -1, 0], [100, 60, 100])))
    assert ("1.0 h earlier" in problem.message, problem.since) == (True, day(100))
    assert shifted(assessed(np.repeat([0, -1, 0], [100, 4, 100]))) is None


def test_dull_days_do_not_count_against_the_clock():
    is_dull = np.arange(14) % 2 == 0
    days = assessed(np.where(is_dull, 3, 0), clearness=np.where(is_dull, 0.2, 0.9))
    assert shifted(days) is None


def test_stuck_days_do_not_count_against_the_clock():
    assert shifted(assessed(np.full(14, 3), reason="stuck_value")) is None


def logged(*runs, **columns):
    """Days from runs of (reason, count). The last day is today."""
    reasons = [reason for reason, count in runs for _ in range(count)]
    days = pd.DataFrame({"reason": reasons, "unshaded_kwh": 20.0} | columns)
    return days.assign(
        date=pd.date_range(day(0), periods=len(days)),
        is_usable=days["reason"].isna(),
        coverage=np.where(days["reason"].isin(["no_data", "excluded"]), 0.0, 1.0),
    )


def readings(days):
    with time_machine.travel(local(len(days) - 1, "12:00")):
        problem = problems.missing_or_unusable(days, make_site())
    return problem and (problem.code, problem.since)


def test_readings_are_missing_from_two_whole_days_on_until_one_comes():
    assert readings(logged((None, 9), ("no_data", 2))) is None
    assert readings(logged((None, 9), ("no_data", 3))) == ("readings_missing", day(9))
    assert readings(logged((None, 9), ("no_data", 200))) == ("readings_missing", day(9))
    assert readings(logged((None, 9), ("no_data", 200), ("unfinished", 1))) is None


def test_no_readings_are_expected_in_the_polar_night_or_on_excluded_days():
    assert readings(logged((None, 9), ("no_data", 9), unshaded_kwh=0.1)) is None
    assert readings(logged((None, 9), ("excluded", 9))) is None


def test_readings_are_unusable_on_over_half_of_14_days_until_three_are_sound():
    assert readings(logged((None, 20), ("stuck_value", 7))) is None
    unusable = ("readings_unusable", day(20))
    assert readings(logged((None, 20), ("stuck_value", 8))) == unusable
    assert readings(logged((None, 20), ("spike", 40), (None, 2))) == unusable
    assert readings(logged((None, 20), ("spike", 40), (None, 3))) is None
    assert readings(logged((None, 20), ("snow", 40))) is None


def test_files_disagree_for_good_unless_those_days_are_excluded():
    disagreement = np.repeat([0, 0.5, 0], [5, 2, 900])
    days = logged((None, 907), disagreement=disagreement)
    assert problems.contradictory(days, make_site()).since == day(5)
    days = logged((None, 5), ("excluded", 2), (None, 900), disagreement=disagreement)
    assert problems.contradictory(days, make_site()) is None


def test_only_the_first_of_many_files_and_days_that_disagree_are_named():
    files = [[f"{number:02}.csv", "all.csv"] for number in range(40)]
    days = logged((None, 40), disagreement=np.tile([0.5, 0], 20), files=files)
    message = problems.contradictory(days, make_site()).message
    assert "18 March 2025 and 15 more)" in message
    assert "08.csv and 16 more." in message


def test_an_inverter_s_limit_that_was_exceeded_over_a_year_ago_is_no_problem():
    def days_after_three_above(count):
        return logged((None, 3 + count), inverter_share=np.repeat([1.2, 0.9], [3, count]))

    assert problems.above_inverter(days_after_three_above(362), make_site()).since == day(0)
    assert problems.above_inverter(days_after_three_above(363), make_site()) is None
