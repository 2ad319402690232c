"""Days that a portal copied are told from days that are alike."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from fusion_pipeline.pipeline.stages import daily_production
from fusion_pipeline.quality.copies import COPY_MEMORY_DAYS, NO_REPEATS, Repeats, repeats
from fusion_pipeline.quality.intervals import Intervals
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.homes import day, on_days, roof_history, write_file, write_settings
from fusion_pipeline_tests.pipeline.stages.frames import Frames

HOURS = Days(date(2025, 5, 1), date(2025, 6, 29)).hours("UTC")
BELL = np.sin(np.linspace(0, np.pi, 24)) ** 2 / 11.5
VARIED_KWH = [11.31, 25.12, 8.46, 19.97, 22.05, 14.58, 27.63]


def rows(days_kwh, shares=BELL):
    """Each day's energy, in a row for each share."""
    step = pd.Timedelta("1D") / len(shares)
    starts = pd.date_range("2025-05-01", periods=len(days_kwh) * len(shares), freq=step, tz="UTC")
    log = {
        "period_start": starts,
        "period_end": starts + step,
        "file": 0,
        "naming": "",
        "inverter": "",
    }
    return Intervals.of(
        pd.DataFrame(log).assign(energy_kwh=np.outer(days_kwh, shares).ravel()), HOURS
    )


@pytest.mark.parametrize(
    ("last_days_kwh", "shares", "copies"),
    [
        ([20, 20, 20, 20.001], BELL, [0, 1, 1, 0]),
        ([20.4, 20.4, 20.4, 20.4], [1], [0, 0, 1, 1]),
        ([20, 20, 20, 20], [1], [0, 0, 0, 0]),
        ([0, 0, 0, 0], BELL, [0, 0, 0, 0]),
    ],
    ids=["hours", "totals", "whole_kwh", "outage"],
)
def test_a_repeat_is_a_copy_unless_it_may_be_chance(last_days_kwh, shares, copies):
    found = repeats(rows(VARIED_KWH + last_days_kwh, shares), 11)
    assert found.is_copy.tolist() == [0] * 7 + copies


def test_a_log_whose_days_never_varied_has_no_copies():
    assert not repeats(rows([20] * 40), 40).is_copy.any()


def test_copies_go_on_beyond_what_is_remembered_and_from_one_range_to_the_next():
    whole = repeats(rows(VARIED_KWH + [20] * 50), 57, NO_REPEATS)
    assert whole.is_copy[8:].all()
    earlier = Repeats(*(values[-COPY_MEMORY_DAYS:] for values in whole))
    assert repeats(rows([20, 20, 21]), 3, earlier).is_copy.tolist() == [True, True, False]


def test_a_copy_is_found_in_a_run_for_that_day_alone(tmp_path):
    home = write_settings(tmp_path, 10)
    weather, log = roof_history(10)
    log.loc[on_days(log, 9), "power_kw"] = log["power_kw"][on_days(log, 8)].to_numpy()
    write_file(home, "weather", weather)
    write_file(home, "production", log)
    frames = Frames(home, up_to="daily_production")
    frames.compute(Days(day(9), day(9)), [daily_production.STAGE])
    assert frames["daily_production"]["reason"].fillna("").tolist() == [""] * 9 + ["copied"]
